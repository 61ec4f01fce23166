import math

import numpy as np
import pytest

from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables import HazardCurve, read_hazard

pytestmark = pytest.mark.filterwarnings("error")
HEAD = "# investigation_time=50, imt=PGA\nlon,lat,depth,poe-0.1,poe-0.4,poe-8e-01\n"
SITES = HEAD + "13.5,42.25,0,0.5,0.1,0.02\n-0.50000,-1,0,0.1,0.02,0.01\n"


@pytest.mark.parametrize(
    "comment",
    [
        "#,,,,,\"generated_by='engine 3', kind='mean', investigation_time=50.0, imt='SA(1.0)'\"",
        '#,,,imt="SA(1.0)",investigation_time=50',
        '#,,,,,"imt=""SA(1.0)"", investigation_time=5e1"',
        "# investigation_time='50.0', imt=SA(1.0)",
    ],
)
def test_openquake_gives_the_familiar_return_periods(saved, comment):
    curve = read_hazard(saved(f"{comment}\nlon,lat,depth,poe-0.1,poe-4.0E-01,poe-0.8\n13.5,42.25,0,1.0E-01,0.02,0\n"))
    assert curve.levels.tolist() == [0.1, 0.4]
    assert 1 / curve.rates == pytest.approx([474.56, 2474.92], abs=0.01)  # 10% and 2% in 50 years.
    assert (curve.im, curve.site) == ("SA(1.0)", "13.5,42.25")


def test_a_probability_of_one_is_left_out_with_a_warning(saved):
    with pytest.warns(TorchseisWarning, match="1 up to level 0.1.*starts at 0.4"):
        curve = read_hazard(saved(HEAD + "0,0,0,1.000000E+00,0.5,1e-20\n"))
    assert curve.levels.tolist() == [0.4, 0.8]
    assert curve.rates == pytest.approx([math.log(2) / 50, 2e-22], rel=1e-14, abs=0)


@pytest.mark.parametrize("site", [2, "2", "-0.5,-1", "-0.500001 -1.0", (-0.5, -1)])
def test_choosing_a_site(saved, site):
    curve = read_hazard(saved(SITES), site=site)
    assert curve.site == "-0.5,-1" and curve.rates[0] == pytest.approx(-math.log(0.9) / 50)


@pytest.mark.parametrize("site", [None, 0, 3, "1,1", "Rome"])
def test_several_sites_need_a_real_choice(saved, site):
    with pytest.raises(InputError, match="from '13.5,42.25', '-0.5,-1'"):
        read_hazard(saved(SITES), site=site)


def test_site_ids_stay_text_and_are_not_counted(saved):
    path = saved(HEAD.replace("lon", "custom_site_id,lon") + "007,0,0,0,0.5,0.1,0.02\n1e5,1,1,0,0.1,0.02,0.01\n")
    assert [read_hazard(path, site=site).site for site in ("007", "1e5", "1,1")] == ["007", "1e5", "1e5"]
    with pytest.raises(InputError):
        read_hazard(path, site=2)


@pytest.mark.parametrize(
    "content",
    [
        "Sa (g),annual_rate\n0.1,0.01\n0.5,0.002\n1,0\n",
        "Site A\nMAFE;Sa (g)\n0,002;0,5\n0,01;0,1\n",
        "ReturnPeriod (years),Sa (g)\n100,0.1\n500,0.5\n",
        "Sa (g),λ (1/yr),return_period,note\n0.1,0.01,100,a\n0.5,0.002,500,b\n",
        f"Sa (g),poe_50_years\n0.1,{1 - math.exp(-0.5)}\n0.5,{1 - math.exp(-0.1)}\n",
        f"Sa (g),Annual probability (%)\n0.1,{100 - 100 * math.exp(-0.01)}\n0.5,{100 - 100 * math.exp(-0.002)}\n",
    ],
)
def test_plain_tables(saved, content):
    curve = read_hazard(saved(content))
    assert (curve.levels.tolist(), curve.im, curve.site) == ([0.1, 0.5], "Sa (g)", None)
    assert curve.rates == pytest.approx([0.01, 0.002], rel=1e-10)


