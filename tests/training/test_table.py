"""What `fit` makes of a table, and what it refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch

import torchseis
from tests import synthetic
from tests.synthetic import INPUTS, OUTPUTS
from torchseis.errors import ExtrapolationWarning, InputError, TorchseisWarning

TABLE = synthetic.frame(40)


def fit(table=TABLE, inputs=INPUTS, outputs=OUTPUTS, model="cloud", **options):
    return torchseis.fit(table, inputs, outputs, model, **options)


def changed(column, value, row=7):
    table = TABLE.astype({column: object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": ["sa", "stifness"]}, "no column 'stifness'.*Did you mean 'stiffness'"),
        ({"table": changed("sa", "n/a")}, "7.*column 'sa' holds the text 'n/a'"),
        ({"table": changed("drift", None)}, "7.*column 'drift' is blank.*--collapse"),
        ({"table": changed("drift", 0)}, "7.*'drift' is 0, which has no logarithm.*--linear"),
        ({"table": changed("drift", 5.6e69)}, "7.*'drift' is 5.6e.69.*--collapse_limit"),
        ({"table": TABLE.assign(accel=1.0)}, "EDP 'accel' has one value"),
        ({"table": TABLE.assign(sa=1.0, stiffness=2.0)}, "one value in every run. Name an input that varies"),
        ({"table": TABLE[:2]}, "has 2 runs, .* at least 3"),
        ({"table": TABLE[:5]}, "cloud needs at least 6 runs .* has 5"),
        ({"table": TABLE.assign(c=1), "collapse": "c"}, "0 runs without collapse.*torchseis probit"),
        ({"outputs": ["sa"]}, "'sa' cannot be more than one of"),
        ({"inputs": []}, "0 columns are named as inputs"),
        ({"im": "accel"}, "'accel' is not one of the inputs"),
        ({"table": TABLE.assign(record=[1, 2] * 20), "group": "record"}, "2 distinct values"),
        ({"collapse_limit": 0.1}, "would apply to every EDP.*--collapse_limit 'drift=0.1'"),
        ({"collapse_limit": np.nan}, "must be a finite number"),
        ({"model": "kriging"}, "no emulator 'kriging'. Choose one of: auto"),
        ({"dependence": "strong"}, "one of: varying"),
        ({"folds": 1}, "folds is 1"),
    ],
)
def test_a_fault_gets_one_message_and_writes_nothing(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fit(out=tmp_path / "run", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("model", ["cloud", "auto", "er_se"])
def test_a_constant_input_is_reported_ignored_and_guarded(model):
    with pytest.warns(TorchseisWarning, match="'mass' has one value"):
        fitted = fit(TABLE.assign(mass=3.0), ["mass", *INPUTS], ["drift"], model)
    point = {"sa": 1.0, "stiffness": 1.0}
    expected = fit(outputs=["drift"], model=model).predict(point).median
    torch.testing.assert_close(fitted.predict(point | {"mass": 3.0}).median, expected)
    with pytest.warns(ExtrapolationWarning, match="mass"):
        assert fitted.predict(point | {"mass": 4.0}).extrapolated.all()


def test_a_duplicate_input_changes_nothing_in_cloud():
    table = TABLE.assign(sa_cm=981 * TABLE.sa)
    torch.testing.assert_close(fit(table, [*INPUTS, "sa_cm"]).predict(table).median, fit().predict(TABLE).median)


def test_logarithms_are_taken_unless_impossible_or_declined():
    table = TABLE.assign(ln_sa=np.log(TABLE.sa), ln_drift=np.log(TABLE.drift))
    model = fit(table, ["ln_sa", "stiffness"], ["ln_drift"], linear=["ln_drift"], units={"STIFFNESS": "kN/m"})
    assert [column.log for column in (*model.schema.inputs, *model.schema.outputs)] == [False, True, False]
    assert (model.schema.im, model.schema.inputs[1].label) == ("ln_sa", "stiffness (kN/m)")
    torch.testing.assert_close(model.predict(table).median[:, 0].exp(), fit().predict(TABLE).median[:, 0])


def test_one_zero_in_a_positive_input_is_reported():
    with pytest.warns(TorchseisWarning, match="7.*'sa' is 0, though it is positive nearly everywhere"):
        fit(changed("sa", 0))


def test_a_limit_and_a_flag_mark_the_same_collapses():
    collapsed = TABLE.drift >= 0.04
    flagged = fit(
        TABLE.assign(drift=TABLE.drift.mask(collapsed), c=collapsed.map({True: "yes", False: "no"})), collapse="c"
    )
    limited = fit(TABLE.assign(accel=TABLE.accel.mask(collapsed, 5.6e69)), collapse_limit={"drift": 0.04})
    assert flagged.metrics["collapsed"] == limited.metrics["collapsed"] == collapsed.sum() > 3
    assert torch.equal(flagged.predict(TABLE).collapse_probability, limited.predict(TABLE).collapse_probability)


def test_a_limit_that_no_run_reached_leaves_the_tail_whole():
    with pytest.warns(TorchseisWarning, match="No run reached the collapse limit"):
        limited = fit(collapse_limit={"drift": 0.5})
    assert torch.equal(limited.predict(TABLE).exceedance(0.6), fit().predict(TABLE).exceedance(0.6))


def test_only_collapse_exceeds_its_limit():
    demand = fit(collapse_limit={"drift": 0.04}).predict(TABLE)
    assert torch.equal(demand.exceedance(0.04)[:, 0], demand.collapse_probability)
    drifts = demand.sample((200,), seed=0)[..., 0]
    assert drifts[drifts.isfinite()].max() < 0.04


def test_validation_never_splits_a_group():
    """With a record's runs split, its own offset leaks into the prediction and the score is too good."""
    rng = np.random.default_rng(0)
    ratio, offset = rng.lognormal(0, 0.3, 12).repeat(8), rng.normal(0, 0.4, 12).repeat(8)
    sa = np.tile(np.geomspace(0.1, 1, 8), 12)
    table = pd.DataFrame({"sa": sa, "ratio": ratio, "record": ratio.astype(str)})
    table["drift"] = 0.02 * sa * np.exp(offset + 0.03 * rng.normal(size=96))
    for folds in (None, 4):
        grouped = fit(table, ["sa", "ratio"], ["drift"], "auto", group="record", folds=folds)
        assert grouped.metrics["model"]["mean"]["rmse"] > 0.8 * offset.std()
    assert pd.Series(grouped.runs.folds(4, 0)).groupby(grouped.runs.inputs[:, 1].numpy()).nunique().max() == 1
    with pytest.warns(TorchseisWarning, match="12 sets that differ only in 'sa'"):
        found = fit(table, ["sa", "ratio"], ["drift"], "auto")
    assert found.metrics["method"] == "leaving out one record at a time"
    assert found.metrics["model"]["mean"]["rmse"] > 0.8 * offset.std()


