"""The exact Gaussian processes against the kriging equations written out in NumPy."""

import gpytorch
import numpy as np
import pandas as pd
import pytest
import torch
from scipy import optimize, stats

from tests import synthetic
from tests.synthetic import INPUTS
from torchseis.emulators import GaussianProcess, run_stages
from torchseis.emulators._design import Replicated
from torchseis.emulators._registry import create
from torchseis.emulators.gp._kernels import RadialMatern, matern, scaled
from torchseis.emulators.gp._kriging import Kriging
from torchseis.errors import InputError
from torchseis.training._table import read_runs

NEW = pd.DataFrame({"sa": [0.15, 0.6, 2.5], "stiffness": [1.3, 1.0, 0.8]})


def trained(model, table, inputs=INPUTS, **roles):
    return create(model).prepare(read_runs(table, inputs, ["drift"], **roles)).train_stages()


def covariance(kernel, a, b):
    gap = np.abs(a[:, None] - b[None]) / kernel.base_kernel.lengthscale[0].numpy()
    name = type(kernel.base_kernel).__name__
    if name == "ProductMatern":
        correlation = ((1 + np.sqrt(5) * gap + 5 * gap**2 / 3) * np.exp(-np.sqrt(5) * gap)).prod(-1)
    else:
        correlation = np.exp(-(gap ** float(kernel.base_kernel.power)).sum(-1))
    return float(kernel.outputscale) * correlation


def krige(kernel, z, y, noise, new, linear):
    """Universal kriging on every run, replications included one by one."""
    basis, new_basis = (np.c_[np.ones(len(x)), x[:, : x.shape[1] * linear]] for x in (z, new))
    inverse, cross = np.linalg.inv(covariance(kernel, z, z) + np.diag(noise)), covariance(kernel, z, new)
    spread = np.linalg.inv(basis.T @ inverse @ basis)
    beta = spread @ basis.T @ inverse @ y
    gamma = new_basis.T - basis.T @ inverse @ cross
    mean = new_basis @ beta + cross.T @ inverse @ (y - basis @ beta)
    return mean, np.diag(covariance(kernel, new, new) - cross.T @ inverse @ cross + gamma.T @ spread @ gamma)


def parts(model):
    z = model.runs.z
    noise = model.predict_encoded(z).uncertainty.aleatory.variance[:, 0]
    return model.demands[0].covar_module, z.numpy(), model.runs.y[:, 0].numpy(), noise.numpy()


@pytest.mark.parametrize(
    ("name", "points"), [("gp", 70), ("gp_ramp", 70), ("pr_se", 70), ("er_se", 70), ("gp", 850), ("er_se", 850)]
)
def test_posterior_is_the_kriging_equations(name, points):
    model = trained(type(create(name))(**create(name).settings | {"steps": 2}), synthetic.frame(points, repeated=9))
    new = model.schema.encode(torch.tensor(NEW.to_numpy())).numpy()
    mean, variance = krige(*parts(model), new, linear=name.endswith("_se"))
    column = model.schema.outputs[0]
    with gpytorch.settings.max_cholesky_size(0), gpytorch.settings.fast_pred_var():
        demand = model.predict(NEW)
    np.testing.assert_allclose(demand.median[:, 0].log(), column.centre + column.scale * mean, atol=1e-8)
    np.testing.assert_allclose(demand.epistemic_std[:, 0], column.scale * np.sqrt(variance), rtol=1e-6)
    assert len(model.demands[0].kriging().root) == points


def test_second_derivatives_of_the_matern_kernel_match_differences():
    points = torch.rand(4, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0)).requires_grad_()
    other = torch.cat([points[:1], 1 + points]).detach()  # One pair coincides.
    assert torch.autograd.gradgradcheck(lambda x: matern(x, other), points, atol=1e-4)


@pytest.mark.parametrize(("group", "records"), [(None, 11), ("record", 11), ("record", 3)])
def test_leaving_out_equals_refitting(group, records):
    """Of three records, each has some points twice."""
    table = synthetic.frame(30, repeated=6).assign(record=lambda t: np.arange(len(t)) % records)
    model = trained("er_se", table, group=group)
    kernel, z, y, noise = parts(model)
    held, groups = model.loo_prediction(), model.runs.groups.numpy()
    for label in np.unique(groups):
        out = groups == label
        mean, variance = krige(kernel, z[~out], y[~out], noise[~out], z[out], linear=True)
        np.testing.assert_allclose(held.marginal.mean[out, 0], mean, atol=1e-7)
        np.testing.assert_allclose(held.uncertainty.location[out, 0] ** 2, variance, rtol=1e-5)


