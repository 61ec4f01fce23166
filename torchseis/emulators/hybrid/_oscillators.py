"""A bank of cheap nonlinear models, and their peak responses to scaled records."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray

from torchseis.emulators.hybrid._motion import Motion
from torchseis.units import G

Array = NDArray[np.float64]
_STEPS_PER_PERIOD = 28
_STEPS_PER_DOUBLING = 4
_PLASTIC_HARDENING = 0.3  # The bilinear spring's hardening, as a share of the peak-oriented spring's.


@dataclass(frozen=True)
class Oscillators:
    """Shear buildings with equal floor masses. Every field but the first and last is an array with one value for each.

    A storey has a peak-oriented spring with a trilinear backbone and a bilinear spring in parallel.

    Attributes:
        storeys: The number of storeys. With one, these are single-degree-of-freedom oscillators.
        period: The first period in s, with P-Δ.
        strength: The spectral acceleration at yield in g, for a straight-line mode.
        hardening: The peak-oriented spring's slope after yield, over its initial stiffness.
        cap: The ductility at which it starts to soften.
        softening: Its downward slope after the cap. It keeps a tenth of its strength.
        p_delta: The stability coefficient.
        bilinear: The bilinear spring's share of the stiffness.
        bilinear_yield: Its yield displacement, over that of the peak-oriented spring.
        damping: The damping ratio of the first mode.
        higher_damping: That at a third of the first period, as far as Rayleigh damping allows.
        deterioration: The share of strength that is lost for each Fy·uy of dissipated energy.
        unloading: The share of the unloading stiffness that is lost at large ductility.
        pinching: How far the reloading path sags, from 0 for a straight line to 1 for a parabola.
        coupling: The stiffness against uneven storey drifts, over the mean storey stiffness. Walls have much.
        stiffness_taper: The storeys' stiffness follows their design shear to this power.
        strength_taper: The same for their strength.
        refinement: How many times finer than usual the time step is.
    """

    storeys: int
    period: Array
    strength: Array
    hardening: Array
    cap: Array
    softening: Array
    p_delta: Array
    bilinear: Array
    bilinear_yield: Array
    damping: Array
    higher_damping: Array
    deterioration: Array
    unloading: Array
    pinching: Array
    coupling: Array
    stiffness_taper: Array
    strength_taper: Array
    refinement: int = 1

    def __len__(self) -> int:
        return len(self.period)

    def matrix(self) -> Array:
        """(oscillators, properties), which `Oscillators(storeys, *matrix.T)` reads."""
        return np.column_stack([getattr(self, field.name) for field in fields(self)[1:-1]])

    def main_properties(self) -> Array:
        """(oscillators, 3): the period, strength and damping."""
        return np.column_stack([self.period, self.strength, self.damping])

    def backbone(self, displacement: Array) -> Array:
        """(oscillators, displacements): the spectral acceleration in g that pushes one storey that far, in m."""
        stiffness = (2 * np.pi / self.period) ** 2 / G
        springs = stiffness * (1 + self.p_delta)
        u = displacement[:, None] * springs / self.strength
        trilinear = np.minimum(u, 1) + self.hardening * (u.clip(1, self.cap) - 1)
        trilinear = np.maximum(trilinear - self.softening * (u - self.cap).clip(0), 0.1 * np.minimum(u, 1))
        slope = _PLASTIC_HARDENING * self.hardening
        bilinear = (1 - slope) * np.minimum(u, self.bilinear_yield) + slope * u
        force = self.strength * (trilinear + self.bilinear * (bilinear - trilinear))
        return (force - self.p_delta * stiffness * displacement[:, None]).T

    def respond(self, motions: Sequence[Motion], scales: Sequence[Array]) -> list[Array]:
        """For each motion, (its scales, oscillators, 2 storeys): peak drifts in m, then floor accelerations in m/s²."""
        from torchseis.emulators.hybrid._stepping import step_blocks

        order, groups = self._blocks
        place = np.argsort(order, kind="stable")[np.searchsorted(np.sort(order), np.arange(len(self)))]

        def one(motion: Motion, factors: Array) -> Array:
            grounds = motion.resampled(list(groups))
            peaks = [
                step_blocks(blocks, ground, factors.astype(np.float32), np.float32(dt))
                for blocks, (ground, dt) in zip(groups.values(), grounds, strict=True)
            ]
            return np.concatenate(peaks, 1).reshape(len(factors), len(order), -1)[:, place].astype(np.float64)

        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            return list(pool.map(one, motions, scales))

    def storey_properties(self) -> dict[str, Array]:
        """Each storey's springs and dashpots per unit floor mass, as (oscillators, storeys), and a stable time step."""
        count = self.storeys
        height = np.arange(1.0, count + 1)
        shear = np.cumsum(height[::-1])[::-1] / height.sum()
        stiffness = shear ** self.stiffness_taper[:, None]
        coupling = self.coupling[:, None] * stiffness.mean(1, keepdims=True)
        to_drift = np.eye(count) - np.eye(count, k=-1)
        matrix = stiffness[..., None] * np.eye(count) + coupling[..., None] * (np.eye(count) - 1 / count)
        eigenvalues = np.linalg.eigvalsh(to_drift.T @ matrix @ to_drift)
        first = 2 * np.pi / self.period[:, None]
        factor = first**2 / eigenvalues[:, :1]
        stiffness = stiffness * factor
        weight = height[::-1] * np.square(height).sum() / height.sum()
        geometric = np.minimum(self.p_delta[:, None] * first**2 * weight, stiffness / 2)
        springs = stiffness + geometric
        strength = self.strength[:, None] * G * shear ** self.strength_taper[:, None]
        strength = strength * height.sum() ** 2 / np.square(height).sum()
        damping = self.damping[:, None]
        beta = ((3 * self.higher_damping[:, None] - damping) / (4 * first)).clip(0, 2 * damping / first) * (count > 1)
        highest = np.sqrt(eigenvalues[:, -1:] * factor)
        stable = 2 / highest * (np.hypot(1, beta * highest / 2) - beta * highest / 2)
        share = self.bilinear[:, None]
        slope = _PLASTIC_HARDENING * self.hardening[:, None]
        return {
            "stiffness": springs * (1 - share),
            "yield": strength / springs,
            "cap": strength / springs * self.cap[:, None],
            "hardening": self.hardening[:, None],
            "softening": self.softening[:, None],
            "deterioration": self.deterioration[:, None] / 2 * (springs / strength) ** 2,
            "unloading": self.unloading[:, None],
            "pinching": self.pinching[:, None],
            "plastic_stiffness": springs * share * (1 - slope),
            "plastic_strength": strength * share * (1 - slope) * self.bilinear_yield[:, None],
            "linear_stiffness": springs * share * slope - geometric,
            "dashpot": beta * stiffness,
            "coupling": coupling * factor,
            "mass_damping": 2 * damping * first - beta * first**2,
            "step": np.minimum(0.85 * stable, self.period[:, None] / _STEPS_PER_PERIOD) / self.refinement,
        }

    @cached_property
    def _blocks(self) -> tuple[NDArray[np.intp], dict[float, NDArray[np.float32]]]:
        """The oscillator in each lane, and the blocks of lanes by their time step. Similar steps share a block."""
        from torchseis.emulators.hybrid import _stepping

        lanes = _stepping.LANES
        properties = self.storey_properties()
        steps = properties.pop("step")[:, 0]
        order = np.argsort(steps, kind="stable")
        order = np.pad(order, (0, -len(order) % lanes), mode="edge")
        values = np.zeros((len(self), self.storeys + 2, _stepping.STOREY // lanes), np.float32)
        for name, value in properties.items():
            values[:, 1:-1, getattr(_stepping, name.upper()) // lanes] = value
        blocks = (
            values[order].reshape(len(order) // lanes, lanes, -1).transpose(0, 2, 1).reshape(-1, values[0].size * lanes)
        )
        rounded = np.exp2(np.floor(np.log2(steps[order[::lanes]]) * _STEPS_PER_DOUBLING) / _STEPS_PER_DOUBLING)
        return order, {float(dt): np.ascontiguousarray(blocks[rounded == dt]) for dt in np.unique(rounded)}
