"""The one rule for finding records."""

import numpy as np
import pandas as pd
import pytest

from tests.kept import checked, cloud, curve, fitted, ida, said, same_sets
from torchseis.analysis import fit_probit

IDA = ida()
NUMBER = IDA.record.str[2:].astype(int)
RATIO = np.random.default_rng(0).lognormal(0, 0.5, 30)[NUMBER]
BARE = IDA.drop(columns="record")
CLUES = {
    "a name": IDA.rename(columns={"record": "Ground Motion ID"}),
    "an odd name": IDA.rename(columns={"record": "sisma"}),
    "a number": BARE.assign(k=NUMBER + 100),
    "a property": BARE.assign(duration=RATIO),
    "a scale factor": BARE.assign(factor=(IDA.sa / RATIO).map("{:.6g}".format).astype(float)),
}


@pytest.mark.parametrize("clue", CLUES)
def test_records_are_found_in_shuffled_rows(clue):
    runs, warned = checked(CLUES[clue].sample(frac=1, random_state=0), collapse="collapsed")
    assert same_sets(runs.record, IDA.record[runs.frame.index])
    assert "30 records" in warned and not runs.notes.doubts


def test_a_second_im_shows_the_records():
    runs, _ = checked(
        BARE.assign(pga=IDA.sa * RATIO).sample(frac=1, random_state=0), ["sa", "pga"], collapse="collapsed"
    )
    assert same_sets(runs.record, IDA.record[runs.frame.index])


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
def test_row_order_serves_last_and_is_owned_up_to(rows):
    runs, warned = checked(BARE[rows], collapse="collapsed")
    assert same_sets(runs.record, IDA.record[rows])
    assert "order of the rows" in warned and "order of the rows" in runs.notes.doubts[0]
    assert checked(BARE[rows], collapse="collapsed", group="none")[0].records == len(IDA)


@pytest.mark.parametrize(
    "table", [IDA.sort_values("sa"), BARE, BARE.sort_values("sa"), BARE.sample(frac=1, random_state=1)], ids=range(4)
)
def test_an_ida_gives_its_capacities_however_it_is_sorted(table):
    assert curve(fitted(table, collapse="collapsed"), np.inf) == pytest.approx((1.1, 0.4), abs=0.03)
    fit = said(fit_probit, table, "sa", collapse="collapsed")[0]
    assert (fit.median, fit.dispersion) == pytest.approx((1.1, 0.4), abs=0.03)


def test_each_direction_of_a_record_has_its_own_capacity():
    both = pd.concat([IDA.assign(direction="x"), ida(seed=1).assign(direction="y")], ignore_index=True)
    assert checked(both, collapse="collapsed", group="record")[0].records == 60
    assert curve(fitted(both, collapse="collapsed", group="record"), np.inf) == pytest.approx((1.1, 0.4), abs=0.03)


@pytest.mark.parametrize("odd", ["GM\u00a07", " GM  7 ", "gm 7", "GM\u200b 7", "ＧＭ ７"])
def test_a_label_is_the_same_however_it_is_typed(odd):
    table = ida(8, stop=False).assign(record=lambda table: table.record.str.replace("GM", "GM "))
    table.loc[table.index[table.record == "GM 7"][::2], "record"] = odd
    assert checked(table, group="record")[0].records == 8


@pytest.mark.parametrize("seed", range(4))
def test_independent_runs_are_left_alone(seed):
    """Clouds and stripes, sorted or not, beside columns that are no records."""
    rng, table = np.random.default_rng(seed), cloud(60, seed)
    stripes = np.tile([0.3, 0.6, 1.0, 1.5], 15)
    for each in (table, table.sort_values("sa"), table.assign(drift=table.drift / table.sa * stripes, sa=stripes)):
        each = each.assign(fell=each.drift > 0.025, site=rng.integers(12, size=60), turn=np.arange(60) // 4)
        for roles in ({}, {"collapse": "fell"}):
            runs, warned = checked(each, **roles)
            assert (runs.records, len(runs), warned) == (60, 60, "")


def test_parts_of_real_idas_are_neither_filled_nor_doubted(shared):
    for path in sorted((shared / "benchmarks" / "rc_ida").glob("RC*.csv"))[::3]:
        table = pd.read_csv(path)
        parts = [table.sample(size, random_state=size) for size in (20, 30, 31, 300)]
        for rows in (table, *parts, *(part[part.collapsed == 0] for part in parts)):
            runs, warned = checked(rows, outputs="max_drift", collapse="collapsed")
            assert runs.frame.equals(rows) and (runs.collapsed == rows.collapsed).all() and not warned


def test_the_real_ida_without_names_or_collapses_needs_no_preparation(shared):
    """Its tidy copy was made by other means: no duplicates, no logarithms, record numbers and collapsed runs."""
    options = {"logarithms": "ln*", "largest": {"drift": "SDR*"}, "failed": "collapse"}
    runs, _ = checked(shared / "data/rc12_frame/response_frame12_ida_comb.csv", ["Sa", "SaRatio", "Ds"], **options)
    tidy = pd.read_csv(shared / "data/rc12_site/derived_ida.csv")
    assert runs.records == 90
    assert np.sort(runs.y[runs.standing, 0]) == pytest.approx(np.sort(tidy.max_drift.dropna()), rel=1e-5)
    assert np.median(runs.levels[runs.failed]) == pytest.approx(tidy.sa[tidy.collapsed == 1].median(), abs=0.02)


def test_a_name_may_head_its_rows():
    table = IDA.assign(record=IDA.record.mask(IDA.record.duplicated()))
    assert same_sets(checked(table, collapse="collapsed", group="record")[0].record, IDA.record)


def test_a_sharp_limit_makes_no_records_of_a_label_and_a_long_tail_no_failed_runs():
    rng = np.random.default_rng(0)
    sa = rng.lognormal(0, 1.5, 1000)
    table = pd.DataFrame({"sa": sa, "drift": sa**2 * rng.lognormal(0, 0.1, 1000), "site": rng.integers(6, size=1000)})
    assert checked(table)[1] == checked(table[:100].assign(fell=sa[:100] > 3), collapse="fell")[1] == ""
