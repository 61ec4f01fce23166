"""A sparse expansion of the mean, by hybrid least-angle regression (Blatman & Sudret 2011)."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from torchseis.emulators.spce._polynomials import products, truncation

MOST_TERMS = 200
_MOST_CANDIDATES = 3000
_MOST_ELEMENTS = 10_000_000
_PATIENCE = 15
_LEAST_ERROR = 1e-12


def sparse_mean(
    univariate: Tensor, y: Tensor, limits: list[int], q_norms: Sequence[float], folds: Tensor | None, penalised: bool
) -> tuple[Tensor, float]:
    """The α (terms, inputs) of the best sparse fit over degrees and q-norms, the constant first, and its error.

    The degree rises until two in a row bring no gain. See `least_angle` for the error and the last two arguments.
    """
    best = (math.inf, math.inf, torch.zeros(1, len(limits), dtype=torch.int64, device=y.device))
    seen = []
    stale = 0
    most = max(len(limits) + 1, min(_MOST_CANDIDATES, _MOST_ELEMENTS // len(y)))
    for degree in range(1, univariate.shape[-1]):
        stale += 1
        for q in q_norms:
            candidates = truncation(limits, degree, q, most)
            if candidates is None or candidates in seen:
                continue
            seen.append(candidates)
            indices = torch.tensor(candidates, device=y.device)
            score, error, kept = least_angle(products(univariate, indices)[:, 1:], y, folds, penalised)
            if score < best[0] - 1e-6:
                best = (score, error, indices[[0, *(1 + k for k in kept)]])
                stale = 0
        if stale == 2:
            break
    return best[2], best[1]


def least_angle(
    columns: Tensor, y: Tensor, folds: Tensor | None = None, penalised: bool = True
) -> tuple[float, float, list[int]]:
    """The best least-squares fit along the path: its score, its held-out mean squared error, and its columns.

    Runs are left out singly, or by `folds` where they come in groups. With k of M columns, the score is ln of that
    error, plus (k + 2 ln C(M, k)) / N if `penalised`. That allows for the search: the best of many useless columns
    lowers the error by about 2 ln M / N, and one of high degree then does great harm in the tails.
    """
    count = len(y)
    best = (math.inf, math.inf, list[int]())
    members = [] if folds is None else [folds == fold for fold in folds.unique()]
    residual = y.clone()
    leverage = torch.zeros_like(y)
    for active, basis in _path(columns, y, min(MOST_TERMS - 1, count // 3)):
        residual -= basis[-1] * (basis[-1] @ residual)
        leverage += basis[-1].square()
        errors = [_without(basis[:, rows], residual[rows]) for rows in members]
        held_out = torch.cat(errors) if errors else residual / (1 - leverage).clamp_min(1e-9)
        error = max(float(held_out.square().mean()), _LEAST_ERROR)
        penalty = len(active) + 2 * math.log(math.comb(columns.shape[1], len(active))) if penalised else 0.0
        score = math.log(error) + penalty / count
        if score < best[0]:
            best = score, error, list(active)
        if len(active) >= len(best[2]) + _PATIENCE or error == _LEAST_ERROR:
            break
    return best


def _without(part: Tensor, residual: Tensor) -> Tensor:
    """The residuals of some runs had they been left out, from their part (terms, runs) of an orthonormal basis."""
    rest = torch.eye(len(part)).to(part) * (1 + 1e-9) - part @ part.mT
    return residual + torch.linalg.solve(rest, part @ residual) @ part


def _path(columns: Tensor, y: Tensor, steps: int) -> Iterator[tuple[list[int], Tensor]]:
    """Least-angle regression (Efron et al. 2004), on a QR factorisation that grows by a column a step.

    Yields the active columns, and an orthonormal basis (1 + active, runs) of the constant and them.
    """
    x = (columns - columns.mean(0)).mT.contiguous()
    norms = x.norm(dim=-1)
    free = norms > 1e-9
    x = x / norms.clamp_min(1e-9)[:, None]
    basis, pulls = y.new_empty(steps + 1, len(y)), y.new_zeros(steps)
    basis[0] = len(y) ** -0.5
    active = list[int]()
    correlations = x @ y
    rates = torch.zeros_like(norms)
    level = correlations.abs().max() if len(x) else 0.0
    yield active, basis[:1]
    while len(active) < steps and free.any():
        # Move along the equiangular direction until another column is as correlated with the residual.
        rising = (level - correlations) / (1 - rates).clamp_min(1e-12)
        falling = (level + correlations) / (1 + rates).clamp_min(1e-12)
        length, entering = torch.minimum(rising, falling).masked_fill(~free, torch.inf).min(0)
        k = len(active)
        free[entering] = False
        overlap = basis[1 : k + 1] @ x[entering]
        new = x[entering] - overlap @ basis[1 : k + 1]
        if (size := new.norm()) < 1e-5:
            continue
        correlations = correlations - length * rates
        level = level - length
        basis[k + 1], pulls[k] = new / size, (correlations[entering].sign() - overlap @ pulls[:k]) / size
        rates += pulls[k] * (x @ basis[k + 1])
        active.append(int(entering))
        yield active, basis[: k + 2]
