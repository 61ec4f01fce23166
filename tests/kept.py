"""Made-up tables of runs with known answers, and what is read from them."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import torchseis
from torchseis.data import arranged, check_runs
from torchseis.errors import with_flags


def cloud(count=200, seed=0):
    """P(drift > 0.02) is lognormal in sa, with a median of 1 and a dispersion of 0.35."""
    rng = np.random.default_rng(seed)
    sa = rng.lognormal(-0.3, 0.7, count)
    return pd.DataFrame({"sa": sa, "drift": 0.02 * sa * rng.lognormal(0, 0.35, count)})


def ida(records=30, step=0.2, stop=True, seed=0):
    """Capacities are lognormal, with a median of 1.1 and a dispersion of 0.4. With `stop`, a record ends at its own."""
    rng, rows = np.random.default_rng(seed), []
    for record, capacity in enumerate(1.1 * np.exp(0.4 * stats.norm.ppf((rng.permutation(records) + 0.5) / records))):
        severity = rng.lognormal(0, 0.25)
        for sa in (step * np.arange(1, capacity / step + 1 if stop else 11)).round(6):
            drift = 0.02 * sa * severity * rng.lognormal(0, 0.04)
            fell = stop and sa >= capacity
            rows.append((f"GM{record}", sa, np.nan if fell else drift, int(fell)))
    return pd.DataFrame(rows, columns=["record", "sa", "drift", "collapsed"])


def said(function, *arguments, **options):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return result, " ".join(with_flags(each.message) for each in caught)


def checked(table, inputs="sa", outputs="drift", **given):
    roles = {name: given.pop(name) for name in ("collapse", "collapse_limit", "group", "im", "linear") if name in given}
    return said(lambda: check_runs(arranged(table, inputs, outputs, **given), **roles))


def fitted(table, inputs=("sa",), outputs=("drift",), model="cloud", **options):
    return said(torchseis.fit, table, inputs, outputs, model, **{"folds": 0} | options)[0]


def curve(model, threshold, **options):
    """The median and the dispersion."""
    found = said(torchseis.fragility, model, thresholds=[threshold], paths=0, **options)[0]
    return found.median[0], found.dispersion[0]


def same_sets(first, second):
    """Whether two labellings divide the rows alike."""
    pairs = set(zip(first, second, strict=True))
    return len(pairs) == len(set(first)) == len(set(second))
