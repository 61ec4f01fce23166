from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests import laws
from torchseis.analysis import fragility
from torchseis.errors import InputError, TorchseisWarning
from torchseis.export import write_nrml, write_pelicun_demands, write_pelicun_fragility

NAMES = {"drift_*": "PID-*-1"}


def curves(model=None, thresholds=(0.02, 0.01), **options):
    return fragility(model or laws.cloud(), "sa", "drift_1", thresholds, paths=0, samples=64, **options)


def find(path, tag):
    return ElementTree.parse(path).findall(f".//{{http://openquake.org/xmlns/nrml/0.5}}{tag}")


def poes(path):
    return np.array([node.text.split() for node in find(path, "poes")], float)


def test_discrete_curves_are_written_in_order_of_damage_and_in_g(tmp_path):
    result = curves(laws.train(laws.table()))
    write_nrml(result, file := tmp_path / "f.xml", imt="Sa(1)", unit="m/s^2", states=["slight", "heavy"])
    (imls,) = find(file, "imls")
    assert imls.get("imt") == "SA(1.0)"
    assert np.array(imls.text.split(), float) == pytest.approx(result.levels / 9.80665)
    assert poes(file) == pytest.approx(result.probability[::-1], abs=1e-9)
    assert [node.get("ls") for node in find(file, "poes")] == ["slight", "heavy"]


def test_continuous_curves_carry_arithmetic_moments(tmp_path):
    result = curves(fixed={"shape": 1}, epistemic=False)
    write_nrml(result, file := tmp_path / "f.xml", continuous=True, imt="PGA")
    for node, median, dispersion in zip(find(file, "params"), result.median[::-1], result.dispersion, strict=True):
        law = stats.lognorm(dispersion, scale=median)
        assert (float(node.get("mean")), float(node.get("stddev"))) == pytest.approx((law.mean(), law.std()))
    (imls,) = find(file, "imls")
    assert float(imls.get("minIML")) <= float(imls.get("noDamageLimit")) < result.levels[0]


def test_exported_curves_never_fall_or_cross(tmp_path):
    result = curves()
    x = np.log(result.levels)
    result.probability[1] = stats.norm.cdf(x / 0.2) - 0.1 * (np.abs(x - 1) < 0.1)
    result.probability[0] = np.minimum(stats.norm.cdf((x - 0.5) / 0.6), result.probability[1])
    write_nrml(result, tmp_path / "f.xml", imt="PGA")
    assert (np.diff(poes(tmp_path / "f.xml")) >= 0).all()
    assert (np.diff(poes(tmp_path / "f.xml"), axis=0) <= 0).all()
    with pytest.warns(TorchseisWarning, match="is off by up to"):
        fits = write_pelicun_fragility(result, tmp_path / "f.csv", imt="PGA")
    scores = (x - np.log(fits[["median"]].to_numpy())) / fits[["dispersion"]].to_numpy()
    assert (scores[0] >= scores[1]).all()
    assert fits["misfit"].max() < 0.2


def test_a_pelicun_fragility_names_its_demand_as_pelicun_does(tmp_path):
    result = curves(fixed={"shape": 1}, epistemic=False)
    write_pelicun_fragility(result, tmp_path / "f.csv", imt="SA(1.130)", ids="frame.1")
    row = pd.read_csv(tmp_path / "f.csv").iloc[0]
    assert row.iloc[:6].tolist() == ["frame.1", 0, "Peak Spectral Acceleration|1.130", "g", 0, 1]
    assert [row["LS1-Theta_0"], row["LS2-Theta_0"]] == pytest.approx(result.median[::-1])
    assert [row["LS1-Theta_1"], row["LS2-Theta_1"]] == pytest.approx(result.dispersion)


def test_demands_keep_their_correlation_and_a_collapse_is_finite_and_beyond_the_limit(tmp_path):
    model, file = laws.collapsing(), tmp_path / "d.csv"
    names = NAMES | {"sa": "SA_1.0-0-1"}
    notes = write_pelicun_demands(model, file, 2.5, names=names, realizations=20_000)
    header, units = file.read_text().splitlines()[:2]
    assert (header, units) == (",1-SA_1.0-0-1,1-PID-1-1,1-PID-2-1,1-PID-3-1", "Units,g,rad,rad,rad")
    values = np.loadtxt(file, delimiter=",", skiprows=2)[:, 2:]
    beyond = values > notes["collapse_limits"]["PID"]
    assert np.isfinite(values).all()
    assert beyond.all(-1).sum() == beyond.any(-1).sum() == notes["collapsed"]
    system = fragility(model, "sa", laws.DRIFTS, [0.03, np.inf], [2.5], paths=0).probability[:, 0]
    assert [(values > 0.03).any(-1).mean(), beyond.mean()] == pytest.approx(system, abs=0.01)


