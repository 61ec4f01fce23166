"""Elastic response spectra, exact for a record that is linear between its samples (Nigam & Jennings 1969)."""

from collections.abc import Iterable
from functools import lru_cache
from numbers import Real

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from torchseis.errors import InputError
from torchseis.motions._record import Array, G, Record, as_records

MAX_PERIODS = 10_000
MIN_PERIOD = 1e-4
MAX_PERIOD = 100.0
_MAX_STEPS_PER_CYCLE = 1e6  # the recurrence loses a relative 1e-17 (T/dt)² to rounding
_READINGS_PER_CYCLE = 10
_MAX_READINGS_PER_STEP = 20
_VECTOR = 8


def response_spectrum(records: Record | Iterable[Record], periods: ArrayLike, damping: float = 0.05) -> Array:
    """The elastic pseudo-acceleration spectra of records.

    Sa is ω² max|u|, where ü + 2ζω u̇ + ω² u = −a(t) from rest. As in PEER's databases, the peak is taken over the
    record's own length, and is read between samples where a period has fewer than ten of them.

    Args:
        records: One `Record` or several. Their time steps and lengths may differ.
        periods: The periods in s, each 0 or from 0.0001 to 100. Zero gives the peak ground acceleration.
        damping: ζ, as a fraction of critical.

    Returns:
        Sa in g, shape (records, periods), even for one record.

    Example:
        >>> import numpy as np
        >>> from torchseis import motions
        >>> record = motions.Record(0.3 * 9.80665 * np.sin(2 * np.pi * np.arange(0, 20, 0.01)), dt=0.01, name="sine")
        >>> motions.response_spectrum(record, [0, 1.0]).round(1)  # Resonance at 1 s gives 1/(2ζ) = 10 times the PGA.
        array([[0.3, 3. ]])
    """
    suite = as_records(records)
    wanted = check_periods(periods)
    damping = check_damping(damping)
    flexible = wanted > 0
    key = tuple(wanted[flexible].tolist())
    spectra = np.empty((len(suite), wanted.size))
    for spectrum, record in zip(spectra, suite, strict=True):
        spectrum[:] = pga = np.abs(record.acceleration).max()
        if key and pga > 0:
            taps, start, first_lanes = filters(key, damping, record.dt)
            # The offset keeps a response that dies away in trailing zeros out of the slow subnormal numbers.
            peaks = _peaks(record.acceleration / pga + 1e-100, taps, start)
            spectrum[flexible] = pga * np.maximum.reduceat(peaks, first_lanes)
    return spectra / G


def check_damping(damping: float) -> float:
    if isinstance(damping, bool) or not isinstance(damping, Real) or not 0 <= float(damping) < 1:
        raise InputError(f"The damping is {damping!r}. Give a fraction of critical, from 0 to below 1: 0.05 for 5%.")
    return float(damping)


