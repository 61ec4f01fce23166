"""A lattice transmission tower of torchseis's own design, for section 4.3 of Kim & Wang (2024).

It has the height of theirs (86.6 m), its 25 levels, and its three steels (their Table 4). All else is ours. It is a
plane truss that stands for the two faces which resist a transverse motion. Its legs and diagonals buckle far sooner
than a real design's would: otherwise it stays elastic under the paper's motions, and the steels' strengths do nothing.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from experiments._shortened import STEP, Values, analyse
from torchseis.motions import G, Record
from torchseis.structures import Parameter
from torchseis.structures._frame import Frame, Layout

LEVELS = 25
STEELS = {"s240": 240e6, "s250": 250e6, "s335": 335e6}
# For each kind of member: its steel, the area in m² of both faces' angles at the base and at the top, and the share of
# its yield force at which it buckles.
_MEMBERS = {
    "leg": ("s335", 72e-4, 18e-4, 0.22),
    "diagonal": ("s250", 20e-4, 10e-4, 0.1),
    "horizontal": ("s240", 16e-4, 10e-4, 0.4),
}
_WIDTHS = ((0.0, 60.0, 86.6), (14.0, 3.4, 2.2))  # heights, and the widths there, in m
_CROSS_ARMS = {17: 6000.0, 20: 6000.0, 23: 6000.0, 25: 1000.0}  # kg at these levels, with their conductors
_DENSITY = 1.6 * 7850  # kg/m³, raised for the other two faces, the secondary bracing and the joints
_HARDENING = 0.01


class Tower(Frame):
    """Cross-braced panels on a fixed base. A member is bilinear, and yields in compression at its buckling force."""

    parameters = MappingProxyType(
        {
            "damping_ratio": Parameter(0.02, high=1, closed=True),
            **{f"modulus_{steel}": Parameter(200e9, "Pa", 1e9, 1e13) for steel in STEELS},
            **{f"yield_stress_{steel}": Parameter(stress, "Pa", 1e6, 1e11) for steel, stress in STEELS.items()},
        }
    )
    _heights = tuple(np.linspace(5.0, 1.928, LEVELS).tolist())

    def _build(self, ops: Any, values: Mapping[str, float]) -> Layout:
        for tag, (steel, *_, buckling) in enumerate(_MEMBERS.values(), start=1):
            modulus = values[f"modulus_{steel}"]
            strain = values[f"yield_stress_{steel}"] / modulus
            ops.uniaxialMaterial("ElasticPP", 10 + tag, (1 - _HARDENING) * modulus, strain, -buckling * strain)
            ops.uniaxialMaterial("Elastic", 20 + tag, _HARDENING * modulus)
            ops.uniaxialMaterial("Parallel", tag, 10 + tag, 20 + tag)
        masses = {}
        for level, y in enumerate(np.cumsum([0.0, *self._heights]).tolist()):
            for node, side in ((2 * level + 1, -0.5), (2 * level + 2, 0.5)):
                ops.node(node, side * float(np.interp(y, *_WIDTHS)), y)
                ops.fix(node, int(level == 0), int(level == 0), 1)
                masses[node] = _CROSS_ARMS.get(level, 0.0) / 2
        for level in range(1, LEVELS + 1):
            left, right = 2 * level + 1, 2 * level + 2
            panel = [("leg", left - 2, left), ("leg", right - 2, right), ("horizontal", left, right)]
            panel += [("diagonal", left - 2, right), ("diagonal", right - 2, left)]
            for tag, (kind, *ends) in enumerate(panel, start=10 * level):
                area = float(np.interp(level, (1, LEVELS), _MEMBERS[kind][1:3]))
                ops.element("Truss", tag, *ends, area, list(_MEMBERS).index(kind) + 1, "-doRayleigh", 1)
                for node in ends:
                    masses[node] += _DENSITY * area * math.dist(*map(ops.nodeCoord, ends)) / 2
        del masses[1], masses[2]
        for node, mass in masses.items():
            ops.load(node, 0.0, -mass * G, 0.0)
        return Layout(list(masses)[::2], masses)


def tower(record: Record, parameters: Values) -> Values:
    return analyse(Tower(time_step=STEP), record, parameters)
