import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from tests import laws
from torchseis.analysis import annual_rate, exceedance_curve, fragility
from torchseis.errors import ExtrapolationWarning, InputError, TorchseisWarning
from torchseis.motions import Rezaeian
from torchseis.priors import Priors
from torchseis.tables import HazardCurve, read_hazard

FIXED = {"fixed": {"shape": 1.0}, "epistemic": False}


def power_law(low=0.02, high=60, count=8, slope=2.5, **names):
    levels = np.geomspace(low, high, count)
    return HazardCurve(levels, 1e-4 * levels**-slope, **names)


def closed_form(model, threshold, slope=2.5):
    intercept, (first, _), scatter = laws.plane(model)
    return 1e-4 * np.exp(-slope * (np.log(threshold) - intercept) / first + (slope * scatter / first) ** 2 / 2)


@pytest.mark.parametrize("slope", [1.5, 2.5, 4])
def test_the_annual_rate_matches_the_closed_form(slope):
    model, thresholds = laws.cloud(), np.array([0.004, 0.01, 0.02])
    result = annual_rate(model, power_law(slope=slope), "sa", "drift_1", thresholds, years=30, paths=0, **FIXED)
    assert result.rate == pytest.approx(closed_form(model, thresholds, slope), rel=0.001)
    assert result.probability == pytest.approx(1 - np.exp(-30 * result.rate))


def test_the_interval_of_a_rate_matches_draws_of_the_regression():
    frame, rng = laws.table(100), np.random.default_rng(0)
    result = annual_rate(laws.train(frame), power_law(), "sa", "drift_1", 0.01, paths=2000, **FIXED)
    design = np.column_stack([np.ones(100), np.log(frame[["sa", "shape"]])])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, np.log(frame["drift_1"]))
    scatter = np.sqrt(squares / rng.chisquare(97, 50_000))
    errors = rng.multivariate_normal(np.zeros(3), np.linalg.inv(design.T @ design), 50_000)
    intercept, first, _ = (coefficients + scatter[:, None] * errors).T
    rates = 1e-4 * np.exp(-2.5 * (np.log(0.01) - intercept) / first + (2.5 * scatter / first) ** 2 / 2)
    assert result.interval[:, 0] == pytest.approx(np.quantile(rates, [0.05, 0.95]), rel=0.025)
    assert result.median == pytest.approx(np.median(rates), rel=0.01)


@pytest.mark.parametrize(
    ("hazard", "threshold", "kind", "message"),
    [
        (power_law(high=1.2), 0.01, TorchseisWarning, "above the hazard curve's end"),
        (power_law(low=1), 0.01, TorchseisWarning, "below the hazard curve's start"),
        (power_law(), 0.2, ExtrapolationWarning, "beyond the training range"),
    ],
)
def test_a_rate_from_beyond_the_data_is_reported(hazard, threshold, kind, message):
    with pytest.warns(kind, match=message):
        annual_rate(laws.cloud(), hazard, "sa", "drift_1", threshold, paths=0, **FIXED)


@pytest.mark.filterwarnings("ignore::torchseis.errors.TorchseisWarning")
def test_weak_motions_far_below_the_runs_add_nothing_however_unsure_the_emulator_is():
    rates = [annual_rate(laws.collapsing(), power_law(low), "sa", "drift_1", np.inf, **FIXED) for low in (1e-2, 1e-5)]
    assert rates[1].rate == pytest.approx(rates[0].rate, rel=0.02)
    assert rates[1].interval == pytest.approx(rates[0].interval, rel=0.2)


def test_a_hazard_in_another_unit_is_converted_and_another_im_is_reported():
    hazard, options = power_law(), {"edp": "drift_1", "thresholds": 0.01, "paths": 0, **FIXED}
    metric = HazardCurve(hazard.levels * 980.665, hazard.rates, "Sa (cm/s2)")
    assert annual_rate(laws.cloud(), metric, **options).rate == pytest.approx(closed_form(laws.cloud(), 0.01), rel=1e-3)
    with pytest.raises(InputError, match="cannot be converted"):
        annual_rate(laws.cloud(), power_law(im="PGV", site="0,0"), **options)
    model = laws.train(laws.table().rename(columns={"sa": "sa_1.0"}), ["sa_1.0", "shape"])
    with pytest.warns(TorchseisWarning, match="curve is of SA.2.0., but"):
        annual_rate(model, power_law(im="SA(2.0)"), **options)


