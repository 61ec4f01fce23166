"""The filtered white noise of Rezaeian & Der Kiureghian (2010), and its predictive equations (PEER report 2010/02)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numba
import numpy as np
from scipy import stats

from torchseis.errors import ExtrapolationWarning, InputError, warn
from torchseis.motions._record import Array, G, Record
from torchseis.motions._stochastic._model import Generators, MotionModel, Variable
from torchseis.motions._stochastic._modulation import GammaEnvelope, high_pass
from torchseis.motions._stochastic._predictive import Marginal, Regression, correlation_matrix

_LOWEST_FREQUENCY = 0.3  # Hz
_DECAY_KEPT = 10.0  # a pulse's response is followed down to exp(−10)
_BLOCK = 256
_DATA_RANGE = {"magnitude": (6.0, math.inf), "distance": (10.0, 100.0), "vs30": (600.0, math.inf)}

# The mean and standard deviation of ln Ia, with Ia in s·g.
_ARIAS_LEVELS = {"broadband_platform": (-5.021, 1.4318), "report": (-4.355, 1.608)}
# β0 to β4, τ and σ, for arias, d5_95, t_mid, f_mid, f_slope and zeta.
_TABLE = np.array(
    [
        [-1.844, -0.071, 2.944, -1.356, -0.265, 0.274, 0.594],
        [-6.195, -0.703, 6.792, 0.219, -0.523, 0.457, 0.569],
        [-5.011, -0.345, 4.638, 0.348, -0.185, 0.511, 0.414],
        [2.253, -0.081, -1.810, -0.211, 0.012, 0.692, 0.723],
        [-2.489, 0.044, 2.408, 0.065, -0.081, 0.129, 0.953],
        [-0.258, -0.477, 0.905, -0.289, 0.316, 0.682, 0.760],
    ]
)
_CORRELATIONS = [
    [-0.3555],
    [0.0066, 0.6729],
    [-0.1545, -0.1303, -0.2761],
    [0.1341, -0.1576, -0.1977, -0.2034],
    [-0.0078, -0.1958, -0.2188, 0.2814, -0.0137],
]


@dataclass(frozen=True)
class Rezaeian(MotionModel):
    """The filtered white noise of Rezaeian & Der Kiureghian (2010), with its predictive equations.

    White noise goes through an oscillator whose frequency changes with time, a gamma envelope, and a high-pass filter.
    `simulate` takes these parameters:

    - `arias`, the expected Arias intensity after the filter, in m/s;
    - `t_mid`, the time by which 45% of it has arrived, and `d5_95`, the time from 5% to 95%, in s;
    - `f_mid` in Hz and `f_slope` in Hz/s, which give the oscillator's frequency `f_mid` + `f_slope` (t − `t_mid`);
    - `zeta`, the oscillator's damping.

    Those that are not given are drawn from the scenario: `magnitude`, `distance` to the rupture in km, `vs30` in m/s,
    and `reverse`, which is 0 (the default) for strike-slip and 1 for reverse faulting.

    Args:
        dt: The time step, in s. It is halved, for a record that needs it, until a cycle has four samples.
        high_pass: The corner of the critically damped filter that brings the ground to rest, in Hz.
        arias_level: The distribution of the predicted Arias intensity. "broadband_platform" is that of SCEC's Broadband
            Platform. "report" takes the sample moments of PEER report 2010/02, which give two to three times as much.
    """

    dt: float = 0.01
    high_pass: float = 0.15
    arias_level: str = "broadband_platform"

    parameters: ClassVar[Mapping[str, Variable]] = {
        "arias": Variable("m/s", 1e-12, 1e5),
        "d5_95": Variable("s", 0.1, 2000.0),
        "t_mid": Variable("s", 0.01, 5000.0),
        "f_mid": Variable("Hz", 0.001, 100.0),
        "f_slope": Variable("Hz/s", -10.0, 10.0),
        "zeta": Variable("", 0.01, 1.0),
    }
    scenario: ClassVar[Mapping[str, Variable]] = {
        "magnitude": Variable("", 4.0, 9.0),
        "distance": Variable("km", 0.1, 500.0),
        "vs30": Variable("m/s", 100.0, 3000.0),
        "reverse": Variable("", 0.0, 1.0, default=0.0),
    }

    def __post_init__(self) -> None:
        self._check_setting("dt", 1e-4, 0.05)
        self._check_setting("high_pass", 0.01, 2.0)
        if str(self.arias_level) not in _ARIAS_LEVELS:
            choices = " or ".join(map(repr, _ARIAS_LEVELS))
            raise InputError(f"The Rezaeian model has no arias_level {self.arias_level!r}. Give {choices}.")

    def _predict(
        self, scenario: dict[str, Array], given: dict[str, Array], generators: Generators | np.random.Generator
    ) -> dict[str, Array]:
        for name, (low, high) in _DATA_RANGE.items():
            if ((scenario[name] < low) | (scenario[name] > high)).any():
                fitted = f"from {low:g}" + (f" to {high:g}" if high < math.inf else " up")
                message = f"The Rezaeian equations were fitted to {name} {fitted}, and are extrapolated beyond it."
                warn(message, ExtrapolationWarning)
        return regression(self.arias_level).draw(regressors(**scenario), given, generators)

    def _synthesise(
        self,
        generator: np.random.Generator,
        arias: float,
        d5_95: float,
        t_mid: float,
        f_mid: float,
        f_slope: float,
        zeta: float,
    ) -> Record:
        shape = GammaEnvelope.fit(t_mid, d5_95)
        first, last = shape.time_at(0.01), shape.time_at(0.99)
        highest = max(f_mid + f_slope * (first - t_mid), f_mid + f_slope * (last - t_mid), _LOWEST_FREQUENCY)
        dt = self.dt / 2 ** max(0, math.ceil(math.log2(4 * highest * self.dt)))
        envelope = shape.sample(dt)
        time = np.clip(dt * np.arange(envelope.size), first, last)
        frequency = np.maximum(f_mid + f_slope * (time - t_mid), _LOWEST_FREQUENCY)
        zeta = min(zeta, 1 - 1e-8)
        noise = filtered_noise(2 * np.pi * dt * frequency, zeta, generator.standard_normal(envelope.size))
        passed = dt * (np.square(envelope) * _share_passed(self.high_pass / frequency, zeta)).sum()
        amplitude = math.sqrt(2 * G * arias / (math.pi * passed))
        return Record(high_pass(amplitude * envelope * noise, dt, self.high_pass), dt)


def regressors(magnitude: Array, distance: Array, vs30: Array, reverse: Array) -> list[Array]:
    """Arias intensity takes the logarithms of distance and Vs30; the other parameters take them as they are."""
    far = distance / 25
    stiff = vs30 / 750
    return [np.ones_like(magnitude), reverse, magnitude / 7, far, stiff, np.log(far), np.log(stiff)]


@cache
def regression(arias_level: str) -> Regression:
    log_mean, log_deviation = _ARIAS_LEVELS[arias_level]
    marginals = {
        "arias": Marginal.lognormal(log_mean + math.log(G), log_deviation),
        "d5_95": Marginal.of(stats.beta(1.1314, 2.4474, loc=5, scale=40)),
        "t_mid": Marginal.of(stats.beta(1.5792, 3.6405, loc=0.5, scale=39.5)),
        "f_mid": Marginal.of(stats.gamma(4.0982, scale=1.4330)),
        "f_slope": Marginal.of(_Slope()),
        "zeta": Marginal.of(stats.beta(1.4250, 5.7208, loc=0.02, scale=0.98)),
    }
    coefficients = np.pad(_TABLE[:, :5], ((0, 0), (0, 2)))
    coefficients[0, 3:] = 0.0, 0.0, *_TABLE[0, 3:5]
    return Regression(marginals, coefficients, np.hypot(_TABLE[:, 5], _TABLE[:, 6]), correlation_matrix(_CORRELATIONS))


class _Slope:
    """The two-sided exponential on [−2, 0.5] Hz/s: exp(6.7729 x) below zero and exp(−17.095 x) above."""

    _whole = stats.laplace_asymmetric(math.sqrt(17.095 / 6.7729), scale=1 / math.sqrt(17.095 * 6.7729))
    _low, _high = _whole.cdf([-2.0, 0.5])

    def ppf(self, p: Array) -> Array:
        return self._whole.ppf(self._low + p * (self._high - self._low))

    def cdf(self, x: Array) -> Array:
        return (self._whole.cdf(x) - self._low) / (self._high - self._low)


def _share_passed(corner: Array, zeta: float) -> Array:
    """The share of an oscillator's variance that the high-pass keeps; `corner` is over the oscillator's frequency.

    It is the integral of a rational spectrum with the denominator (s + corner)² (s² + 2ζs + 1) = s⁴ + a₃s³ + … + a₀.
    """
    a0 = np.square(corner)
    a1 = 2 * (corner + zeta * a0)
    a2 = 1 + 4 * zeta * corner + a0
    a3 = 2 * (corner + zeta)
    return 2 * zeta * a1 / (a1 * a2 * a3 - a0 * a3**2 - a1**2)


@numba.njit(cache=True, nogil=True)
def filtered_noise(angle: Array, zeta: float, pulses: Array) -> Array:
    """Σᵢ hᵢ(t) uᵢ / √Σᵢ hᵢ(t)², where pulse i rings at `angle[i]` radians a step.

    Each hᵢ follows its own two-term recurrence. A block of pulses advances together, so the inner loop vectorises.
    """
    size = angle.size
    total, variance = np.zeros(size), np.zeros(size)
    for start in range(0, size, _BLOCK):
        block = angle[start : start + _BLOCK]
        decay = np.exp(-zeta * block)
        turn = math.sqrt(1 - zeta**2) * block
        c1 = 2 * decay * np.cos(turn)
        c2 = decay * decay
        now = block * decay * np.sin(turn)
        before = np.zeros(block.size)
        weight = pulses[start : start + _BLOCK]
        for lag in range(1, min(size - start, int(_DECAY_KEPT / (zeta * block.min())) + 3)):
            sums = total[start + lag :]
            squares = variance[start + lag :]
            for i in range(min(block.size, sums.size)):
                h = now[i]
                sums[i] += h * weight[i]
                squares[i] += h * h
                now[i], before[i] = c1[i] * h - c2[i] * before[i], h
    for i in range(1, size):
        total[i] /= math.sqrt(variance[i])
    return total
