import numpy as np
import pytest
from scipy.special import ndtr

from tests import known, laws
from torchseis.analysis import annual_rate, exceedance_curve, fragility
from torchseis.errors import ExtrapolationWarning, InputError, TorchseisWarning

pytestmark = pytest.mark.filterwarnings("ignore::torchseis.errors.TorchseisWarning")


def test_the_damage_states_of_pelicuns_validation():
    model = known.lognormal(0.015, 1, 0.6)
    curves = fragility(model, thresholds=[0.015, 0.02], levels=[1], capacity_dispersion=0.5, **known.EXACT)
    assert -np.diff([1, *curves.probability[:, 0], 0]) == pytest.approx([0.5, 0.14369, 0.35631], abs=1e-5)


@pytest.mark.parametrize(("scatter", "capacity"), [(0.4, 0.01), (0.4, 0.4), (0.01, 0.6)])
def test_a_lognormal_demand_is_exact_far_into_the_tail_whichever_scatters_more(scatter, capacity):
    model, total = known.lognormal(0.02, 1, scatter), np.hypot(scatter, capacity)
    scores = np.linspace(-7, 3, 11)
    curves = fragility(model, None, None, 0.02, np.exp(scores * total), capacity_dispersion=capacity, **known.EXACT)
    assert curves.probability[0] == pytest.approx(ndtr(scores), rel=1e-5)


@pytest.mark.parametrize("name", ["cloud", "auto", "kcde", "bea"])
def test_any_distribution_matches_sampled_capacities_even_beside_the_collapse_limit(name):
    model, thresholds = known.building(name, ("drift_1",), 100), np.array([0.01, 0.045, 0.06])
    curves = fragility(model, thresholds=thresholds, levels=[0.5, 2.0], capacity_dispersion=0.5, paths=0)
    scores = np.linspace(-6, 6, 2401)
    demand = model.predict([0.5, 2.0])
    for threshold, found in zip(thresholds, curves.probability, strict=True):
        exceeded = demand.exceedance((threshold * np.exp(0.5 * scores))[:, None, None])[..., 0].numpy()
        assert found == pytest.approx(np.average(exceeded, 0, np.exp(-(scores**2) / 2)), abs=0.002)


def test_an_edp_that_is_often_zero():
    model = known.building()
    curves = fragility(model, None, "residual", [0, 0.001, 0.004], [0.3, 0.8], capacity_dispersion=0.6, paths=0)
    for level, found in zip(curves.levels, curves.probability.T, strict=True):
        demands = known.draws(model, level)[:, 3:]
        limits = curves.thresholds * np.exp(0.6 * known.capacity_scores(demands.shape, 0))
        assert found == pytest.approx((demands > limits).mean(0), abs=0.004)


def test_states_of_unequal_dispersion_keep_their_order_as_in_pelicun():
    model, thresholds, dispersions = known.lognormal(0.02, 1, 0.2), np.array([0.015, 0.02]), np.array([0.1, 0.8])
    curves = fragility(model, None, None, thresholds, [0.4, 1.0], capacity_dispersion=dispersions, paths=0)
    for level, found in zip(curves.levels, curves.probability.T, strict=True):
        demands = known.draws(model, level)
        reached = demands > thresholds * np.exp(dispersions * known.capacity_scores(demands.shape, 0))
        assert found == pytest.approx([reached.any(-1).mean(), reached[:, 1].mean()], abs=0.004)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
@pytest.mark.parametrize("name", ["cloud", "drsm"])
def test_a_system_matches_sampled_capacities(name, correlation):
    model = known.building() if name == "cloud" else known.building(name, ("drift_1", "drift_2", "accel"), 150)
    names = model.schema.output_names
    thresholds, dispersions = [0.02, 0.018, 1.0, 0.005][: len(names)], [0.4, 0.6, 0.3, 0.5][: len(names)]
    options = {"capacity_dispersion": dict(zip(names, dispersions, strict=True)), "capacity_correlation": correlation}
    curves = fragility(
        model, None, None, dict(zip(names, thresholds, strict=True)), [0.3, 0.8, 1.8], **options, paths=0
    )
    for level, found in zip(curves.levels, curves.probability[0], strict=True):
        demands = known.draws(model, level, 100_000)
        limits = thresholds * np.exp(dispersions * known.capacity_scores(demands.shape, correlation))
        assert found == pytest.approx((demands > limits).any(-1).mean(), abs=0.01)