def check_periods(periods: ArrayLike) -> Array:
    """Periods as a vector, each zero or within the limits."""
    try:
        values = np.atleast_1d(np.asarray(periods, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"The periods must be numbers, in s: {error}.") from error
    if values.ndim != 1 or values.size > MAX_PERIODS:
        raise InputError(f"The periods have shape {values.shape}. Give a list of at most {MAX_PERIODS:,}.")
    usable = (values == 0) | ((values >= MIN_PERIOD) & (values <= MAX_PERIOD))
    if not usable.all():
        raise InputError(
            f"A period of {values[usable.argmin()]:g} s cannot be used. Give 0, or {MIN_PERIOD:g} to {MAX_PERIOD:g} s."
        )
    return values


@lru_cache(maxsize=32)
def filters(periods: tuple[float, ...], damping: float, dt: float) -> tuple[Array, Array, NDArray[np.intp]]:
    """One recursive filter, or lane, for each period and each instant within a step at which the response is read.

    A lane's reading in the step that ends at sample n obeys
    yₙ = c₀ yₙ₋₁ + c₁ yₙ₋₂ + c₂ aₙ + c₃ aₙ₋₁ + c₄ aₙ₋₂ + c₅ aₙ₋₃, by Cayley-Hamilton on the step's transition matrix.

    Returns:
        The taps c (6, lanes); the weights of a₀, a₁, a₂ in y₁ and y₂ (2, 3, lanes); each period's first lane.
    """
    steps_per_cycle = np.array(periods) / dt
    if steps_per_cycle.max() > _MAX_STEPS_PER_CYCLE:
        raise InputError(
            f"A period of {max(periods):g} s spans more than {_MAX_STEPS_PER_CYCLE:,.0f} steps of {dt:g} s. "
            "Resample the record at a longer step."
        )
    readings = np.clip(np.ceil(_READINGS_PER_CYCLE / steps_per_cycle - 1e-6), 1, _MAX_READINGS_PER_STEP).astype(np.intp)
    ends = np.cumsum(readings)
    owner = np.repeat(np.arange(len(periods)), readings)
    fraction = (np.arange(owner.size) - (ends - readings)[owner] + 1) / readings[owner]

    # The state is (ω²u, ωu̇, a, the change of a over a step), and time is counted in steps.
    angle = 2 * np.pi / steps_per_cycle[owner]
    system = np.zeros((owner.size, 4, 4))
    system[:, 0, 1], system[:, 2, 3] = angle, 1.0
    system[:, 1, :3] = -angle[:, None] * [1.0, 2 * damping, 1.0]
    partial = linalg.expm(system * fraction[:, None, None])
    whole = partial[(ends - 1)[owner]]

    transition = whole[:, :2, :2]
    read = partial[:, 0, :2]
    trace = transition[:, 0, 0] + transition[:, 1, 1]
    determinant = np.exp(-2 * damping * angle)
    read_later = (read[:, :, None] * transition).sum(1) - trace[:, None] * read
    old = whole[:, :2, 2] - whole[:, :2, 3]
    new = whole[:, :2, 3]
    p = partial[:, 0, 2] - partial[:, 0, 3]
    q = partial[:, 0, 3]
    read_old = (read * old).sum(1)
    read_new = (read * new).sum(1)
    taps = [
        trace,
        -determinant,
        q,
        read_new + p - trace * q,
        (read_later * new).sum(1) + read_old - trace * p + determinant * q,
        (read_later * old).sum(1) + determinant * p,
    ]
    start = [[p, q, np.zeros_like(p)], [read_old, read_new + p, q]]
    idle = (0, -owner.size % _VECTOR)
    return np.pad(taps, ((0, 0), idle)), np.pad(start, ((0, 0), (0, 0), idle)), ends - readings


@numba.njit(inline="always")
def _advance(c: tuple[float, ...], y1: float, y2: float, a0: float, a1: float, a2: float, a3: float) -> float:
    return c[2] * a0 + c[3] * a1 + c[4] * a2 + c[5] * a3 + c[1] * y2 + c[0] * y1


@numba.njit(cache=True, nogil=True, fastmath={"contract", "nnan", "nsz"})
def _peaks(a: Array, taps: Array, start: Array) -> Array:
    """max|y| of every lane. The inner loops run across lanes, so they vectorise; four steps share each load of taps."""
    lanes = taps.shape[1]
    last, before, peak = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    for j in range(lanes):
        before[j] = start[0, 0, j] * a[0] + start[0, 1, j] * a[1]
        if a.size > 2:
            last[j] = start[1, 0, j] * a[0] + start[1, 1, j] * a[1] + start[1, 2, j] * a[2]
        peak[j] = max(abs(before[j]), abs(last[j]))
    n = 3
    while n + 4 <= a.size:
        a0 = a[n - 3]
        a1 = a[n - 2]
        a2 = a[n - 1]
        a3 = a[n]
        a4 = a[n + 1]
        a5 = a[n + 2]
        a6 = a[n + 3]
        for j in range(lanes):
            c = (taps[0, j], taps[1, j], taps[2, j], taps[3, j], taps[4, j], taps[5, j])
            y3 = _advance(c, last[j], before[j], a3, a2, a1, a0)
            y4 = _advance(c, y3, last[j], a4, a3, a2, a1)
            y5 = _advance(c, y4, y3, a5, a4, a3, a2)
            y6 = _advance(c, y5, y4, a6, a5, a4, a3)
            before[j], last[j] = y5, y6
            peak[j] = max(peak[j], max(max(abs(y3), abs(y4)), max(abs(y5), abs(y6))))
        n += 4
    for m in range(n, a.size):
        for j in range(lanes):
            c = (taps[0, j], taps[1, j], taps[2, j], taps[3, j], taps[4, j], taps[5, j])
            before[j], last[j] = last[j], _advance(c, last[j], before[j], a[m], a[m - 1], a[m - 2], a[m - 3])
            peak[j] = max(peak[j], abs(last[j]))
    return peak
