"""The bimodal evolutionary Kanai-Tajimi spectrum of Vlachos, Papakonstantinou & Deodatis (2018)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import fft, signal

from torchseis.motions._record import Array, G, Record
from torchseis.motions._stochastic._model import Generators, MotionModel, Variable, sample_count
from torchseis.motions._stochastic._modulation import kanai_tajimi_shape
from torchseis.motions._stochastic._vlachos_equations import modal_frequency, regression, regressors

_HIGHEST, _COARSEST = 220.0, 0.2  # the range and the largest step of the frequencies, rad/s
_CORNER = 0.2  # Hz
_TAPER, _RING_DOWN = 0.5, 15.0  # s
_CHANGE_PER_KNOT = 0.3
_MAX_KNOTS = 256

_EXPONENT = Variable("", -30.0, 30.0)
_FREQUENCY = Variable("rad/s", 0.01, 5000.0)
_DAMPING = Variable("", 1e-6, 1.0)
_HEIGHT = Variable("", 0.0, 100.0)
_CENTRE = Variable("", -1e3, 1e3)
_WIDTH = Variable("", 1e-3, 1e3)


@dataclass(frozen=True)
class Vlachos(MotionModel):
    """The model of Vlachos, Papakonstantinou & Deodatis (2018), with its predictive equations.

    Its spectrum has two Kanai-Tajimi modes, which change with the share ε of the energy that has arrived. Here ε(t) =
    exp[γ^δ − (t/(γ `duration`))^−δ]. Mode k has the frequency qₖ (0.5 + ε)^αₖ (1.5 − ε)^βₖ in rad/s and the damping ζₖ.
    The second has the weight P, with log₁₀ P = Σₖ fₖ exp[−((ε − μₖ)/σₖ)²] − 2. `arias` is the expected Arias intensity
    in m/s, π/(2g) times the paper's Iₓ. A record runs on for 15 s after `duration`, while its high-pass filter rings
    down.

    `simulate` takes these 18 parameters by the names in `parameters`, such as `gamma` and `q1`. Those that are not
    given are drawn from the scenario: `magnitude`, `distance` in km and `vs30` in m/s.

    Args:
        dt: The time step, in s.
    """

    dt: float = 0.01

    parameters: ClassVar[Mapping[str, Variable]] = {
        "gamma": Variable("", 1e-3, 10.0),
        "delta": Variable("", 0.05, 100.0),
        "alpha1": _EXPONENT,
        "beta1": _EXPONENT,
        "q1": _FREQUENCY,
        "alpha2": _EXPONENT,
        "beta2": _EXPONENT,
        "q2": _FREQUENCY,
        "zeta1": _DAMPING,
        "zeta2": _DAMPING,
        "f1": _HEIGHT,
        "mu1": _CENTRE,
        "sigma1": _WIDTH,
        "f2": _HEIGHT,
        "mu2": _CENTRE,
        "sigma2": _WIDTH,
        "arias": Variable("m/s", 1e-12, 1e5),
        "duration": Variable("s", 1.0, 2000.0),
    }
    scenario: ClassVar[Mapping[str, Variable]] = {
        "magnitude": Variable("", 4.0, 9.0),
        "distance": Variable("km", 0.0, 500.0),
        "vs30": Variable("m/s", 100.0, 3000.0),
    }

    def __post_init__(self) -> None:
        self._check_setting("dt", 1e-4, 0.0125)

    def _predict(
        self, scenario: dict[str, Array], given: dict[str, Array], generators: Generators | np.random.Generator
    ) -> dict[str, Array]:
        return regression().draw(regressors(**scenario), given, generators)

    def _synthesise(self, generator: np.random.Generator, **p: float) -> Record:
        motion = evolving_process(generator, self.dt, p)
        edge = min(round(_TAPER / self.dt), motion.size // 2)
        taper = np.square(np.sin(np.pi / 2 * np.arange(edge) / edge))
        padded = np.zeros(sample_count(p["duration"] + _RING_DOWN, self.dt))
        padded[: motion.size] = motion - motion.mean()
        padded[:edge] *= taper
        padded[motion.size - edge : motion.size] *= taper[::-1]
        return Record(signal.sosfilt(_butterworth(self.dt), padded), self.dt)


def evolving_process(generator: np.random.Generator, dt: float, p: Mapping[str, float]) -> Array:
    """a(t) = 2 Σₙ √(S(ωₙ, t) Δω) cos(ωₙt + φₙ) in m/s², at 0, dt, … up to the duration.

    The spectrum's shape depends on time only through ε. So the sum is one FFT at each of a few values of ε, the knots,
    and is interpolated between them with its variance kept. The step Δω is fine enough that nothing repeats.
    """
    count = sample_count(p["duration"], dt)
    size = fft.next_fast_len(max(count, sample_count(2 * np.pi / _COARSEST, dt)), real=True)
    omega = 2 * np.pi / (size * dt) * np.arange(1, int(_HIGHEST * size * dt / (2 * np.pi)) + 1)
    waves = np.exp(1j * generator.uniform(0, 2 * np.pi, omega.size))

    share = np.minimum(np.arange(1, count) * dt / p["duration"], 1.0)
    # γ^δ − (τ/γ)^−δ = −γ^δ (τ^−δ − 1), in logarithms because either factor alone can overflow.
    with np.errstate(divide="ignore"):
        log_rest = p["delta"] * np.log(p["gamma"] / share) + np.log1p(-(share ** p["delta"]))
    energy = np.concatenate([[0.0], np.exp(-np.exp(np.minimum(log_rest, 6.0)))])
    variance = 2 * G / np.pi * p["arias"] * np.maximum(np.diff(energy, prepend=0.0), 0.0) / dt

    knots = _knots(p)
    position = np.interp(energy, knots, np.arange(knots.size))
    bounds = np.searchsorted(position, np.arange(knots.size))
    bounds[-1] = count
    motion, coefficients = np.zeros(count), np.zeros(size // 2 + 1, dtype=np.complex128)
    low_cut = _low_cut(omega)
    earlier = None
    for k, knot in enumerate(knots):
        power = low_cut * spectral_shape(omega, knot, p)
        amplitude = np.sqrt(power / power.sum())
        coefficients[1 : omega.size + 1] = amplitude * waves
        wave = fft.irfft(coefficients, size, norm="forward")
        if earlier is not None:
            span = slice(bounds[k - 1], bounds[k])
            weight = position[span] - (k - 1)
            correlation = (earlier[0] * amplitude).sum()
            blend = (1 - weight) * earlier[1][span] + weight * wave[span]
            motion[span] = blend / np.sqrt(2 - 4 * weight * (1 - weight) * (1 - correlation))
        earlier = amplitude, wave
    return np.sqrt(variance) * motion


def spectral_shape(omega: Array, energy: float, p: Mapping[str, float]) -> Array:
    """K₁ + P K₂ when this share of the energy has arrived."""
    first, second = (kanai_tajimi_shape(omega / modal_frequency(energy, p, k), p[f"zeta{k}"]) for k in (1, 2))
    return first + 10 ** _log_weight(energy, p) * second


def _low_cut(omega: Array) -> Array:
    return 1 / (1 + (2 * np.pi * _CORNER / omega) ** 8)


def _log_weight(energy: Array | float, p: Mapping[str, float]) -> Array:
    first, second = (p[f"f{k}"] * np.exp(-np.square((energy - p[f"mu{k}"]) / p[f"sigma{k}"])) for k in (1, 2))
    return first + second - 2


def _knots(p: Mapping[str, float]) -> Array:
    """Values of ε between which a peak moves by a fixed share of its width, or the modes' balance shifts as much."""
    energy = np.linspace(0, 1, 513)
    moves = [np.diff(np.log(modal_frequency(energy, p, k))) / p[f"zeta{k}"] for k in (1, 2)]
    shift = np.diff(np.clip(_log_weight(energy, p), -3, 3)) * math.log(10) / 2
    change = np.concatenate([[0.0], np.cumsum(np.abs([*moves, shift]).max(0) + 1e-3)])
    count = min(math.ceil(change[-1] / _CHANGE_PER_KNOT) + 1, _MAX_KNOTS)
    return np.interp(np.linspace(0, change[-1], count), change, energy)


@cache
def _butterworth(dt: float) -> Array:
    return signal.butter(4, _CORNER, "highpass", fs=1 / dt, output="sos")
