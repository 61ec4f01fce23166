"""Shuffling the rows of a table that names its records, renaming them, or changing units changes no result."""

import numpy as np
import pandas as pd
import pytest

import torchseis
from tests.kept import fitted, ida, said
from torchseis.analysis import fit_probit, screen

SLOW = pytest.mark.slow


def drawn(seed):
    """An IDA with collapses, one without its failed runs, or stripes with markers; and the same, kept otherwise."""
    rng = np.random.default_rng(seed)
    table = ida(22, 0.25, stop=seed % 3 < 2, seed=seed)
    number = table.record.factorize()[0]
    table = table.assign(ratio=rng.lognormal(0, 0.3, 22)[number], soil=rng.choice(["B", "C", "C"], 22)[number])
    table = table[table.collapsed == 0] if seed % 3 == 1 else table
    sa, drift = rng.choice([9.80665, 980.665, 0.01]), rng.choice([100, 3200])
    names = {f"GM{i}": f"motion {j}" for i, j in enumerate(rng.permutation(22))}
    other = table.assign(record=table.record.map(names), sa=table.sa * sa, drift=table.drift * drift)
    if seed % 3 == 2:
        table, other = (each.assign(drift=each.drift.mask(table.drift > 0.04, -999)) for each in (table, other))
    roles = [{"collapse": "collapsed"}, {}, {"failed": "censored"} if seed % 2 else {}][seed % 3]
    return table, other.sample(frac=1, random_state=seed), sa, drift, roles


def curves(table, sa, drift, model, **roles):
    found = fitted(table, ["sa", "ratio", "soil"], model=model, **roles)
    levels = sa * np.array([0.5, 1, 1.5])
    return said(torchseis.fragility, found, thresholds=[0.02 * drift], levels=levels, paths=20)[0].table()


@pytest.mark.parametrize(
    ("seed", "model"), [*((seed, "cloud") for seed in (0, 1, 2, 5)), pytest.param(0, "auto", marks=SLOW)]
)
def test_fit(seed, model):
    """Order and names change no digit. A unit changes rounding, and so which random paths make up a band."""
    table, other, sa, drift, roles = drawn(seed)
    expected = curves(table, 1, 1, model, **roles)
    pd.testing.assert_frame_equal(curves(other.assign(sa=table.sa, drift=table.drift), 1, 1, model, **roles), expected)
    converted = curves(other, sa, drift, model, **roles).filter(like="probability")
    assert converted.to_numpy() == pytest.approx(expected.filter(like="probability").to_numpy(), abs=1e-4)


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_probit_screen_and_compare(seed):
    table, other, sa, drift, roles = drawn(seed)
    first = said(fit_probit, table, "sa", edp="drift", threshold=0.02, **roles)[0]
    second = said(fit_probit, other, "sa", edp="drift", threshold=0.02 * drift, **roles)[0]
    assert second.interval(sa * np.array([0.5, 1])) == pytest.approx(first.interval([0.5, 1]), abs=1e-6)
    columns = ["sa", "ratio", "soil"], ["drift"]
    pd.testing.assert_frame_equal(*(said(screen, each, *columns, **roles)[0] for each in (table, other)))
    ranks = (said(torchseis.compare, each, *columns, "cloud", folds=2, **roles)[0] for each in (table, other))
    pd.testing.assert_frame_equal(*(each.drop(columns="seconds") for each in ranks))
