"""Keeping what an emulator derives from its parameters and buffers true to them, in value and in gradient."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.autograd.forward_ad import unpack_dual

from torchseis.errors import InputError

_Module = TypeVar("_Module", bound=nn.Module)


def tensors(module: nn.Module) -> list[Tensor]:
    """Every parameter and buffer. Each prediction asks, and this is several times quicker than `parameters()`."""
    found = [each for each in (*module._parameters.values(), *module._buffers.values()) if each is not None]
    for child in module._modules.values():
        if child is not None:
            found += tensors(child)
    return found


class Snapshot:
    """A copy of some tensors' values. Their version counters would miss a change through `.data` or NumPy."""

    def __init__(self, state: Sequence[Tensor]) -> None:
        self._values = [each.detach().clone() for each in state]

    def matches(self, state: Sequence[Tensor]) -> bool:
        return len(state) == len(self._values) and all(map(_same, state, self._values))


def _same(first: Tensor, second: Tensor) -> bool:
    if first.device != second.device or first.shape != second.shape:
        return False
    return torch.equal(first, second) or bool(torch.isclose(first, second, 0, 0, equal_nan=True).all())


def differentiated(state: Iterable[Tensor]) -> list[Tensor]:
    """The tensors that a derivative is being taken in, in reverse or in forward mode."""
    recording = torch.is_grad_enabled()
    return [each for each in state if (recording and each.requires_grad) or unpack_dual(each).tangent is not None]


def twin(module: _Module, convert: Callable[[Tensor], Tensor] = lambda tensor: tensor) -> _Module:
    """A module of its own on the same tensors, which keeps them if the original is given others."""
    copy = object.__new__(type(module))
    vars(copy).update(vars(module))
    for name, each in (("_parameters", convert), ("_buffers", convert), ("_modules", lambda m: twin(m, convert))):
        vars(copy)[name] = {key: None if value is None else each(value) for key, value in vars(module)[name].items()}
    return copy


def refusing(points: Tensor, state: Sequence[Tensor], message: str) -> Tensor:
    """The points, such that a derivative in `state` of anything that is computed from them raises `message`."""
    return points + _Refusal.apply(message, *state).to(points.device) if state else points


class _Refusal(torch.autograd.Function):
    """Zero. Autograd comes here only if it is asked for a derivative in one of the tensors."""

    generate_vmap_rule = True

    @staticmethod
    def forward(message: str, *state: Tensor) -> Tensor:
        return torch.zeros((), dtype=torch.float64)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.message = inputs[0]

    @staticmethod
    def backward(ctx: Any, *_: Tensor) -> Any:
        raise InputError(ctx.message)

    @staticmethod
    def jvp(ctx: Any, *_: Tensor) -> Any:
        raise InputError(ctx.message)
