"""A hazard curve is checked against the emulator's IM, and what is assumed reaches the results and the verdict."""

import shlex
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from tests import laws
from torchseis import read_table, suggest
from torchseis.analysis import annual_rate
from torchseis.cli import main
from torchseis.errors import InputError, TorchseisWarning
from torchseis.report import write_report
from torchseis.report._result_checks import _hazard
from torchseis.report._verdict import Grade
from torchseis.units._measures import agree, differ

G = 9.80665
LEVELS = np.geomspace(0.02, 8, 12)
RATES = 1e-4 * LEVELS**-2.0
# For a median of 0.5 g and a dispersion of 0.3: λ = H(median) exp(k²β²/2).
TRUTH = 1e-4 * 0.5**-2.0 * np.exp(2 * 0.3**2)


@cache
def emulator(name, size=1.0, unit=None):
    rng = np.random.default_rng(0)
    sa, noise = np.geomspace(0.1, 2.5, 200).repeat(2), np.outer(rng.standard_normal(200), [1, -1]).ravel()
    frame = pd.DataFrame({name: sa * size, "drift": 0.02 * sa * np.exp(0.3 * noise / noise.std())})
    return laws.train(frame, [name], ["drift"], units={name: unit} if unit else None)


def hazard_file(folder, name, size=1.0):
    pd.DataFrame({name: LEVELS * size, "annual_rate": RATES}).to_csv(folder / "hazard.csv", index=False)
    return folder / "hazard.csv"


def rate(model, hazard, **options):
    return annual_rate(model, hazard, thresholds=0.01, paths=0, epistemic=False, **options)


@pytest.mark.parametrize(
    ("names", "others"),
    [
        (
            ["SA(1.0)", "SA1P0", "Sa(T=1s)", "Sa(T1 = 1.0 s, 5%)", "Sa_T1.0", "psa_1,0", "S1", "Sa(1 Hz)", "sa_1000ms"],
            [
                "SA0P2",
                "Ss",
                "Sa_T0.5",
                "Sa(5Hz)",
                "sa_1.0_2pct",
                "Sd(1.0)",
                "AvgSA(1.0)",
                "0.2 s spectral acceleration",
            ],
        ),
        (
            ["PGA", "pga_g", "Peak ground acceleration", "PeakGroundAccel", "SA(0)", "IM_PGA (cm/s2)"],
            ["SaT1", "Sa_T1", "Spectral Acceleration (g)", "pseudo-acceleration", "peak ground velocity", "Sa,avg"],
        ),
        (["AvgSA(1.0)", "Sa_avg_1.0", "SaAvg(1s)"], ["1.00 Second Spectral Acceleration", "FIV3"]),
        (["SA(1.0) RotD50", "Sa(1s) geomean"], ["Sa(1.0) RotD100"]),
    ],
)
def test_the_names_that_people_use(names, others):
    assert [name for name in names if not agree(name, names[0])] == []
    assert [name for name in others if not differ(name, names[0])] == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (("sa_1.0", G, "m/s2"), ("SA(1.0) [g]", 1)),
        (("pga_ms2", G), ("Peak ground acceleration (%g)", 100)),
        (("Sa", 1, "g"), ("sa_gal", 100 * G)),
    ],
)
def test_known_units_are_converted_and_nothing_is_assumed(tmp_path, ours, theirs):
    result = rate(emulator(*ours), hazard_file(tmp_path, *theirs))
    assert result.rate == pytest.approx(TRUTH, rel=0.02) and "assumptions" not in result.table()
    assert rate(emulator(*ours), result.hazard).rate == pytest.approx(result.rate)


@pytest.mark.parametrize(
    ("ours", "theirs", "said", "verdict", "advice"),
    [
        (("SA(1.0)", G), ("SA(1.0) (g)", 1), "taken to be in g", Grade.POOR, "--im_unit m/s2"),
        (("pga", 1), ("PGA (g)", 1), "taken to be in g", Grade.CARE, "--im_unit g"),
        (("pga", 1, "g"), ("pga", G), "taken to be in g", Grade.CARE, "--hazard_unit m/s2"),
        (("pga", 100 * G), ("pga", 1), "do not overlap", Grade.POOR, "--hazard_unit g --im_unit gal"),
        (("sa", 1, "g"), ("SA(1.0) (g)", 1), "is of SA(1.0) (g), and is taken", Grade.CARE, "--hazard_im sa"),
        (("load", 1, "g"), ("PGA (g)", 1), "taken to be of the emulator's load", Grade.CARE, "--hazard_im load"),
    ],
)
def test_an_assumption_is_told_until_its_advice_is_followed(
    tmp_path, monkeypatch, capsys, ours, theirs, said, verdict, advice
):
    monkeypatch.chdir(tmp_path)
    emulator(*ours).save("model.ckpt")
    with pytest.warns(TorchseisWarning):
        result = rate(emulator(*ours), hazard_file(tmp_path, *theirs))
    told = result.table()["assumptions"][0]
    assert said in told and all(word in told for word in advice.split()[::2])
    assert _hazard(result).grade == verdict
    assert (
        main(shlex.split(f"risk model.ckpt --thresholds 0.01 --hazard hazard.csv --paths 0 --aleatory {advice}")) == 0
    )
    table = read_table("annual_rate.csv")
    assert table["annual_rate"][0] == pytest.approx(TRUTH, rel=0.02) and "assumptions" not in table
    assert capsys.readouterr().err == ""


