"""The mean and variance of EDPs in the table's own units, from their quantiles."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchseis.distributions._marginal import normal_log_pdf
from torchseis.distributions._transforms import count_true

_NODES = 8
"""In each unit of the normal score."""
_NEAREST_END = 5
_FARTHEST_END = 20
_NEGLIGIBLE = 1e-7
_OVERFLOWED = 1e150


def moment_about(centre: Tensor, quantile: Callable[[Tensor], Tensor], power: int) -> Tensor:
    """E(X − centre)^power, by the midpoint rule in the normal score. `quantile` maps scores to values of X.

    Each tail is followed until it adds nothing. If it never stops adding, as with a lognormal variable whose scatter
    is itself very uncertain, the moment is infinite.
    """
    offsets = ((torch.arange(_NODES).to(centre) + 0.5) / _NODES).reshape(-1, *[1] * centre.ndim)
    total = torch.zeros_like(centre)
    size = torch.zeros_like(centre)
    for side in (-1, 1):
        going = torch.ones_like(centre, dtype=torch.bool)
        for start in range(_FARTHEST_END):
            scores = side * (start + offsets) * going
            terms = (quantile(scores) - centre) ** power * normal_log_pdf(scores).exp() * going / _NODES
            total = total + terms.sum(0)
            size = size + terms.detach().abs().sum(0)
            if start + 1 >= _NEAREST_END:
                going = going & (terms[-1].abs() > _NEGLIGIBLE * size)
                if not count_true(going):
                    break
        total = torch.where(going | (size > _OVERFLOWED), side**power * torch.inf, total)
    return total
