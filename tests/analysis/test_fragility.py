import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import ndtr, ndtri

import torchseis
from tests import laws
from torchseis.analysis import fragility, fragility_surface
from torchseis.analysis._shapes import fit_lognormal
from torchseis.errors import ExtrapolationWarning, InputError, TorchseisWarning

LEVELS = np.array([0.7, 1, 1.4, 2])
FIXED = {"fixed": {"shape": 1.1}}


def at(model, levels=LEVELS):
    return model.predict({"sa": levels, "shape": 1.1})


def test_with_fixed_inputs_a_curve_is_the_emulators_own_exceedance_in_the_order_given():
    model, levels = laws.collapsing(), LEVELS[::-1].copy()
    result = torchseis.fragility(model, im="sa", edp="drift_2", thresholds=[0.02, np.inf, 0.01], levels=levels, **FIXED)
    demand = at(model, levels)
    expected = [demand.exceedance(0.02)[:, 1], demand.collapse_probability, demand.exceedance(0.01)[:, 1]]
    assert result.probability == pytest.approx(np.array(expected), rel=1e-9)
    assert result.epistemic
    assert result.labels == ["drift_2 > 0.02", "collapse", "drift_2 > 0.01"]
    alone = fragility(model, "sa", "drift_2", 0.02, levels, epistemic=False, **FIXED)
    assert alone.probability[0] == pytest.approx(demand.aleatory.exceedance(0.02)[:, 1].numpy())
    assert not alone.epistemic
    assert "not the emulator's own" in alone.description


def test_the_band_of_a_regression_is_the_noncentral_t_interval():
    model = laws.train(laws.table(150))
    result = fragility(model, "sa", "drift_1", 0.012, LEVELS, paths=20_000, **FIXED)
    demand = at(model)
    scatter, error = demand.aleatory_std[:, 0].numpy(), demand.epistemic_std[:, 0].numpy()
    t = (demand.median[:, 0].log().numpy() - np.log(0.012)) / error
    rng = np.random.default_rng(0)
    pivots = t * np.sqrt(rng.chisquare(147, (100_000, 1)) / 147) + rng.standard_normal((100_000, 1))
    assert result.band[:, 0] == pytest.approx(ndtr(np.quantile(pivots, [0.05, 0.95], 0) * error / scatter), abs=0.004)


def test_the_band_of_collapse_is_the_collapse_models_interval():
    model, levels = laws.collapsing(), np.array([2.0, 3, 4])
    result = fragility(model, "sa", "drift_1", np.inf, levels, paths=10_000, credibility=0.8, **FIXED)
    assert pytest.approx(at(model, levels).collapse_interval(0.8).numpy(), abs=0.015) == result.band[:, 0].T


def test_the_band_holds_the_true_curve_over_fresh_fits_though_the_rows_stand_for_the_inputs():
    truth = ndtr((np.log(0.01 / 0.012) + 1.36 * np.log(LEVELS)) / np.hypot(0.3, 0.9 * 0.4 * np.sqrt(0.51)))
    held = []
    for seed in range(60):
        model = laws.train(laws.table(80, seed), outputs=["drift_1"])
        low, high = fragility(model, thresholds=0.012, levels=LEVELS, paths=200, seed=seed).band[:, 0]
        held.append((low <= truth) & (truth <= high))
    assert 0.85 <= np.mean(held) <= 0.95


def test_quantile_and_bilevel_curves_follow_algorithm_1():
    model, rng = laws.train(laws.table(40)), np.random.default_rng(0)
    options = {"priors": laws.PRIORS, "quantiles": [0.1, 0.9], "bilevel": [0.1, 0.95]}
    result = fragility(model, "sa", "drift_1", 0.012, [1.2], **options)
    shape = np.exp(0.4 * np.log(1.2) + 0.4 * np.sqrt(0.51) * ndtri((np.arange(500) + 0.5) / 500))
    demand = model(torch.tensor(np.column_stack([np.full(500, 1.2), shape])))
    mean, error, scatter = (x[:, 0].numpy() for x in (demand.median.log(), demand.epistemic_std, demand.aleatory_std))
    second = ndtr((mean + error * rng.standard_normal((5000, 1)) - np.log(0.012)) / scatter)
    for outer, inner in ((0.1, 0.1), (0.9, 0.95)):
        assert result.quantiles[outer] == pytest.approx(np.quantile(demand.exceedance(0.012)[:, 0], outer), abs=0.004)
        assert result.bilevel[outer] == pytest.approx(np.quantile(np.quantile(second, inner, 0), outer), abs=0.006)


