"""The share of a goal's epistemic variance that some runs would remove."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchseis.active._botorch import AcquisitionFunction
from torchseis.active._goal import Goal
from torchseis.active._model import EmulatorModel, covariances, precisions
from torchseis.emulators import Posterior, cholesky, differentiated, forward_solve, refusing, tensors
from torchseis.errors import InputError

_NO_GRADIENT = "VarianceReduction has no gradient in the emulator's parameters. Call emulator.requires_grad_(False)."


@dataclass(frozen=True)
class Term:
    """One latent function's part in the goal.

    Attributes:
        index: Its place among the latent functions.
        posterior: Its uncertainty.
        cross: Encoded points to (points, functionals): its covariance with the functionals that make up the goal.
        variance: The sum of those functionals' variances.
    """

    index: int
    posterior: Posterior
    cross: Callable[[Tensor], Tensor]
    variance: float


class VarianceReduction(AcquisitionFunction):
    """A BoTorch acquisition function: the share of a goal's epistemic variance that q more runs would remove.

    To first order, the goal's errors are linear functionals Aᵀf(R) of each latent function f: an EDP's mean, the
    logarithm of its scatter, or the probit of collapse. Runs at X observe f with the precisions T. Whatever their
    results, they remove tr[Aᵀ C(R, X) (C(X, X) + T⁻¹)⁻¹ C(X, R) A] from that variance. C is the posterior covariance,
    and the hyperparameters are held fixed.

    Args:
        model: The emulator, as an `EmulatorModel` that is not conditioned on further runs.
        edp: One or more EDPs. By default, all.
        threshold: One or more, in the EDP's unit, or a mapping by EDP. The goal is then their fragility, and without
            any it is the whole distribution of the EDPs.
        hazard: A `HazardCurve` or its file. The goal is then the annual rates of the thresholds.
        im: The intensity measure. By default, the one chosen in training.
        priors: The inputs' distribution: a `Priors`, its mapping, or a YAML file.
        population: A table that samples that distribution. If both are None, the emulator must hold one of them.
        seed: Seeds the sample of the inputs.
        X_pending: (pending, inputs), runs that have been started and are not in the emulator. What they will remove is
            not counted again.
        target: A site's target, as in `suggest`.
        capacity_dispersion: Of each threshold, as in `fragility`.
        modelling_dispersion: On the IM, as in `fragility`.
    """

    def __init__(
        self,
        model: EmulatorModel,
        edp: Any = None,
        threshold: Any = None,
        *,
        hazard: Any = None,
        im: str | None = None,
        priors: Any = None,
        population: Any = None,
        seed: int = 0,
        X_pending: Tensor | None = None,
        target: Any = None,
        capacity_dispersion: Any = None,
        modelling_dispersion: float | None = None,
    ) -> None:
        if not isinstance(model, EmulatorModel):
            raise InputError(f"The model is a {type(model).__name__}. Wrap the emulator: EmulatorModel(emulator).")
        if model._observed is not None:
            raise InputError("The model is conditioned on further runs. Give the plain model, and those as X_pending.")
        super().__init__(model)
        self._emulator = model.emulator
        self._checked = model._points
        self._state = model.emulator.refresh()
        further = target, capacity_dispersion, modelling_dispersion
        self._asked = Goal.parse(model.emulator, edp, threshold, hazard, im, priors, population, seed, *further)
        self._goal = self._asked.attainable()
        self._terms = []
        parts = zip(model._posteriors(self._goal.edps), self._goal.functionals(), strict=True)
        with torch.no_grad():
            for index, (posterior, functional) in enumerate(parts):
                if functional is not None:
                    z = self._emulator.schema.encode(functional[0])
                    matrix = functional[1]
                    cross = posterior.against(z, matrix)
                    self._terms.append(Term(index, posterior, cross, float((cross(z) * matrix).sum())))
        self._variance = sum(term.variance for term in self._terms)
        if not self._variance > 1e-150:
            raise InputError(
                f"The emulator is sure of {self._goal.description} everywhere in the inputs' distribution, so no run "
                "can improve it. Check the thresholds and their unit, or widen the priors."
            )
        self.set_X_pending(X_pending)

    def forward(self, X: Tensor) -> Tensor:
        """The value of each batch of runs. It is differentiable in `X`.

        Args:
            X: (..., q, inputs), in the table's units and the emulator's order of inputs.

        Returns:
            (...): the share of the variance that each batch removes, from 0 to 1.
        """
        if self._emulator.refresh() is not self._state:
            raise InputError("The emulator's parameters have changed. Make a new VarianceReduction for it.")
        tracked = differentiated(tensors(self._emulator))
        batch = refusing(self._checked(X), tracked, _NO_GRADIENT).reshape(-1, *X.shape[-2:])
        pending = batch[0, :0] if self.X_pending is None else self._checked(self.X_pending)
        points = torch.cat([pending, batch.flatten(0, 1)])
        shape = batch.shape[:2]
        z = self._emulator.schema.encode(points)
        count = len(pending)
        roots = precisions(self._emulator(points), self._goal.edps).sqrt()
        total = batch.new_zeros(len(batch))
        for term in self._terms:
            # Everything is scaled by √T, so that a run which tells nothing needs no infinite noise.
            root = roots[:, term.index]
            cross = term.cross(z) * roots[:, term.index, None]
            own = root[count:].reshape(*shape, 1)
            new = cross[count:].unflatten(0, shape)
            within = covariances(term.posterior, z[count:].unflatten(0, shape)) * own * own.mT
            if count:
                between = term.posterior.covariance(z[:count], z) * root[:count, None] * root
                factor = cholesky(_plus_one(between[:, :count]))
                known = forward_solve(factor, between[:, count:]).mT.unflatten(0, shape)
                within = within - known @ known.mT
                new = new - known @ forward_solve(factor, cross[:count])
            total = total + forward_solve(cholesky(_plus_one(within)), new).square().sum((-2, -1))
        return (total / self._variance).reshape(X.shape[:-2])


def _plus_one(matrix: Tensor) -> Tensor:
    return matrix + torch.eye(matrix.shape[-1]).to(matrix)
