import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.polynomial.hermite_e import hermeval
from scipy import integrate, optimize, special, stats

import torchseis
from tests import synthetic
from torchseis.cli import main
from torchseis.emulators import SPCE
from torchseis.emulators._stage import StageRun
from torchseis.emulators.spce._inputs import InputBasis
from torchseis.emulators.spce._likelihood import Likelihood
from torchseis.emulators.spce._mean import _path, least_angle
from torchseis.emulators.spce._polynomials import latent_rule, truncation
from torchseis.emulators.spce._shrinkage import prior_variances
from torchseis.errors import ExtrapolationWarning, InputError, TorchseisWarning
from torchseis.priors import Priors
from torchseis.training._table import read_runs, with_population

LEVELS = np.array([0.05, 0.15, 0.35, 0.65, 0.85, 0.95])


def runs_of(table, priors=None, **roles):
    inputs = [name for name in table if name not in ("y", "record")]
    return with_population(read_runs(table, inputs, ["y"], **roles), priors, None)


def with_scatter(scatter):
    x = np.random.default_rng(1).lognormal(0, 0.5, len(scatter))
    return pd.DataFrame({"x": x, "y": x * np.exp(scatter)})


def stratified(law, count):
    """The distribution's quantiles, shuffled: a sample with next to no sampling error of its own."""
    return np.random.default_rng(0).permutation(law.ppf((np.arange(count) + 0.5) / count))


def log_quantiles(model, x):
    return model.predict({"x": x}).quantile(LEVELS)[0, :, 0].log().numpy()


def test_stated_priors_give_hermite_and_legendre_polynomials():
    priors = Priors(
        {
            "a": {"distribution": "lognormal", "median": 2, "log_std": 0.4},
            "b": {"distribution": "uniform", "low": -1, "high": 3},
        }
    )
    runs = runs_of(priors.sample(50).assign(y=np.arange(1.0, 51)), priors)
    found, (a, b) = InputBasis(runs, 4)(runs.z).numpy(), runs.inputs.T.numpy()
    for k in range(5):
        hermite = hermeval(np.log(a / 2) / 0.4, np.eye(5)[k]) / math.factorial(k) ** 0.5
        assert found[:, 0, k] == pytest.approx(hermite, abs=1e-7)
        assert found[:, 1, k] == pytest.approx(special.eval_legendre(k, (b - 1) / 2) * (2 * k + 1) ** 0.5, abs=1e-7)


def test_dependent_inputs_are_made_independent():
    marginals = {"a": {"distribution": "uniform", "low": 1, "high": 3}}
    marginals["b"] = {"distribution": "lognormal", "median": 1, "log_std": 0.5}
    priors = Priors(marginals | {"correlations": [["a", "b", 0.7]]})
    table = priors.sample(300).assign(y=np.arange(1.0, 301))
    stated, unstated = runs_of(table, priors, im="a"), runs_of(table, im="a")
    known, found = (InputBasis(runs, 2).independent(runs.z)[:, :2].numpy() for runs in (stated, unstated))
    assert known == pytest.approx(priors.to_normal(table), abs=2e-3)
    assert np.cov(found.T, ddof=0) == pytest.approx(np.eye(2), abs=1e-9)
    with pytest.warns(TorchseisWarning, match="'a' beyond the reach of its prior"):
        InputBasis(runs_of(table.assign(a=table.a * 10), priors), 2)


def test_stripes_and_redundant_inputs_limit_the_degree_and_tails_are_straight():
    x = np.tile([0.2, 0.5, 1.0], 20)
    runs = runs_of(pd.DataFrame({"x": x, "square": x**2, "y": np.arange(1.0, 61)}), im="x")
    basis = InputBasis(runs, 5)
    assert basis.limits == [2, 0, 2]  # The last is the severity's.
    far = basis(torch.tensor([[2.0, 2], [3, 3], [4, 4]]).double())[:, 0, 2]
    assert far[2] - far[1] == pytest.approx(float(far[1] - far[0]))
    assert far[1] > far[0]


@pytest.mark.parametrize(("degree", "q"), [(3, 1.0), (4, 0.75), (4, 0.5)])
def test_truncation_is_the_hyperbolic_set(degree, q):
    grid = itertools.product(range(6), range(3), range(6))
    expected = [index for index in grid if sum(k**q for k in index) ** (1 / q) < degree + 1e-6]
    assert truncation([5, 2, 5], degree, q, 1000) == expected
    assert truncation([5, 2, 5], degree, q, 1000, last_at_least=1) == [index for index in expected if index[-1]]
    assert truncation([5, 2, 5], degree, q, len(expected) - 1) is None