@pytest.mark.parametrize("restricted", [False, True])
def test_likelihood_and_its_gradient_match_a_dense_one_on_all_replications(restricted):
    generator = torch.Generator().manual_seed(0)
    z = torch.randn(300, 2, generator=generator).double()[torch.arange(360) % 300]
    y = (z[:, 0].sin() + 0.3 * torch.randn(360, generator=generator)).requires_grad_()
    kernel = scaled(RadialMatern(2), 1.3, 0.5)
    log_noise = torch.tensor(-2.0, dtype=torch.float64, requires_grad=True)
    reference = gpytorch.kernels.MaternKernel(2.5)

    def basis(x):
        return torch.nn.functional.pad(x, (1, 0), value=1.0)

    def noise(x):
        return (log_noise + 0.3 * x[:, 0]).exp()

    data = Replicated.gather(z, y)
    ours = Kriging(kernel, basis, data.points, data.means, noise(data.points) / data.counts).loss(restricted)
    ours = ours + data.within_loss(noise(data.points))

    reference.double().initialize(lengthscale=1.0)
    matrix = kernel.outputscale * reference(z / kernel.base_kernel.lengthscale).to_dense() + torch.diag(noise(z))
    solved = torch.linalg.solve(matrix, basis(z))
    beta = torch.linalg.solve(basis(z).T @ solved, solved.T @ y)
    dense = -torch.distributions.MultivariateNormal(basis(z) @ beta, matrix).log_prob(y)
    dense = dense + restricted * ((basis(z).T @ solved).logdet() - 3 * np.log(2 * np.pi)) / 2

    assert ours.item() == pytest.approx(dense.item(), rel=1e-7)
    wanted = [*kernel.parameters(), log_noise, y]
    for got, expected in zip(torch.autograd.grad(ours, wanted), torch.autograd.grad(dense, wanted), strict=True):
        torch.testing.assert_close(got, expected, rtol=1e-5, atol=1e-6)


def test_gp_finds_the_mode_of_the_jointly_robust_posterior():
    """Against a derivative-free search of Gu's (2019) profiled objective."""
    model = trained("gp", synthetic.frame(40))
    kernel, z, y, noise = parts(model)
    ranges, n = np.ptp(z, axis=0) / np.sqrt(len(z)), len(z)

    def cost(logs):
        s = np.sqrt(5) * np.abs(z[:, None] - z[None]) * np.exp(logs[:2])
        matrix = ((1 + s + s**2 / 3) * np.exp(-s)).prod(-1) + np.exp(logs[2]) * np.eye(n)
        inverse = np.linalg.inv(matrix)
        error, t = y - (inverse @ y).sum() / inverse.sum(), ranges @ np.exp(logs[:2]) + np.exp(logs[2])
        likelihood = np.linalg.slogdet(matrix)[1] + np.log(inverse.sum()) + (n - 1) * np.log(error @ inverse @ error)
        return likelihood / 2 - 0.2 * np.log(t) + 2.2 / np.sqrt(n) * t

    found = np.log(np.r_[1 / kernel.base_kernel.lengthscale[0].numpy(), noise[0] / float(kernel.outputscale)])
    assert cost(found) < optimize.minimize(cost, [-1, -1, -3], method="Nelder-Mead").fun + 0.05


@pytest.mark.parametrize(("name", "points", "repeated"), [("er_se", 400, 0), ("pr_se", 120, 80), ("auto", 400, 0)])
def test_a_known_scatter_is_recovered_in_level_and_shape(name, points, repeated):
    model = trained(name, synthetic.frame(points, seed=3, repeated=repeated, repeats=6))
    found = model.predict(NEW).aleatory_std[:, 0].numpy()
    np.testing.assert_allclose(found, synthetic.scatter(NEW.sa), rtol=0.2)
    assert np.mean(found / synthetic.scatter(NEW.sa)) == pytest.approx(1, abs=0.1)


def published(name, **settings):
    return GaussianProcess(**create(name).settings | {"form": "published"} | settings)


def test_the_published_pr_se_fits_plain_log_variances_and_minimises_equation_a6():
    table = synthetic.frame(40, seed=1, repeated=12, repeats=4)
    model = trained(published("pr_se"), table)
    demand, field = model.demands[0], model.fields[0]
    runs = pd.DataFrame(model.runs.z.numpy()).assign(y=model.runs.y[:, 0].numpy()).groupby([0, 1]).y
    np.testing.assert_allclose(field.train_targets, np.log(runs.var().dropna()), atol=1e-6)
    z, means = np.array(runs.mean().index.tolist()), runs.mean().to_numpy()
    basis, counts = np.c_[np.ones(len(z)), z], runs.size().to_numpy()
    noise = demand.likelihood.variance(torch.tensor(z)).numpy() / counts

    def a6(factor):
        matrix = covariance(demand.covar_module, z, z) + np.diag(factor * noise)
        inverse = np.linalg.inv(matrix)
        error = means - basis @ np.linalg.solve(basis.T @ inverse @ basis, basis.T @ inverse @ means)
        return np.linalg.slogdet(matrix)[1] + len(z) * np.log(error @ inverse @ error), error @ inverse @ error

    assert a6(1)[1] == pytest.approx(len(z), rel=0.03)  # A5
    assert a6(1)[0] < min(a6(0.3)[0], a6(3)[0]) + 0.05
    far = torch.tensor([[-30.0, 0], [30, 0]], dtype=torch.float64)
    np.testing.assert_allclose(demand.likelihood.variance(far).log().diff(), field(far).mean.diff())
    regularised = trained("pr_se", table).demands[0].likelihood
    assert regularised.variance(far).log().diff() < field(far).mean.diff() / 2


