"""Plane frames in OpenSeesPy: gravity, modes, response history and pushover, for any model."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchseis.errors import TorchseisError
from torchseis.motions import Record
from torchseis.structures._opensees import halved, opensees, require_opensees
from torchseis.structures._pushover import Pushover
from torchseis.structures._settings import flag, number, whole
from torchseis.structures._structure import (
    LEAST_RESIDUAL,
    Outcome,
    Run,
    Structure,
    building_edps,
    building_values,
    rayleigh,
    residual_values,
)

_GRAVITY_PATTERN = 1
_LATERAL_PATTERN = 2
LINEAR, COLUMN = 1, 2  # the geometric transformations; that of the columns has P-Δ if the frame has
# A force-based element gives up after 10 iterations by default: too few for a crushed section, however short the step.
ITERATIONS = ("-iter", 50, 1e-12)
_PUSHOVER_STEP = 2e-4  # roof drift ratio
_MAX_STEPS = 10_000_000
_SETTLING_PERIODS, _MAX_SPELLS = 5, 30  # first periods in a spell of free vibration, and spells in all


class AnalysisError(TorchseisError):
    """A frame could not be brought to equilibrium."""


@dataclass(frozen=True)
class Layout:
    """What the analyses need to know of a model: the node that represents each floor, and each node's mass in kg."""

    floors: list[int]
    masses: dict[int, float]