def test_demands_are_converted_to_units_that_pelicun_knows(tmp_path):
    frame = laws.table().rename(columns={"drift_1": "1-PID-1-2", "drift_2": "accel_2", "drift_3": "other"})
    frame["1-PID-1-2"] *= 100
    model = laws.train(frame, outputs=["1-PID-1-2", "accel_2", "other"], units={"accel_2": "cm/s²"})
    options = {"level": 1, "fixed": {"shape": 1}, "realizations": 4000}
    with pytest.warns(TorchseisWarning, match="Left out.*'other'"):
        with pytest.raises(InputError, match="no unit for '1-PID-1-2'"):
            write_pelicun_demands(model, tmp_path / "d.csv", **options)
        write_pelicun_demands(model, tmp_path / "d.csv", units={"*PID*": "%"}, **options)
    table = pd.read_csv(tmp_path / "d.csv", index_col=0, skiprows=[1])
    assert table.median().to_dict() == pytest.approx({"1-PID-1-2": 0.01, "1-PFA-2-1": 0.0095 / 980.665}, rel=0.05)


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (write_nrml, {"imt": None}, "Give --imt"),
        (write_nrml, {"imt": "PGV"}, "cannot be converted"),
        (write_nrml, {"unit": "m/s2"}, "was trained in g"),
        (write_nrml, {"ids": "a b"}, "cannot take the taxonomy"),
        (write_nrml, {"ids": ["a", "b"]}, "Give 1 distinct"),
        (write_nrml, {"states": ["<a>", "b"]}, "distinct names"),
        (write_nrml, {"loss_category": "x"}, "loss_category"),
        (write_pelicun_fragility, {"imt": "AvgSA(1.0)"}, "none that this format knows"),
        (write_pelicun_fragility, {"ids": "=1+1"}, "cannot take the ID"),
    ],
)
def test_what_the_other_program_would_misread_is_refused_and_the_earlier_file_kept(tmp_path, write, options, message):
    (file := tmp_path / "file").write_text("earlier")
    with pytest.raises(InputError, match=message):
        write(curves(levels=[0.3, 1, 3]), file, **{"imt": "PGA"} | options)
    assert file.read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {}}, "has a name that pelicun knows"),
        ({"names": {"drift_*": "PID-1-1"}}, "Several columns"),
        ({"names": {"drift_*": "=PID-*-1"}}, "cannot take"),
        ({"names": {"x*": "PID-*-1"}}, "matches no column"),
        ({"units": {"drift_*": "m"}}, "cannot be converted"),
        ({"realizations": 10**9}, "realizations"),
    ],
)
def test_unusable_demands_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        write_pelicun_demands(laws.cloud(), tmp_path / "d.csv", 1, **{"names": NAMES} | options)


def test_curves_that_are_no_sequence_or_start_too_high_are_reported(tmp_path):
    with pytest.raises(InputError, match="not a sequence"):
        write_nrml(curves(thresholds=[0.01, 0.01]), tmp_path / "f.xml", imt="PGA")
    with pytest.warns(TorchseisWarning, match="Add lower levels"):
        write_nrml(curves(levels=[1, 2]), tmp_path / "f.xml", imt="PGA")


def test_a_drift_without_a_unit_is_taken_as_a_ratio_aloud(tmp_path, recwarn):
    write_pelicun_demands(laws.cloud(), tmp_path / "said.csv", 1, names=NAMES, units={"drift_*": "rad"})
    assert not recwarn
    with pytest.warns(TorchseisWarning, match="plain drift ratios.*'drift_2', 'drift_3'.*units={'drift_2': 'rad'}"):
        write_pelicun_demands(laws.cloud(), tmp_path / "assumed.csv", 1, names=NAMES, units={"drift_1": "rad"})
    assert (tmp_path / "assumed.csv").read_text() == (tmp_path / "said.csv").read_text()


def test_a_missing_unit_is_asked_for_and_not_guessed(tmp_path):
    with pytest.raises(InputError, match="runs from .* 'drift_1=UNIT', such as g, m/s2 or in/s2"):
        write_pelicun_demands(laws.cloud(), tmp_path / "d.csv", 1, names={"drift_*": "PFA-*-1"})


@pytest.mark.parametrize("write", [write_nrml, write_pelicun_fragility])
def test_curves_written_as_against_another_im_are_reported(tmp_path, write):
    with pytest.warns(TorchseisWarning, match="against sa, but are written as against PGA"):
        write(curves(), tmp_path / "file", imt="PGA")


@pytest.mark.parametrize(
    ("names", "units", "expected"),
    [
        ({"drift_?": "PID-?-1"}, {"drif?_?": "rad"}, ["1-1", "2-1", "3-1"]),
        ({"D*T_?": "PID-1-1", "drift_?": "PID-*-2"}, {"d*i*t*": "rad"}, ["1-2", "2-2", "3-2"]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_wildcards_are_those_of_fit(tmp_path, names, units, expected):
    write_pelicun_demands(laws.cloud(), tmp_path / "d.csv", 1, names=names, units=units, realizations=5)
    assert (tmp_path / "d.csv").read_text().splitlines()[0].split(",")[1:] == [f"1-PID-{end}" for end in expected]
