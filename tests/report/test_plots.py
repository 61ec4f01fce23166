"""What the figures say, and that it can be read."""

import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.image import imread

from tests import laws
from torchseis.analysis import fragility
from torchseis.errors import InputError, TorchseisWarning
from torchseis.motions import Record, RecordPair
from torchseis.plots import _fonts, records_figure
from torchseis.plots._fragility import fragility_figure
from torchseis.plots._style import panels


@pytest.mark.parametrize(
    ("thresholds", "caption"),
    [
        ({"drift_1": [0.02]}, "drift_1 > 0.02 m"),
        ({"drift_2": [0.02]}, "drift_2 > 0.02"),
        ({"accel (g)": [0.02]}, "accel (g) > 0.02"),
        ({"drift_1": [0.02], "accel (g)": [0.02]}, "drift_1 > 0.02 m or accel (g) > 0.02"),
    ],
)
def test_a_legend_gives_the_thresholds_unit(thresholds, caption):
    frame = laws.table(60).rename(columns={"drift_3": "accel (g)"})
    units = {"drift_1": "m", "drift_2": "-", "accel (g)": "g"}
    curves = fragility(laws.train(frame, outputs=list(units), units=units), thresholds=thresholds, samples=8, paths=0)
    assert [text.get_text() for text in fragility_figure(curves).axes[0].get_legend().get_texts()] == [caption]
    assert " m" not in curves.labels[0]


@pytest.fixture
def fonts(monkeypatch):
    """The installed fonts, cut down to those without Chinese."""
    kept = [font for font in fontManager.ttflist if font.name.startswith(("DejaVu", "Last Resort"))]
    monkeypatch.setattr(fontManager, "ttflist", kept)
    _fonts._warn_once.cache_clear()
    return kept


def drawn():
    figure, (panel,) = panels(1, 2, 2)
    panel.plot([0, 1], label="層 > 1")
    panel.set(xlabel="層", yticks=[0], yticklabels=["層"])
    panel.legend()
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_missing_font_gives_one_warning(fonts):
    with pytest.warns(TorchseisWarning, match="no installed font") as caught:
        drawn()
        drawn()
    assert len(caught) == 1


def test_an_installed_font_fills_in(fonts, tmp_path):
    pen, builder, names = TTGlyphPen(None), FontBuilder(1000), [".notdef", "storey"]
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap({ord("層"): "storey"})
    builder.setupGlyf({name: pen.glyph() for name in names})
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "One Glyph", "styleName": "Regular"})
    builder.setupPost()
    builder.save(file := str(tmp_path / "font.ttf"))
    fonts += [
        FontEntry(str(tmp_path / "removed.ttf"), name="Removed Sans"),
        FontEntry(file, name="One Glyph", size="scalable"),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each glyph that it draws as a box.
        drawn()


def test_a_notebook_can_show_a_figure():
    figure, _ = panels(1, width=2, height=1)
    assert imread(io.BytesIO(figure._repr_png_())).shape == (100, 200, 4)


def test_one_record_can_be_drawn_and_a_pair_is_refused():
    record = Record([0, 1, -2 * 9.80665, 0], 0.01)
    assert records_figure(record).axes[0].lines[0].get_ydata().min() == pytest.approx(-2)
    with pytest.raises(InputError, match="Give its h1 or its h2"):
        records_figure([RecordPair(record, record)])
