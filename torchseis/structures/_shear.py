"""Shear buildings: one horizontal degree of freedom per floor."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from torchseis.errors import InputError
from torchseis.motions import G
from torchseis.structures._settings import flag, is_list, number, per_storey, unknown, whole
from torchseis.structures._structure import (
    LEAST_RESIDUAL,
    Outcome,
    Parameter,
    Run,
    Structure,
    building_edps,
    building_values,
    rayleigh,
    residual_values,
)

_MAX_STOREYS = 500
_MAX_WORK = 2e9  # steps × storeys of one run: about a minute
# The step is at most this many radians of the first mode, and of the fastest rate in the building.
_FIRST_MODE_STEP = 0.03
_FASTEST_STEP = 0.12
# Free vibration goes on in spells of so many first periods, until one leaves the position of rest as it was.
_SETTLING_PERIODS = 3
_MAX_SETTLING_STEPS = 1e6
_UNITS = {"mass": "kg", "stiffness": "N/m", "yield_drift": "m", "dashpot": "N s/m"}

# Zhu, Broccardo & Sudret (2022), Table 2.
ZHU_BUILDING: dict[str, Any] = {
    "mass": 1e6,
    "stiffness": (3.0e8, 2.4e8, 1.5e8),
    "hysteresis": "bouc_wen",
    "yield_drift": 0.01,
    "hardening": 0.1,
    "dashpot": 1.73e6,
}


class ShearBuilding(Structure):
    """A shear building, with one horizontal degree of freedom for each floor. Its solver is compiled.

    Storey i resists its drift x with the shear V = αkx + (1 − α)kz − (P/H)x. If it is elastic, z = x. If it is
    bilinear, z follows x within ±δy (kinematic hardening). For Bouc-Wen (Wen 1976), ż = ẋ − [γ|ẋ||z|ⁿ⁻¹z + (1 −
    γ)|z|ⁿẋ]/δyⁿ.

    A run has collapsed once a storey passes `collapse_drift_ratio`, or the drift at which softening and P-Δ leave it no
    resistance. `mass`, `stiffness`, `height`, `yield_drift` and `dashpot` are each one number for all storeys, or a
    list from the ground up.

    Args:
        mass: The mass of the floor above each storey, in kg.
        stiffness: The storey stiffness k, in N/m.
        storeys: The number of storeys, up to 500. By default, the length of the lists, or else 1.
        height: The storey height H, in m.
        hysteresis: "elastic", "bilinear" or "bouc_wen". By default it is bilinear if `yield_drift` is given, and
            otherwise elastic.
        yield_drift: The storey drift δy at yield, in m.
        hardening: α, the stiffness after yield over k. It is negative for softening.
        exponent: Bouc-Wen's n, a whole number from 1 to 32.
        gamma: Bouc-Wen's γ. At 0.5 a storey unloads with its initial stiffness.
        dashpot: The coefficient of viscous dampers between the floors, in N s/m. By default there are none.
        damping_ratio: Rayleigh damping on the initial stiffness, in the first and third modes (or the last, if there
            are fewer). By default 0.05 if there are no dashpots, and otherwise 0.
        p_delta: Whether each storey carries the weight P of the floors above it.
        collapse_drift_ratio: The drift over the storey height that counts as a collapse. By default there is no limit.
        refine: Divides the time step, which is otherwise chosen for each run from its own periods.
        residual_drift: Whether to let the building come to rest after the record, and give its residual drifts too.

    Example:
        >>> import numpy as np
        >>> from torchseis.motions import Record
        >>> from torchseis.structures import ShearBuilding
        >>> building = ShearBuilding(mass=2e5, stiffness=1.6e8, storeys=3, yield_drift=0.02, hardening=0.03)
        >>> building.periods().round(2)
        array([0.5 , 0.18, 0.12])
        >>> record = Record(3 * np.sin(0.07 * np.arange(1000)), dt=0.01)
        >>> [outcome.status for outcome in building.analyse([record, record], {"stiffness_factor": [0.8, 1.2]})]
        ['done', 'done']
    """

    batch_size = 256

    def __init__(
        self,
        mass: float | Sequence[float],
        stiffness: float | Sequence[float],
        *,
        storeys: int | None = None,
        height: float | Sequence[float] = 3.0,
        hysteresis: str | None = None,
        yield_drift: float | Sequence[float] | None = None,
        hardening: float = 0.0,
        exponent: int = 5,
        gamma: float = 0.5,
        dashpot: float | Sequence[float] | None = None,
        damping_ratio: float | None = None,
        p_delta: bool = False,
        collapse_drift_ratio: float | None = None,
        refine: int = 1,
        residual_drift: bool = False,
    ) -> None:
        if hysteresis is None:
            hysteresis = "elastic" if yield_drift is None and hardening == 0 else "bilinear"
        if hysteresis not in ("elastic", "bilinear", "bouc_wen"):
            raise unknown("hysteresis", hysteresis, ("elastic", "bilinear", "bouc_wen"))
        if hysteresis != "elastic" and yield_drift is None:
            raise InputError(f"A {hysteresis} building needs a yield_drift, in m.")
        if hysteresis != "bouc_wen" and (exponent, gamma) != (5, 0.5):
            raise InputError(f"exponent and gamma have no effect on a {hysteresis} storey. Set hysteresis to bouc_wen.")
        given: dict[str, Any] = {"mass": mass, "stiffness": stiffness}
        given |= {} if hysteresis == "elastic" else {"yield_drift": yield_drift}
        given |= {} if dashpot is None else {"dashpot": dashpot}
        if storeys is None:
            storeys = max([1, *(len(value) for value in (*given.values(), height) if is_list(value))])
        self._storeys = whole("storeys", storeys, 1, _MAX_STOREYS)
        self._heights = np.array(per_storey("height", height, self._storeys))
        self._exponent = whole("exponent", exponent, 1, 32) if hysteresis == "bouc_wen" else 0
        self._gamma = number("gamma", gamma, 0, 10) if hysteresis == "bouc_wen" else 0.5
        self._p_delta = flag("p_delta", p_delta)
        self._limit = (
            np.inf if collapse_drift_ratio is None else number("collapse_drift_ratio", collapse_drift_ratio, 0, 1)
        )
        self._refine = whole("refine", refine, 1, 100)
        self._residual = flag("residual_drift", residual_drift)

        if damping_ratio is None:
            damping_ratio = 0.05 if dashpot is None else 0.0
        ratio = number("damping_ratio", damping_ratio, 0, 1, closed=True)
        parameters = {"damping_ratio": Parameter(ratio, high=1, closed=True)}
        if hysteresis != "elastic":
            parameters["hardening"] = Parameter(number("hardening", hardening, -1, 1), low=-1, high=1)
        parameters |= {f"{name}_factor": Parameter(1.0, closed=name == "dashpot") for name in given}
        for name, setting in given.items():
            for i, value in enumerate(per_storey(name, setting, self._storeys, closed=name == "dashpot")):
                parameters[f"{name}_{i + 1}"] = Parameter(value, _UNITS[name], closed=name == "dashpot")
        self.parameters = parameters
        self.edps = building_edps(self._storeys, self._residual)
        self.periods(loaded=True)  # refuses a building that cannot stand

    def periods(self, parameters: Mapping[str, float] | None = None, *, loaded: bool = False) -> np.ndarray:
        """The elastic periods.

        Args:
            parameters: Values by name that replace the defaults in `parameters`, such as {"stiffness_factor": 0.8}.
            loaded: Whether to include P-Δ, if the building has it.

        Returns:
            One period for each storey in s, longest first.
        """
        values = [self._values(parameters)]
        mass, stiffness = self._storey_values(values, "mass"), self._storey_values(values, "stiffness")
        frequencies = _frequencies(mass, stiffness - loaded * self._geometric(mass))[0]
        if not frequencies[0] > 0:
            raise InputError("The building cannot stand under its own weight. Check mass, stiffness and height.")
        return 2 * np.pi / frequencies

    def _definition(self) -> Any:
        options: list[Any] = [self._exponent, self._gamma, self._p_delta, self._limit, self._refine]
        options += ["residual_drift"] * self._residual
        return [self._defaults(), self._heights.tolist(), options]

    def _analyse(self, runs: Sequence[Run], threads: int) -> list[Outcome]:
        size = min(self.batch_size, -(-len(runs) // threads))
        batches = [runs[start : start + size] for start in range(0, len(runs), size)]
        if threads == 1:
            return [outcome for batch in batches for outcome in self._batch(batch)]
        with ThreadPoolExecutor(threads) as pool:
            return [outcome for outcomes in pool.map(self._batch, batches) for outcome in outcomes]

    def _batch(self, runs: Sequence[Run]) -> list[Outcome]:
        from torchseis.structures import _stepping  # Numba takes a third of a second to import

        dt = np.array([run.record.dt for run in runs], dtype=float)
        with np.errstate(all="ignore"):
            properties, rate, periods = self._properties([run.parameters for run in runs])
            substeps = np.maximum(np.ceil(dt * rate), 1) * self._refine
            work = substeps * [len(run.record.acceleration) for run in runs] * self._storeys
        too_stiff = Outcome("failed", reason="the building is too stiff for its mass to be stepped; check their units")
        unstable = Outcome("failed", reason="the building cannot stand under its own weight")
        outcomes = [unstable if np.isnan(value) else too_stiff for value in rate]
        chosen = np.flatnonzero(work <= _MAX_WORK)
        if not len(chosen):
            return outcomes
        step = dt[chosen] / substeps[chosen]
        settling = np.ceil(_SETTLING_PERIODS * periods[chosen] / step).clip(max=_MAX_SETTLING_STEPS) * self._residual
        found, codes = _stepping.respond(
            [runs[i].record.acceleration for i in chosen.tolist()],
            substeps[chosen].astype(np.int64),
            step,
            settling.astype(np.int64),
            properties[chosen],
            self._exponent,
            self._gamma,
        )
        values = building_values(found[0], found[1], found[2], self._heights)
        if self._residual:
            values = np.hstack([values, residual_values(found[3], self._heights)])
        for i, code, row in zip(chosen.tolist(), codes.tolist(), values.tolist(), strict=True):
            if code == _stepping.DONE:
                outcomes[i] = Outcome("done", dict(zip(self.edps, row, strict=True)))
            elif code == _stepping.COLLAPSED:
                outcomes[i] = Outcome("collapsed", reason="a storey passed its collapse drift")
            else:
                outcomes[i] = Outcome("failed", reason="the response overflowed; check the parameters' units")
        return outcomes

    def _properties(self, values: Sequence[Mapping[str, float]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stepper's properties (runs, 8, storeys), and each run's steps a second (NaN if unstable) and period."""
        mass, stiffness = self._storey_values(values, "mass"), self._storey_values(values, "stiffness")
        yield_drift, dashpot = self._storey_values(values, "yield_drift", 1.0), self._storey_values(values, "dashpot")
        hardening = np.array([[run.get("hardening", 1.0)] for run in values])
        ratio = np.array([[run["damping_ratio"]] for run in values])
        geometric = self._geometric(mass)
        omega = _frequencies(mass, stiffness - geometric)
        a0, a1 = rayleigh(ratio, omega[:, :1], omega[:, :3][:, -1:])
        dashpot = dashpot + a1 * (stiffness - geometric)
        linear = hardening * stiffness - geometric
        strength = (1 - hardening) * stiffness * yield_drift
        limit = np.minimum(self._limit * self._heights, np.where(linear < 0, strength / -linear, np.inf))
        # Bouc-Wen unloads with up to 2γ times the initial stiffness; the damping rate is Gershgorin's bound.
        fastest = omega[:, -1] * np.sqrt(max(1.0, 2 * self._gamma))
        damping = (2 * (dashpot + _above(dashpot)) / mass + a0).max(axis=1)
        rate = np.maximum(omega[:, 0] / _FIRST_MODE_STEP, np.maximum(fastest, damping / 2) / _FASTEST_STEP)
        rows = (1 / mass, linear, strength, 1 / yield_drift, dashpot, a0, limit, LEAST_RESIDUAL / 100 * self._heights)
        return np.stack(np.broadcast_arrays(*rows), axis=1), rate, 2 * np.pi / omega[:, 0]

    def _storey_values(self, values: Sequence[Mapping[str, float]], name: str, absent: float = 0.0) -> np.ndarray:
        if f"{name}_factor" not in self.parameters:
            return np.full((len(values), self._storeys), absent)
        keys = [f"{name}_factor", *(f"{name}_{i + 1}" for i in range(self._storeys))]
        table = np.array([[run[key] for key in keys] for run in values])
        return table[:, :1] * table[:, 1:]

    def _geometric(self, mass: np.ndarray) -> np.ndarray:
        """P/H of each storey."""
        return self._p_delta * G * np.cumsum(mass[:, ::-1], axis=1)[:, ::-1] / self._heights


def _above(values: np.ndarray) -> np.ndarray:
    return np.pad(values[:, 1:], ((0, 0), (0, 1)))


def _frequencies(mass: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """The circular frequencies (runs, storeys), ascending; NaN for a building with a storey of no stiffness."""
    from scipy.linalg.lapack import dsterf

    with np.errstate(all="ignore"):
        squares = (stiffness + _above(stiffness)) / mass
        coupling = stiffness[:, 1:] / np.sqrt(mass[:, 1:] * mass[:, :-1])
        stable = (stiffness > 0).all(axis=1) & np.isfinite(squares).all(axis=1) & np.isfinite(coupling).all(axis=1)
        if mass.shape[1] > 1:
            for run in np.flatnonzero(stable):
                squares[run] = dsterf(squares[run], coupling[run])[0]
        return np.sqrt(np.where(stable[:, None], squares, np.nan))
