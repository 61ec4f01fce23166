import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from tests.synthetic import frame
from torchseis.active import EmulatorModel, VarianceReduction
from torchseis.active._botorch import optimize_acqf, optimize_acqf_discrete
from torchseis.active._model import precisions
from torchseis.active._search import Conditioned, OverPool, _merit, from_pool
from torchseis.analysis import annual_rate
from torchseis.emulators.gp._kriging import Kriging
from torchseis.errors import InputError
from torchseis.tables import HazardCurve

LEVELS = np.geomspace(0.12, 2.5, 12)
HAZARD = HazardCurve(LEVELS, 1e-3 * LEVELS**-2.5)
GOALS = {"distribution": {}, "fragility": {"threshold": [0.02, 0.04]}, "rate": {"threshold": 0.02, "hazard": HAZARD}}
POINTS = torch.tensor([[0.2, 0.8], [1.5, 1.3], [2.5, 0.9], [1.4, 1.25]], dtype=torch.float64)


def acquisition(model, pool, **goal):
    return VarianceReduction(EmulatorModel(model), "drift", population=pool, **goal)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("name", ["gp_ramp", "auto"])
def test_predicted_reduction_is_that_of_conditioning_on_the_runs(train, pool, name, goal):
    """The GP is solved again from scratch, with the new runs among its points.

    The error that auto's warp adds is a further term of the kernel, at every point but the training runs.
    """
    model = train(name, outputs=["drift"])
    found = acquisition(model, pool, **GOALS[goal])
    found._terms = found._terms[:1]
    if name == "auto":
        bend, features = model._fitted(0).with_warp, model.features
        kriging, gain, errors = bend.process, model._fitted(0)._error_factor, lambda x: bend.shifts(x)[1]
    else:
        kriging, gain, features, errors = model.latents(0).location, 1.0, lambda z: z, lambda x: 0 * x
    (anchors, matrix), size = found._goal.functionals()[0], kriging.points.shape[1]
    anchors, new = (torch.cat([x := features(model.schema.encode(at)), errors(x)], -1) for at in (anchors, POINTS))
    noise = model(POINTS).uncertainty.aleatory.latent.variance[:, 0]

    def kernel(a, b):
        return gain * kriging.kernel.forward(a[:, :size], b[:, :size]) + a[:, size:] @ b[:, size:].T

    def variance(count):
        points = torch.cat([torch.nn.functional.pad(kriging.points, (0, new.shape[1] - size)), new[:count]])
        noises = torch.cat([gain * kriging.noise, noise[:count]])
        refitted = Kriging(
            SimpleNamespace(forward=kernel), lambda x: kriging.basis(x[:, :size]), points, 0 * noises, noises
        )
        return float((matrix.T @ refitted.covariance(anchors, anchors) @ matrix).trace()) / found._variance

    assert noise.max() > 1.1 * noise.min()  # Each point has a noise of its own.
    assert float(found(POINTS[None, :1])) == pytest.approx(variance(0) - variance(1), rel=1e-6)
    assert float(found(POINTS[None])) == pytest.approx(variance(0) - variance(4), rel=1e-6)
    found.set_X_pending(POINTS[:2])
    assert float(found(POINTS[None, 2:])) == pytest.approx(variance(2) - variance(4), rel=1e-6)


def test_cloud_reduction_is_that_of_a_refit(train, pool):
    """Per unit of σ², the variance of a regression line does not depend on the outcomes."""
    before, after = (train("cloud", frame(61)[:size]) for size in (60, 61))
    leverage = [
        float((m(torch.tensor(pool.values)).epistemic_std / m(POINTS[:1]).aleatory_std)[:, 0].square().mean())
        for m in (before, after)
    ]
    found = acquisition(before, pool)
    found._terms = found._terms[:1]
    removed = float(found(after.runs.inputs[None, -1:])) * found._variance / float(before.noise[0])
    assert removed == pytest.approx(leverage[0] - leverage[1])


def test_collapse_precision_is_the_expected_fall_in_the_probits_variance(collapsing):
    demand = collapsing(POINTS)
    mean, std = demand.collapse_probit.mean[:, None], demand.collapse_probit.std[:, None]
    normal = torch.linspace(-9, 9, 4001, dtype=torch.float64)
    h, weights, expected = mean + std * normal, (-(normal**2) / 2).softmax(0), 0
    for sign in (1, -1):
        joint = weights * torch.special.log_ndtr(sign * h).exp()
        expected += (joint * h**2).sum(-1) - (joint * h).sum(-1) ** 2 / joint.sum(-1)
    precision = precisions(demand, [0])
    torch.testing.assert_close(1 / (std[:, 0] ** -2 + precision[:, -1]), expected)
    assert precision[2, 0] < 0.05 * precision[0, 0]  # A run that will collapse says little of the drift.


@pytest.mark.parametrize(
    ("threshold", "options"),
    [(0.02, {}), (np.inf, {}), (0.02, {"capacity_dispersion": 0.6}), (np.inf, {"modelling_dispersion": 0.4})],
)
def test_a_rates_variance_is_that_of_its_posterior_paths(collapsing, pool, threshold, options):
    found = acquisition(collapsing, pool, threshold=threshold, hazard=HAZARD, **options)
    priors = {"stiffness": {"distribution": "uniform", "low": 0.7, "high": 1.4}}
    rate = annual_rate(collapsing, HAZARD, "sa", "drift", threshold, priors=priors, samples=64, paths=2000, **options)
    spread = np.diff(np.log(rate.interval[:, 0]))[0] / 3.29
    assert found._variance**0.5 == pytest.approx(spread, rel=0.12)


