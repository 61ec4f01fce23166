"""The marginals, against SciPy and numerical integration."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from torchseis.distributions._location_scale import Normal, Perturbed, Skewed
from torchseis.distributions._mixture import Chunked, Mixture
from torchseis.distributions._warped import Warp, Warped


def tensor(*values):
    return torch.tensor(values, dtype=torch.float64)


def laws(location, scale, shape):
    centre, spread = tensor([location]), tensor([scale])
    skewed = Skewed(centre, spread, tensor([shape / 2]), tensor(1 + shape / 5))
    warp = Warp(tensor(-1), tensor(1), tensor([1, 1 + shape / 2, 1 - shape / 3]), tensor(0.3))
    modes = Normal(centre[..., None] + scale * tensor(0, 4 * shape), spread[..., None] * tensor(1, 0.4))
    mixture = Mixture(tensor(0, -1), modes)
    return [Normal(centre, spread), skewed, Warped(skewed, warp), mixture, Perturbed(mixture, centre, tensor([1.5]))]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.floats(-3, 3), st.floats(0.01, 2), st.floats(-1, 1))
def test_density_cdf_quantiles_and_moments_agree(location, scale, shape):
    scores = torch.linspace(-7, 7, 29, dtype=torch.float64)[:, None, None]
    for law in laws(location, scale, shape):
        quantiles = law.from_normal(scores)
        np.testing.assert_allclose(law.cdf(quantiles), stats.norm.cdf(scores), rtol=1e-7)
        np.testing.assert_allclose(law.sf(quantiles), stats.norm.sf(scores), rtol=1e-7)
        grid = torch.linspace(quantiles.min(), quantiles.max(), 4001, dtype=torch.float64)
        density = law.log_prob(grid[:, None, None]).exp().flatten()
        np.testing.assert_allclose(
            torch.cumulative_trapezoid(density, grid), law.cdf(grid[1:, None, None]).flatten(), atol=1e-4
        )
        mean = torch.trapezoid(density * grid, grid)
        assert abs(law.mean - mean) < 2e-3 * law.variance.sqrt()
        assert law.variance.item() == pytest.approx(
            torch.trapezoid(density * (grid - mean) ** 2, grid).item(), rel=5e-3
        )


def test_quantiles_of_far_apart_modes():
    law = Mixture(tensor(0.3, 0.7).log(), Normal(tensor([[-50, 50]]), tensor(0.1, 1)))
    found = law.from_normal(torch.special.ndtri(tensor(0.15, 0.2999, 0.65)[:, None, None])).flatten()
    np.testing.assert_allclose(found, [-50, -50 + 0.1 * stats.norm.ppf(0.2999 / 0.3), 50], atol=1e-7)


def test_chunks_change_nothing():
    def law(points):
        return Mixture(tensor(0, 0), Normal(points[:, :, None] * tensor(1, -2), tensor(1, 0.5)))

    points = torch.linspace(-1, 1, 14, dtype=torch.float64).reshape(7, 2)
    whole, chunked = law(points), Chunked(law, points, 3)
    for method in ("cdf", "sf", "log_prob", "to_normal", "from_normal"):
        for value in (tensor(0.3), points, points[None].expand(4, 7, 2) / 2):
            torch.testing.assert_close(getattr(chunked, method)(value), getattr(whole, method)(value))
    torch.testing.assert_close(chunked.variance, whole.variance)
