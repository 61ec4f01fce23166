"""One-dimensional distributions, each a monotone map from a standard normal variable z."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, ndtr, ndtri

from torchseis import _config
from torchseis.errors import InputError

Array = NDArray[np.float64]

_KEYS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "std", "cov", "low", "high"),
    "lognormal": ("median", "mean", "log_mean", "log_std", "cov", "low", "high"),
    "gutenberg_richter": ("b", "low", "high"),
    "fixed": ("value",),
    "categorical": ("shares",),
}
# The ends of a bounded distribution map to the normal quantiles of this probability (±8.2), not to infinity.
_TINY = 1e-16


class Marginal(Protocol):
    """A distribution on [low, high]. `to_normal` and `log_prob` are asked only for values in that range."""

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    def from_normal(self, z: Array) -> Array: ...
    def to_normal(self, x: Array) -> Array: ...
    def log_prob(self, x: Array) -> Array: ...


@dataclass(frozen=True)
class Fixed:
    """All the mass at one value."""

    low: float

    @property
    def high(self) -> float:
        return self.low

    def from_normal(self, z: Array) -> Array:
        return np.full_like(z, self.low)

    def to_normal(self, x: Array) -> Array:
        return np.zeros_like(x)

    def log_prob(self, x: Array) -> Array:
        return np.zeros_like(x)


@dataclass(frozen=True)
class Exponential:
    """p(x) ∝ exp(−rate·x) on [low, high]: Gutenberg-Richter with rate = b ln 10, and uniform with rate 0."""

    low: float
    high: float
    rate: float = 0.0

    def _mass(self, width: Any) -> Any:
        """The integral of exp(−rate·t) from 0 to `width`."""
        return width * exprel(-self.rate * width)

    def from_normal(self, z: Array) -> Array:
        width = self.high - self.low
        if not self.rate:
            return np.minimum(self.low + ndtr(z) * width, self.high)
        remaining = ndtr(-z) + ndtr(z) * math.exp(-self.rate * width)
        return np.clip(self.low - np.log(remaining) / self.rate, self.low, self.high)

    def to_normal(self, x: Array) -> Array:
        total = self._mass(self.high - self.low)
        above = np.exp(-self.rate * (x - self.low)) * self._mass(self.high - x)
        return _quantile(self._mass(x - self.low) / total, above / total, _TINY)

    def log_prob(self, x: Array) -> Array:
        return -self.rate * (x - self.low) - math.log(self._mass(self.high - self.low))


@dataclass(frozen=True)
class Normal:
    """A normal distribution, truncated to [low, high]; `mean` and `std` are those before truncation."""

    mean: float
    std: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def _ends(self) -> tuple[float, float]:
        return (self.low - self.mean) / self.std, (self.high - self.mean) / self.std

    @property
    def mass(self) -> float:
        return float(_between(*self._ends))

    def from_normal(self, z: Array) -> Array:
        a, b = self._ends
        if math.isfinite(a) or math.isfinite(b):
            z = _quantile(ndtr(a) + ndtr(z) * self.mass, ndtr(-b) + ndtr(-z) * self.mass, 1e-300)
        return np.clip(self.mean + self.std * z, self.low, self.high)

    def to_normal(self, x: Array) -> Array:
        a, b = self._ends
        t = (x - self.mean) / self.std
        if math.isfinite(a) or math.isfinite(b):
            return _quantile(_between(a, t) / self.mass, _between(t, b) / self.mass, _TINY)
        return t

    def log_prob(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.std) ** 2 - math.log(self.std * math.sqrt(2 * math.pi) * self.mass)


@dataclass(frozen=True)
class Exponentiated:
    """The distribution of exp(y), where y follows `log`."""

    log: Marginal
    low: float
    high: float

    def from_normal(self, z: Array) -> Array:
        return np.clip(np.exp(self.log.from_normal(z)), self.low, self.high)

    def to_normal(self, x: Array) -> Array:
        return self.log.to_normal(np.log(x))

    def log_prob(self, x: Array) -> Array:
        return self.log.log_prob(np.log(x)) - np.log(x)


@dataclass(frozen=True)
class Categorical:
    """Labels with their shares. The values are the labels' positions, from 0."""

    shares: dict[str, float]
    low: float = 0.0
    high: float = math.inf

    def from_normal(self, z: Array) -> Array:
        ends = np.cumsum(list(self.shares.values()))
        return np.searchsorted(ends[:-1], ndtr(z).clip(0, 1 - 1e-12), side="right").astype(np.float64)

    def to_normal(self, x: Array) -> Array:
        raise InputError("A category has no density or normal score. Leave it out, with `subset`.")

    log_prob = to_normal


