"""The part of an emulator that keeps what it derives from its parameters, such as a Cholesky factor."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from torchseis.distributions import in_transform, outside_transforms
from torchseis.emulators._state import Snapshot, differentiated, refusing, tensors, twin
from torchseis.errors import InputError
from torchseis.tables import listed


class CachingModule(nn.Module):
    """A module whose derived values always follow its parameters and buffers, in value and in gradient."""

    _takes_transforms: ClassVar[bool] = True
    """Whether it predicts inside `torch.func.vmap`, `jacrev` and the like."""

    def __init__(self) -> None:
        super().__init__()
        self._cache: dict[Any, Any] = {}
        self._differentiating = False

    def _without_gradient(self) -> list[Tensor]:
        """The parameters in which autograd would not give a prediction's true gradient, so that it must be refused."""
        return []

    def _forget(self) -> None:
        """Drop all that was derived from the parameters and buffers. Any submodule may have this method too."""
        self._cache = {}

    def refresh(self) -> Snapshot:
        """Forget what was derived, if a parameter or buffer has changed since. Returns a token of the present state."""
        state = tensors(self)
        if "state" not in self._cache or not outside_transforms(lambda: self._cache["state"].matches(state)):
            self._forget_all()
            self._cache["state"] = outside_transforms(lambda: Snapshot(state))
        return self._cache["state"]

    def _forget_all(self) -> None:
        for part in self.modules():
            getattr(part, "_forget", lambda: None)()

    def current_state(self, points: Tensor) -> tuple[Self, Tensor]:
        """The emulator and the points to predict with, for values and derivatives that are true to the present state.

        If a derivative in the parameters is being taken, that is a twin which derives everything anew under autograd.
        """
        self._refuse_transform()
        wanted = differentiated(tensors(self))
        if not wanted:
            self.refresh()
            return self, points
        parts = [part for part in self.modules() if isinstance(part, CachingModule)]
        fixed = {id(each) for each in self.buffers()} | {id(each) for p in parts for each in p._without_gradient()}
        other = twin(self, lambda tensor: tensor.detach() if id(tensor) in fixed else tensor)
        other._forget_all()
        for part in other.modules():
            if isinstance(part, CachingModule):
                part._differentiating = True
        refused = {id(each): each for each in wanted if id(each) in fixed}
        names = [name for name, each in (*self.named_parameters(), *self.named_buffers()) if id(each) in refused]
        message = (
            f"The predictions of {self.name} have no gradient in {listed(names)}. Set requires_grad_(False) there; "
            "gradients in the points need no other. Every emulator but auto has one in all its parameters."
        )
        return other, refusing(points, list(refused.values()), message)

    def _refuse_transform(self) -> None:
        if in_transform() and not self._takes_transforms:
            raise InputError(
                f"{self.name} computes outside PyTorch, so it cannot run inside torch.func's vmap, grad or jacrev. "
                "Give it all the points at once, and take gradients with torch.autograd."
            )

    def cached(self, key: Any, make: Callable[[], Any]) -> Any:
        """Keep something that is derived from the trained parameters, such as a Cholesky factor.

        It is made again if a parameter or buffer has changed, and it is not saved in a checkpoint.

        Args:
            key: Any hashable name for it.
            make: Computes it, from no arguments.

        Returns:
            The result of `make`.
        """
        if key not in self._cache and self._differentiating:
            self._cache[key] = make()
        elif key not in self._cache:
            with torch.inference_mode(False):
                self._cache[key] = outside_transforms(make)
        return self._cache[key]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_cache": {}}
