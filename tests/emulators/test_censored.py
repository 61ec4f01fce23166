"""Collapses as censored demands: in cloud analysis, and in the default emulator."""

import functools

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import optimize, stats

import torchseis
from torchseis.emulators import CensoredCollapse, otherwise, run_stages
from torchseis.emulators.joint._censored_collapse import collapse_model
from torchseis.errors import InputError
from torchseis.training._table import read_runs

LIMIT = 0.04
LEVELS = np.array([0.6, 1.0, 1.5, 2.0])


def cut_off(count, seed=0):
    """The drift is 0.03 Sa with a dispersion of 0.35, so a fifth of the runs pass the limit."""
    rng = np.random.default_rng(seed)
    sa = rng.lognormal(-0.3, 0.6, count)
    drift, accel = sa * rng.lognormal(np.log([[0.03], [1.0]]), 0.35, (2, count))
    return pd.DataFrame({"sa": sa, "drift": drift, "accel": accel})


def fit(table, model="auto", outputs=("drift",), **options):
    return torchseis.fit(table, ["sa"], outputs, model, collapse_limit={"drift": LIMIT}, **options)


def regression(table, **roles):
    model = collapse_model(read_runs(table, ["sa"], ["drift"], **roles))
    run_stages(model.regression.stages("regression"))
    return model.regression


@functools.cache
def with_accel():
    table = cut_off(60)
    return fit(table.assign(percent=100 * table.drift), outputs=["drift", "accel", "percent"])


def test_censored_cloud_is_the_maximum_likelihood_fit():
    table = cut_off(60)
    x, y, fallen = np.log(table.sa), np.log(table.drift), table.drift >= LIMIT

    def loss(guess):
        each = stats.norm(guess[0] + guess[1] * x, np.exp(guess[2]))
        return -np.where(fallen, each.logsf(np.log(LIMIT)), each.logpdf(y)).sum()

    a, b, log_scatter = optimize.minimize(loss, [-3.5, 1.0, -1.0]).x
    model = fit(table, "censored_cloud", ["accel", "drift"])
    demand = model.predict({"sa": LEVELS})
    for threshold in (0.02, 0.039, LIMIT):
        expected = stats.norm.sf(np.log(threshold), a + b * np.log(LEVELS), np.exp(log_scatter))
        assert demand.exceedance(threshold)[:, 1].numpy() == pytest.approx(expected, abs=1e-4)
    line = np.polyfit(x[~fallen], np.log(table.accel[~fallen]), 1)
    assert demand.median[:, 0].log().numpy() == pytest.approx(np.polyval(line, np.log(LEVELS)), abs=1e-4)
    assert model.metrics["collapse"]["brier"] < 0.7 * model.metrics["collapse"]["brier_of_rate"]


def test_censored_cloud_fills_in_the_runs_above_an_idas_collapses():
    strengths = np.random.default_rng(0).lognormal(0, 0.4, 30)
    whole = pd.DataFrame({"record": np.arange(30).repeat(15), "sa": np.tile(0.3 * np.arange(1, 16), 30)})
    whole["drift"] = 0.03 * whole.sa * strengths[whole.record]
    stopped = whole[(whole.drift > LIMIT).groupby(whole.record).cumsum() <= 1]
    found, expected = (
        fit(table, "censored_cloud", group="record", folds=0).predict({"sa": LEVELS}).collapse_probability.numpy()
        for table in (stopped, whole)
    )
    assert found == pytest.approx(expected, abs=1e-3)
    assert found == pytest.approx(stats.norm.cdf(np.log(0.03 * LEVELS / LIMIT) / 0.4), abs=0.08)


def test_censored_cloud_says_that_it_takes_no_zeros():
    table = cut_off(60).assign(slip=lambda table: (table.accel - 0.6).clip(lower=0))
    with pytest.raises(InputError, match="no EDP that is often zero. Leave that EDP out, or choose cloud"):
        fit(table, "censored_cloud", ["drift", "slip"], zero_below={"slip": 0})


def test_censored_cloud_needs_a_limit():
    with pytest.raises(InputError, match="--collapse_limit EDP=VALUE"):
        torchseis.fit(cut_off(30), ["sa"], ["drift"], "censored_cloud")


def test_auto_follows_a_demand_that_is_cut_off_better_than_its_separate_models():
    thresholds = np.array([0.02, 0.03, 0.038, LIMIT])[:, None]
    truth = stats.norm.sf(np.log(thresholds), np.log(0.03 * LEVELS), 0.35)

    def error(model):
        found = model(torch.tensor(LEVELS[:, None])).exceedance(thresholds[..., None])[..., 0].numpy()
        return np.mean((found - truth) ** 2)

    joint, separate = 0.0, 0.0
    for seed in range(4):
        model = fit(cut_off(40, seed), folds=0)
        joint += error(model)
        model.collapse.share.zero_()
        model.collapse.demand_shares.zero_()
        separate += error(model)
    assert joint < 0.7 * separate


