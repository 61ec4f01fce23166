"""Stored checkpoints keep opening, and bad ones get one message."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch

import torchseis
from torchseis.emulators import Cloud
from torchseis.emulators._checkpoint import VERSION, digest
from torchseis.emulators._registry import NAMES
from torchseis.errors import CheckpointError, InputError, TorchseisWarning

# Written by the release that introduced the version. They are never written again.
VERSION_1 = Path(__file__).with_name("version_1")
EXPECTED = json.loads((VERSION_1 / "expected.json").read_text())
STORED = sorted(VERSION_1.parent.glob("version_*/*.ckpt"))


def test_every_emulator_and_every_version_has_a_stored_checkpoint():
    assert set(NAMES) <= {path.stem for path in STORED}
    assert {path.parent.name for path in STORED} == {f"version_{number + 1}" for number in range(VERSION)}


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
@pytest.mark.parametrize("saved_again", [False, True])
def test_every_version_opens_whole(path, saved_again, tmp_path):
    expected = json.loads(path.with_name("expected.json").read_text())["emulators"][path.stem]
    model = torchseis.load(path)
    if saved_again:
        model.save(tmp_path / "model.ckpt")
        model = torchseis.load(tmp_path)
    demand = model.predict(EXPECTED["points"] | expected.get("motions", {}))
    slack = 1000 if "motions" in expected else 1  # Oscillators run in single precision, which processors round apart.
    np.testing.assert_allclose(demand.quantile([0.1, 0.9]), expected["quantiles"], rtol=1e-6 * slack)
    np.testing.assert_allclose(demand.exceedance([0.02, 0.9]), expected["exceedance"], 1e-5 * slack, 1e-9 * slack)
    np.testing.assert_allclose(demand.log_prob(EXPECTED["values"]), expected["log_prob"], atol=1e-5 * slack)
    assert model.metrics["model"]["mean"]["q2"] == expected["q2"]
    assert [column.label for column in model.schema.inputs] == ["sa (g)", "stiffness"]
    assert (len(model.runs), model.provenance["torchseis"]) == (expected["runs"], "0.1.0")


def test_the_bands_of_a_version_1_auto_say_that_they_are_too_narrow():
    with pytest.warns(TorchseisWarning, match="format 1.*Fit it again"):
        torchseis.fragility(torchseis.load(VERSION_1 / "auto.ckpt"), "sa", "drift", [0.02], [0.5], paths=20)


def test_the_migration_replaces_nothing_that_a_file_holds(tmp_path):
    stored = VERSION_1.with_name("version_2") / "auto.ckpt"
    torch.save(torch.load(stored, weights_only=True) | {"version": 1}, tmp_path / "model.ckpt")
    altered, whole = (torchseis.load(path).predict(EXPECTED["points"]).median for path in (tmp_path, stored))
    assert torch.equal(altered, whole)


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def rewritten(path, resign=True, **changes):
    content = torch.load(VERSION_1 / "cloud.ckpt", weights_only=True) | changes
    if resign:
        content["sha256"] = digest({k: v for k, v in content.items() if k not in ("format", "version", "sha256")})
    torch.save(content, path)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "There is no checkpoint"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_bytes((VERSION_1 / "cloud.ckpt").read_bytes()[:3000]), "truncated"),
        (lambda path: path.write_text("sa,drift\n1,2\n"), "not a torchseis checkpoint"),
        (lambda path: torch.save({"weight": torch.ones(2)}, path), "not from torchseis"),
        (lambda path: torch.save({"pytorch-lightning_version": "2"}, path), "can only resume"),
        (lambda path: torch.save(_Trap(path.with_name("ran")), path), "not a torchseis checkpoint"),
        (lambda path: rewritten(path, version=VERSION + 1), f"format version {VERSION + 1}.*Upgrade"),
        (lambda path: rewritten(path, resign=False, seed=1), "checksum"),
        (lambda path: rewritten(path, **{"class": "os.system"}), "unknown emulator, 'os.system'"),
        (lambda path: rewritten(path, state={}), "does not hold a whole emulator"),
    ],
)
def test_a_bad_checkpoint_gets_one_message(write, message, tmp_path):
    write(tmp_path / "model.ckpt")
    with pytest.raises(CheckpointError, match=message):
        torchseis.load(tmp_path / "model.ckpt")
    assert not (tmp_path / "ran").exists()


def test_a_table_given_as_a_checkpoint_is_sent_to_fit(tmp_path):
    (tmp_path / "runs.csv").write_text("sa,drift\n1,2\n")
    with pytest.raises(CheckpointError, match="looks like a table.*torchseis fit"):
        torchseis.load(tmp_path / "runs.csv")


def test_flipped_bytes_never_change_a_prediction_silently(tmp_path):
    original, rng, refused = (VERSION_1 / "cloud.ckpt").read_bytes(), np.random.default_rng(0), 0
    expected = torchseis.load(VERSION_1 / "cloud.ckpt").predict(EXPECTED["points"]).exceedance(0.02)
    for position in rng.integers(len(original), size=100):
        damaged = bytearray(original)
        damaged[position] ^= 1 << rng.integers(8)
        (tmp_path / "model.ckpt").write_bytes(damaged)
        try:
            assert torch.equal(torchseis.load(tmp_path).predict(EXPECTED["points"]).exceedance(0.02), expected)
        except CheckpointError:
            refused += 1
    assert refused > 30


def test_an_untrained_or_cast_emulator_is_refused(tmp_path):
    with pytest.raises(InputError, match="not trained"):
        Cloud().save(tmp_path / "model.ckpt")
    with pytest.raises(InputError, match="float64"):
        torchseis.load(VERSION_1 / "cloud.ckpt").float()
