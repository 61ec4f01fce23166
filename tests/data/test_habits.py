"""What engineers leave in tables."""

import numpy as np
import pandas as pd
import pytest

from tests.kept import checked, cloud, curve, fitted, ida, said
from torchseis import fragility
from torchseis.analysis import fit_probit
from torchseis.data import arranged, check_runs
from torchseis.errors import InputError

CLOUD, IDA = cloud(), ida()
LARGE = CLOUD.drift > 0.04
SIGNS = np.random.default_rng(0).choice([-1, 1], len(CLOUD))


def median(table, threshold=0.02, **options):
    return said(fit_probit, table, "sa", edp="drift", threshold=threshold, **options)[0].median


@pytest.mark.parametrize(
    "marker", [-1, -999, -9999.0, 0, 1, 99, 999, 1e10, np.inf, np.nan, "NC", "failed", "no conv.", "Did not converge"]
)
def test_markers_are_failed_runs(marker):
    table = CLOUD.assign(drift=CLOUD.drift.astype(object).mask(LARGE, marker))
    runs, warned = checked(table)
    assert (runs.failed == LARGE).all() and runs.treatment == "collapse" and "--failed" in warned
    assert median(table) == median(CLOUD)


def test_diverged_values_and_words_for_collapse():
    huge = 10 ** np.random.default_rng(0).uniform(3, 80, len(CLOUD))
    assert (checked(CLOUD.assign(drift=CLOUD.drift.mask(LARGE, huge)))[0].failed == LARGE).all()
    runs, warned = checked(CLOUD.assign(drift=CLOUD.drift.astype(object).mask(LARGE, "Collapse")))
    assert (runs.collapsed == LARGE).all() and not warned


@pytest.mark.parametrize("marker", [-1, 999, np.nan])
def test_one_odd_cell_is_refused_until_the_user_says(marker):
    table = CLOUD.assign(drift=CLOUD.drift.mask(CLOUD.index == 7, marker))
    with pytest.raises(InputError, match="row 7.*--failed collapse, censored or missing"):
        median(table)
    assert median(table, failed="missing") == median(CLOUD.drop(7))


@pytest.mark.parametrize(
    "column",
    [{"converged": 1 * ~LARGE}, {"NonConverged": LARGE}, {"status": np.where(LARGE, "FAILED", "ok")}],
    ids=range(3),
)
def test_a_column_may_say_which_runs_failed(column):
    assert (checked(CLOUD.assign(**column))[0].failed == LARGE).all()
    assert (checked(CLOUD.assign(done=~LARGE), converged="done")[0].failed == LARGE).all()


@pytest.mark.parametrize("signs", [SIGNS, -1, np.where(np.arange(200) % 12, 1, -1)], ids=["half", "all", "few"])
def test_signed_peaks_are_taken_by_their_size(signs):
    table = CLOUD.assign(drift=CLOUD.drift * signs)
    runs, warned = checked(table)
    assert (runs.y[:, 0] == CLOUD.drift).all() and "--absolute" in warned
    assert checked(table, absolute="drift")[1] == ""
    assert median(table) == median(CLOUD)
    assert (checked(table, collapse_limit=0.04)[0].collapsed == LARGE).all()


def test_a_marker_among_signed_peaks_is_no_peak():
    table = CLOUD.assign(drift=(CLOUD.drift * SIGNS).mask(LARGE, -1))
    for options in ({}, {"absolute": "drift"}):
        runs, _ = checked(table, **options)
        assert (runs.failed == LARGE).all() and (runs.y[~LARGE, 0] == CLOUD.drift[~LARGE]).all()


def test_signed_peaks_fitted_as_linear_are_doubted():
    runs, _ = checked(CLOUD.assign(drift=CLOUD.drift * SIGNS), linear=["drift"])
    assert runs.y.min() < 0 and "--absolute" in runs.notes.doubts[0]


@pytest.mark.parametrize("scale", [1, 50])
def test_logarithms_are_not_taken_for_signed_peaks(scale):
    table = CLOUD.assign(drift=np.log(scale * CLOUD.drift))
    with pytest.raises(InputError, match="--logarithms"):
        checked(table)
    assert checked(table, logarithms="drift")[0].y[:, 0] == pytest.approx(scale * CLOUD.drift.to_numpy())
    assert median(table, np.log(scale * 0.02)) == median(CLOUD)


def test_rows_at_the_origin_are_left_out():
    origin = IDA.drop_duplicates("record").assign(sa=0.0, drift=0.0, collapsed=0)
    table = pd.concat([origin, IDA], ignore_index=True).sort_values("record", kind="stable")
    assert curve(fitted(table, collapse="collapsed"), 0.02) == curve(fitted(IDA, collapse="collapsed"), 0.02)
    fits = [said(fit_probit, each, "sa", collapse="collapsed")[0].median for each in (table, IDA)]
    assert fits[0] == pytest.approx(fits[1])


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("repeated", [slice(None), slice(40)], ids=["all", "some"])
def test_copies_are_left_out(named, repeated):
    whole = IDA if named else CLOUD.assign(drift=CLOUD.drift.mask(LARGE), collapsed=LARGE)
    runs, warned = checked(
        pd.concat([whole, whole[repeated]]).reset_index(drop=True).reset_index(), collapse="collapsed"
    )
    assert len(runs) == len(whole) and runs.collapsed.sum() == whole.collapsed.sum() and "--group none" in warned