def test_the_evidence_tells_a_cut_off_demand_from_collapses_with_another_cause():
    table = cut_off(300)
    apart = table.sa > np.random.default_rng(1).lognormal(0.2, 0.4, len(table))
    assert regression(table, collapse_limit=LIMIT).log_odds > 3
    assert regression(table.assign(fell=apart), collapse="fell", collapse_limit=0.1).log_odds < -3


def test_a_limit_does_not_hide_a_few_collapses_with_another_cause():
    """The capacity is 0.9 g with a dispersion of 0.4, whatever the drift. At 0.5 g hardly a drift passes the limit."""
    found = []
    for seed in (2, 5, 6, 8, 9):  # These tables have two to four collapses.
        rng = np.random.default_rng(seed)
        sa = rng.lognormal(np.log(0.12), 0.85, 200)
        drift = 0.03 * sa * rng.lognormal(0, 0.3, 200)
        table = pd.DataFrame({"sa": sa, "drift": drift, "fell": sa > rng.lognormal(np.log(0.9), 0.4, 200)})
        found.append(float(fit(table, collapse="fell", folds=0).predict({"sa": [0.5]}).collapse_probability))
    assert np.mean(found) == pytest.approx(stats.norm.cdf(np.log(0.5 / 0.9) / 0.4), rel=0.2)


def test_a_flag_alone_moves_the_demand_only_if_the_demands_end_where_the_collapses_begin():
    table = cut_off(200)
    apart = table.sa > np.random.default_rng(1).lognormal(0.2, 0.4, len(table))
    cut, other = (
        torchseis.fit(table.assign(fell=fell), ["sa"], ["drift"], collapse="fell", folds=0)
        for fell in (table.drift >= LIMIT, apart)
    )
    assert cut.collapse.demand_shares > 0.5
    assert other.collapse.demand_shares < 0.2
    assert cut.collapse.share == other.collapse.share == 0
    truth = stats.norm.sf(np.log(0.02), np.log(0.03 * LEVELS), 0.35)
    assert cut.predict({"sa": LEVELS}).exceedance(0.02)[:, 0].numpy() == pytest.approx(truth, abs=0.06)


def test_the_regression_leaves_a_run_out_as_a_refit_does():
    table = cut_off(40)
    whole = regression(table, collapse_limit=LIMIT)
    moves = (whole.held_out - whole(whole.z))[0]
    for row in (int(moves.argmin()), int(moves.argmax())):
        runs = read_runs(table, ["sa"], ["drift"], collapse_limit=LIMIT)
        rest = collapse_model(runs.subset(torch.arange(40) != row)).regression
        run_stages(rest.stages("regression"))
        assert float((rest(whole.z) - whole(whole.z))[0, row]) == pytest.approx(float(moves[row]), rel=0.4)


def test_only_the_demand_with_the_limit_moves_in_whatever_unit():
    model = with_accel()
    drift, accel, percent = model.collapse.demand_shares.tolist()
    assert drift > 0.5
    assert (accel, percent) == (0, pytest.approx(drift))
    demand = model.predict({"sa": LEVELS})
    torch.testing.assert_close(demand.exceedance(0.02)[:, 0], demand.exceedance(2.0)[:, 2], atol=1e-6, rtol=0)
    alone = model.demand(torch.tensor(LEVELS[:, None]), [2])
    torch.testing.assert_close(alone.median[:, 0], demand.median[:, 2])


def test_collapse_rises_and_vanishes_far_outside_the_runs_with_finite_gradients():
    points = torch.logspace(-4, 3, 200, dtype=torch.float64)[:, None].requires_grad_()
    demand = with_accel()(points)
    probability = demand.collapse_probability
    assert (probability.diff() >= -1e-12).all()
    assert probability[0] < 1e-8
    assert probability[-1] > 0.999
    total = demand.exceedance([0.02, 1.0, 2.0]).sum() + demand.median.log().sum()
    assert torch.autograd.grad(total, points)[0].isfinite().all()


def test_tables_that_are_no_cut_off_demand_keep_the_separate_models():
    table = cut_off(60)
    few = table.assign(fell=table.sa > table.sa.nlargest(4).min())
    for runs in (
        read_runs(few, ["sa"], ["drift"], collapse="fell"),
        read_runs(few, ["sa"], ["drift"], collapse="fell", collapse_limit=0.5),
        read_runs(table, ["accel"], ["drift"], collapse_limit=LIMIT).subset(torch.tensor(table.drift < LIMIT)),
    ):
        assert not isinstance(collapse_model(runs), CensoredCollapse)


@pytest.mark.filterwarnings("ignore::torchseis.errors.TorchseisWarning")
def test_failed_runs_counted_the_other_way_give_a_whole_fit():
    table = cut_off(40)
    table.loc[table.sa.nlargest(12).index[-3:], "drift"] = np.nan
    model = fit(table, folds=0)
    other = fit(table, folds=0, failed={"collapse": "missing", "missing": "collapse"}[model.runs.failed_as])
    points = torch.tensor(LEVELS[:, None])
    found, expected = (each(points).exceedance(0.02) for each in (otherwise(model), other))
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=0)