def test_least_angle_regression_against_scikit_learn_and_refits():
    lars = pytest.importorskip("sklearn.linear_model")
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 12)) + 0.4 * rng.standard_normal((60, 1))
    x = (x - x.mean(0)) / x.std(0)
    y = 1 + x[:, [2, 5, 7]] @ [3, 2, 1] + 0.2 * rng.standard_normal(60)
    *_, (order, _) = _path(torch.tensor(x), torch.tensor(y), 7)
    assert order == list(lars.lars_path(x, y - y.mean(), method="lar")[1][:7])
    for folds in (None, np.arange(60) % 4):
        _, error, kept = least_angle(torch.tensor(x), torch.tensor(y), None if folds is None else torch.tensor(folds))
        assert sorted(kept) == [2, 5, 7]
        design, labels = np.insert(x[:, kept], 0, 1, axis=1), np.arange(60) if folds is None else folds
        fits = {label: np.linalg.lstsq(design[labels != label], y[labels != label])[0] for label in set(labels)}
        assert error == pytest.approx(np.mean([(y[i] - design[i] @ fits[labels[i]]) ** 2 for i in range(60)]))


@pytest.mark.parametrize("latent", [0, 1])
def test_likelihood_against_integration_and_its_derivatives_against_autograd(latent):
    x, y = torch.tensor([-0.7, 0.2, 1.1]).double(), torch.tensor([0.3, -1.0, 2.0]).double()
    indices = torch.tensor([[0, 0], [1, 0], [0, 1], [1, 1], [0, 2]])
    likelihood = Likelihood(torch.stack([x**0, x], -1)[:, None], y, indices, latent)
    c, law = torch.tensor([0.1, 0.5, 0.6, 0.1, 0.1]).double(), (stats.norm(), stats.uniform(-1, 2))[latent]

    def density(z):
        first, second = (z, (z**2 - 1) / 2**0.5) if latent == 0 else (3**0.5 * z, 5**0.5 * (3 * z**2 - 1) / 2)
        return stats.norm.pdf(2.0, 0.1 + 0.55 + 0.71 * first + 0.1 * second, 0.5) * law.pdf(z)

    exact = integrate.quad(density, *law.interval(1 - 1e-14))[0]
    assert likelihood(c, 0.5)[2] == pytest.approx(-math.log(exact), abs=1e-6)
    _, gradient, hessian = likelihood.derivatives(c[None], 0.5, torch.ones(1, 3).double())
    for found, exact in ((gradient, "jacobian"), (hessian, "hessian")):
        expected = getattr(torch.autograd.functional, exact)(lambda c: likelihood(c, 0.5).sum(), c)
        torch.testing.assert_close(found[0], expected, atol=1e-4, rtol=0)
    log_weights, phi = latent_rule(latent, True, 4, c)
    torch.testing.assert_close(phi.T @ (log_weights.exp()[:, None] * phi), torch.eye(5).double(), atol=1e-6, rtol=0)


def test_prior_variances_maximise_the_evidence_of_a_linear_model():
    rng = np.random.default_rng(0)
    x, traits = rng.standard_normal((40, 9)), np.stack([np.ones(8), np.arange(8.0)], -1)
    y = x @ [5, *(0.6 ** np.arange(8))] + rng.standard_normal(40)
    centre, spread = np.array([-1.0, 0]), np.array([3.0, 1])

    def exact(theta):
        covariance = np.eye(40) + (x * [1e6, *np.exp(traits @ theta)]) @ x.T
        return -stats.multivariate_normal.logpdf(y, cov=covariance) - stats.norm.logpdf(theta, centre, spread).sum()

    expected = np.exp(traits @ optimize.minimize(exact, centre, method="Nelder-Mead").x)
    found = prior_variances(*map(torch.tensor, (x.T @ x, x.T @ y, np.arange(9) > 0, traits, centre, spread)))
    assert found.numpy() == pytest.approx(expected, rel=5e-3)


def test_it_finds_many_terms_that_are_each_too_small_to_select():
    rng = np.random.default_rng(0)
    h, pairs = rng.standard_normal((2400, 8)), np.triu(rng.choice([-0.025, 0.025], (8, 8)), 1)
    small = ((h @ pairs) * h).sum(-1)
    table = pd.DataFrame(np.exp(h)).add_prefix("x").assign(y=np.exp(h[:, 0] + small + rng.normal(0, 0.3, 2400)))
    model = SPCE(2, latent="normal").prepare(runs_of(table[:400])).train_stages()
    with pytest.warns(ExtrapolationWarning):
        error = model.predict(np.exp(h[400:])).median.log().flatten().numpy() - (h[:, 0] + small)[400:]
    assert np.mean(error**2) < 0.8 * small.var()  # Selection alone leaves 1.2 times this variance.


