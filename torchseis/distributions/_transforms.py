"""Working inside `torch.func.vmap`, `jacrev` and the like.

PyTorch's public way out of a transform is a `torch.autograd.Function`, whose `forward` runs on plain tensors.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.autograd import Function

_Result = TypeVar("_Result")


class _Probe(Function):
    """Transforms refuse a function without `setup_context`."""

    @staticmethod
    def forward(ctx: Any) -> None:
        return None


class _Outside(Function):
    """Calls `work` on the tensors as they are outside every transform, with any batch dimensions of `vmap`."""

    @staticmethod
    def forward(work: Callable[..., None], *tensors: Tensor) -> None:
        work(*tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: None) -> None:
        return None

    @staticmethod
    def vmap(info: Any, in_dims: Any, work: Callable[..., None], *tensors: Tensor) -> tuple[None, None]:
        return _Outside.apply(work, *tensors), None


def in_transform() -> bool:
    try:
        _Probe.apply()
    except RuntimeError:
        return True
    return False


def outside_transforms(make: Callable[..., _Result], *tensors: Tensor) -> _Result:
    """`make(*tensors)`, without gradients. The tensors that it makes are plain, and can outlive any transform."""
    if not in_transform():
        with torch.no_grad():
            return make(*tensors)
    made: list[_Result] = []
    _Outside.apply(lambda *plain: made.append(make(*plain)), *tensors)
    return made[0]


def count_true(mask: Tensor) -> int:
    """How many elements are true. Inside `vmap`, where Python cannot branch on a tensor, it counts the whole batch."""
    return outside_transforms(lambda plain: int(plain.count_nonzero()), mask)
