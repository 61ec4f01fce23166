import subprocess
import sys

import numpy as np
import pytest

from torchseis import motions
from torchseis.errors import InputError
from torchseis.motions import Record, compute_features, feature_units, response_spectrum, scale_records

G = 9.80665
NOISE = Record(np.random.default_rng(0).normal(size=1000) * np.hanning(1000), 0.01, "noise")


def test_features_of_a_ramp_have_closed_forms():
    found = compute_features(Record(-np.linspace(0, 10, 2001), 0.005), ["kim_wang", "cav", "d20_80"])
    arias = np.pi / (2 * G) * 1000 / 3
    expected = {
        "pga": 10 / G,
        "pgv": 50,
        "pgd": 1000 / 6,
        "cav": 50,
        "arias": arias,
        "arias_median": arias / 8,
        "t_median": 5,
        "t_45": 10 * 0.45 ** (1 / 3),
        "d5_75": 10 * (0.75 ** (1 / 3) - 0.05 ** (1 / 3)),
        "d5_95": 10 * (0.95 ** (1 / 3) - 0.05 ** (1 / 3)),
        "d20_80": 10 * (0.8 ** (1 / 3) - 0.2 ** (1 / 3)),
    }
    assert {name: found[name][0] for name in expected} == pytest.approx(expected, rel=1e-6)
    # A mean over samples gives the two ends full weight.
    assert [found["arias_mean"][0], found["t_mean"][0]] == pytest.approx([arias / 4, 10 / 4 ** (1 / 3)], rel=1e-3)


def test_kim_and_wang_have_109_features():
    units = feature_units("kim_wang")
    periods = [float(name[3:]) for name in units if name.startswith("sa_")]
    assert len(units) == 109
    assert periods == pytest.approx(np.geomspace(0.01, 10, 98), rel=5e-4)
    assert [units[name] for name in ("pga", "pgv", "pgd", "arias", "sa_10", "t_45")] == [
        "g",
        "m/s",
        "m",
        "m/s",
        "g",
        "s",
    ]


def test_spectral_features_follow_their_definitions():
    def mean(low, high, damping=0.05):
        return np.exp(np.log(response_spectrum(NOISE, np.linspace(low, high, 100), damping)).mean())

    sa = response_spectrum(NOISE, 0.5)[0, 0]
    expected = {
        "sa_0.5": sa,
        "SA_.50": sa,
        "sa_0.5_2pct": response_spectrum(NOISE, 0.5, 0.02)[0, 0],
        "sa_avg_0.5": mean(0.1, 1.5),
        "sa_avg_1_2": mean(1, 2),
        "sa_avg_1_2_2.5pct": mean(1, 2, 0.025),
        "sa_ratio_0.5": sa / mean(0.1, 1.5),
        "sa_ratio_0.5_1_2": sa / mean(1, 2),
        "i_np_0.5": sa * (mean(0.5, 1) / sa) ** 0.4,
        "i_np_0.5_1.25": sa * (mean(0.5, 1.25) / sa) ** 0.4,
    }
    assert {name: x[0] for name, x in compute_features(NOISE, list(expected)).items()} == pytest.approx(expected)


@pytest.mark.parametrize("name", ["pga", "pgv", "cav", "arias", "arias_mean", "sa_1", "sa_avg_1", "i_np_1"])
def test_scaling_reaches_its_target(name):
    scaled = scale_records([NOISE, NOISE.scaled(-3)], name, [0.4, 2.0])
    assert compute_features(scaled, name)[name] == pytest.approx([0.4, 2.0])
    assert scaled[0].name == "noise"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: feature_units(["pgaa"]), "Did you mean 'pga'"),
        (lambda: feature_units(["d95_5"]), "no feature 'd95_5'"),
        (lambda: feature_units(["sa_1_2"]), "'sa_1_2'.*forms"),
        (lambda: feature_units(["sa_avg_2_1"]), "shorter one first"),
        (lambda: feature_units(["sa_500"]), "'sa_500'.*500 s"),
        (lambda: feature_units(["sa_1_100pct"]), "below 100pct"),
        (lambda: feature_units(["pga"] * 10_001), "at most 10,000"),
        (lambda: compute_features(NOISE.scaled(0), ["d5_95"]), "'noise' is zero throughout"),
        (lambda: scale_records(NOISE, "sa_ratio_1", 1), "does not change"),
        (lambda: scale_records(NOISE, "pga", -1), "must be positive"),
        (lambda: scale_records(NOISE.scaled(0), "pga", 1), "must be positive"),
        (lambda: scale_records(NOISE, "pga", [1, 2]), "one per record"),
        (lambda: Record([0, np.nan], 0.01), "nan m/s² at sample 2"),
        (lambda: Record([[0, 1]], 0.01), "one component"),
        (lambda: Record([0, 1], 0), "time step of 0"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_dataset_yields_tensors():
    import torch

    records = [NOISE, NOISE.scaled(2)]
    dataset = motions.FeatureDataset(records, ["pgv", "sa_1"], targets=[[1], [2]])
    features, targets = next(iter(torch.utils.data.DataLoader(dataset, batch_size=2)))
    assert features.dtype == targets.dtype == torch.float64
    assert dataset.units == {"pgv": "m/s", "sa_1": "g"}
    assert features[:, 1].tolist() == response_spectrum(records, 1)[:, 0].tolist()
    assert motions.FeatureDataset(records)[1][0].shape == (109,)
    with pytest.raises(InputError, match="each of 2 records"):
        motions.FeatureDataset(records, "pga", targets=[1])


def test_only_the_dataset_imports_torch():
    names = ", ".join(name for name in motions.__all__ if name != "FeatureDataset")
    code = f"import sys; from torchseis.motions import {names}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