def test_the_published_er_se_repeats_steps_2_and_3_until_the_mean_settles():
    model = published("er_se").prepare(read_runs(synthetic.frame(60), INPUTS, ["drift"]))
    z, y, demand = model.runs.z, model.runs.y[:, 0], model.demands[0]
    means = []

    def stages():
        last = None
        for stage in model.stages():
            if "variance" in stage.name:
                means.append(last)
                torch.testing.assert_close(
                    model.fields[0].train_targets, (y - means[-1]).square().log(), atol=1e-3, rtol=0
                )
            yield stage
            last = (demand if means else model.pilots[0]).kriging().mean(z)

    run_stages(stages())
    changes = (torch.stack([*means, demand.kriging().mean(z)]).diff(dim=0)).square().mean(1).sqrt()
    assert len(means) > 1 and changes[-1] < 0.05 * demand.point_noise().mean().sqrt() < changes[0]


def test_the_published_form_keeps_each_constant_nugget_above_its_process():
    rng = np.random.default_rng(0)
    sa = rng.lognormal(0, 0.5, 40)
    table = pd.DataFrame({"sa": sa, "drift": np.exp(np.sin(4 * np.log(sa)) + rng.normal(0, 0.1, 40))})
    model = published("er_se").prepare(read_runs(table, ["sa"], ["drift"])).train_stages()
    first, field = (each.likelihood.noise / each.covar_module.outputscale for each in (*model.pilots, *model.fields))
    assert first == pytest.approx(1, abs=0.25) and field > 0.75  # Left free, the first would be about 0.02.


def test_the_ramp_is_in_the_im_itself():
    rng = np.random.default_rng(0)
    sa = rng.uniform(0.05, 2, 500)
    table = pd.DataFrame(
        {"sa": sa, "drift": 0.01 * sa * np.exp(np.maximum(0.4 * sa - 0.1, 0.1) * rng.normal(size=500))}
    )
    found = trained("gp_ramp", table, ["sa"]).predict({"sa": [0.1, 0.3, 1.0, 1.4, 1.8]}).aleatory_std[:, 0].numpy()
    np.testing.assert_allclose(found, [0.1, 0.1, 0.3, 0.46, 0.62], rtol=0.15)
    assert found[3] - found[2] == pytest.approx(found[4] - found[3])


def test_without_noise_it_interpolates():
    table = pd.DataFrame({"sa": np.geomspace(0.1, 2, 15)}).assign(drift=lambda t: np.exp(np.sin(3 * np.log(t.sa))))
    model = trained(GaussianProcess(noise="none"), table, ["sa"])
    np.testing.assert_allclose(model.predict(table).median[:, 0], table.drift, rtol=1e-3)


def test_cloud_is_least_squares_with_exact_leave_outs():
    table = synthetic.frame(25).assign(record=np.arange(25) // 7 + 4 * (np.arange(25) > 22) * np.arange(25))
    model = trained("cloud", table, group="record")
    x, y = np.c_[np.ones(25), np.log(table[INPUTS])], np.log(table.drift.to_numpy())

    def least_squares(rows, new):
        beta, (squares,), *_ = np.linalg.lstsq(x[rows], y[rows], rcond=None)
        leverage = np.einsum("ij,jk,ik->i", new, np.linalg.inv(x[rows].T @ x[rows]), new)
        return new @ beta, np.sqrt(squares / (rows.sum() - 3)), np.sqrt(1 + leverage)

    mean, sigma, widening = least_squares(np.ones(25, bool), x)
    demand = model.predict(table)
    np.testing.assert_allclose(demand.aleatory.exceedance(0.02)[:, 0], stats.norm.sf(np.log(0.02), mean, sigma))
    np.testing.assert_allclose(demand.exceedance(0.02)[:, 0], stats.norm.sf(np.log(0.02), mean, sigma * widening))
    for record in table.record.unique():
        out = (table.record == record).to_numpy()
        mean, sigma, widening = least_squares(~out, x[out])
        np.testing.assert_allclose(
            model.loo_demand().quantile(0.9)[out, 0, 0].log(), stats.norm.ppf(0.9, mean, sigma * widening)
        )


def test_refusals_name_the_remedy():
    with pytest.raises(InputError, match="pr_se needs at least 5 points .* Choose er_se"):
        trained("pr_se", synthetic.frame(30, repeated=2))
    with pytest.raises(InputError, match="at most 5,000 distinct points, and the table has 5,001. Choose .*svgp"):
        trained("gp", synthetic.frame(5001))
    with pytest.raises(InputError, match="kernel is 'rbf', but must be one of 'product_matern'"):
        GaussianProcess(kernel="rbf")
    with pytest.raises(InputError, match="is for pr_se and er_se.*Leave form out"):
        GaussianProcess(form="published")