@pytest.mark.parametrize(("inputs", "order"), [(["sa"], "record"), (["sa", "ratio"], "sa")])
def test_an_ida_whose_records_cannot_be_told_for_sure_is_reported(inputs, order):
    """Seven records are too few to group by their other inputs, and with one input there are none."""
    capacities = np.geomspace(0.55, 1.75, 7)
    rows = [
        (i, sa, 1 + i % 3 + i / 10, sa > c) for i, c in enumerate(capacities) for sa in np.arange(0.1, c + 0.1, 0.1)
    ]
    table = pd.DataFrame(rows, columns=["record", "sa", "ratio", "fell"]).sort_values(order, kind="stable")
    table["drift"] = 0.02 * table.sa * np.random.default_rng(0).lognormal(0, 0.2, len(table))
    with pytest.warns(TorchseisWarning, match="incremental dynamic analysis of 7 records.*`group`"):
        fit(table, inputs, ["drift"], collapse="fell", folds=0)
    with warnings.catch_warnings(action="error", category=TorchseisWarning):
        fit(table, inputs, ["drift"], collapse="fell", folds=0, group="record")
        fit(TABLE.assign(fell=TABLE.drift > 0.03), inputs[:1], ["drift"], collapse="fell", folds=0)


def test_chosen_runs_are_not_taken_for_a_sample_silently():
    with pytest.warns(TorchseisWarning, match="active learning chose.*`population`"):
        fit(TABLE.assign(run=range(40), round=[0] * 30 + [1] * 10, seed=0))


def test_scores_are_weighted_to_a_stated_population():
    table = synthetic.frame(300)
    scores = fit(table, outputs=["drift"], model="auto", population=table[table.sa > 1.5]).metrics["model"]["mean"]
    assert scores["rmse"] == pytest.approx(synthetic.scatter(table.sa[table.sa > 1.5]).mean(), rel=0.2)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"sa": 1.0}, "no column 'stiffness'"),
        ({"sa": [1.0, 0.0], "stiffness": 1.0}, "Point 1: input 'sa' is 0. It must be finite and above zero"),
        ({"sa": [1.0, 2.0], "stiffness": [1.0] * 3}, "Give each one number"),
        ([[1.0, np.nan]], "'stiffness' is nan"),
        (np.ones((4, 3)), r"shape \(4, 3\).*sa, stiffness"),
        (TABLE[:0], "one or more rows"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        fit(folds=0).predict(points)


def test_points_in_another_unit_are_refused():
    points = TABLE.copy()
    points.attrs["units"] = {"sa": "m/s2"}
    with pytest.raises(InputError, match="'sa' is in m/s2, but .* in g"):
        fit(units={"sa": "g"}).predict(points)
