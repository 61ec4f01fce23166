"""The stochastic point source of Boore (2003), with the two-corner source of Atkinson & Silva (2000)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft

from torchseis.errors import InputError
from torchseis.motions._record import Array, Record
from torchseis.motions._stochastic._model import MotionModel, Variable, sample_count

_DENSITY, _SHEAR_VELOCITY = 2.8, 3.5  # g/cm³ and km/s, at the source
# Radiation pattern, split into two components and free surface; 1e-22 gives m/s from dyne·cm and km.
_CONSTANT = 1e-22 * 0.55 * math.sqrt(0.5) * 2 / (4 * math.pi * _DENSITY * _SHEAR_VELOCITY**3)

# Boore & Joyner (1997): amplification of generic rock (Vs30 620 m/s) and generic soil (310 m/s).
_LOG_FREQUENCIES = np.log([0.01, 0.09, 0.16, 0.51, 0.84, 1.25, 2.26, 3.17, 6.05, 16.6, 61.2, 100.0])
_LOG_SITES = {
    "rock": np.log([1.00, 1.10, 1.18, 1.42, 1.58, 1.74, 2.06, 2.25, 2.58, 3.13, 4.00, 4.40]),
    "soil": np.log([1.00, 1.34, 1.57, 2.24, 2.57, 2.76, 2.98, 2.95, 3.05, 3.18, 3.21, 3.21]),
}

# The Saragoni-Hart window peaks at this share of its length, and ends at this level.
_PEAK = 0.2
_END = 0.05
_EXPONENT = -_PEAK * math.log(_END) / (1 + _PEAK * (math.log(_PEAK) - 1))


@dataclass(frozen=True)
class Boore(MotionModel):
    """The stochastic point source of Boore (2003), for western North America.

    Windowed white noise is shaped to the source's Fourier amplitude. The shaping is zero-phase, so a record starts and
    ends with the quiet time that it needs. `simulate` takes these parameters:

    - `magnitude`, the moment magnitude;
    - `distance`, the closest distance to the rupture, in km;
    - `kappa`, the site's high-frequency decay in s, by default 0.03.

    Args:
        dt: The time step, in s.
        site: "rock", "soil", or one amplification factor for all frequencies.
        f_max: The corner of the high-cut filter, in Hz.

    Example:
        >>> import numpy as np
        >>> from torchseis.motions import Boore
        >>> generators = np.random.default_rng(0).spawn(3)
        >>> records = Boore(site="soil").simulate({"magnitude": 6.5, "distance": [10, 20, 40]}, generators)
        >>> len(records), records[0].dt
        (3, 0.005)
    """

    dt: float = 0.005
    site: str | float = "rock"
    f_max: float = 100.0

    parameters: ClassVar[Mapping[str, Variable]] = {
        "magnitude": Variable("", 2.5, 9.0),
        "distance": Variable("km", 0.0, 1000.0),
        "kappa": Variable("s", 0.0, 0.5, default=0.03),
    }

    def __post_init__(self) -> None:
        self._check_setting("dt", 1e-4, 0.02)
        self._check_setting("f_max", 1.0, 1e4)
        if not isinstance(self.site, str):
            self._check_setting("site", 0.01, 100.0)
        elif self.site not in _LOG_SITES:
            raise InputError(f"The Boore model has no site {self.site!r}. Give 'rock', 'soil' or an amplification.")

    def _amplitude(self, frequency: Array, magnitude: float, distance: float, kappa: float) -> Array:
        """The Fourier amplitude of acceleration in m/s, at positive frequencies in Hz."""
        low, high, weight = source_corners(magnitude)
        path = path_length(magnitude, distance)
        squared = np.square(frequency)
        source = 10 ** (1.5 * magnitude + 16.05) * (
            (1 - weight) / (1 + squared / low**2) + weight / (1 + squared / high**2)
        )
        spreading = 1 / path if path <= 40 else math.sqrt(40 / path) / 40
        decay = np.pi * (frequency**0.55 * path / (180 * _SHEAR_VELOCITY) + kappa * frequency)
        if isinstance(self.site, str):
            site = np.interp(np.log(frequency), _LOG_FREQUENCIES, _LOG_SITES[self.site])
        else:
            site = np.full_like(frequency, math.log(self.site))
        high_cut = np.sqrt(1 + np.square(np.square(squared / self.f_max**2)))
        return 4 * np.pi**2 * _CONSTANT * spreading * squared * source * np.exp(site - decay) / high_cut

    def _synthesise(self, generator: np.random.Generator, magnitude: float, distance: float, kappa: float) -> Record:
        length = 2 * motion_duration(magnitude, distance)
        count = sample_count(length, self.dt)
        # The source's response dies away as exp(−2π fa |t|): to 1% within the padding.
        padding = sample_count(max(0.75 / source_corners(magnitude)[0], 2.0), self.dt)
        size = fft.next_fast_len(sample_count((count + 2 * padding) * self.dt, self.dt), real=True)
        noise = np.zeros(size)
        noise[padding : padding + count] = window(np.arange(count) * self.dt / length) * generator.standard_normal(
            count
        )
        spectrum = fft.rfft(noise)
        inner = spectrum[1 : (size + 1) // 2]
        scale = self.dt * math.sqrt((np.square(inner.real) + np.square(inner.imag)).mean())
        spectrum[0] = 0.0
        spectrum[1:] *= self._amplitude(fft.rfftfreq(size, self.dt)[1:], magnitude, distance, kappa) / scale
        return Record(fft.irfft(spectrum, size), self.dt)


def source_corners(magnitude: float) -> tuple[float, float, float]:
    """The corner frequencies fa and fb in Hz, and the weight ε of the second."""
    return 10 ** (2.181 - 0.496 * magnitude), 10 ** (2.41 - 0.408 * magnitude), 10 ** (0.605 - 0.255 * magnitude)


def path_length(magnitude: float, distance: float) -> float:
    """The distance to the equivalent point source, in km."""
    return math.hypot(distance, 10 ** (-0.05 + 0.15 * magnitude))


def motion_duration(magnitude: float, distance: float) -> float:
    """Source and path duration, in s."""
    return 0.5 / source_corners(magnitude)[0] + 0.05 * path_length(magnitude, distance)


def window(share: Array) -> Array:
    """The Saragoni-Hart envelope, against time as a share of the window's length."""
    return (share * (math.e / _PEAK)) ** _EXPONENT * np.exp(-_EXPONENT / _PEAK * share)
