import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from torchseis.analysis._probit._classical import fit_probit, fit_stripes
from torchseis.errors import ExtrapolationWarning, InputError, TorchseisWarning
from torchseis.tables import read_table

STRIPES = pd.DataFrame({"sa": [0.3, 0.6, 1.0, 1.6], "failed": [1, 6, 14, 29], "run": [30, 30, 25, 30]})


def cloud(count=300, seed=0):
    rng = np.random.default_rng(seed)
    sa, duration = rng.lognormal([0, 2], 0.6, (count, 2)).T
    drift = 0.02 * sa * (duration / np.e**2) ** 0.3 * rng.lognormal(0, 0.4, count)
    return pd.DataFrame({"sa": sa, "duration": duration, "drift": drift})


def test_the_published_stripe_fits(shared):
    folder = shared / "data" / "woodframe_stripes"
    table = read_table(folder / "msa_wood_frame.csv")
    published = pd.read_csv(folder / "author_fits.csv")
    assert len(published) == 8
    for row in published.itertuples():
        fit = fit_stripes(table, "Intensity Measure", row.building, 45)
        assert (fit.median, fit.dispersion) == pytest.approx((row.theta, row.beta), abs=1e-3)
        variances = fit.summary().loc[0, ["median_se", "dispersion_se"]].astype(float) ** 2
        assert list(variances) == pytest.approx([row.var_theta, row.var_beta], rel=0.01)


def test_two_stripes_are_fitted_exactly():
    fit = fit_stripes(pd.DataFrame({"sa": [1.0, 2.0], "failed": [10, 30]}), "sa", "failed", 40)
    assert (fit.median, fit.dispersion) == pytest.approx((2**0.5, np.log(2) / 2 / stats.norm.ppf(0.75)))
    assert fit.probability([1, 2]) == pytest.approx([0.25, 0.75])


def test_counts_equal_their_runs_and_grouping_undoes_copies():
    stripes = fit_stripes(STRIPES, "sa", "failed", "run")
    rows = [(sa, int(i < failed)) for sa, failed, run in STRIPES.itertuples(index=False) for i in range(run)]
    runs = pd.DataFrame(rows, columns=["sa", "flag"]).reset_index()
    single = fit_probit(runs, "sa", collapse="flag")
    assert single.coefficients == pytest.approx(stripes.coefficients)
    assert single.covariance == pytest.approx(stripes.covariance)
    once, fourfold = (fit_probit(pd.concat([runs] * n), "sa", collapse="flag", group="index") for n in (1, 4))
    assert fourfold.covariance == pytest.approx(once.covariance)
    assert once.covariance.diagonal() == pytest.approx(single.covariance.diagonal(), rel=0.3)


def test_several_ims_against_a_general_optimiser():
    table = cloud()
    fit = fit_probit(table, ["sa", "duration"], edp="drift", threshold=0.02)
    design = np.insert(np.log(table[["sa", "duration"]].to_numpy()), 0, 1, axis=1)
    signs = np.where(table.drift > 0.02, 1, -1)
    best = optimize.minimize(lambda beta: -stats.norm.logcdf(signs * (design @ beta)).sum(), np.zeros(3))
    assert fit.coefficients == pytest.approx(best.x, abs=1e-4)
    (sa, duration), centre = fit.summary()["median"], stats.gmean(table[["sa", "duration"]])
    assert fit.probability([[sa, centre[1]], [centre[0], duration]]) == pytest.approx(0.5)
    assert fit.probability({"SA": [sa], "duration": centre[1]}) == pytest.approx(0.5)
    with pytest.warns(ExtrapolationWarning, match="1 of 1 points"):
        fit.probability([100, 5])


def test_standard_errors_and_intervals_are_calibrated():
    fits = [fit_probit(cloud(200, seed), "sa", edp="drift", threshold=0.02) for seed in range(80)]
    summary = pd.concat([fit.summary() for fit in fits])
    for name in ("median", "dispersion"):
        assert summary[f"{name}_se"].mean() == pytest.approx(summary[name].std(), rel=0.2)
    low, high = np.concatenate([fit.interval(1.0, 0.8) for fit in fits], axis=1)
    assert np.mean((low < 0.5) & (high > 0.5)) == pytest.approx(0.8, abs=0.12)


def test_a_flagged_run_fails_though_its_edp_is_blank():
    table = cloud().assign(collapsed=lambda table: table.drift > 0.05)
    blanked = table.assign(drift=table.drift.mask(table.collapsed))
    fit = fit_probit(blanked, "sa", edp="drift", threshold=0.02, collapse="collapsed")
    assert fit.median == fit_probit(table, "sa", edp="drift", threshold=0.02).median
    with pytest.warns(TorchseisWarning, match="'collapsed', which is taken as `collapse`"):
        assert fit_probit(blanked, "sa", edp="drift", threshold=0.02).median == fit.median


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"failed": [0, 0, 25, 30]}, "separated: no run failed below 'sa' = 1, and none survived above 0.6"),
        ({"failed": [0, 7, 25, 30]}, "separated: no run failed below 'sa' = 0.6"),
        ({"failed": [30, 30, 0, 0]}, "separated.*not survivals"),
        ({"failed": [29, 14, 6, 1]}, "do not become more likely"),
        ({"failed": 0}, "0 of 115 runs failed"),
        ({"failed": [1, 6, 26, 29]}, "26 failures out of 25"),
        ({"failed": [0.1, 0.2, 0.5, 0.9]}, "whole number"),
        ({"sa": [0, 1, 2, 3]}, "'sa' is 0, which has no logarithm"),
        ({"sa": 0.7}, "'sa' is constant"),
    ],
)
def test_stripes_without_a_fit_are_explained(change, message):
    with pytest.raises(InputError, match=message):
        fit_stripes(STRIPES.assign(**change), "sa", "failed", "run")


def test_separation_and_collinearity_in_several_ims():
    table = cloud(5000).assign(flag=lambda table: table.sa * table.duration > 7, square=lambda table: table.sa**2)
    with pytest.raises(InputError, match="separated: a plane"):
        fit_probit(table, ["sa", "duration"], collapse="flag")
    with pytest.raises(InputError, match="power law"):
        fit_probit(table, ["sa", "square"], collapse="flag")


def test_few_failures_and_a_far_median_are_reported():
    with pytest.warns(TorchseisWarning) as caught:
        fit_stripes(STRIPES.assign(failed=[0, 0, 1, 2]), "sa", "failed", "run")
    assert ["too few" in str(caught[0].message), "beyond the range" in str(caught[1].message)] == [True, True]