def test_the_report_and_suggest_take_the_unit_in_python_too(tmp_path):
    bare, stated = emulator("pga", G), emulator("pga", G, "m/s2")
    hazard, page = hazard_file(tmp_path, "PGA (g)"), tmp_path / "report.html"
    verdict = write_report(bare, page, thresholds=0.01, hazard=hazard, im_unit="m/s2", paths=0, epistemic=False)
    assert "s IM and unit" not in verdict and f"{rate(stated, hazard).rate[0]:.2e}" in page.read_text(encoding="utf-8")
    pool = pd.DataFrame({"pga": G * np.geomspace(0.11, 2.4, 40)})
    with warnings.catch_warnings(action="error"):
        chosen = suggest(bare, pool, 3, threshold=0.01, hazard=hazard, im_unit="m/s2")
    assert chosen.equals(suggest(stated, pool, 3, threshold=0.01, hazard=hazard))
    for refused in (partial(write_report, bare, page), partial(suggest, bare, pool, 3)):
        with pytest.raises(InputError, match="im_unit applies only with hazard"):
            refused(im_unit="g")


def test_the_unit_can_be_given_with_the_curve_of_an_earlier_result(tmp_path):
    model = emulator("pga", G)
    with pytest.warns(TorchseisWarning, match="taken to be in g"):
        earlier = rate(model, hazard_file(tmp_path, "PGA (g)"))
    with warnings.catch_warnings(action="error"):
        assert rate(model, earlier.hazard, im_unit="m/s2").rate == pytest.approx(TRUTH, rel=0.02)


def test_the_report_withholds_trust_from_an_unknown_unit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    emulator("SA(1.0)", G).save("model.ckpt")
    header, row = ",".join(f"poe-{level}" for level in LEVELS), ",".join(map(str, -np.expm1(-RATES)))
    (tmp_path / "oq.csv").write_text(f"# investigation_time=1, imt='SA(1.0)'\nlon,lat,{header}\n0,0,{row}\n")
    assert main(shlex.split("report model.ckpt --thresholds 0.01 --hazard oq.csv --paths 0")) == 0
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "s IM and unit" in text and text.count("not plausible in g") == 1
    assert rate(emulator("SA(1.0)", G), "oq.csv", im_unit="m/s2").rate == pytest.approx(TRUTH, rel=0.02)
    with pytest.raises(InputError, match="trained in g, not in gal"):
        rate(emulator("Sa", 1, "g"), "oq.csv", im_unit="gal")


@pytest.mark.filterwarnings("error")
def test_the_emulators_im_chooses_among_a_files_curves(tmp_path):
    table = pd.DataFrame({"return period": 1 / RATES, "PGA (g)": 3 * LEVELS, "SA(1.0) (g)": LEVELS})
    table.to_csv(tmp_path / "hazard.csv", index=False)
    assert rate(emulator("sa_1.0", G, "m/s2"), tmp_path / "hazard.csv").rate == pytest.approx(TRUTH, rel=0.02)


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ("sa_1.0", "SA(1.0) RotD50", "is of RotD50, but the input sa_1.0 does not say.*name its column sa_1.0_rotd50"),
        ("sa_1.0_h1", "SA(1.0) RotD50", "RotD50, but the input sa_1.0_h1 is of a single.*the feature sa_1.0_rotd50"),
        ("sa_1.0_rotd50", "sa_1.0_single", "is of a single component, but the input sa_1.0_rotd50 is of RotD50"),
    ],
)
def test_rotd50_against_single_components_is_reported(ours, theirs, message, tmp_path):
    with pytest.warns(TorchseisWarning, match=message):
        rate(emulator(ours, 1, "g"), hazard_file(tmp_path, f"{theirs} [g]"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("theirs", ["SA(1.0) RotD50", "SA(1.0) geomean", "SA(1.0)"])
def test_an_input_that_is_named_as_rotd50_needs_no_warning(theirs, tmp_path):
    rate(emulator("sa_1.0_rotd50", 1, "g"), hazard_file(tmp_path, f"{theirs} [g]"))
