"""`mean`, `variance`, `icdf` and `rsample`, against closed forms and against the distribution function."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

import torchseis
from torchseis.distributions import Demand
from torchseis.distributions._gaussian_mixture import GaussianMixture
from torchseis.distributions._location_scale import Normal
from torchseis.distributions._prediction import Prediction, Probit
from torchseis.distributions._student import StudentT
from torchseis.errors import InputError
from torchseis.schema import Column

pytestmark = pytest.mark.filterwarnings("ignore::torchseis.errors.TorchseisWarning")
STORED = Path(__file__).parents[1] / "emulators"
NAMES = [f"version_1/{name}" for name in ("auto", "bea", "drsm", "kcde", "spce")]
NAMES += ["version_3/cloud", "version_3/cloud_zeros"]
POINTS = torch.tensor([[0.3, 1.2], [1.5, 1.0]], dtype=torch.float64)


def one(value):
    return torch.tensor([[value]], dtype=torch.float64)


def demand_of(marginal, log=True, limit=math.inf, collapse=None):
    column = Column(name="drift", unit="", log=log, centre=0.0, scale=1.0, low=0.1, high=1.0, limit=limit)
    probit = None if collapse is None else Probit(one(stats.norm.ppf(collapse))[0], one(0.0)[0])
    return Demand([column], Prediction(marginal), torch.zeros(1, dtype=torch.bool), None, probit)


@pytest.mark.parametrize("spread", [1e-4, 0.4, 3.0])
def test_a_lognormal_has_its_closed_forms_given_no_collapse(spread):
    demand, law = demand_of(Normal(one(-1.0), one(spread)), collapse=0.2), stats.lognorm(spread, scale=math.exp(-1))
    assert (demand.mean.item(), demand.variance.item()) == pytest.approx((law.mean(), law.var()), rel=1e-6)
    levels = torch.tensor([0, 0.4, 0.79, 0.81, 1], dtype=torch.float64)
    expected = [0, law.ppf(0.5), law.ppf(0.79 / 0.8), math.inf, math.inf]
    assert demand.icdf(levels[:, None, None]).flatten().tolist() == pytest.approx(expected)
    with pytest.raises(InputError, match="not 95"):
        demand.icdf(95)


def test_a_limit_caps_the_moments_and_a_heavy_tail_has_none():
    capped, law = demand_of(Normal(one(0.0), one(0.5)), limit=1.2), stats.lognorm(0.5)
    assert capped.mean.item() == pytest.approx(law.expect(lambda x: x, ub=1.2) + 1.2 * law.sf(1.2), rel=1e-3)
    heavy = StudentT(one(2.0), one(1.0), one(5.0))
    linear = demand_of(heavy, log=False)
    assert (linear.mean.item(), linear.variance.item()) == pytest.approx((2, 1), rel=1e-5)
    assert demand_of(heavy).mean.item() == demand_of(heavy).variance.item() == math.inf


@pytest.mark.parametrize("name", NAMES)
def test_moments_are_integrals_of_exceedance(name):
    demand = torchseis.load(STORED / f"{name}.ckpt")(POINTS)
    values = torch.linspace(0, 1, 2000).double()[:, None, None] ** 2 * demand.quantile(1 - 1e-8)[:, 0]
    above = 1 - demand.cdf(values) / (1 - demand.collapse_probability[:, None])
    mean = torch.trapezoid(above, values, dim=0)
    torch.testing.assert_close(demand.mean, mean, rtol=1e-3, atol=0)
    torch.testing.assert_close(
        demand.variance, torch.trapezoid(2 * values * above, values, dim=0) - mean**2, rtol=5e-3, atol=0
    )
    level = (1 - demand.collapse_probability[:, None]) * (1 + demand.zero_probability) / 2
    torch.testing.assert_close(demand.cdf(demand.icdf(level)), level)
    assert (demand.icdf(demand.zero_probability * level / 2) == 0).all()


@pytest.mark.parametrize("name", NAMES)
def test_draws_have_the_distribution_and_their_own_gradients(name):
    model = torchseis.load(STORED / f"{name}.ckpt")
    demand = model(POINTS)
    middle = demand.quantile(0.7)[:, 0]
    below = (demand.rsample(1000, seed=0) <= middle).double().mean(0)
    assert (below - demand.cdf(middle)).abs().max() < 4 * 0.5 / 1000**0.5

    def total(points):
        demand = model(points)
        demand.sample(seed=0)  # It works without gradients, and must not cost later calls theirs.
        return demand.rsample(8, seed=1).nan_to_num(posinf=0).sum((0, 2)) + demand.icdf(0.3).nan_to_num(posinf=0).sum(1)

    points, step = POINTS.clone().requires_grad_(), torch.tensor([1e-5, 0], dtype=torch.float64)
    (slope,) = torch.autograd.grad(total(points).sum(), points)
    torch.testing.assert_close(slope[:, 0], (total(POINTS + step) - total(POINTS - step)) / 2e-5, rtol=1e-4, atol=0)


def test_draws_from_a_mixture_carry_the_gradient_of_its_weights():
    weight = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    means = torch.tensor([[[0.0, 1.0], [2.0, -1.0]]]).double()
    covariances = torch.tensor([[[[1.0, 0.5], [0.5, 1.0]], [[1.0, -0.3], [-0.3, 2.0]]]]).double()
    law = GaussianMixture(torch.stack([weight, 1 - weight]).log()[None], means, covariances)
    draws = law.rsample(torch.Size([10_000]), torch.Generator().manual_seed(0))[:, 0]
    np.testing.assert_allclose(draws.detach().T.cov(), law.average_covariance.detach(), atol=0.1)
    slopes = [torch.autograd.grad(mean, weight, retain_graph=True)[0].item() for mean in draws.mean(0)]
    assert slopes == pytest.approx([-2, 2], abs=0.1)
