"""The modulated Kanai-Tajimi process of Zhu, Broccardo & Sudret (2022), section 4.1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft

from torchseis.motions._record import G, Record
from torchseis.motions._stochastic._model import MotionModel, Variable, sample_count
from torchseis.motions._stochastic._modulation import GammaEnvelope, high_pass, kanai_tajimi_shape


@dataclass(frozen=True)
class KanaiTajimi(MotionModel):
    """Stationary Gaussian noise with a Kanai-Tajimi spectrum, under a gamma envelope, then high-pass filtered.

    The model is that of Zhu, Broccardo & Sudret (2022), section 4.1. Its spectrum is S(f) ∝ (1 + 4ζ²x²) / ((1 − x²)² +
    4ζ²x²) with x = f/`f_main`, up to the Nyquist frequency. `simulate` takes these parameters:

    - `arias`, the expected ∫a² dt after the filter, with a in g as in the paper. 1 g²·s is an Arias intensity of 15.4
      m/s;
    - `t_mid`, the time by which 45% of it has arrived, and `d5_95`, the time from 5% to 95%, in s;
    - `f_main`, the main frequency in Hz, and `zeta`, the damping ζ, by default 0.9.

    Args:
        dt: The time step, in s.
        high_pass: The corner of the critically damped filter that brings the ground to rest, in Hz.
    """

    dt: float = 0.01
    high_pass: float = 0.2

    parameters: ClassVar[Mapping[str, Variable]] = {
        "arias": Variable("g²·s", 1e-12, 1e4),
        "t_mid": Variable("s", 0.01, 5000.0),
        "d5_95": Variable("s", 0.1, 2000.0),
        "f_main": Variable("Hz", 0.05, 500.0),
        "zeta": Variable("", 0.02, 5.0, default=0.9),
    }

    def __post_init__(self) -> None:
        self._check_setting("dt", 1e-4, 0.05)
        self._check_setting("high_pass", 0.01, 2.0)

    def _synthesise(
        self, generator: np.random.Generator, arias: float, t_mid: float, d5_95: float, f_main: float, zeta: float
    ) -> Record:
        envelope = GammaEnvelope.fit(t_mid, d5_95).sample(self.dt)
        # The frequency step must resolve the spectrum's peak, however short the motion.
        size = fft.next_fast_len(max(envelope.size, sample_count(2 / (zeta * f_main), self.dt)), real=True)
        frequency = fft.rfftfreq(size, self.dt)[1 : (size + 1) // 2]
        power = kanai_tajimi_shape(frequency / f_main, zeta)
        passed = (power * np.square(frequency**2 / (frequency**2 + self.high_pass**2))).sum()
        coefficients = np.zeros(size // 2 + 1, dtype=np.complex128)
        coefficients[1 : power.size + 1] = np.sqrt(power) * generator.standard_normal(2 * power.size).view(
            np.complex128
        )
        noise = fft.irfft(coefficients, size, norm="forward")[: envelope.size]
        amplitude = G * math.sqrt(arias / (4 * passed))
        return Record(high_pass(amplitude * envelope * noise, self.dt, self.high_pass), self.dt)