def test_an_im_in_logarithms_is_refused():
    model = laws.train(laws.table().assign(sa=lambda frame: np.log(frame["sa"])))
    with pytest.raises(InputError, match="holds logarithms"):
        annual_rate(model, power_law(), edp="drift_1")


@pytest.mark.filterwarnings("ignore::torchseis.errors.TorchseisWarning")
def test_every_openquake_hazard_file_gives_the_rate_of_a_plain_sum(shared):
    files = sorted((shared / "data/table_formats/openquake").glob("*.csv"))
    assert files
    intercept, (first, _), scatter = laws.plane(laws.cloud())
    for file in files:
        hazard = read_hazard(file)
        x = np.linspace(*np.log(hazard.levels[[0, -1]]), 100_000)
        rates = np.append(np.exp(np.interp(x, np.log(hazard.levels), np.log(hazard.rates))), 0)
        expected = ndtr((intercept + first * x - np.log(0.003)) / scatter) @ -np.diff(rates)
        result = annual_rate(laws.cloud(), file, "sa", "drift_1", 0.003, paths=0, **FIXED)
        assert result.rate == pytest.approx(expected, rel=0.002)


@pytest.mark.filterwarnings("ignore::torchseis.errors.ExtrapolationWarning")
def test_the_exceedance_curve_matches_the_closed_form_into_the_tail():
    model, thresholds = laws.cloud(), np.array([0.01, 0.05, 0.2, 0.3])
    result = exceedance_curve(model, "drift_1", thresholds, priors=laws.PRIORS, epistemic=False)
    intercept, slopes, scatter = laws.plane(model)
    first, second = slopes * laws.SPREADS
    spread = np.sqrt(scatter**2 + first**2 + second**2 + 2 * laws.RHO * first * second)
    expected = ndtr((intercept - np.log(thresholds)) / spread)
    assert expected[-1] < 0.001
    assert result.probability == pytest.approx(expected, rel=0.02)
    direct = exceedance_curve(model, "drift_1", thresholds, priors=laws.PRIORS, samples=4096)
    assert result.band[:, :2] == pytest.approx(direct.band[:, :2], rel=0.03)
    assert ((result.band[0] < expected) & (expected < result.band[1])).all()


def test_exceedance_from_beyond_the_training_range_is_reported():
    with pytest.warns(ExtrapolationWarning, match="of the probability of drift_1 > 1 "):
        result = exceedance_curve(laws.cloud(), "drift_1", [0.01, 1], priors=laws.PRIORS, paths=0)
    assert result.outside[0] < 0.05 < 0.5 < result.outside[1]


@pytest.mark.filterwarnings("ignore::torchseis.errors.ExtrapolationWarning")
@pytest.mark.parametrize("columns", [["arias", "f_mid"], ["arias", "magnitude"]], ids=["equation 4", "equation 5"])
def test_inputs_are_drawn_through_the_predictive_equations(columns):
    scenario = {
        "magnitude": {"distribution": "uniform", "low": 6, "high": 8},
        "distance": {"distribution": "uniform", "low": 10, "high": 60},
        "vs30": 760,
    }

    def draw(count, given=None):
        rng, frame = np.random.default_rng(count), Priors(scenario).sample(count, count, given)
        frame = frame.assign(**Rezaeian().draw_parameters(frame, rng))
        second = pd.Series(np.log(frame[columns[1]] / 7)) * (3 if "magnitude" in columns else 0.3)
        return frame.assign(drift=0.05 * frame["arias"] ** 0.5 * np.exp(second + 0.2 * rng.standard_normal(count)))

    model, runs = laws.train(draw(3000), columns, ["drift"]), draw(50_000)
    options = {"priors": scenario, "motions": "rezaeian", "paths": 0}
    limits = runs["drift"].quantile([0.5, 0.9]).to_numpy()
    assert exceedance_curve(model, None, limits, **options).probability == pytest.approx([0.5, 0.1], abs=0.012)
    near = exceedance_curve(model, None, limits[1], fixed={"distance": 12}, **options).probability
    assert near == pytest.approx((draw(20_000, {"distance": 12})["drift"] > limits[1]).mean(), abs=0.015)
    level = runs["arias"].quantile(0.6)
    stripe = runs[np.abs(np.log(runs["arias"] / level)) < 0.1]
    curve = fragility(model, "arias", None, limits[0], [level], **options)
    assert curve.probability[0] == pytest.approx((stripe["drift"] > limits[0]).mean(), abs=0.035)
