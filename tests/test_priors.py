import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from torchseis.errors import InputError
from torchseis.priors import Priors

BETA = 0.9 * np.log(10)
S = np.sqrt(np.log(1.04))
LAWS = [
    ({"distribution": "uniform", "low": 2, "high": 5}, stats.uniform(2, 3)),
    ({"distribution": "loguniform", "low": 0.1, "high": 5}, stats.loguniform(0.1, 5)),
    ({"distribution": "normal", "mean": 3, "std": 2}, stats.norm(3, 2)),
    ({"distribution": "normal", "mean": -4, "cov": 0.5, "high": 0}, stats.truncnorm(-np.inf, 2, -4, 2)),
    ({"distribution": "normal", "mean": 0, "std": 1, "low": 6, "high": 9}, stats.truncnorm(6, 9)),
    ({"distribution": "lognormal", "median": 28, "cov": 0.2}, stats.lognorm(S, scale=28)),
    ({"distribution": "lognormal", "mean": 28, "cov": 0.2}, stats.lognorm(S, scale=28 / np.sqrt(1.04))),
    ({"distribution": "lognormal", "log_mean": -4.61, "log_std": 1.45}, stats.lognorm(1.45, scale=np.exp(-4.61))),
    (
        {"distribution": "gutenberg_richter", "b": 0.9, "low": 5.8, "high": 8},
        stats.truncexpon(2.2 * BETA, 5.8, 1 / BETA),
    ),
]
JOINT = {
    "a": {"distribution": "lognormal", "log_mean": 1, "log_std": 0.5, "unit": "m"},
    "m": {"distribution": "uniform", "low": 5, "high": 8},
    "b": {"distribution": "normal", "mean": 2, "std": 3},
    "c": {"distribution": "normal", "mean": 0, "std": 1},
    "k": 7,
    "correlations": [["a", "b", 0.6], ["c", "b", -0.3]],
}
COVARIANCE = np.array([[0.25, 0.9, 0], [0.9, 9, -0.9], [0, -0.9, 1]])


@pytest.mark.parametrize(("spec", "law"), LAWS)
def test_marginals_match_scipy(spec, law):
    priors, u = Priors({"x": spec}), np.array([1e-6, 0.1, 0.5, 0.8, 1 - 1e-6])
    points = priors.from_unit(u[:, None])
    np.testing.assert_allclose(points["x"], law.ppf(u), rtol=1e-8)
    np.testing.assert_allclose(priors.log_prob(points), law.logpdf(points["x"]), rtol=1e-8)
    np.testing.assert_allclose(priors.to_unit(points)[:, 0], u, rtol=1e-6)
    assert np.isfinite(priors.to_normal(priors.from_unit([[0], [1]]))).all()


def test_truncated_lognormal():
    priors = Priors({"r": {"distribution": "lognormal", "median": 15, "log_std": 0.5, "low": 10, "high": 40}})
    law, x = stats.lognorm(0.5, scale=15), np.array([11.0, 30.0])
    mass = law.cdf(40) - law.cdf(10)
    np.testing.assert_allclose(priors.to_unit({"r": x})[:, 0], (law.cdf(x) - law.cdf(10)) / mass)
    np.testing.assert_allclose(np.exp(priors.log_prob({"r": [9, *x, -1]})), [0, *law.pdf(x) / mass, 0])


def test_joint_density_and_sample_are_multivariate_normal():
    priors = Priors(JOINT)
    points = priors.sample(40_000, seed=1)
    y = np.column_stack([np.log(points["a"]), points["b"], points["c"]])
    np.testing.assert_allclose(np.cov(y.T), COVARIANCE, rtol=0.03, atol=0.01)
    exact = stats.multivariate_normal([1, 2, 0], COVARIANCE).logpdf(y) - y[:, 0] - np.log(3)
    np.testing.assert_allclose(priors.log_prob(points), exact)
    np.testing.assert_allclose(np.corrcoef(priors.to_normal(points)[:, :4].T), np.eye(4), atol=0.02)
    np.testing.assert_allclose(priors.from_normal(priors.to_normal(points)), points, atol=1e-9)
    assert points.iloc[:1].equals(priors.sample(1, seed=1))