def test_a_modelling_dispersion_widens_the_levels_that_count(collapsing, pool):
    goal = acquisition(collapsing, pool, threshold=0.02, modelling_dispersion=0.6)._goal
    points, weights = goal._weighted_points()
    variance = float(np.cov(points[:, 0].log(), aweights=weights))
    assert variance == pytest.approx(np.log(pool.sa).var() + 0.6**2, rel=0.03)


def test_a_fragilitys_variance_is_that_of_posterior_draws(collapsing, pool):
    demand = collapsing(torch.tensor(pool.values))
    known, normals = demand.uncertainty, torch.randn(3, 2000, 1, 1, generator=torch.Generator().manual_seed(0))
    errors = known.location * normals[0], known.log_scale * normals[1], demand.collapse_probit.std * normals[2, ..., 0]
    drawn, mean = demand.perturbed(*errors).exceedance(0.02)[..., 0], demand.exceedance(0.02)[:, 0]
    expected = float(drawn.var(0).mean() / (mean * (1 - mean)).mean())
    assert acquisition(collapsing, pool, threshold=0.02)._variance == pytest.approx(expected, rel=0.1)


def test_rank_one_updates_on_a_pool_equal_the_joint_solve(collapsing, auto, pool):
    points = torch.tensor(pool.values[:40])
    for model in (collapsing, auto):
        found = VarianceReduction(EmulatorModel(model), threshold={"drift": 0.02, "accel": 1.0}, population=pool)
        z, demand = model.schema.encode(points), model(points)
        precision = precisions(demand, found._goal.edps)
        parts = [Conditioned(term, z, precision[:, term.index]) for term in found._terms]
        over = OverPool(found.model, parts, found._goal.nearness(demand), found._variance)
        numbers = torch.arange(40.0).double()[:, None]
        for pending in ([], [3], [3, 7, 7], [5]):
            over.set_X_pending(numbers[pending])
            found.set_X_pending(points[pending])
            torch.testing.assert_close(over(numbers[:, None]), _merit(found, points[:, None]), rtol=1e-6, atol=1e-12)


def test_botorchs_optimisers_take_it_as_it_is(auto, pool):
    found, points = acquisition(auto, pool, threshold=0.02), torch.tensor(pool.values)
    chosen, gains = optimize_acqf_discrete(found, 3, points)
    assert float(gains.sum()) == pytest.approx(float(found(chosen[None])))
    assert gains[0] > gains[1] > gains[2] > 0
    bounds = torch.stack([points.amin(0), points.amax(0)])
    with torch.random.fork_rng():
        torch.manual_seed(0)
        _, best = optimize_acqf(found, bounds, q=1, num_restarts=3, raw_samples=32, options={"maxiter": 30})
    assert best >= 0.999 * gains[0]
    assert torch.autograd.gradcheck(found, POINTS[None, :2].clone().requires_grad_())


@pytest.mark.parametrize("name", ["cloud", "gp", "er_se", "bea", pytest.param("svgp", marks=pytest.mark.slow)])
def test_adapter_and_batches_for_each_emulator(train, pool, name):
    model = train(name, frame(40), outputs=["drift"])
    adapter, demand, scale = EmulatorModel(model), model(POINTS), model.schema.outputs[0].scale
    latent, noisy = adapter.posterior(POINTS.view(2, 2, 2)), adapter.posterior(POINTS[:, None], observation_noise=True)
    torch.testing.assert_close(latent.variance.reshape(4, 1).sqrt() * scale, demand.epistemic_std)
    torch.testing.assert_close(noisy.variance[:, 0] * scale**2, demand.epistemic_std**2 + demand.aleatory_std**2)
    whole = adapter.posterior(POINTS).distribution.covariance_matrix
    torch.testing.assert_close(latent.distribution.covariance_matrix[1], whole[2:, 2:])
    points = torch.tensor(pool.values)
    rows = from_pool(acquisition(model, pool, threshold=0.02), points, points[:0], 8, 0)
    assert len(rows.unique()) == 8
    assert 0.5 < points[rows, 0].median() < 2


def test_adapter_has_an_output_for_each_edp(auto):
    adapter = EmulatorModel(auto)
    both, second = adapter.posterior(POINTS), adapter.posterior(POINTS, output_indices=[1])
    assert both.rsample(torch.Size([5])).shape == (5, 4, adapter.num_outputs) == (5, 4, 2)
    torch.testing.assert_close(both.variance[:, 1:], second.variance)
    with pytest.raises(InputError, match="above zero"):
        adapter.posterior(-POINTS)
    with pytest.raises(InputError, match="sa, stiffness"):
        adapter.posterior(POINTS[:, :1])


@pytest.mark.slow
def test_importing_torchseis_first_leaves_botorchs_models_exact():
    script = """
from torchseis.active import VarianceReduction
import gpytorch.settings as s
fast = s.fast_computations
assert s.max_cholesky_size.value() == 4096
assert not (fast.solves.on() or fast.log_prob.on() or fast.covar_root_decomposition.on())
"""
    subprocess.run([sys.executable, "-c", script], check=True)
