"""The compiled loop that steps short shear buildings through a ground motion, by central differences.

`LANES` buildings advance together, as the innermost loop, so that the compiler turns it into vector instructions. Two
things keep it so. All values lie in one array at fixed offsets, which proves that they do not overlap. And choices are
made by arithmetic, since a value that is stored only under a condition becomes a slow masked store.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
LANES = 32
# Where each of a storey's values starts, in a block of buildings. The first fourteen describe it, per unit floor mass.
(
    STIFFNESS,  # of the peak-oriented spring, whose force is kept as force over this
    YIELD,
    CAP,
    HARDENING,
    SOFTENING,
    DETERIORATION,
    UNLOADING,
    PINCHING,
    PLASTIC_STIFFNESS,  # of the elastic-perfectly plastic spring
    PLASTIC_STRENGTH,
    LINEAR_STIFFNESS,  # which P-Δ makes negative
    DASHPOT,
    COUPLING,
    MASS_DAMPING,
    _DISPLACEMENT,
    _VELOCITY,
    _DRIFT,
    _FORCE,
    _PLASTIC_FORCE,
    _MOST,
    _LEAST,
    _START_UP,
    _START_DOWN,
    _LOSS,
    _DAMAGE,
    _SLOPE,
    _FLEXIBILITY,
    _SHEAR,
    _MEAN_DRIFT,
    _PEAK_DRIFT,
    _PEAK_ACCELERATION,
    STOREY,
) = range(0, 32 * LANES, LANES)
RESIDUAL = 0.1
_ZERO, _HALF, _ONE, _FAR = (np.float32(value) for value in (0, 0.5, 1, 1e3))
_OPTIONS: dict[str, Any] = {"fastmath": {"nnan", "ninf", "nsz", "contract"}, "error_model": "numpy"}
_inlined = numba.njit(inline="always", **_OPTIONS)


@_inlined
def _springs(w: Floats, rate: np.float32) -> None:
    """The shear in a storey. `w` starts at the floor below it, and `rate` is one over the time step."""
    for i in range(STOREY, STOREY + LANES):
        damage = _ONE - w[YIELD + i] / max(w[_MOST + i], w[_LEAST + i])
        w[_DAMAGE + i] = damage
        w[_SLOPE + i] = _ONE - w[UNLOADING + i] * damage
        w[_FLEXIBILITY + i] = _ONE / w[_SLOPE + i]
    for i in range(STOREY, STOREY + LANES):
        drift = w[_DISPLACEMENT + i] - w[_DISPLACEMENT + i - STOREY]
        step = drift - w[_DRIFT + i]
        # The peak-oriented spring is mirrored, so that it always moves in the positive direction.
        sign = np.copysign(_ONE, step)
        rising = _HALF + _HALF * sign
        before = w[_FORCE + i]
        peak = max(w[_LEAST + i] + rising * (w[_MOST + i] - w[_LEAST + i]), sign * drift)
        start = w[_START_DOWN + i] + rising * (w[_START_UP + i] - w[_START_DOWN + i])
        crossing = sign * (w[_DRIFT + i] - before * w[_FLEXIBILITY + i])
        start += (_HALF - np.copysign(_HALF, sign * before)) * (crossing - start)
        backbone = w[YIELD + i] + w[HARDENING + i] * (min(peak, w[CAP + i]) - w[YIELD + i])
        backbone -= w[SOFTENING + i] * max(peak - w[CAP + i], _ZERO)
        backbone = max(backbone * (_ONE - min(w[_LOSS + i], _ONE)), np.float32(RESIDUAL) * w[YIELD + i])
        along = max(sign * drift - start, _ZERO) / max(peak - start, np.float32(1e-12))
        reloading = backbone * along * (_ONE - w[PINCHING + i] * w[_DAMAGE + i] * (_ONE - along))
        force = sign * min(sign * before + w[_SLOPE + i] * abs(step), reloading)
        w[_LOSS + i] += w[DETERIORATION + i] * (force + before) * (step - (force - before) * w[_FLEXIBILITY + i])
        w[_FORCE + i] = force
        w[_MOST + i] = max(w[_MOST + i], drift)
        w[_LEAST + i] = max(w[_LEAST + i], -drift)
        w[_START_UP + i] += rising * (start - w[_START_UP + i])
        w[_START_DOWN + i] = start + rising * (w[_START_DOWN + i] - start)
        plastic = w[_PLASTIC_FORCE + i] + w[PLASTIC_STIFFNESS + i] * step
        plastic = min(max(plastic, -w[PLASTIC_STRENGTH + i]), w[PLASTIC_STRENGTH + i])
        w[_PLASTIC_FORCE + i] = plastic
        linear = w[LINEAR_STIFFNESS + i] * drift + w[DASHPOT + i] * step * rate
        w[_SHEAR + i] = w[STIFFNESS + i] * force + plastic + linear
        w[_DRIFT + i] = drift
        w[_PEAK_DRIFT + i] += max(abs(drift) - w[_PEAK_DRIFT + i], _ZERO)


@_inlined
def _couple(w: Floats, share: np.float32, roof: np.float32) -> None:
    """Add the shear with which walls or continuous columns resist a storey's drift beyond the mean.

    The mean drift, `share` of the roof's displacement, is handed down from the roof, where `roof` is 1.
    """
    for i in range(LANES):
        w[_MEAN_DRIFT + i] = w[_MEAN_DRIFT + STOREY + i] + roof * share * w[_DISPLACEMENT + i]
        w[_SHEAR + i] += w[COUPLING + i] * (w[_DRIFT + i] - w[_MEAN_DRIFT + i])


@_inlined
def _floor(w: Floats, ground: np.float32, dt: np.float32) -> None:
    """Move a floor on by one step. Its velocity is that halfway through the step."""
    for i in range(LANES):
        damping = w[MASS_DAMPING + i]
        pushing = w[_SHEAR + STOREY + i] - w[_SHEAR + i] - ground - damping * w[_VELOCITY + i]
        acceleration = pushing / (_ONE + _HALF * dt * damping)
        w[_VELOCITY + i] += dt * acceleration
        w[_DISPLACEMENT + i] = min(max(w[_DISPLACEMENT + i] + dt * w[_VELOCITY + i], -_FAR), _FAR)
        w[_PEAK_ACCELERATION + i] += max(abs(acceleration + ground) - w[_PEAK_ACCELERATION + i], _ZERO)


@numba.njit(cache=True, nogil=True, **_OPTIONS)
def step_blocks(blocks: Floats, ground: Floats, scales: Floats, dt: np.float32) -> Floats:
    """The peak drifts in m and then the peak floor accelerations in m/s², as (scales, blocks, LANES, 2 storeys).

    Args:
        blocks: (blocks, (storeys + 2) STOREY), with an empty level for the ground and another above the roof.
        ground: The ground acceleration in m/s², at the step `dt`.
        scales: The factors that multiply it.
        dt: The time step in s, within the stability limit of every building.
    """
    storeys = blocks.shape[1] // STOREY - 2
    peaks = np.empty((len(scales), len(blocks), LANES, 2 * storeys), np.float32)
    share = np.float32(1 / storeys)
    for run in range(len(scales)):
        for block in range(len(blocks)):
            w = blocks[block].copy()
            for level in range(STOREY, (storeys + 1) * STOREY, STOREY):
                for i in range(level, level + LANES):
                    w[_MOST + i] = w[_LEAST + i] = w[YIELD + i]
            for acceleration in ground:
                for storey in range(storeys):
                    _springs(w[storey * STOREY :], _ONE / dt)
                for storey in range(storeys, 0, -1):
                    _couple(w[storey * STOREY :], share, np.float32(storey == storeys))
                for storey in range(1, storeys + 1):
                    _floor(w[storey * STOREY :], acceleration * scales[run], dt)
            for storey in range(storeys):
                for i in range(LANES):
                    peaks[run, block, i, storey] = w[(storey + 1) * STOREY + _PEAK_DRIFT + i]
                    peaks[run, block, i, storeys + storey] = w[(storey + 1) * STOREY + _PEAK_ACCELERATION + i]
    return peaks
