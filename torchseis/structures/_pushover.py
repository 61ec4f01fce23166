"""A pushover curve and its equivalent oscillator."""

from dataclasses import dataclass

import numpy as np

from torchseis.errors import InputError
from torchseis.structures._settings import number
from torchseis.structures._shear import ShearBuilding


@dataclass(frozen=True, eq=False)
class Pushover:
    """A frame's response to the forces mφ of its first mode φ, scaled to one at the roof.

    Attributes:
        displacement: Of each floor at each step, (steps, storeys), in m.
        base_shear: (steps,), in N.
        heights: Of the storeys, in m.
        participation: Γ = Σmφ/Σmφ².
        effective_mass: M* = ΓΣmφ, in kg.
        collapsed: Whether the curve ends in a collapse, rather than in a step that did not converge.
    """

    displacement: np.ndarray
    base_shear: np.ndarray
    heights: np.ndarray
    participation: float
    effective_mass: float
    collapsed: bool

    def oscillator(
        self, damping_ratio: float = 0.05, fit_drift_ratio: float = 0.03, *, residual_drift: bool = False
    ) -> ShearBuilding:
        """The bilinear oscillator of mass M* whose force is the base shear and whose drift is the roof's over Γ.

        Up to a roof drift ratio of `fit_drift_ratio` it has the curve's area and end point, and its elastic branch is
        the secant at 60% of the largest base shear. P-Δ is in the curve, so the second branch may fall.
        """
        drift = self.displacement[:, -1] / self.participation
        height = self.heights.sum() / self.participation  # so that the oscillator's drift ratio is the roof's
        end = min(number("fit_drift_ratio", fit_drift_ratio, 0, 1) * height, drift[-1])
        x = np.append(drift[drift < end], end)
        force = np.interp(x, drift, self.base_shear)
        peak = force.max()
        stiffness = 0.6 * peak / np.interp(0.6 * peak, np.maximum.accumulate(force), x)
        shortfall = stiffness * end - force[-1]
        if shortfall < 0.01 * peak:
            raise InputError(
                f"The frame has not yielded at a roof drift ratio of {end / height:.3g}, so no oscillator can be "
                "fitted. Raise fit_drift_ratio and the frame's collapse_drift_ratio."
            )
        yield_drift = (2 * np.trapezoid(force, x) - force[-1] * end) / shortfall
        return ShearBuilding(
            self.effective_mass,
            stiffness,
            height=height,
            yield_drift=yield_drift,
            hardening=(force[-1] / stiffness - yield_drift) / (end - yield_drift),
            damping_ratio=damping_ratio,
            residual_drift=residual_drift,
        )
