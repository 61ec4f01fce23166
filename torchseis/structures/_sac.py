"""The SAC three- and nine-storey Los Angeles frames, as defined by Ohtori, Christenson, Spencer & Dyke (2004).

Each is one of two perimeter frames, so it has half of the building's mass, whose weight rests on a leaning column.
Floors are rigid in their plane. Members are force-based, with a smooth bilinear moment-curvature law that yields at
f_y Z and, as in the benchmark, ignores the axial force. The default strengths are those of the benchmark's member
backbones, which exceed the nominal 248 and 345 MPa.
"""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from torchseis.motions import G
from torchseis.structures._frame import COLUMN, ITERATIONS, LINEAR, Frame, Layout
from torchseis.structures._structure import Parameter

_BAY = 9.15
_LEANING, _PIN = 90, 91  # take the place of a column line in a node's tag

# A in in², I in in⁴ and Z in in³, from the AISC shapes table.
_SHAPES = {
    "W14x68 weak": (20.0, 121, 36.9),
    "W14x233": (68.5, 3010, 436),
    "W14x257": (75.6, 3400, 487),
    "W14x283": (83.3, 3840, 542),
    "W14x311": (91.4, 4330, 603),
    "W14x370": (109, 5440, 736),
    "W14x455": (134, 7190, 936),
    "W14x500": (147, 8210, 1050),
    "W24x68": (20.1, 1830, 177),
    "W27x84": (24.7, 2850, 244),
    "W30x99": (29.0, 3990, 312),
    "W30x116": (34.2, 4930, 378),
    "W33x118": (34.7, 5900, 415),
    "W36x135": (39.9, 7800, 509),
    "W36x160": (47.0, 9760, 624),
}


class _Storey(NamedTuple):
    height: float
    columns: tuple[str, ...]  # by line; "lower/upper" has a splice
    beam: str
    mass: float  # of the whole building's floor above


def section_properties(name: str) -> np.ndarray:
    """A, I and Z in SI. A spliced column is one member, 6/13 of its lower section and 7/13 of its upper."""
    parts = np.array([_SHAPES[part] for part in name.split("/")]) * 0.0254 ** np.array([2, 4, 3])
    return 6 / 13 * parts[0] + 7 / 13 * parts[-1]


def _parameters(column_strength: float) -> dict[str, Parameter]:
    return {
        "damping_ratio": Parameter(0.02, high=1, closed=True),
        "elastic_modulus": Parameter(200e9, "Pa", 1e9, 1e13),
        "beam_yield_stress": Parameter(338e6, "Pa", 1e6, 1e11),
        "column_yield_stress": Parameter(column_strength, "Pa", 1e6, 1e11),
        "beam_hardening": Parameter(0.03, high=1),
        "column_hardening": Parameter(0.03, high=1),
        "mass_factor": Parameter(1.0),
    }