def test_the_band_is_still_the_emulators_own():
    frame, rng, levels = laws.table(60), np.random.default_rng(0), np.array([0.5, 1, 2])
    options = {"fixed": {"shape": 1.0}, "paths": 4000, "capacity_dispersion": 0.5}
    curves = fragility(laws.train(frame), "sa", "drift_1", 0.01, levels, **options)
    design = np.column_stack([np.ones(60), np.log(frame[["sa", "shape"]])])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, np.log(frame["drift_1"]))
    scatter = np.sqrt(squares / rng.chisquare(57, (50_000, 1)))
    drawn = coefficients + scatter * rng.multivariate_normal(np.zeros(3), np.linalg.inv(design.T @ design), 50_000)
    truth = ndtr((drawn[:, :1] + drawn[:, 1:2] * np.log(levels) - np.log(0.01)) / np.hypot(scatter, 0.5))
    assert curves.band[:, 0] == pytest.approx(np.quantile(truth, [0.05, 0.95], 0), abs=0.004)


@pytest.mark.parametrize("modelling", [0.03, 0.3, 0.8])
def test_the_two_dispersions_add_on_their_own_axes(modelling):
    model, levels = known.lognormal(0.02, 1.5, 0.3), np.array([0.3, 1.0, 1.7])
    options = {"capacity_dispersion": 0.4, "modelling_dispersion": modelling}
    curves = fragility(model, None, None, 0.02, levels, **options, **known.EXACT)
    assert curves.probability[0] == pytest.approx(ndtr(np.log(levels) / np.hypot(0.5 / 1.5, modelling)), rel=1e-3)
    assert curves.quantiles[0.1] == pytest.approx(curves.probability)
    assert "dispersion of 0.4" in curves.description
    assert f"{modelling} is added on the IM" in curves.description


def test_modelling_dispersion_multiplies_a_rate_and_its_interval_by_the_closed_form():
    model, hazard = known.lognormal(0.02, 1, 0.3), known.hazard(0.02, 25, slope=3)
    exact, wide = (annual_rate(model, hazard, thresholds=0.02, modelling_dispersion=beta) for beta in (None, 0.3))
    assert wide.rate / exact.rate == pytest.approx(1.50, abs=0.002)
    assert wide.interval / exact.interval == pytest.approx(np.full((2, 1), 1.5), abs=0.01)


def test_only_modelling_dispersion_widens_collapse():
    model, options = known.building(), {"edp": "drift_1", "thresholds": "collapse", "paths": 0}
    exact = fragility(model, **options)
    with pytest.warns(TorchseisWarning, match="changes nothing.*`modelling_dispersion`"):
        assert fragility(model, capacity_dispersion=0.4, **options).probability == pytest.approx(exact.probability)
    wide = fragility(model, modelling_dispersion=0.4, **options)
    assert wide.dispersion == pytest.approx(np.hypot(exact.dispersion, 0.4), rel=0.02)


def test_what_widening_reads_beyond_the_runs_is_flagged():
    model = known.lognormal(0.02, 1, 0.05, low=0.8)
    with pytest.warns(ExtrapolationWarning, match="At 1 of 2 levels"):
        curves = fragility(model, thresholds=0.02, levels=[0.9, 3], modelling_dispersion=0.3)
    assert curves.extrapolated.tolist() == [True, False]
    # The structure fails at about 1 g on its own scale, where there are runs, however weak the motion was.
    assert annual_rate(model, known.hazard(), thresholds=0.025, modelling_dispersion=0.5).outside < 0.01


def test_one_earthquakes_exceedance_takes_uncertain_capacities():
    model = known.lognormal(0.02, 1, 0.3)
    priors = {"sa": {"distribution": "lognormal", "log_mean": 0, "log_std": 0.4}}
    found = exceedance_curve(model, None, 0.04, priors=priors, capacity_dispersion=0.5, samples=2048, **known.EXACT)
    assert found.probability == pytest.approx(ndtr(-np.log(2) / 0.5**0.5), abs=0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity_dispersion": 40}, "in percent, write 0.4"),
        ({"capacity_dispersion": -0.1}, "from 0 to 1.5"),
        ({"capacity_dispersion": [0.1, 0.2, 0.3]}, "3 values, and drift_1 has 2 thresholds"),
        ({"capacity_dispersion": {"accel": 0.3}}, "'accel', which has no thresholds"),
        ({"capacity_dispersion": "wide"}, "must be numbers"),
        ({"capacity_correlation": 2}, "from 0"),
        ({"modelling_dispersion": 30}, "in percent, write 0.3"),
        ({"modelling_dispersion": [0.1, 0.2]}, "one number"),
    ],
)
def test_a_wrong_dispersion_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fragility(known.building(), "sa", "drift_1", [0.01, 0.02], **options)