@pytest.mark.parametrize("threshold", [0.012, 0.03])
def test_a_system_uses_the_correlation_of_its_edps(threshold):
    model = laws.cloud()
    result = fragility(model, "sa", "drift_*", threshold, LEVELS, paths=0, **FIXED)
    demand = at(model)
    law = stats.multivariate_normal(cov=demand.copula_correlation(slice(1)).reshape(3, 3).numpy(), seed=0)
    law.abseps = 1e-6  # SciPy takes it as an argument only from 1.16.
    above = demand.exceedance(threshold).numpy()
    expected = 1 - law.cdf(-ndtri(above))
    assert result.probability[0] == pytest.approx(expected, rel=0.02, abs=2e-6)
    assert (result.probability[0] >= above.max(-1)).all()


def test_a_system_with_collapse_and_thresholds_of_its_own_matches_sampling():
    model, thresholds = laws.collapsing(), {"drift_1": [0.02, 0.035], "drift_3": [0.015, 0.035]}
    result = fragility(model, thresholds=thresholds, levels=[1.5, 3], paths=0, **FIXED)
    drawn = at(model, [1.5, 3]).sample((100_000,), seed=0)[..., [0, 2]].numpy()
    expected = [(drawn > limits).any(-1).mean(0) for limits in result.thresholds]
    assert result.probability == pytest.approx(np.array(expected), abs=0.006)


def test_the_band_of_a_system_matches_brute_force():
    from torchseis.analysis._paths import Paths

    model = laws.train(laws.table(40))
    result = fragility(model, "sa", laws.DRIFTS, 0.015, [1.0], paths=400, **FIXED)
    point = torch.tensor([[1.0, 1.1]], dtype=torch.float64)
    scores = -ndtri(Paths(model, [0, 1, 2], point, 400).demand(point).exceedance(0.015).numpy())
    normals = np.random.default_rng(0).multivariate_normal(
        np.zeros(3), model(point).copula_correlation(slice(1)).reshape(3, 3).numpy(), 20_000
    )
    assert result.band.ravel() == pytest.approx(
        np.quantile((normals > scores).any(-1).mean(1), [0.05, 0.95]), abs=0.012
    )


def test_damage_states_never_cross():
    thresholds = [0.01, 0.010001, 0.02, 0.0201, np.inf]
    result = fragility(laws.collapsing(), "sa", laws.DRIFTS, thresholds, LEVELS, paths=40, samples=64)
    for curves in (result.probability, *result.band, *result.quantiles.values(), *result.bilevel.values()):
        assert (np.diff(curves, axis=0) <= 0).all()


def test_the_lognormal_fit_recovers_a_lognormal_curve_and_owns_up_to_another():
    model = laws.cloud()
    result = fragility(model, "sa", "drift_1", 0.012, epistemic=False, paths=0, **FIXED)
    intercept, (first, second), scatter = laws.plane(model)
    assert result.median == pytest.approx(np.exp((np.log(0.012) - intercept - second * np.log(1.1)) / first))
    assert result.dispersion == pytest.approx(scatter / first)
    assert result.misfit < 1e-8
    levels = np.geomspace(0.1, 10, 50)
    median, dispersion, misfit = fit_lognormal(levels, curve := 0.6 * ndtr(np.log(levels) / 0.1))
    assert misfit == pytest.approx(np.abs(ndtr(np.log(levels / median) / dispersion) - curve).max())
    assert misfit > 0.2


def test_a_falling_curve_is_reported_and_left_as_it_is():
    model = laws.train(laws.table().assign(sa=lambda frame: 1 / frame["sa"]))
    with pytest.warns(TorchseisWarning, match="drift_1 > 0.012 falls by"):
        result = fragility(model, "sa", "drift_1", 0.012, LEVELS, paths=0)
    assert result.fall[0] == pytest.approx(result.probability[0, 0] - result.probability[0, -1])
    assert np.isnan(result.median).all()