class Frame(Structure):
    """A frame in OpenSeesPy, stepped by Newmark's average acceleration, with Rayleigh damping in two modes.

    A run has collapsed once a converged step passes `collapse_drift_ratio`. One that stops converging before that has
    failed. OpenSees holds one model per process, so an analysis wipes any other.

    Args:
        p_delta: Whether gravity acts on the displaced columns.
        collapse_drift_ratio: The storey drift over its height that counts as a collapse.
        time_step: The longest step, in s. A record's own step is divided evenly to fit it, and never lengthened.
        halvings: How many times over a step that does not converge may be halved.
        residual_drift: Whether to let the frame come to rest after the record, and give its residual drifts too.
    """

    _heights: tuple[float, ...]
    _damped_modes = (1, 3)

    def __init__(
        self,
        *,
        p_delta: bool = True,
        collapse_drift_ratio: float = 0.1,
        time_step: float = 0.01,
        halvings: int = 6,
        residual_drift: bool = False,
    ) -> None:
        require_opensees()
        self._p_delta = flag("p_delta", p_delta)
        self._limit = number("collapse_drift_ratio", collapse_drift_ratio, 0, 1)
        self._time_step = number("time_step", time_step, 1e-5, 1, closed=True)
        self._halvings = whole("halvings", halvings, 0, 12)
        self._residual = flag("residual_drift", residual_drift)
        self.edps = building_edps(len(self._heights), self._residual)

    @abstractmethod
    def _build(self, ops: Any, values: Mapping[str, float]) -> Layout:
        """Define the nodes and elements, and add the gravity loads to the open pattern."""

    def periods(self, parameters: Mapping[str, float] | None = None, *, loaded: bool = False) -> np.ndarray:
        """One period per storey in s, longest first. If `loaded`, under gravity: with P-Δ, and any cracks it opens."""
        with self._model(self._values(parameters), loaded) as (ops, _):
            return 2 * np.pi / _frequencies(ops, len(self._heights))

    def pushover(self, parameters: Mapping[str, float] | None = None) -> Pushover:
        """Push with the first mode's inertia forces until collapse, no strength is left, or no step converges."""
        with self._model(self._values(parameters)) as (ops, layout):
            _frequencies(ops, 1)
            roof = layout.floors[-1]
            mass = np.array(list(layout.masses.values()))
            shape = np.array([ops.nodeEigenvector(node, 1, 1) for node in layout.masses])
            shape /= ops.nodeEigenvector(roof, 1, 1)
            ops.timeSeries("Linear", _LATERAL_PATTERN)
            ops.pattern("Plain", _LATERAL_PATTERN, _LATERAL_PATTERN)
            for node, share in zip(layout.masses, mass * shape / (mass @ shape), strict=True):
                ops.load(node, share, 0.0, 0.0)  # the shares sum to one, so the load factor is the base shear

            def attempt(size: float) -> int:
                ops.integrator("DisplacementControl", roof, 1, size)
                return ops.analyze(1)

            start = np.array([ops.nodeDisp(node, 1) for node in layout.floors])
            floors = [np.zeros_like(start)]
            shear = [0.0]
            collapsed = False
            steps = math.ceil(self._limit / _PUSHOVER_STEP) + 1  # by then some storey has passed the limit
            for converged in self._steps(ops, attempt, _PUSHOVER_STEP * sum(self._heights), steps):
                if not converged:
                    break
                floors.append([ops.nodeDisp(node, 1) for node in layout.floors] - start)
                shear.append(ops.getLoadFactor(_LATERAL_PATTERN))
                if collapsed := self._has_collapsed(np.diff(floors[-1], prepend=0.0)) or shear[-1] <= 0:
                    break
        if len(shear) < 3:
            raise AnalysisError("The pushover did not converge in its first steps. Check the parameters' units.")
        participation = float(mass @ shape / (mass @ shape**2))
        effective_mass = participation * float(mass @ shape)
        heights = np.array(self._heights)
        return Pushover(np.array(floors), np.array(shear), heights, participation, effective_mass, collapsed)

    def _definition(self) -> Any:
        return [
            self._defaults(),
            self._p_delta,
            self._limit,
            self._time_step,
            self._halvings,
            *["residual_drift"] * self._residual,
        ]

    def _analyse(self, runs: Sequence[Run], threads: int) -> list[Outcome]:
        outcomes = []
        for run in runs:
            try:
                with self._model(run.parameters) as (ops, layout):
                    outcomes.append(self._shake(ops, layout, run.record, run.parameters["damping_ratio"]))
            except AnalysisError as error:
                outcomes.append(Outcome("failed", reason=str(error)))
        return outcomes

    @contextmanager
    def _model(self, values: Mapping[str, float], loaded: bool = True) -> Iterator[tuple[Any, Layout]]:
        with opensees() as ops:
            try:
                ops.model("basic", "-ndm", 2, "-ndf", 3)
                ops.geomTransf("Linear", LINEAR)
                ops.geomTransf("PDelta" if self._p_delta else "Linear", COLUMN)
                ops.timeSeries("Linear", _GRAVITY_PATTERN)
                ops.pattern("Plain", _GRAVITY_PATTERN, _GRAVITY_PATTERN)
                layout = self._build(ops, values)
                for node, mass in layout.masses.items():
                    ops.mass(node, mass, 0.0, 0.0)
                _solver(ops, "Static", "LoadControl", 0.1)
                if loaded and ops.analyze(10) != 0:
                    raise AnalysisError("The frame does not converge under gravity. Check the parameters' units.")
                ops.loadConst("-time", 0.0)
                yield ops, layout
            except ops.OpenSeesError as error:
                raise AnalysisError("OpenSees could not analyse the frame. Check the parameters' units.") from error

    def _shake(self, ops: Any, layout: Layout, record: Record, damping_ratio: float) -> Outcome:
        parts = math.ceil(record.dt / self._time_step * (1 - 1e-9))
        steps = parts * (len(record.acceleration) - 1)
        if steps > _MAX_STEPS:
            return Outcome("failed", reason=f"the record needs {steps:,} steps, and the limit is {_MAX_STEPS:,}")
        omega = _frequencies(ops, max(self._damped_modes))
        a0, a1 = rayleigh(damping_ratio, *(omega[mode - 1] for mode in self._damped_modes))
        # On the tangent stiffness: the initial one gives spurious moments at yielded joints (Charney 2008).
        ops.rayleigh(a0, 0.0, 0.0, a1)
        ops.timeSeries("Path", _LATERAL_PATTERN, "-dt", record.dt, "-values", *record.acceleration.tolist(), "-useLast")
        ops.pattern("UniformExcitation", _LATERAL_PATTERN, 1, "-accel", _LATERAL_PATTERN)
        _solver(ops, "Transient", "Newmark", 0.5, 0.25)

        start = _drifts(ops, layout)
        peaks = np.zeros((3, len(layout.floors)))
        now = np.zeros_like(peaks)
        for converged in self._steps(ops, lambda size: ops.analyze(1, size), record.dt / parts, steps):
            if converged:
                ground = ops.getLoadFactor(_LATERAL_PATTERN)
                now[:2] = [ops.nodeDisp(node, 1) for node in layout.floors]
                now[0, 1:] -= now[1, :-1]
                now[2] = [ops.nodeAccel(node, 1) + ground for node in layout.floors]
            if not (converged and np.isfinite(now).all()):
                reached = (peaks[0] / self._heights).max()
                reason = f"no convergence at {ops.getTime():.3f} s after {self._halvings} halvings of the step"
                return Outcome("failed", reason=f"{reason}, with a drift ratio of {reached:.4f} so far")
            np.maximum(peaks, np.abs(now), out=peaks)
            if self._has_collapsed(peaks[0]):
                return Outcome("collapsed", reason=f"the drift ratio passed {self._limit:g} at {ops.getTime():.2f} s")
        values = building_values(peaks[0], peaks[1], peaks[2], np.array(self._heights))
        if self._residual:
            rest = self._settle(ops, layout, 2 * np.pi / omega[0])
            if isinstance(rest, Outcome):
                return rest
            values = np.append(values, residual_values(rest - start, np.array(self._heights)))
        return Outcome("done", dict(zip(self.edps, values.tolist(), strict=True)))

    def _settle(self, ops: Any, layout: Layout, period: float) -> np.ndarray | Outcome:
        """The drifts about which the frame vibrates once the ground is still, or else how the run ended.

        Each spell of free vibration gives a mean, with bell-shaped weights that cancel the vibration itself. They go on
        until two in a row agree.
        """
        ops.remove("loadPattern", _LATERAL_PATTERN)
        step = min(self._time_step, period / 50)
        weights = np.hanning(math.ceil(_SETTLING_PERIODS * period / step) + 2)[1:-1] ** 2
        rest = np.full(len(layout.floors), np.inf)
        for _ in range(_MAX_SPELLS):
            history = []
            for _ in weights:
                converged = all(halved(ops, lambda size: ops.analyze(1, size), step, self._halvings))
                history.append(_drifts(ops, layout))
                when = f"at {ops.getTime():.2f} s, after the record"
                if not (converged and np.isfinite(history[-1]).all()):
                    return Outcome("failed", reason=f"no convergence {when}")
                if self._has_collapsed(history[-1]):
                    return Outcome("collapsed", reason=f"the drift ratio passed {self._limit:g} {when}")
            before = rest
            rest = np.average(history, axis=0, weights=weights)
            if (np.abs(rest - before) <= LEAST_RESIDUAL / 2 * np.array(self._heights) + 1e-3 * np.abs(rest)).all():
                break
        return rest

    def _steps(self, ops: Any, attempt: Any, size: float, steps: int) -> Iterator[bool]:
        for _ in range(steps):
            yield from halved(ops, attempt, size, self._halvings)

    def _has_collapsed(self, drift: np.ndarray) -> bool:
        return bool((np.abs(drift) / self._heights).max() > self._limit)


def _drifts(ops: Any, layout: Layout) -> np.ndarray:
    return np.diff([ops.nodeDisp(node, 1) for node in layout.floors], prepend=0.0)


def _solver(ops: Any, analysis: str, *integrator: Any) -> None:
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("ProfileSPD" if analysis == "Transient" else "BandGeneral")  # a pushover passes limit points
    ops.test("NormDispIncr", 1e-8, 20)
    ops.algorithm("Newton")
    ops.integrator(*integrator)
    ops.analysis(analysis)


def _frequencies(ops: Any, modes: int) -> np.ndarray:
    """Circular frequencies, by the dense solver: ARPACK's random start would make a run depend on those before it."""
    squares = np.array(ops.eigen("-fullGenLapack", modes))
    if not (np.isfinite(squares) & (squares > 0)).all():
        raise AnalysisError("The frame cannot stand under its own weight. Check the parameters' units.")
    return np.sqrt(squares)