def _categorical(spec: Any, where: str) -> tuple[Marginal, dict[str, Any]]:
    given = _config.section(spec, where, ("distribution", "shares"), ("shares",))["shares"]
    if not hasattr(given, "items") or not given:
        raise InputError(f"{where}.shares is {given!r:.80}. Give each label's share, as in {{C: 0.7, D: 0.3}}.")
    shares = {str(label): _config.number(share, f"{where}.shares.{label}") for label, share in given.items()}
    total = sum(shares.values())
    if min(shares.values()) < 0 or not any(math.isclose(total, whole, rel_tol=0.02) for whole in (1, 100)):
        raise InputError(f"{where}.shares add up to {total:g}. Give shares of zero or more that add up to 1, or 100.")
    marginal = Categorical({label: share / total for label, share in shares.items()})
    return marginal, {"distribution": "categorical", "shares": shares}


def _between(a: Any, b: Any) -> Any:
    """Φ(b) − Φ(a), accurate in both tails."""
    return np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))


def _quantile(below: Array, above: Array, floor: float) -> Array:
    """The normal quantile, from whichever of the two tail probabilities holds more digits."""
    z = ndtri(np.clip(np.minimum(below, above), floor, 1))
    return np.where(below < above, z, -z)


def parse(spec: Any, where: str) -> tuple[Marginal, dict[str, Any]]:
    """The distribution that `spec` describes, and `spec` as plain data with every number a float."""
    if not hasattr(spec, "keys"):
        spec = {"distribution": "fixed", "value": _config.number(spec, f"{where}, a fixed value,")}
    if "distribution" not in spec:
        raise InputError(f"{where} lacks the key 'distribution'. Add one of {', '.join(_KEYS)}.")
    kind = _config.choice(spec["distribution"], f"{where}.distribution", _KEYS)
    if kind == "categorical":
        return _categorical(spec, where)
    required = () if kind.endswith("normal") else _KEYS[kind]
    _config.section(spec, where, ("distribution", "unit", *_KEYS[kind]), required)
    positive = {"std", "cov", "log_std", "median", "b"}
    positive |= {"lognormal": {"mean", "high"}, "loguniform": {"low"}}.get(kind, set())
    given = {key: _config.number(spec[key], f"{where}.{key}", key in positive) for key in _KEYS[kind] if key in spec}
    if not isinstance(spec.get("unit", ""), str):
        raise InputError(f"{where}.unit is {spec['unit']!r}, but must be text, such as m/s.")
    low, high = given.get("low", -math.inf), given.get("high", math.inf)
    if low >= high:
        raise InputError(f"{where} has low {low:g} and high {high:g}. Make low the smaller, or give one fixed value.")
    plain = {"distribution": kind, **given, **({"unit": spec["unit"]} if spec.get("unit") else {})}
    return _build(kind, given, low, high, where), plain


def _build(kind: str, given: dict[str, float], low: float, high: float, where: str) -> Marginal:
    if kind == "fixed":
        return Fixed(given["value"])
    if kind == "uniform":
        return Exponential(low, high)
    if kind == "loguniform":
        return Exponentiated(Exponential(math.log(low), math.log(high)), low, high)
    if kind == "gutenberg_richter":
        if given["b"] * (high - low) > 100:
            raise InputError(f"{where}.b is {given['b']:g}. Give the base-10 slope, which is near 1.")
        return Exponential(low, high, given["b"] * math.log(10))
    if kind == "normal":
        _one_of(given, ("mean",), where)
        std = given["std"] if _one_of(given, ("std", "cov"), where) == "std" else given["cov"] * abs(given["mean"])
        if not std:
            raise InputError(f"{where} has a mean of 0, so cov gives it no spread. Give std.")
        return _truncated(Normal(given["mean"], std, low, high), where)
    spread = _one_of(given, ("log_std", "cov"), where)
    std = given["log_std"] if spread == "log_std" else math.sqrt(math.log1p(min(given["cov"], 1e100) ** 2))
    if not 0 < std <= 10 or abs(given.get("log_mean", 0)) > 300:
        raise InputError(f"{where} has {given}. log_mean and log_std are those of the natural logarithm; check them.")
    centre = _one_of(given, ("median", "mean", "log_mean"), where)
    mean = given[centre] if centre == "log_mean" else math.log(given[centre]) - (centre == "mean") * std**2 / 2
    log = Normal(mean, std, math.log(low) if low > 0 else -math.inf, math.log(high))
    return Exponentiated(_truncated(log, where), max(low, math.ulp(0.0)), high)


def _one_of(given: dict[str, float], keys: tuple[str, ...], where: str) -> str:
    found = [key for key in keys if key in given]
    if len(found) != 1:
        raise InputError(f"{where} needs exactly one of: {', '.join(keys)}. It has {' and '.join(found) or 'none'}.")
    return found[0]


def _truncated(marginal: Normal, where: str) -> Normal:
    if marginal.mass < 1e-12:
        raise InputError(f"{where} has almost no probability between low and high. Check their units.")
    return marginal
