"""Working inside `torch.func.vmap`, `jacrev` and their kin. PyTorch has no public names for these three things."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor
from torch._C._functorch import get_unwrapped, is_functorch_wrapped_tensor


def in_transform() -> bool:
    return torch._C._are_functorch_transforms_active()


def outside_transforms() -> AbstractContextManager[object]:
    """Tensors made in this context are plain ones, which can be kept after the transform has ended."""
    if not in_transform():  # An ordinary prediction then needs nothing that another release of PyTorch may lack.
        return nullcontext()
    from torch._functorch.pyfunctorch import temporarily_clear_interpreter_stack

    return temporarily_clear_interpreter_stack()


def count_true(mask: Tensor) -> int:
    """How many elements are true. Inside `vmap`, where Python cannot branch on a tensor, it counts the whole batch."""
    while is_functorch_wrapped_tensor(mask):
        mask = get_unwrapped(mask)
    return int(mask.count_nonzero())
