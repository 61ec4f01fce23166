"""Slips in a table, a threshold or a hazard curve that would otherwise give a wrong number in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

import torchseis
from tests import laws
from torchseis.analysis import annual_rate, exceedance_curve, fragility
from torchseis.analysis._states import LimitStates
from torchseis.tables import read_hazard
from torchseis.units._measures import differ

QUICK = {"samples": 16, "paths": 0}


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


def fitted(frame, **roles):
    return laws.train(frame, ["sa"], ["drift_1"], **roles)


def stripes():
    sa = np.repeat([0.5, 1, 1.5, 2], 40)
    return pd.DataFrame({"sa": sa, "drift_1": 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.4, 160)})


def test_stripes_without_their_collapses():
    frame = stripes()
    assert said(fragility, fitted(frame), thresholds=[0.02], **QUICK) == ""
    standing = fitted(frame[frame["drift_1"] < 0.04])
    assert "stripes shrink from 40" in said(fragility, standing, thresholds=[0.02], **QUICK)


@pytest.mark.parametrize("width", [0.1, 0.5])
def test_a_random_sample_with_a_rounded_im_is_no_set_of_stripes(width):
    rng = np.random.default_rng(0)
    magnitude = 5 + width * np.floor(rng.exponential(1 / np.log(10), 400) / width)
    frame = pd.DataFrame({"sa": magnitude, "drift_1": 0.002 * np.exp(magnitude - 5) * rng.lognormal(0, 0.4, 400)})
    assert said(exceedance_curve, fitted(frame), thresholds=[0.004], **QUICK) == ""


def test_an_edp_capped_at_collapse():
    frame = laws.table(200)
    count = (frame["drift_1"] >= 0.03).sum()
    frame["drift_1"] = frame["drift_1"].clip(upper=0.03)
    for roles in ({}, {"collapse_limit": 3}):  # The second is in percent.
        message = said(lambda roles=roles: fragility(fitted(frame, **roles), thresholds=[0.02], **QUICK))
        assert f"{count} runs have drift_1 at exactly 0.03" in message and "{'drift_1': 0.03}" in message
    assert said(fragility, fitted(frame, collapse_limit=0.03), thresholds=[0.02], **QUICK) == ""


def test_repeated_rows_are_no_cap():
    assert said(fragility, fitted(pd.concat([laws.table(40)] * 6)), thresholds=[0.02], **QUICK) == ""


def test_stripes_are_no_distribution_of_the_im():
    model, options = fitted(stripes()), {"thresholds": [0.02], **QUICK}
    assert "describes no earthquake" in said(exceedance_curve, model, **options)
    assert said(exceedance_curve, model, population=stripes()[["sa"]], **options) == ""
    assert said(exceedance_curve, fitted(laws.table(200)), **options) == ""


@pytest.mark.parametrize(
    ("model", "edp", "thresholds", "message"),
    [
        (laws.cloud, "drift_1", [0.02, 2], "If it is in percent, write 0.02."),
        (laws.collapsing, "drift_1", [2], "probability of collapse. If it is in percent, write 0.02."),
        (laws.cloud, "drift_1", [1e-5], "below every drift_1"),
        (laws.cloud, "drift_*", {"drift_1": [0.02], "drift_2": [1e-5], "drift_3": [0.02]}, "below every drift_2"),
        (laws.cloud, "drift_*", {"drift_1": [0.02], "drift_2": [9], "drift_3": [0.02]}, ""),
        (laws.collapsing, "drift_1", [0.01, np.inf], ""),
        (laws.cloud, "drift_1", None, ""),
    ],
)
def test_thresholds_in_another_unit(model, edp, thresholds, message):
    found = said(LimitStates.parse, model(), edp, thresholds)
    assert message in found and bool(found) == bool(message)


def test_a_plain_threshold_for_an_edp_in_logarithms():
    frame = laws.table(100).assign(drift_1=lambda runs: np.log(runs["drift_1"]))
    assert "far above every" in said(LimitStates.parse, fitted(frame, linear=["drift_1"]), None, [0.02])


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("PGA", "Sa (g)", True),
        ("SA(2.0)", "1-PSA(0.5s)-0-1", True),
        ("sa (g)", "magnitude", True),
        ("SA(1.0)", "sa_avg_1.0", True),
        ("SA(1.0)", "SaRatio", True),
        ("SA(1.71)", "Sa(T1)", False),
        ("SA(0.9)", "sa_0.895", False),
        ("SA(1.0)", "sa_1p5", True),
        ("SA(1.0)", "Sa_2sec", True),
        *[("SA(1.5)", name, False) for name in ("sa_1p5", "sa_1_5", "Sa (5% damped)", "Sa_5pct", "sa_1st")],
        ("SA(0.2)", "sa_020", False),
        ("PGA", "1-PGA-0-2", False),
        ("IA", "arias", False),
        ("PGA", "usage", False),
        ("", "pga", False),
    ],
)
def test_names_of_different_ims(first, second, expected):
    assert differ(first, second) == differ(second, first) == expected


def test_a_hazard_curve_of_another_im(tmp_path):
    (file := tmp_path / "hazard.csv").write_text("PGA (g),annual_rate\n0.2,0.03\n1,0.0001\n5,0.0000003\n")
    message = said(annual_rate, laws.cloud(), read_hazard(file), edp="drift_1", thresholds=[0.01], **QUICK)
    assert "is of PGA (g), but the emulator's IM is sa" in message


def test_a_misspelt_prior():
    law, options = laws.PRIORS["sa"], {"edp": "drift_1", "thresholds": [0.01], "levels": [1], **QUICK}
    assert "'shap', which is no input" in said(fragility, laws.cloud(), priors={"sa": law, "shap": law}, **options)
    assert said(fragility, laws.cloud(), priors={"sa": law, "damping": law}, **options) == ""


def test_collapse_is_a_threshold_in_python_too():
    for thresholds in ([0.01, "collapse"], [0.01, " collapse"], {"drift_1": (0.01, "Collapse")}):
        assert LimitStates.parse(laws.collapsing(), "drift_1", thresholds).values.tolist() == [0.01, np.inf]


def test_pythons_fit_says_so_at_once():
    frame = stripes()
    standing = frame[frame["drift_1"] < 0.04]
    assert "stripes shrink from 40" in said(torchseis.fit, standing, ["sa"], ["drift_1"], "cloud", folds=0)