def test_extrapolation_is_flagged_for_the_im_and_for_other_inputs():
    with pytest.warns(ExtrapolationWarning, match="At 2 of 3 levels"):
        assert fragility(laws.cloud(), "sa", "drift_1", 0.01, [0.001, 1, 50], paths=0).extrapolated.tolist() == [
            1,
            0,
            1,
        ]
    with pytest.warns(ExtrapolationWarning):
        assert fragility(laws.cloud(), "sa", "drift_1", 0.01, [1], fixed={"shape": 30}).extrapolated.all()


def test_the_empirical_curve_counts_every_run():
    frame = laws.table(300)
    bins = fragility(laws.collapsing(), "sa", "drift_3", [0.02, np.inf], LEVELS, paths=0).empirical
    collapsed = (frame[laws.DRIFTS] >= 0.04).any(axis=1)
    counts = (bins["runs"] * bins["fraction"]).groupby(bins["state"]).sum()
    assert counts.tolist() == pytest.approx([(collapsed | (frame["drift_3"] > 0.02)).sum(), collapsed.sum()])


def test_a_surface_is_the_curves_at_each_value_of_the_second_im_and_flags_unseen_pairs():
    with pytest.warns(ExtrapolationWarning, match="pairs of sa and shape"):
        surface = fragility_surface(laws.cloud(), ["sa", "shape"], "drift_1", [0.012], [[0.7, 1, 5], [0.4, 1.1]])
    assert surface.probability[0, :, 1] == pytest.approx(at(laws.cloud(), [0.7, 1, 5]).exceedance(0.012)[:, 0].numpy())
    assert surface.extrapolated[:, 0].tolist() == [False, False, True]
    row = surface.table().iloc[3]
    assert (row["sa (g)"], row["shape"], row["probability"]) == (1, 1.1, surface.probability[0, 1, 1])


def test_an_emulator_without_its_own_uncertainty_gives_curves_and_says_which_give_bands():
    model = laws.train(laws.table(150), outputs=laws.DRIFTS[:2], model="kcde")
    result = fragility(model, "sa", "drift_*", 0.012, [1.0], **FIXED)
    assert (result.epistemic, result.band, result.bilevel) == (False, None, {})
    drawn = at(model, [1.0]).sample((20_000,), seed=0)
    assert result.probability[0, 0] == pytest.approx(float((drawn > 0.012).any(-1).double().mean()), abs=0.015)
    with pytest.raises(InputError, match="Fit one that has: auto, cloud"):
        fragility(model, "sa", "drift_1", 0.012, paths=100)


def test_results_are_seeded_and_leave_the_global_generator_alone():
    state = torch.get_rng_state()
    first, again, other = (fragility(laws.cloud(), "sa", "drift_*", 0.01, [1], seed=seed).band for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).all()
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edp": None}, "several EDPs"),
        ({"edp": []}, "No EDP is named"),
        ({"im": "pga"}, "no input 'pga'"),
        ({"thresholds": [0]}, "always exceeds"),
        ({"thresholds": [np.nan]}, "must be numbers"),
        ({"thresholds": []}, "1 to 200 numbers"),
        ({"thresholds": [np.inf]}, "fitted without collapse"),
        ({"thresholds": {"drift_2": [1]}}, "drift_[12]' has"),
        ({"levels": [0, 1]}, "sa cannot be 0"),
        ({"levels": np.ones(5000)}, "1 to 2000 numbers"),
        ({"fixed": {"sa": 1}}, "is the IM"),
        ({"fixed": {"shape": -1}}, "shape cannot be -1"),
        ({"quantiles": [90]}, "0.9, not 90"),
        ({"bilevel": [0.5]}, "one for each quantile"),
        ({"paths": 3}, "too few"),
        ({"samples": 10**6, "priors": laws.PRIORS, "levels": np.ones(200)}, "fewer levels or samples"),
        ({"motions": "boore"}, "rezaeian"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fragility(laws.cloud(), **{"edp": "drift_1"} | options)