class _SacFrame(Frame):
    _storeys: tuple[_Storey, ...]
    _basement: bool

    def _build(self, ops: Any, values: Mapping[str, float]) -> Layout:
        lines = len(self._storeys[0].columns)
        ground = int(self._basement)
        levels = [0.0, *accumulate(storey.height for storey in self._storeys)]
        tags = iter(range(1, 10_000))

        def member(start: int, end: int, name: str, kind: str) -> None:
            tag = next(tags)
            modulus = values["elastic_modulus"]
            area, inertia, plastic = section_properties(name)
            moment = values[f"{kind}_yield_stress"] * plastic
            hardening = values[f"{kind}_hardening"]
            ops.uniaxialMaterial("Elastic", 2 * tag, modulus * area)
            ops.uniaxialMaterial("Steel02", 2 * tag + 1, moment, modulus * inertia, hardening, 20.0, 0.925, 0.15)
            ops.section("Aggregator", tag, 2 * tag, "P", 2 * tag + 1, "Mz")
            ops.beamIntegration("Lobatto", tag, tag, 5)
            ops.element("forceBeamColumn", tag, start, end, LINEAR, tag, *ITERATIONS)

        for level, y in enumerate(levels):
            for line in range(lines):
                ops.node(_node(level, line), line * _BAY, y)
                if level == 0:
                    ops.fix(_node(level, line), 1, 1, int(not self._basement))
                elif level > ground and line:
                    ops.equalDOF(_node(level, 0), _node(level, line), 1)
                elif level == ground and line in (0, lines - 1):
                    ops.fix(_node(level, line), 1, 0, 0)
        ops.node(_node(ground, _LEANING), lines * _BAY, levels[ground])
        ops.fix(_node(ground, _LEANING), 1, 1, 1)

        masses = {}
        for level, storey in enumerate(self._storeys, start=1):
            for line, name in enumerate(storey.columns):
                member(_node(level - 1, line), _node(level, line), name, "column")
            for line in range(lines - 2):
                member(_node(level, line), _node(level, line + 1), storey.beam, "beam")
            # The last bay's beam is pinned at its far end; pinned at both, it would add nothing to a rigid floor.
            if self._basement:
                ops.node(_node(level, _PIN), (lines - 1) * _BAY, levels[level])
                ops.equalDOF(_node(level, lines - 1), _node(level, _PIN), 2)
                if level == ground:
                    ops.fix(_node(level, _PIN), 1, 0, 0)
                member(_node(level, lines - 2), _node(level, _PIN), storey.beam, "beam")
            if level > ground:
                mass = masses[_node(level, 0)] = values["mass_factor"] * storey.mass / 2
                top, foot = _node(level, _LEANING), _node(level - 1, _LEANING)
                ops.node(top, lines * _BAY, levels[level])
                ops.fix(top, 0, 0, 1)
                ops.equalDOF(_node(level, 0), top, 1)
                ops.element("elasticBeamColumn", next(tags), foot, top, 10.0, 200e9, 1e-12, COLUMN)
                ops.load(top, 0.0, -mass * G, 0.0)
        return Layout(list(masses), masses)


def _node(level: int, line: int) -> int:
    return 100 * (level + 1) + line


class Sac3(_SacFrame):
    """Three storeys and four bays, three of them moment-resisting. Published periods: 1.01, 0.327 and 0.172 s."""

    parameters = _parameters(343e6)
    _basement = False
    _storeys = tuple(
        _Storey(3.96, ("W14x257", "W14x311", "W14x311", "W14x257", "W14x68 weak"), beam, mass)
        for beam, mass in (("W33x118", 9.567e5), ("W30x116", 9.567e5), ("W24x68", 1.0356e6))
    )
    _heights = tuple(storey.height for storey in _storeys)


class Sac9(_SacFrame):
    """Nine storeys over a basement, and five bays. Published periods: 2.26, 0.847, 0.488, 0.324 and 0.234 s."""

    parameters = _parameters(395e6)
    _basement = True
    _storeys = tuple(
        _Storey(height, (outer, inner, inner, inner, inner, outer), beam, mass)
        for height, outer, inner, beam, mass in (
            (3.65, "W14x370", "W14x500", "W36x160", 9.65e5),
            (5.49, "W14x370", "W14x500", "W36x160", 1.01e6),
            (3.96, "W14x370", "W14x500/W14x455", "W36x160", 9.89e5),
            (3.96, "W14x370", "W14x455", "W36x135", 9.89e5),
            (3.96, "W14x370/W14x283", "W14x455/W14x370", "W36x135", 9.89e5),
            (3.96, "W14x283", "W14x370", "W36x135", 9.89e5),
            (3.96, "W14x283/W14x257", "W14x370/W14x283", "W36x135", 9.89e5),
            (3.96, "W14x257", "W14x283", "W30x99", 9.89e5),
            (3.96, "W14x257/W14x233", "W14x283/W14x257", "W27x84", 9.89e5),
            (3.96, "W14x233", "W14x257", "W24x68", 1.07e6),
        )
    )
    _heights = tuple(storey.height for storey in _storeys[1:])
