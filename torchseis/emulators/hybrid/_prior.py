"""The prior for a structure, as a map from standard normal variables to oscillators."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseis._config import number
from torchseis.emulators.hybrid._oscillators import Array, Oscillators
from torchseis.errors import InputError

DIMENSIONS = 16
_SHORTEST = 0.02
_LONGEST = 20.0


@dataclass(frozen=True)
class Prior:
    """A distribution of oscillators.

    Attributes:
        storeys: Their number of storeys.
        period: The median first period in s.
        period_dispersion: The standard deviation of its logarithm.
        strength: The median spectral acceleration at yield, in g.
        strength_dispersion: The standard deviation of its logarithm.
        collapses: Whether they soften and feel P-Δ. Without that, none can collapse.
        pushover: The "hardening", "cap" and "softening" of the structure's pushover curve, as far as it shows them.
        refinement: As in `Oscillators`.
    """

    storeys: int
    period: float
    period_dispersion: float
    strength: float
    strength_dispersion: float
    collapses: bool
    pushover: dict[str, float] | None = None
    refinement: int = 1

    def oscillators(self, normal: Tensor) -> Oscillators:
        """One oscillator for each row of `normal` (oscillators, DIMENSIONS)."""
        z = normal.numpy().T
        u = torch.special.ndtr(normal).numpy().T
        bank = Oscillators(
            storeys=self.storeys,
            period=self.period * np.exp(self.period_dispersion * z[0].clip(-4, 4)),
            strength=self.strength * np.exp(self.strength_dispersion * z[1]),
            hardening=0.3 * u[2],
            cap=_between(3, 20, u[3]),
            softening=0.25 * u[4] ** 2 * self.collapses,
            p_delta=0.08 * u[5] ** 3 * self.collapses,
            bilinear=(1.15 * u[6] ** 2 - 0.1).clip(0, 1),
            bilinear_yield=_between(0.25, 1.2, u[7]),
            damping=_between(0.02, 0.075, u[8]),
            higher_damping=_between(0.01, 0.07, u[9]),
            deterioration=0.02 * u[10] ** 3,
            unloading=0.7 * u[11],
            pinching=(3 * u[12] - 2).clip(0, 1),
            coupling=3 * u[13] ** 2,
            stiffness_taper=1.1 * u[14],
            strength_taper=1.1 * u[15],
            refinement=self.refinement,
        )
        return self._shaped(bank, z)

    def _shaped(self, bank: Oscillators, z: Array) -> Oscillators:
        """Follow the pushover curve loosely: a storey's backbone is not the building's, and cycles weaken it."""
        curve = self.pushover or {}
        if "hardening" in curve:
            bank = replace(bank, hardening=(curve["hardening"] + bank.p_delta + 0.04 * z[2]).clip(0, 0.6))
        if "cap" in curve:
            bank = replace(bank, cap=1 + (curve["cap"] - 1) * np.exp(0.4 * z[3]))
        if "softening" in curve and self.collapses:
            bank = replace(bank, softening=(curve["softening"] * np.exp(0.5 * z[4]) - bank.p_delta).clip(0, 1))
        return bank


def sobol_normals(count: int, seed: int) -> Tensor:
    """(count, DIMENSIONS) quasi-random standard normals."""
    uniform = torch.quasirandom.SobolEngine(DIMENSIONS, scramble=True, seed=seed % 2**62).draw(
        count, dtype=torch.float64
    )
    return torch.special.ndtri(uniform.clamp(1e-6, 1 - 1e-6))


def _between(low: float, high: float, uniform: Array) -> Array:
    return low * (high / low) ** uniform


def checked_period(period: Any) -> float:
    if not _SHORTEST <= (value := number(period, "period", positive=True)) <= _LONGEST:
        raise InputError(f"period is {value:g}. Give the first period in seconds, from {_SHORTEST:g} to {_LONGEST:g}.")
    return value
