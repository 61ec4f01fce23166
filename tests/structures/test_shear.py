import numpy as np
import pytest

from torchseis.errors import InputError
from torchseis.motions import Record
from torchseis.structures import ShearBuilding, build_structure
from torchseis.structures._shear import ZHU_BUILDING

G = 9.80665
TALL = {"mass": 4e5, "stiffness": [6e8, 6e8, 5e8, 5e8, 4e8, 3e8, 2e8], "height": 3.5, "damping_ratio": 0.03}


@pytest.mark.parametrize(
    "settings",
    [
        ZHU_BUILDING,
        ZHU_BUILDING | {"exponent": 2, "gamma": 0.8, "p_delta": True},
        ZHU_BUILDING | {"exponent": 31, "gamma": 0.3},
        ZHU_BUILDING | {"hysteresis": "bilinear", "hardening": -0.02},
        TALL | {"hysteresis": "elastic"},
        TALL | {"hysteresis": "bilinear", "yield_drift": 0.005, "hardening": 0.05, "p_delta": True},
    ],
)
def test_agrees_with_opensees(settings, shaking):
    pytest.importorskip("openseespy")
    from experiments.benchmarks.building_speed import opensees_peaks

    record, storeys = shaking(), len(settings["stiffness"])
    expected = opensees_peaks(settings, record, 48 if settings["hysteresis"] == "bouc_wen" else 12, everything=True)
    (outcome,) = ShearBuilding(**settings).analyse([record])
    found = np.array([[outcome.edps[f"{name}_{i + 1}"] for i in range(storeys)] for name in ("drift", "disp", "accel")])
    assert found[0].max() > 2 * settings.get("yield_drift", 0)
    np.testing.assert_allclose(found[:2], expected[:2], rtol=0.005)
    np.testing.assert_allclose(found[2], expected[2], rtol=0.01)
    assert outcome.edps["max_drift"] == found[0].max()
    assert outcome.edps["max_accel"] == found[2].max()
    assert outcome.edps["max_drift_ratio"] == found[0].max() / settings.get("height", 3)


def test_a_sudden_push_overshoots_as_in_closed_form():
    (outcome,) = ShearBuilding(2.0, 200.0, damping_ratio=0.1).analyse([Record(np.ones(100), 0.02)])
    assert outcome.edps["max_drift"] == pytest.approx(0.01 * (1 + np.exp(-0.1 * np.pi / np.sqrt(0.99))), rel=1e-3)


def test_periods_of_a_uniform_building():
    expected = np.pi / (10 * np.sin((2 * np.arange(1, 41) - 1) * np.pi / (2 * 81)))
    np.testing.assert_allclose(ShearBuilding(1.0, 100.0, storeys=40).periods(), expected)
    loaded = ShearBuilding(1.0, 100.0, height=2, p_delta=True).periods(loaded=True)
    assert loaded[0] == pytest.approx(2 * np.pi / np.sqrt(100 - G / 2))


def test_a_run_is_the_same_to_the_bit_in_any_batch(shaking):
    building = build_structure("zhu_building", {"p_delta": True, "hardening": -0.03})
    rng = np.random.default_rng(1)
    records = [shaking(i, rng.uniform(1, 30), rng.integers(20, 700), rng.choice([0.004, 0.02])) for i in range(60)]
    factor = rng.uniform(0.5, 4, 60)
    alone = [building.analyse([r], {"stiffness_factor": f})[0] for r, f in zip(records, factor, strict=True)]
    assert {outcome.status for outcome in alone} == {"done", "collapsed"}
    assert building.analyse(records, {"stiffness_factor": factor}) == alone
    assert building.analyse(records[::-1], {"stiffness_factor": factor[::-1]}, threads=3) == alone[::-1]


def test_parameters_act_as_the_settings_do(shaking):
    varied = {"stiffness_2": 1e8, "mass_factor": 0.5, "yield_drift_factor": 2, "dashpot_3": 0, "hardening": 0.02}
    same = {"stiffness": [3e8, 1e8, 1.5e8], "mass": 5e5, "yield_drift": 0.02, "hardening": 0.02}
    expected = build_structure("zhu_building", same | {"dashpot": [1.73e6, 1.73e6, 0]}).analyse([shaking()])
    assert build_structure("zhu_building").analyse([shaking()], varied) == expected


def test_collapse_comes_where_energy_balance_puts_it():
    # Undamped, under a constant push f: it runs away once f > f_y(1 − θ)/(1 + √θ), with θ = P/(kH).
    building = ShearBuilding(1.0, 100.0, height=1, yield_drift=0.01, damping_ratio=0, p_delta=True)
    critical = 1 - np.sqrt(G / 100)
    outcomes = building.analyse([Record(np.full(500, share * critical), 0.02) for share in (0.99, 1.01)])
    assert [outcome.status for outcome in outcomes] == ["done", "collapsed"]
    assert not outcomes[1].edps


def test_the_drift_limit_is_a_collapse(shaking):
    reached = build_structure("zhu_building").analyse([shaking()])[0].edps["max_drift_ratio"]
    for share, status in ((0.999, "collapsed"), (1.001, "done")):
        building = build_structure("zhu_building", {"collapse_drift_ratio": share * reached})
        assert building.analyse([shaking()])[0].status == status


def test_bouc_wen_is_stable_at_great_velocities(shaking):
    record = shaking(peak=200.0)
    coarse, fine = (build_structure("zhu_building", {"refine": n}).analyse([record])[0] for n in (1, 50))
    assert coarse.edps["max_drift"] == pytest.approx(fine.edps["max_drift"], rel=0.005)


def test_bad_runs_fail_alone_and_are_not_collapses(shaking):
    building = build_structure("zhu_building", {"p_delta": True, "collapse_drift_ratio": 0.1})
    records = [shaking()] * 6 + [shaking(peak=5000.0)]
    outcomes = building.analyse(records, {"stiffness_1": [np.nan, -1, 1e3, 1e30, 1e308, 3e8, 3e8]})
    assert outcomes.pop(5) == building.analyse(records[:1])[0]
    words = ["stiffness_1 is nan", "stiffness_1 is -1", "own weight", "too stiff", "too stiff", "unit"]
    for outcome, word in zip(outcomes, words, strict=True):
        assert outcome.status == "failed"
        assert word in outcome.reason


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mass": [1, 2]}, "mass has 2 values for 3 storeys"),
        ({"stiffness": [1e8, "soft"]}, "stiffness of storey 2 is 'soft'"),
        ({"stiffness": []}, "0 values"),
        ({"hysteresis": "boucwen"}, "Did you mean 'bouc_wen'"),
        ({"yield_drift": None}, "needs a yield_drift"),
        ({"hysteresis": None, "yield_drift": None}, "needs a yield_drift"),
        ({"hysteresis": "bilinear", "exponent": 2}, "no effect"),
        ({"exponent": 1.5}, "whole number"),
        ({"damping_ratio": 5}, "damping_ratio is 5"),
        ({"p_delta": "no"}, "true or false"),
        ({"storeys": 10**9}, "1 to 500"),
        ({"stiffness": 300, "p_delta": True}, "own weight"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        build_structure("zhu_building", settings)
