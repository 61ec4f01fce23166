"""One correlation matrix from few runs of many EDPs."""

import torch
from torch import Tensor

_SHRINKAGES = (1e-6, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
_FOLDS = 5
_MOST_SPARSE = 60


def pooled_correlation(scores: Tensor, groups: Tensor) -> Tensor:
    """The correlation of (runs, EDPs) scores with mean zero.

    The candidates are the sample correlation and a sparser one, each mixed with the identity in several shares. The
    one with the best likelihood on held-out groups wins.
    """
    folds = groups.unique(return_inverse=True)[1] % _FOLDS
    held = [scores[folds == fold] for fold in folds.unique()]
    counts = scores.new_tensor([len(part) for part in held])
    products = scores.mT @ scores
    apart = torch.stack([part.mT @ part for part in held])
    sample = _normalised(torch.cat([products - apart, products[None]]))
    rows = torch.cat([len(scores) - counts, counts.sum()[None]])
    sparse = 2 < len(products) <= min(_MOST_SPARSE, int(rows.min()) - 2)
    candidates = torch.stack([sample, _sparse(sample, rows)] if sparse else [sample])
    values, vectors = torch.linalg.eigh(candidates[:, :-1])
    shares = scores.new_tensor(_SHRINKAGES)
    mixed = values.clamp_min(0).lerp(torch.ones_like(values), shares[:, None, None, None])
    cost = ((vectors * (apart @ vectors)).sum(-2) / mixed + counts[:, None] * mixed.log()).sum((-2, -1))
    share, kind = divmod(int(cost.argmin()), len(candidates))
    return candidates[kind, -1].lerp(torch.eye(len(products)).to(scores), shares[share])


def _normalised(covariance: Tensor) -> Tensor:
    scale = covariance.diagonal(dim1=-2, dim2=-1).clamp_min(1e-12).rsqrt()
    correlation = scale[..., :, None] * covariance * scale[..., None, :]
    correlation.diagonal(dim1=-2, dim2=-1).fill_(1)
    return correlation


def _sparse(sample: Tensor, rows: Tensor) -> Tensor:
    """Regress each EDP on those before it, with a prior variance for each coefficient chosen by the evidence.

    Given its neighbours, a storey's demand says little about a distant one's, so most coefficients shrink away
    (Tipping 2001). `sample` is a batch of correlation matrices, and `rows` the runs behind each.
    """
    identity = torch.eye(sample.shape[-1]).to(sample)
    earlier = torch.ones_like(identity).tril(-1)
    rows = rows[:, None, None]
    prior = 0.3 * earlier.expand_as(sample)
    noise = torch.ones_like(sample[..., :1])
    for _ in range(12):
        spread = prior.sqrt()
        precision = (rows / noise)[..., None] * spread[..., None] * sample[:, None] * spread[..., None, :] + identity
        covariance = torch.linalg.inv(precision)
        slopes = spread * (covariance @ (spread * sample * rows / noise)[..., None])[..., 0]
        left = covariance.diagonal(dim1=-2, dim2=-1)
        residual = identity - slopes
        squares = (residual @ sample * residual).sum(-1, keepdim=True)
        noise = (squares * rows / (rows - (1 - left).sum(-1, keepdim=True))).clamp_min(1e-8)
        typical = (prior * left).sum(-1, keepdim=True) / earlier.sum(-1, keepdim=True).clamp_min(1)
        prior = earlier * (slopes.square() + 0.5 * typical) / (1.3 - left)
    root = torch.linalg.solve_triangular(residual, identity * noise.sqrt(), upper=False)
    return _normalised(root @ root.mT)
