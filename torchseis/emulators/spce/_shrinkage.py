"""A normal prior on the coefficients, whose variances fall with the degree at rates that the runs choose.

Selection alone keeps a term whole or drops it, and the many terms that are each too small to detect add up to a bias.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from torchseis.emulators.spce._likelihood import Likelihood
from torchseis.emulators.spce._mean import MOST_TERMS
from torchseis.emulators.spce._polynomials import truncation

MOST_PRECISION = 100.0
"""Per run, in units of 1/E. A coefficient is then shrunk to about a hundredth of its fitted value."""
_ROUNDS = 2
SEVERITY_DEGREES = [(2, 0), (3, 0), (4, 0), (1, 1), (2, 1), (3, 1)]
"""The degrees in the severity and in Z of the terms that let the median and the scatter bend with it."""


def further_terms(terms: Tensor, limits: list[int], max_degree: int, q_norms: Sequence[float]) -> Tensor:
    """The mean's α (terms, inputs + 1) that `terms` lacks, from the smallest truncation sets that fit beside it."""
    chosen = {tuple(index) for index in terms.tolist() if not index[-1]}
    sets = (truncation([*limits, 0], degree, q, MOST_TERMS) for degree in range(1, max_degree + 1) for q in q_norms)
    found = chosen
    for candidates in sorted(filter(None, sets), key=len):
        if len(union := found.union(candidates)) <= MOST_TERMS:
            found = union
    return terms.new_tensor(sorted(found - chosen)).reshape(-1, terms.shape[1])


def severity_terms(terms: Tensor, degree: int) -> Tensor:
    """The α of `SEVERITY_DEGREES`, up to a total degree, in the form of `terms`."""
    found = [pair for pair in SEVERITY_DEGREES if sum(pair) <= degree]
    return torch.nn.functional.pad(terms.new_tensor(found).reshape(-1, 2), (terms.shape[1] - 2, 0))


def shrink(likelihood: Likelihood, indices: Tensor, start: Tensor, sigma: float) -> tuple[Tensor, Tensor]:
    """The posterior mode of c, and the prior's precisions over the number of runs; both (terms,).

    c_α ~ N(0, exp(θ · t_α)), with the traits t of `_traits`. θ and c are found in turn. `start` is the unpenalised
    fit, with 0 for the further terms. Those of its terms that are linear, or larger than the scatter, stay free.
    """
    count = len(likelihood.y)
    degrees = indices.long().sum(-1)
    shrunk = (degrees > (start != 0).long()) & (start.abs() < 1)
    shrunk[likelihood.edges[1]] = False  # Z itself.
    coefficients = start
    precisions = torch.zeros_like(start)
    weights = torch.full_like(likelihood.y, 1 / count)[None]
    traits, centre, spread = _traits(indices[shrunk].to(start), start[shrunk] != 0)
    for _ in range(_ROUNDS if shrunk.any() else 0):
        _, gradient, hessian = likelihood.derivatives(coefficients[None], sigma, weights)
        values, vectors = torch.linalg.eigh(count * hessian[0])
        curvature = (vectors * (values.abs() + 1e-3 * count)) @ vectors.mT
        pull = curvature @ (coefficients * shrunk) - count * gradient[0]
        variances = prior_variances(curvature, pull, shrunk, traits, centre, spread)
        precisions[shrunk] = (1 / (count * variances)).clamp_max(MOST_PRECISION)
        coefficients = likelihood.maximise(coefficients[None], sigma, weights, precisions)[0]
    return coefficients, precisions


def prior_variances(
    curvature: Tensor, pull: Tensor, shrunk: Tensor, traits: Tensor, centre: Tensor, spread: Tensor
) -> Tensor:
    """v = exp(traits θ) for the `shrunk` terms, at the θ ~ N(centre, spread²) that the evidence makes most probable.

    With −ln L ≈ ½ cᵀHc − bᵀc (H the `curvature`, b the `pull`) and A = H + diag(1/v), Laplace's approximation gives
    −2 ln evidence = ln|A| + Σ ln v − bᵀA⁻¹b, up to a constant.
    """

    def log_variances(standard: np.ndarray) -> Tensor:
        return (traits @ (centre + spread * centre.new_tensor(standard))).clamp(-25, 10)

    def objective(standard: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_variances(standard)
        precisions = torch.zeros_like(pull).masked_scatter(shrunk, (-logs).exp())
        factor = torch.linalg.cholesky(curvature + precisions.diag())
        covariance = torch.cholesky_inverse(factor)
        mode = covariance @ pull
        value = 2 * factor.diagonal().log().sum() + logs.sum() - pull @ mode
        slopes = spread * ((1 - (covariance.diagonal() + mode.square()) * precisions)[shrunk] @ traits)
        return float(value) + standard @ standard, slopes.cpu().numpy() + 2 * standard

    found = minimize(objective, np.zeros(len(centre)), jac=True, method="L-BFGS-B", options={"maxiter": 50})
    return log_variances(found.x).exp()


def _traits(indices: Tensor, selected: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What a term's log variance depends on (terms, traits), and the mean and deviation of each trait's weight."""
    inputs, orders = indices[:, :-2], indices[:, -1]
    rows = [
        (torch.ones_like(orders), -6.0, 3.0),
        (orders > 0, 0.0, 3.0),
        (indices.sum(-1) - 2, -1.5, 0.5),
        (((inputs > 0).sum(-1) - 1).clamp_min(0), 0.0, 1.0),  # The order of interaction.
        ((orders - 1).clamp_min(0), 0.0, 1.0),
        (indices[:, -2] > 0, 6.0, 0.5),  # A term in the severity replaces many in the inputs.
        (selected & (orders == 0), 0.0, 1.0),
        *((degrees, 0.0, 1.0) for degrees in (inputs - inputs.mean(-1, keepdim=True)).mT),
    ]
    traits, centre, spread = zip(*rows, strict=True)
    return torch.stack([t.to(indices) for t in traits], -1), indices.new_tensor(centre), indices.new_tensor(spread)
