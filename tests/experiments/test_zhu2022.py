import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from experiments import zhu2022


def test_quick(tmp_path):
    zhu2022.main(["--quick", "--out", str(tmp_path)])
    errors = pd.read_csv(tmp_path / "convergence.csv")
    assert set(errors.method) == {"spce", "cloud", "kcde", "probit"}
    assert errors[errors.error == "w2"].value.between(0, 0.5).all()
    ccdf = pd.read_csv(tmp_path / "ccdf.csv").query("method == 'spce'")
    assert (ccdf.probability - ccdf.reference).abs().max() < 0.1
    assert set(pd.read_csv(tmp_path / "fragility.csv").im) == set(zhu2022.IMS)
    assert {"convergence.png", "curves.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_thinned_pool_keeps_the_probability_of_rare_demands():
    rng = np.random.default_rng(0)
    pool = pd.DataFrame(rng.lognormal(0, 1, (100_000, 2)), columns=["a", "b"])
    pool[zhu2022.EDP] = pool.a * pool.b**0.5 * rng.lognormal(0, 0.3, len(pool))
    points, weights = zhu2022.thinned(pool, ["a", "b"])
    assert len(points) == 3000
    for level in (0, 2.5, 3.6):
        few, every = (ndtr((np.log(each.a * each.b**0.5) - level) / 0.3) for each in (points, pool))
        assert few @ weights == pytest.approx(every.mean(), rel=0.01)