def test_the_papers_procedure_keeps_unpenalised_terms_and_maximises_the_likelihood_alone():
    rng = np.random.default_rng(0)
    h = rng.standard_normal((200, 4))
    y = h[:, 0] + 0.1 * h[:, 0] * h[:, 1] + 0.3 * rng.standard_normal(200)
    runs = runs_of(pd.DataFrame(np.exp(h)).add_prefix("x").assign(y=np.exp(y)))

    def steepest_slope(selection):
        model = SPCE(3, [1.0], selection=selection).prepare(runs).train_stages()
        fit = model.expansions[0]
        fit.coefficients.requires_grad_(True)
        log_weights, nodes = fit(model.basis(runs.z))
        densities = log_weights + torch.distributions.Normal(nodes, fit.noise).log_prob(runs.y)
        return torch.autograd.grad(densities.logsumexp(-1).mean(), fit.coefficients)[0].abs().max()

    assert steepest_slope("cross_validation") < 1e-3 < 0.02 < steepest_slope("penalised")
    columns = torch.tensor(rng.standard_normal((200, 60)))
    plain, penalised = (least_angle(columns, torch.tensor(y), None, each) for each in (False, True))
    assert plain[0] == math.log(plain[1])
    assert len(plain[2]) > len(penalised[2]) == 0


def test_terms_in_the_severity_follow_a_bend_at_the_severest_inputs(monkeypatch):
    rng = np.random.default_rng(0)
    h = rng.standard_normal((4400, 6))
    severity = h.sum(-1) / 6**0.5
    median = severity + 0.3 * np.logaddexp(0, 3 * (severity - 1.3))
    table = pd.DataFrame(np.exp(h)).add_prefix("x").assign(y=np.exp(median + rng.normal(0, 0.3, 4400)))
    severe = (severity > 1.3) & (np.arange(4400) >= 400)

    def error():
        model = SPCE(3, [0.5], "normal").prepare(runs_of(table[:400])).train_stages()
        return np.mean((model(torch.tensor(np.exp(h[severe]))).median.log().numpy()[:, 0] - median[severe]) ** 2)

    with_terms = error()
    monkeypatch.setattr("torchseis.emulators.spce._shrinkage.SEVERITY_DEGREES", [])
    assert with_terms < 0.5 * error()


def test_a_checkpoint_from_before_the_severity_can_be_refitted():
    model = torchseis.load(Path(__file__).with_name("version_1") / "spce.ckpt")
    refitted = model.refit(torch.arange(len(model.runs)) > 2)
    points = model.runs.inputs[:10]
    torch.testing.assert_close(refitted(points).median, model(points).median, rtol=0.25, atol=0)


def test_grouped_runs_get_too_few_terms_to_learn_their_records():
    rng = np.random.default_rng(0)
    record = np.repeat(np.arange(30), 10)
    table = pd.DataFrame(rng.lognormal(size=(30, 3))[record]).add_prefix("x").assign(sa=rng.lognormal(size=300))
    table = table.assign(record=record, y=table.sa * np.exp(rng.normal(0, 0.4, 30)[record] + rng.normal(0, 0.1, 300)))
    model = SPCE(4, [1.0], "normal").prepare(runs_of(table, group="record")).train_stages()
    assert model.expansions[0].size < 15


def test_it_recovers_a_skewed_distribution():
    law = stats.gamma(3, loc=-0.6, scale=0.2)
    model = SPCE(3, [0.5]).prepare(runs_of(with_scatter(stratified(law, 500)))).train_stages()
    normal_error = np.abs(stats.norm.ppf(LEVELS, 0, law.std()) - law.ppf(LEVELS)).max()
    assert np.abs(log_quantiles(model, 1.0) - law.ppf(LEVELS)).max() < normal_error / 2
    assert stats.skew(model.predict({"x": 1.0}).sample(20_000, seed=0).log().flatten()) == pytest.approx(1.15, abs=0.25)


def test_it_recovers_a_bimodal_distribution():
    table = with_scatter(np.concatenate([stratified(stats.norm(mode, 0.17), 200) for mode in (-0.5, 0.5)]))
    model, grid = SPCE(q_norms=[0.5]).prepare(runs_of(table)).train_stages(), torch.linspace(-1.2, 1.2, 121).double()
    density = (model.predict({"x": 1.0}).log_prob(grid.exp()[:, None, None])[:, 0] + grid).exp().numpy()
    truth = (stats.norm.pdf(grid, -0.5, 0.17) + stats.norm.pdf(grid, 0.5, 0.17)) / 2
    assert density[60] < 0.25 * min(density[35], density[85])
    assert (
        np.abs(density - truth).sum() * 0.02 / 2 < 0.08
    )  # Total variation; the normal distribution with these moments has 0.39.