@pytest.mark.parametrize(
    ("content", "site"),
    [
        ("site,sa,rate\nA,1,0.5\nA,2,0.4\nB,0.1,0.01\nB,0.5,0.002\n", "B"),
        ("sa,rate_A,rate_B\n0.1,0.5,0.01\n0.5,0.4,0.002\n", "rate_B"),
        ("return period,PGA,SA(1.0)\n100,1,0.1\n500,2,0.5\n", "SA(1.0)"),
    ],
)
def test_a_plain_table_with_several_curves(saved, content, site):
    with pytest.raises(InputError, match="--site"):
        read_hazard(saved(content))
    curve = read_hazard(saved(content), site=site)
    assert (curve.levels.tolist(), curve.rates.tolist()) == ([0.1, 0.5], [0.01, 0.002])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "0,0,0,0.1,0.2,0.01\n", "line 3, column 'poe-0.4': the annual rate rises"),
        (HEAD + "0,0,0,0.1,0,0.01\n", "rises"),
        (HEAD + "0,0,0,0.5,1,0.01\n", "rises"),
        (HEAD + "0,0,0,10,2,1\n", "10 is not a probability"),
        (HEAD + "0,0,0,1,0.5,0\n", "only 1 of 3 levels"),
        (HEAD + "0,0,0,0.5,,0.1\n", "'poe-0.4' is blank"),
        (HEAD.replace("=50", "=0") + "0,0,0,0.3,0.2,0.1\n", "investigation_time='0'"),
        (HEAD.split("\n")[1] + "\n0,0,0,0.3,0.2,0.1\n", "no investigation_time"),
        ("sa,rate\n0.1,100\n0.5,500\n", "line 3: the annual rate rises"),
        ("sa,rate\n0.1,0.2\n0.1,0.1\n", "line 3: the level 0.1 comes twice"),
        ("sa,rate\n0,0.2\n0.1,0.1\n", "line 2: the level 0 is not"),
        ("sa,rate\n0.1,-2\n0.5,-3\n", "logarithms"),
        ("lnSa,rate\n0.1,0.2\n0.5,0.1\n", "logarithms"),
        ("sa,return_period\n0.1,0\n0.5,10\n", "line 2: the return period 0"),
        ("sa,H\n0.1,0.2\n0.5,0.1\n", "do not say what hazard"),
        ("sa,frequency,return_period\n0.1,1,100\n0.5,1,500\n", "1 over the other"),
        *(
            (f"sa,{name}\n0.1,0.2\n0.5,0.1\n", "not clearly per year")
            for name in (
                "poe",
                "rate in 50 years",
                "frequency (Hz)",
                "probability in T years",
                "rate per month",
                "rate/365",
            )
        ),
    ],
)
def test_refusals(saved, content, message):
    with pytest.raises(InputError, match="runs.csv.*" + message):
        read_hazard(saved(content))


def test_a_curve_made_by_hand_is_sorted_and_checked():
    assert HazardCurve([2, 1], [0, 0.5]).rates.tolist() == [0.5, 0]
    for rates in ([0.1, 0.2], [np.inf, 1], [np.nan, 1], [1], ["a", "b"]):
        with pytest.raises(InputError):
            HazardCurve([1, 2], rates)


def test_real_openquake_files(shared):
    curves = [read_hazard(path) for path in sorted((shared / "data/table_formats/openquake").glob("*.csv"))]
    assert [(curve.im, len(curve.levels)) for curve in curves] == [("PGA", 15), ("PGA", 2), ("SA(2.0)", 17), ("PGA", 6)]
    assert 1 - math.exp(-50 * curves[2].rates[0]) == pytest.approx(0.9495091)
