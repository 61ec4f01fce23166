"""The torch program predicts as the emulator does, with only torch installed."""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

import torchseis
from tests import synthetic
from tests.kept import cloud
from torchseis.cli import main
from torchseis.emulators import Auto, GaussianProcess, SpectrumEncoder, VariationalGP
from torchseis.errors import InputError
from torchseis.export import _traced_emulator, write_torch_program

pytestmark = pytest.mark.filterwarnings("ignore::torchseis.errors.TorchseisWarning")
STORED = Path(__file__).parents[1] / "emulators"
THRESHOLDS = torch.tensor([[0.02, 0.9], [0.0, 0.5], [torch.inf, -1.0], [0.5, 2.0]], dtype=torch.float64)
LEVELS = torch.tensor([0.01, 0.5, 0.9], dtype=torch.float64)
EXPORTED = ["1/auto", "1/auto_variational", "1/gp", "1/gp_ramp", "1/pr_se", "1/er_se", "1/svgp", "2/auto", "3/cloud"]


def points_near(model, count):
    noise = torch.randn(count, 2, generator=torch.Generator().manual_seed(0)).double()
    return model.runs.inputs[torch.arange(count) % 30] * (0.3 * noise).exp()


def expected(model, points, count):
    demand = model(points)
    return {
        "exceedance": demand.exceedance(THRESHOLDS[:count, None]).movedim(0, 1),
        "quantile": demand.quantile(LEVELS[:count]),
        "collapse_probability": demand.collapse_probability,
        "extrapolated": demand.extrapolated,
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", [*EXPORTED, "3/cloud_zeros"])
def test_the_program_predicts_as_the_emulator_does(name, tmp_path):
    checkpoint, file, about = STORED / f"version_{name}.ckpt", tmp_path / "emulator.pt2", {"torchseis.json": ""}
    assert main(["export", str(checkpoint), "--to", "torch", "--out", str(file)]) == 0
    model, program = torchseis.load(checkpoint), torch.export.load(file, extra_files=about).module()
    assert [column["name"] for column in json.loads(about["torchseis.json"])["inputs"]] == ["sa", "stiffness"]
    for size, count in ((1, 1), (512, 2), (1300, 4)):
        points = points_near(model, size)
        found = program(points, THRESHOLDS[:count], LEVELS[:count])
        torch.testing.assert_close(found, expected(model, points, count), rtol=1e-8, atol=1e-10)
    single = program(points.float(), THRESHOLDS.float(), LEVELS.float())
    torch.testing.assert_close(single["quantile"], found["quantile"], rtol=1e-3, atol=1e-6)
    with pytest.raises(RuntimeError, match="above zero"):
        program(-points, THRESHOLDS, LEVELS)
    with pytest.raises(RuntimeError, match="between 0 and 1"):
        program(points, THRESHOLDS, 100 * LEVELS)


@functools.cache
def large(name):
    emulator = {
        "auto": Auto(steps=4),
        "gp": GaussianProcess(noise="residuals", steps=4),
        "svgp": VariationalGP(8, epochs=3, encoder=SpectrumEncoder(2, 4, 1)),
    }[name]
    outputs = synthetic.OUTPUTS if name == "auto" else ["drift"]
    return torchseis.fit(
        synthetic.frame(260), synthetic.INPUTS, outputs, emulator, collapse_limit={"drift": 0.07}, folds=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tolerance"), [("auto", 0.001), ("gp", 0.001), ("svgp", 0.0)])
def test_a_large_emulator_is_within_the_stated_tolerance_at_other_points(name, tolerance, tmp_path):
    model, about = large(name), {"torchseis.json": ""}
    points = points_near(model, 4500)
    points[::2] *= points_near(model, 4500)[1::2] ** 2  # Many of these are far beyond the training range.
    thresholds = THRESHOLDS[:, : len(model.schema.outputs)]
    before = model(points).exceedance(thresholds[:, None]).movedim(0, 1)
    write_torch_program(model, tmp_path / "emulator.pt2")
    program = torch.export.load(tmp_path / "emulator.pt2", extra_files=about).module()
    assert json.loads(about["torchseis.json"])["tolerance"] == tolerance
    for size in (1, 4500):
        found = program(points[:size], thresholds, LEVELS)
        torch.testing.assert_close(found["exceedance"], before[:size], rtol=0, atol=tolerance + 1e-10)
    assert torch.equal(model(points).exceedance(thresholds[:, None]).movedim(0, 1), before)


def test_a_form_that_fails_the_check_gives_way_to_the_exact_one(monkeypatch):
    monkeypatch.setattr(_traced_emulator, "RANKS", [1])
    model = large("gp")
    traced, z = _traced_emulator.TracedEmulator(model), model.runs.z[torch.arange(512) % 200]
    assert (traced.error, traced.dtype) == (0, torch.float64)
    torch.testing.assert_close(
        traced.distribution(traced.graph(z))[1].variance, model.predict_encoded(z).marginal.variance
    )


@pytest.mark.slow
def test_the_program_needs_only_torch(tmp_path):
    model = torchseis.load(STORED / "version_1" / "auto_ida.ckpt")
    write_torch_program(model, tmp_path / "emulator.pt2")
    torch.save((points_near(model, 9), THRESHOLDS, LEVELS), tmp_path / "asked.pt")
    script = """
import sys
sys.modules.update(dict.fromkeys(["torchseis", "gpytorch", "linear_operator", "scipy", "pandas"]))
import torch
torch.save(torch.export.load("emulator.pt2").module()(*torch.load("asked.pt")), "found.pt")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    torch.testing.assert_close(torch.load(tmp_path / "found.pt"), expected(model, points_near(model, 9), 4))


@pytest.mark.parametrize("name", ["1/bea", "1/drsm", "1/kcde", "1/spce", "3/hybrid"])
def test_other_emulators_say_that_they_cannot_be_exported(name, tmp_path):
    with pytest.raises(InputError, match=f"{name[2:]} cannot be exported.*auto"):
        write_torch_program(torchseis.load(STORED / f"version_{name}.ckpt"), tmp_path / "emulator.pt2")
    assert not list(tmp_path.iterdir())


def test_an_option_without_effect_is_refused(tmp_path, capsys):
    arguments = [str(STORED / "version_3" / "cloud.ckpt"), "--to", "torch", "--out", str(tmp_path / "emulator.pt2")]
    assert main(["export", *arguments, "--aleatory"]) != 0
    assert "--aleatory applies only" in capsys.readouterr().err


@pytest.mark.slow
def test_dispersions_widen_a_lognormal_curve_as_they_should(tmp_path):
    table = cloud(2000)
    model = torchseis.fit(table, ["sa"], ["drift"], "cloud", folds=0)
    model.save(tmp_path / "model.ckpt")
    options = ["--to", "torch", "--capacity_dispersion", "0.4", "--modelling_dispersion", "0.2"]
    assert main(["export", str(tmp_path / "model.ckpt"), *options, "--out", str(tmp_path / "p.pt2")]) == 0
    points = torch.tensor([[0.3], [1.0], [2.0]], dtype=torch.float64)
    thresholds = torch.tensor([[0.02], [0.0], [torch.inf]], dtype=torch.float64)
    found = torch.export.load(tmp_path / "p.pt2").module()(points, thresholds, LEVELS)
    line = stats.linregress(np.log(table.sa), np.log(table.drift))
    scatter = np.std(np.log(table.drift) - line.slope * np.log(table.sa), ddof=2)
    margins = line.intercept + line.slope * np.log(points[:, 0].numpy()) - np.log(0.02)
    truth = stats.norm.cdf(margins / np.linalg.norm([scatter, 0.4, 0.2 * line.slope]))
    assert found["exceedance"][..., 0].numpy() == pytest.approx(np.array([truth, [1] * 3, [0] * 3]).T, abs=1e-3)
    torch.testing.assert_close(found["quantile"], model(points).quantile(LEVELS))
