"""Peaks of a pair of components over all horizontal directions: RotD50 and RotD100 (Boore 2010)."""

from collections.abc import Iterable
from numbers import Real

import numba
import numpy as np
from numpy.typing import ArrayLike

from torchseis.errors import InputError
from torchseis.motions._pair import RecordPair, as_motions
from torchseis.motions._record import Array, G
from torchseis.motions._spectrum import check_damping, check_periods, filters

ANGLES = np.arange(180.0)  # degrees
_COSINES = np.cos(np.radians(ANGLES))
_SINES = np.sin(np.radians(ANGLES))


def rotated_spectrum(
    pairs: RecordPair | Iterable[RecordPair], periods: ArrayLike, damping: float = 0.05, percentile: float = 50
) -> Array:
    """The response spectra of pairs of components over all horizontal directions, such as RotD50 and RotD100.

    At each period, it is a percentile of the pseudo-acceleration over 180 directions, one degree apart.

    Args:
        pairs: One `RecordPair` or several.
        periods: The periods, in s. Zero gives the peak ground acceleration.
        damping: The damping, as a fraction of critical.
        percentile: From 0 to 100. It is 50 for RotD50, and 100 for RotD100.

    Returns:
        The pseudo-accelerations in g, shape (pairs, periods).
    """
    suite = as_motions(pairs)
    wanted = check_periods(periods)
    damping = check_damping(damping)
    if isinstance(percentile, bool) or not isinstance(percentile, Real) or not 0 <= float(percentile) <= 100:
        raise InputError(f"The percentile is {percentile!r}. Give a number from 0 to 100: 50 for RotD50.")
    flexible = wanted > 0
    key = tuple(wanted[flexible].tolist())
    spectra = np.empty((len(suite), wanted.size))
    for spectrum, pair in zip(spectra, suite, strict=True):
        if not isinstance(pair, RecordPair):
            raise InputError(f"Record {pair.name!r} is one component. Use read_pairs, or RecordPair(h1, h2).")
        ground = np.stack([pair.h1.acceleration, pair.h2.acceleration])
        spectrum[:] = rotated_peak(ground[0], ground[1], percentile)
        if key and (peak := pair.peak) > 0:
            taps, start, first_lanes = filters(key, damping, pair.dt)
            # The offset keeps a response that dies away in trailing zeros out of the slow subnormal numbers.
            peaks = _lane_peaks(ground / peak + 1e-100, taps, start, _COSINES, _SINES)
            spectrum[flexible] = peak * np.percentile(np.maximum.reduceat(peaks, first_lanes), percentile, axis=1)
    return spectra / G


def rotated_peak(x: Array, y: Array, percentile: float) -> float:
    """A percentile, over the directions θ, of max|x cos θ + y sin θ|."""
    return float(np.percentile(_peaks_by_angle(x, y, _COSINES, _SINES), percentile))


@numba.njit(inline="always")
def _include(peaks: Array, x: float, y: float, cosines: Array, sines: Array) -> None:
    for k in range(peaks.size):
        peaks[k] = max(peaks[k], abs(x * cosines[k] + y * sines[k]))


@numba.njit(cache=True, nogil=True, fastmath={"nnan", "nsz"})
def _peaks_by_angle(x: Array, y: Array, cosines: Array, sines: Array) -> Array:
    """A sample of the points bounds every peak from below, and a point nearer than the least bound raises none."""
    peaks = np.zeros(cosines.size)
    for n in range(0, x.size, 32):
        _include(peaks, x[n], y[n], cosines, sines)
    least = peaks.min() ** 2
    for n in range(x.size):
        if x[n] * x[n] + y[n] * y[n] > least:
            _include(peaks, x[n], y[n], cosines, sines)
    return peaks


@numba.njit(cache=True, nogil=True)
def _lane_peaks(ground: Array, taps: Array, start: Array, cosines: Array, sines: Array) -> Array:
    """The peaks (lanes, angles) of each of the recursive `filters` under the accelerations `ground` (2, samples)."""
    size = ground.shape[1]
    peaks, response = np.zeros((taps.shape[1], cosines.size)), np.zeros((2, size))
    for lane in range(taps.shape[1]):
        c = taps[:, lane].copy()
        s = start[:, :, lane]
        for a, y in zip(ground, response):  # noqa: B905 (Numba's zip has no `strict`)
            y[1] = s[0, 0] * a[0] + s[0, 1] * a[1]
            if size > 2:
                y[2] = s[1, 0] * a[0] + s[1, 1] * a[1] + s[1, 2] * a[2]
            for n in range(3, size):
                forced = c[2] * a[n] + c[3] * a[n - 1] + c[4] * a[n - 2] + c[5] * a[n - 3]
                y[n] = forced + c[1] * y[n - 2] + c[0] * y[n - 1]
        peaks[lane] = _peaks_by_angle(response[0], response[1], cosines, sines)
    return peaks
