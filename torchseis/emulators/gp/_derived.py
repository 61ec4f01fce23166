"""What a GPyTorch module derives from its parameters, and how long it lives."""

from collections.abc import Callable
from typing import Any

import torch
from torch import nn

from torchseis.distributions import outside_transforms
from torchseis.emulators._state import Snapshot, differentiated, tensors


class Derived:
    """A value that is kept for as long as a module's parameters and buffers stay as they are. A copy starts empty."""

    def __init__(self) -> None:
        self._state: Snapshot | None = None
        self._value: Any = None

    def of(self, module: nn.Module, make: Callable[[], Any]) -> Any:
        state = tensors(module)
        if differentiated(state):
            return make()
        known = self._state
        if known is None or not outside_transforms(lambda: known.matches(state)):
            with torch.inference_mode(False):
                self._value = outside_transforms(make)
                self._state = outside_transforms(lambda: Snapshot(state))
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, ()


def free_when_unused(module: nn.Module) -> None:
    """Drop the hook by which a GPyTorch module refers to itself. It is only for `load_strict_shapes(False)`.

    With it, the training data of every refit would stay in memory until Python next looked for cycles.
    """
    module._load_state_dict_pre_hooks.clear()