def test_conditional_sample_matches_the_closed_form():
    points = Priors(JOINT).sample(40_000, given={"a": np.exp(2), "m": 9})
    gain = COVARIANCE[0, 1:] / COVARIANCE[0, 0]
    np.testing.assert_allclose(points[["b", "c"]].mean(), np.array([2, 0]) + gain, atol=0.04)
    np.testing.assert_allclose(
        points[["b", "c"]].cov(), COVARIANCE[1:, 1:] - np.outer(gain, COVARIANCE[0, 1:]), rtol=0.04
    )
    assert (points["m"] == 9).all()


def test_given_values_may_differ_by_point():
    priors = Priors(JOINT)
    both = priors.sample(2, given={"a": [1, 5]})
    assert both.iloc[1].equals(priors.sample(2, given={"a": 5}).iloc[1])
    with pytest.raises(InputError, match="outside its prior"):
        priors.sample(2, given={"a": -1})
    with pytest.raises(InputError, match="one per point"):
        priors.sample(1, given={"a": [1, 2]})


def test_groups_subset_and_round_trip():
    priors = Priors(JOINT)
    assert priors.groups == (("a", "b", "c"), ("m",), ("k",))
    assert priors.subset(["c", "a"]).groups == (("c",), ("a",))
    assert priors.subset(["b", "a"]).to_dict()["correlations"] == [["b", "a", 0.6]]
    assert Priors(json.loads(json.dumps(priors.to_dict()))) == priors
    assert (priors.fixed, priors.units, priors.bounds["a"]) == ({"k": 7}, {"a": "m"}, (0, np.inf))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_reads_numbers_and_names_as_people_mean_them(tmp_path, encoding):
    path = tmp_path / "study.yaml"
    path.write_text("other: 1\r\npriors:\r\n  E:\N{NO-BREAK SPACE}2e8\r\n  no: 010\r\n  ζ: .05\r\n", encoding=encoding)
    assert Priors.from_yaml(path).fixed == {"E": 2e8, "no": 10, "ζ": 0.05}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("priors: {a: 1, a: 2}", "line 1: 'a' is given twice"),
        ("prior: {a: 1}", "lacks the key 'priors'"),
        ("priors: &a {x: *a}", "expands"),
        ("priors:\n\ta: 1", "line 2.*not tabs"),
        ("priors: {a: 1}\nlimit:", "line 2: 'limit' has no value"),
        ("", "no `key: value`"),
        ("priors: {a: {distribution: lognorm}}", "Did you mean 'lognormal'"),
        ("priors: {a: {distribution: normal, mean: 1, sd: 2}}", "Did you mean 'std'"),
        ("priors: {a: {distribution: normal, mean: 1}}", "exactly one of: std, cov"),
        ("priors: {a: {distribution: lognormal, median: 1, mean: 1, cov: 1}}", "median and mean"),
        ("priors: {a: {distribution: lognormal, median: 1, cov: 20%}}", "priors.a.cov is '20%'"),
        ("priors: {a: {distribution: uniform, low: 2, high: 1}}", "Make low the smaller"),
        ("priors: {a: {distribution: normal, mean: 0, std: 1, low: 50}}", "no probability"),
        ("priors: {a: 1, b: 2, correlations: [[a, b, 0.5]]}", "fixed value has no correlation"),
        ("priors: {a: 1, b: 2, correlations: [[a, b, 1]]}", "strictly between"),
        (
            "priors: {a: &u {distribution: uniform, low: 0, high: 1}, b: *u, c: *u,"
            " correlations: [[a, b, 0.9], [b, c, 0.9]]}",
            "not positive definite",
        ),
    ],
)
def test_bad_files_get_a_message(tmp_path, text, message):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=f"p.yaml.*{message}"):
        Priors.from_yaml(tmp_path / "p.yaml")


def test_priors_need_no_torch():
    subprocess.run(
        [sys.executable, "-c", "import sys, torchseis.priors; assert 'torch' not in sys.modules"], check=True
    )
