"""A frame's equivalent oscillator, as a fast approximation of the frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchseis.errors import InputError
from torchseis.structures._frame import AnalysisError, Frame
from torchseis.structures._pushover import Pushover
from torchseis.structures._settings import number
from torchseis.structures._structure import Outcome, Run, Structure, building_edps, building_values, residual_values


class EquivalentOscillator(Structure):
    """Modal pushover analysis in the first mode (Chopra & Goel 2002), with the frame's own parameters and EDP names.

    The oscillator's peak gives the roof's, and the drifts and displacements are the pushover's at that roof
    displacement. One mode says little of floor accelerations, so there are none. If the frame gives residual
    drifts, the roof's is the oscillator's, shared among the storeys as their plastic drifts are at the peak. Runs that
    differ in more than their damping each need a pushover.
    """

    batch_size = 16

    def __init__(self, frame: Frame, fit_drift_ratio: float) -> None:
        self._frame = frame
        self._fit = number("fit_drift_ratio", fit_drift_ratio, 0, 1)
        self.parameters = dict(frame.parameters)
        self.edps = {name: unit for name, unit in frame.edps.items() if "accel" not in name}
        self._residual = "max_residual_drift" in self.edps
        self._last: tuple[Mapping[str, float], Pushover] | None = None

    def _definition(self) -> Any:
        return [self._frame.fingerprint(), self._fit]

    def _analyse(self, runs: Sequence[Run], threads: int) -> list[Outcome]:
        groups: dict[tuple[tuple[str, float], ...], list[int]] = {}
        for i, run in enumerate(runs):
            key = tuple(item for item in run.parameters.items() if item[0] != "damping_ratio")
            groups.setdefault(key, []).append(i)
        outcomes: dict[int, Outcome] = {}
        for key, members in groups.items():
            try:
                curve = self._pushover(dict(key))
                oscillator = curve.oscillator(fit_drift_ratio=self._fit, residual_drift=self._residual)
            except (AnalysisError, InputError) as error:
                outcomes |= dict.fromkeys(members, Outcome("failed", reason=str(error)))
                continue
            damping = {"damping_ratio": [runs[i].parameters["damping_ratio"] for i in members]}
            found = oscillator.analyse([runs[i].record for i in members], damping, threads=threads)
            outcomes |= {i: self._in_frame(curve, outcome) for i, outcome in zip(members, found, strict=True)}
        return [outcomes[i] for i in range(len(runs))]

    def _pushover(self, values: Mapping[str, float]) -> Pushover:
        last = self._last
        if last is None or last[0] != values:
            last = self._last = values, self._frame.pushover(values)
        return last[1]

    def _in_frame(self, curve: Pushover, outcome: Outcome) -> Outcome:
        if outcome.status != "done":
            return outcome
        roof = outcome.edps["max_drift"] * curve.participation
        reached = curve.displacement[:, -1]
        if roof > reached[-1]:
            if curve.collapsed:
                return Outcome("collapsed", reason="the roof passed the point at which the pushover collapses")
            return Outcome("failed", reason=f"the roof passed {reached[-1]:.3g} m, where the pushover stops converging")
        # The largest so far: a storey may unload while another softens.
        drift, disp = (
            np.array([np.interp(roof, reached, storey) for storey in np.maximum.accumulate(np.abs(history)).T])
            for history in (np.diff(curve.displacement, prepend=0.0), curve.displacement)
        )
        values = building_values(drift, disp, np.zeros_like(drift), curve.heights)
        if self._residual:
            rest = outcome.edps["max_residual_drift"] * curve.participation * _plastic_shares(curve, roof)
            values = np.append(values, residual_values(rest, curve.heights))
        named = dict(zip(building_edps(len(drift), self._residual), values.tolist(), strict=True))
        return Outcome("done", {name: named[name] for name in self.edps})


def _plastic_shares(curve: Pushover, roof: float) -> np.ndarray:
    """Each storey's share of what is left of that roof displacement, if the frame unloads at its first stiffness."""
    drifts = np.diff(curve.displacement, prepend=0.0)
    reached = curve.displacement[:, -1]
    plastic = drifts - np.outer(curve.base_shear / curve.base_shear[1], drifts[1])
    left = np.array([np.interp(roof, reached, storey) for storey in plastic.T]).clip(0)
    return left / left.sum() if left.any() else drifts[1] / reached[1]
