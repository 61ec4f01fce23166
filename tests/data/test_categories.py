"""Inputs of text."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import torchseis
from tests.kept import checked, cloud, curve, fitted, said
from torchseis.analysis import fit_probit, screen, sensitivity
from torchseis.emulators._registry import PRESETS
from torchseis.errors import InputError
from torchseis.report import write_report

FACTORS = {"B": 0.6, "C": 1.0, "D": 1.6}
SOIL = np.random.default_rng(5).choice(list(FACTORS), 300, p=[0.2, 0.5, 0.3])
TABLE = cloud(300).assign(soil=SOIL, drift=lambda table: table.drift * table.soil.map(FACTORS))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("soil") / "model.ckpt"
    fitted(TABLE, ["soil", "sa"]).save(path)
    return torchseis.load(path)


def test_each_label_has_its_curve_and_the_default_is_their_mix(model):
    assert (model.schema.im, model.schema.categories) == ("sa", {"soil": ("C", "D", "B")})
    for label, factor in FACTORS.items():
        assert curve(model, 0.02, fixed={"soil": label.lower()}) == pytest.approx((1 / factor, 0.35), rel=0.1)
    mixed = np.mean([ndtr(np.log(FACTORS[label]) / 0.35) for label in SOIL])
    assert torchseis.fragility(model, thresholds=0.02, levels=1, paths=0).probability == pytest.approx(mixed, abs=0.04)


def test_points_name_their_labels(model):
    points = {"sa": 1.0, "soil": ["D", "B"]}
    assert model.predict(points).median[:, 0].numpy() == pytest.approx([0.032, 0.012], rel=0.1)
    assert model.predict(pd.DataFrame(points)).median.equal(model.predict(points).median)
    for wrong, message in (({"sa": 1, "soil": "E"}, "no runs whose soil is 'E'"), ({"sa": 1}, "which soil")):
        with pytest.raises(InputError, match=message):
            model.predict(wrong)
    assert set(torchseis.suggest(model, cloud(20, 1).assign(soil=SOIL[:20]), 2).soil) <= set(FACTORS)
    with pytest.raises(InputError, match="Give candidates"):
        torchseis.suggest(model, None, 2, bounds={})


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESETS)
def test_every_emulator_takes_them_or_names_one_that_does(name):
    try:
        found = fitted(TABLE, ["sa", "soil"], model=name)
    except InputError as error:
        assert any(word in str(error) for word in ("auto", "er_se", "--records"))
    else:
        medians = found.predict({"sa": 0.8, "soil": list(FACTORS)}).median[:, 0].numpy()
        assert medians == pytest.approx(0.016 * np.array(list(FACTORS.values())), rel=0.2)


def test_a_category_has_one_index():
    table = TABLE.assign(idle=np.random.default_rng(1).choice(["x", "y", "z"], 300))
    tested = screen(table, ["sa", "soil", "idle"], ["drift"]).set_index("input").p_value
    assert tested["soil"] < 1e-4 < 0.01 < tested["idle"]
    found = said(sensitivity, fitted(table, ["sa", "soil", "idle"]), thresholds=[0.02], samples=200, paths=0)[0]
    assert set(found.table()["input"]) == {"soil", "idle"}


@pytest.mark.slow
def test_a_report_shows_labels_as_text(tmp_path):
    table = TABLE.assign(soil=TABLE.soil.replace("D", "<b>$x$"))
    found = fitted(table, ["sa", "soil"], folds=None, where="soil!=B")
    write_report(found, tmp_path / "r.html", thresholds=0.02, fixed={"soil": "<b>$x$"}, paths=0)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<b>$x$" not in page and "&lt;b&gt;$x$" in page and "of 300 rows meet" in page


def test_numbers_are_labels_only_if_so_stated():
    coded = TABLE.assign(soil=TABLE.soil.map({"C": 1, "B": 2, "D": 3}))
    assert checked(coded, ["sa", "soil"])[0].inputs == ["sa", "soil"]
    assert curve(fitted(coded, ["sa", "soil"], categorical="soil"), 0.02, fixed={"soil": 2})[0] == pytest.approx(
        1 / 0.6, rel=0.1
    )


def test_text_that_is_no_category_is_refused():
    with pytest.raises(InputError, match="300 labels.*--group"):
        checked(TABLE.assign(soil=[f"GM{i}" for i in range(300)]), ["sa", "soil"])
    with pytest.raises(InputError, match="holds the text '0.5 g'"):
        checked(TABLE.assign(pga=["0.5 g", "0.7 g"] * 150), ["sa", "pga"])
    with pytest.raises(InputError, match="--where 'soil=C'"):
        fit_probit(TABLE, ["sa", "soil"], edp="drift", threshold=0.02)
    assert fit_probit(TABLE, "sa", edp="drift", threshold=0.02, where="soil=C").median == pytest.approx(1, rel=0.1)