def test_stripes_keep_their_like_collapses_and_chance_ties():
    levels = np.repeat([0.5, 1.0, 1.5, 2.0], 50)
    drift = (CLOUD.drift / CLOUD.sa * levels).round(4)
    table = pd.DataFrame({"sa": levels, "drift": drift.mask(drift > 0.04), "collapsed": drift > 0.04})
    assert table.dropna().duplicated().sum() > 5 and len(checked(table, collapse="collapsed")[0]) == 200
    precise = table.assign(drift=table.drift * np.linspace(1, 1.01, 200))
    runs, _ = checked(pd.concat([precise] * 2, ignore_index=True), collapse="collapsed")
    assert (len(runs), runs.collapsed.sum()) == (200, table.collapsed.sum())


@pytest.mark.parametrize("name", ["survived", "stable", "no_collapse", "flag"])
@pytest.mark.parametrize("blank", [True, False])
def test_a_flag_that_means_the_opposite(name, blank):
    table = CLOUD.assign(drift=CLOUD.drift.mask(LARGE & blank), **{name: 1 * ~LARGE})
    runs, warned = checked(table, collapse=name)
    assert (runs.collapsed == LARGE).all() and "--survived" in warned
    assert checked(table, survived=name)[1] == ""
    expected = fit_probit(CLOUD.assign(fell=LARGE), "sa", collapse="fell").median
    assert said(fit_probit, table, "sa", collapse=name)[0].median == expected


def test_a_collapse_flag_that_contradicts_its_name_is_refused():
    table = CLOUD.assign(collapsed=1 * ~LARGE)
    with pytest.raises(InputError, match="--survived 'collapsed'"):
        checked(table, collapse="collapsed")
    assert (checked(table, survived="collapsed")[0].collapsed == LARGE).all()


def test_the_default_im_raises_the_demand_and_an_input_out_of_range_is_named():
    gap = np.random.default_rng(1).lognormal(0, 1, 200)
    model = fitted(CLOUD.assign(gap=gap, drift=CLOUD.drift / gap), ["gap", "sa"])
    assert model.schema.im == "sa"
    warned = said(fragility, model, fixed={"gap": 1000}, paths=0)[1]
    assert "gap (trained from" in warned and "sa (trained" not in warned


@pytest.mark.parametrize("steps", ["shared", "own"])
def test_an_ida_without_its_failed_runs(steps):
    factors = 1 if steps == "shared" else np.random.default_rng(0).uniform(0.8, 1.2, 30)[IDA.record.factorize()[0]]
    whole = IDA.assign(sa=IDA.sa * factors)
    table = whole[whole.collapsed == 0].drop(columns="collapsed")
    assert median(table, 0.03) == pytest.approx(median(whole, 0.03, collapse="collapsed"), rel=0.01)
    expected = curve(fitted(whole, collapse="collapsed"), np.inf)
    assert curve(fitted(table), np.inf) == pytest.approx(expected, abs=0.03)


def test_an_ida_that_ends_at_a_cap():
    table = IDA.fillna(0.1).drop(columns="collapsed")
    assert "--collapse_limit 'drift=0.1'" in checked(table)[1]
    for model in (fitted(table), fitted(table, collapse_limit={"drift": 0.1})):
        assert curve(model, np.inf) == pytest.approx((1.1, 0.4), abs=0.03)


def test_stripes_without_their_collapses():
    levels = np.repeat([0.5, 0.8, 1.2, 1.7, 2.4], 40)
    whole = pd.DataFrame({"sa": levels, "drift": CLOUD.drift / CLOUD.sa * levels})
    table = whole[whole.drift < 0.04]
    assert "--stripe_runs 40 --failed collapse" in said(fit_probit, table, "sa", edp="drift", threshold=0.02)[1]
    assert median(table, stripe_runs=40, failed="collapse") == pytest.approx(median(whole))
    with pytest.raises(InputError, match="40 runs have sa = 0.5"):
        median(table, stripe_runs=30)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_largest_float_overflows_nothing():
    runs = check_runs(arranged(CLOUD.assign(drift=CLOUD.drift.mask(LARGE, 1e308)), "sa", "drift", failed="missing"))
    assert (runs.failed == LARGE).all()
    with pytest.raises(InputError, match="row 1: the input 'sa' is 1e.308"):
        checked(IDA.dropna().assign(sa=IDA.sa.mask(IDA.index == 1, 1e308)))


@pytest.mark.parametrize("third", [-1, np.nan, "diverged"])
def test_a_collapse_flag_may_mark_failed_runs_too(third):
    lost = CLOUD.index.isin([3, 50])
    table = CLOUD.assign(drift=CLOUD.drift.mask(LARGE | lost), fell=(1 * LARGE).astype(object).mask(lost, third))
    runs, _ = checked(table, collapse="fell")
    assert (runs.failed == lost).all() and (runs.collapsed == LARGE & ~lost).all()


def test_an_input_that_is_named_as_an_im_comes_first():
    period = np.random.default_rng(1).lognormal(0, 1, 200)
    table = CLOUD.assign(period=period, drift=CLOUD.drift * period)
    assert checked(table, ["period", "sa"])[0].im == "sa"
    assert checked(table.rename(columns={"sa": "x"}), ["x", "period"])[0].im == "period"