def test_it_finds_a_sparse_mean_and_a_varying_scatter_among_many_inputs():
    rng = np.random.default_rng(0)
    h = rng.standard_normal((600, 8))
    y = h[:, 0] + 0.2 * h[:, 0] * h[:, 1] + (0.3 + 0.08 * h[:, 0]) * rng.standard_normal(600)
    model = SPCE(2).prepare(runs_of(pd.DataFrame(np.exp(h)).add_prefix("x").assign(y=np.exp(y)))).train_stages()
    demand = model.predict(np.exp([[-1.0, 1] + [0] * 6, [1.0, 1] + [0] * 6]))
    assert demand.median.log().flatten().numpy() == pytest.approx([-1.2, 1.2], abs=0.08)
    assert demand.aleatory_std.flatten().numpy() == pytest.approx([0.22, 0.38], rel=0.15)


def test_a_demand_without_scatter_is_fitted():
    x = np.linspace(1, 2, 30)
    model = SPCE(2).prepare(runs_of(pd.DataFrame({"x": x, "y": 3 * x**2}))).train_stages()
    assert log_quantiles(model, 1.5) == pytest.approx(math.log(6.75), abs=1e-4)


def test_stages_replayed_from_their_parameters_give_the_same_fit():
    runs, saved = runs_of(with_scatter(np.random.default_rng(0).exponential(0.3, 60))), []
    whole = SPCE(2).prepare(runs)
    for stage in whole.all_stages():
        run = StageRun(stage, 0)
        for rows in run.batches():
            run.step(rows)
        run.finish()
        saved.append([parameter.clone() for parameter in stage.parameters])
    for done in (1, 2, 3, 4):
        resumed = SPCE(2).prepare(runs)
        for index, stage in enumerate(resumed.all_stages()):
            if index < done:
                for parameter, value in zip(stage.parameters, saved[index], strict=True):
                    parameter.copy_(value)
                continue
            run = StageRun(stage, 0)
            for rows in run.batches():
                run.step(rows)
            run.finish()
        assert log_quantiles(resumed, 1.0).tolist() == log_quantiles(whole, 1.0).tolist()


def test_a_refit_keeps_the_choices_and_ignores_the_held_out_runs():
    table, rows = with_scatter(np.random.default_rng(0).exponential(0.3, 120)), torch.arange(120) < 90
    model = SPCE(2).prepare(runs_of(table)).train_stages()
    first = model.refit(rows)
    assert (first.expansions[0].degree, first.expansions[0].latent) == (2, model.expansions[0].latent)
    assert first.expansions[0].noise == pytest.approx(float(model.expansions[0].noise))
    model.expansions[0].coefficients.normal_(generator=torch.Generator())
    assert log_quantiles(model.refit(rows), 1.0).tolist() == log_quantiles(first, 1.0).tolist()


def test_many_points_are_predicted_in_chunks():
    model = SPCE(1).prepare(runs_of(with_scatter(np.random.default_rng(0).normal(0, 0.3, 40)))).train_stages()
    x = np.linspace(0.6, 1.5, 5000)
    demand = model.predict({"x": x})
    assert len(demand.marginal.chunks) == 3
    torch.testing.assert_close(demand.exceedance(1.0)[-1], model.predict({"x": x[-1]}).exceedance(1.0)[0])


@pytest.mark.parametrize(
    ("shape", "message"),
    [((50_001, 1), "at most 50,000 runs.*svgp"), ((60, 51), "at most 50 inputs.*drsm"), ((19, 1), "at least 20 runs")],
)
def test_unsuitable_tables_are_refused(shape, message):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.lognormal(size=shape)).add_prefix("x").assign(y=rng.lognormal(size=shape[0]))
    with pytest.raises(InputError, match=message):
        SPCE().prepare(runs_of(table))


@pytest.mark.parametrize(
    "setting",
    [
        {"max_degree": 0},
        {"max_degree": 11},
        {"q_norms": [2]},
        {"q_norms": []},
        {"latent": "gamma"},
        {"selection": "paper"},
    ],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        SPCE(**setting)


def test_the_shipped_config(tmp_path):
    synthetic.frame(24).to_csv(tmp_path / "runs.csv", index=False)
    config = Path(__file__).parents[2] / "torchseis" / "configs" / "spce.yaml"
    arguments = ["--config", str(config), "--inputs", "sa", "--outputs", "drift", "--out", str(tmp_path / "run")]
    assert main(["fit", str(tmp_path / "runs.csv"), *arguments]) == 0
    assert torchseis.load(tmp_path / "run").settings == SPCE().settings
