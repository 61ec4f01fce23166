"""Orthonormal polynomials, their products, and the Gauss rules of the latent variable."""

from functools import cache

import numpy as np
import torch
from scipy.special import roots_hermitenorm, roots_legendre
from torch import Tensor

LATENTS = ("normal", "uniform")
Index = tuple[int, ...]


def recurrence(values: Tensor, weights: Tensor, degree: int) -> Tensor:
    """The polynomials orthonormal under a discrete distribution, by Stieltjes' procedure.

    Returns (2, degree), the aₖ and bₖ of bₖ φₖ₊₁ = (x − aₖ) φₖ − bₖ₋₁ φₖ₋₁. A distribution on m points has polynomials
    only up to the degree m − 1; from there on bₖ is 0.
    """
    found = values.new_zeros(2, degree)
    earlier = torch.zeros_like(values)
    current = torch.ones_like(values)
    weights = weights / weights.sum()
    for k in range(degree):
        centre = weights @ (values * current.square())
        following = (values - centre) * current - found[1, k - 1] * earlier
        norm = (weights @ following.square()).sqrt()
        if norm <= 1e-6 * found[1, 0] or norm < 1e-12:
            break
        found[0, k], found[1, k] = centre, norm
        earlier = current
        current = following / norm
    return found


def evaluate(values: Tensor, recurrences: Tensor, beyond: Tensor | float = 0.0) -> Tensor:
    """φₖ(x) + `beyond` · φₖ′(x), as (points, variables, degree + 1), for recurrences (variables, 2, degree)."""
    zero = torch.zeros_like(values)
    terms = [zero, zero + 1]
    slopes = [zero, zero]
    last = zero
    for centre, norm in recurrences.permute(2, 1, 0):
        inverse = torch.where(norm > 0, 1 / norm, 0.0)
        slopes.append((terms[-1] + (values - centre) * slopes[-1] - last * slopes[-2]) * inverse)
        terms.append(((values - centre) * terms[-1] - last * terms[-2]) * inverse)
        last = norm
    return torch.stack([term + beyond * slope for term, slope in zip(terms[1:], slopes[1:], strict=True)], -1)


def products(univariate: Tensor, indices: Tensor) -> Tensor:
    """ψ_α = Πⱼ φ_αⱼ(xⱼ), as (points, terms), from the result of `evaluate` and the α (terms, variables)."""
    degrees, variables = indices.long().topk(max(1, int((indices > 0).sum(-1).max())))
    flat = univariate.flatten(1)
    positions = (variables * univariate.shape[-1] + degrees).mT
    result = flat[:, positions[0]]
    for position in positions[1:]:
        result = result * flat[:, position]
    return result


def truncation(limits: list[int], degree: int, q: float, most: int, last_at_least: int = 0) -> list[Index] | None:
    """The sorted α with (Σ αⱼ^q)^(1/q) ≤ degree and αⱼ ≤ limitsⱼ; None if there are more than `most`."""
    found: list[tuple[Index, float]] = [((), degree**q + 1e-9)]
    for position, limit in enumerate(reversed(limits)):
        powers = range(0 if position else last_at_least, min(limit, degree) + 1)
        found = [((k, *index), left - k**q) for index, left in found for k in powers if k**q <= left]
        if len(found) > most:
            return None
    return sorted(index for index, _ in found)


def latent_rule(latent: int, fine: bool, degree: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """The log weights (nodes,) of a Gauss rule for Z, and its polynomials there (nodes, degree + 1).

    Hermite's rule has 101 nodes, or 1001 if `fine`, less those whose weight is negligible. Legendre's has as many
    as that leaves, and its nodes still lie closer together.
    """
    nodes, weights = (like.new_tensor(array) for array in _gauss(latent, fine))
    k = torch.arange(1, degree + 1).to(like)
    norms = k.sqrt() if LATENTS[latent] == "normal" else k / (4 * k.square() - 1).sqrt()
    return weights.log(), evaluate(nodes[:, None], torch.stack([0 * k, norms])[None])[:, 0]


@cache
def _gauss(latent: int, fine: bool) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = roots_hermitenorm(1001 if fine else 101)
    kept = np.abs(nodes) < (7.5 if fine else 6.0)
    nodes, weights = (nodes[kept], weights[kept]) if LATENTS[latent] == "normal" else roots_legendre(kept.sum())
    return nodes, weights / weights.sum()
