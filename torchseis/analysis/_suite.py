"""A suite of records, scaled to any level of the IM, for an emulator that knows each point by its record."""

from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import Tensor

from torchseis.emulators import Emulator
from torchseis.schema import _Codec

_LEAST_IN_STRIPE = 5


class Suite:
    """The rows to average over, in cases: a case is one record with one set of the inputs that scaling leaves alone.

    Args:
        model: An emulator whose runs name their records.
        population: A table of candidates. By default the stored one; or else the folder of records, if their IM can
            be computed; or else the training runs.

    Attributes:
        points: (rows, inputs + 2), as the emulator's `forward` takes them.
        source: What they are, in words.
        whole: Whether they are a whole suite, and not just the runs that were made.
        scaling: The inputs that change when a record is scaled.
    """

    def __init__(self, model: Emulator, population: Any = None) -> None:
        runs, self.schema = model._runs.to(torch.device("cpu")), model.schema
        assert runs.background is not None
        self.whole, count = True, len(self.schema.inputs)
        if population is not None:
            self.points = model._points(population).detach().cpu()
        elif runs.population is not None and runs.population_motions is not None:
            self.points = torch.cat([runs.population, runs.population_motions], -1)
        elif runs.background["intensities"] is not None and len(self.schema._varying) == 1:
            intensities = torch.tensor(runs.background["intensities"], dtype=torch.float64)
            self.points = runs.points[:1].repeat(len(intensities), 1)
            self.points[:, self.schema._varying[0]] = intensities
            self.points[:, -2:] = torch.stack([torch.arange(len(intensities)), torch.ones(len(intensities))], -1)
        else:
            self.points, self.whole = runs.points, False
        self.powers = torch.tensor([*runs.background["exponents"], 0.0, 1.0], dtype=torch.float64)
        self.powers[runs.background["cheap"]] = 1.0
        self.scaling = self.powers[:count].nonzero()[:, 0].tolist()
        self._cheap = runs.background["cheap"]
        _, self.case = self.points[:, self.powers == 0].unique(dim=0, return_inverse=True)
        self.cases = int(self.case.max()) + 1
        records = len(self.points[:, -2].unique())
        self.source = f"the {records:,} records of {'the suite' if self.whole else 'the training runs'}"

    def scaled_by(self, known: Collection[int]) -> int | None:
        """Which of the `known` inputs decides the scale factor."""
        return next((index for index in known if index in self.scaling and index not in self._cheap), None)

    def at(self, im: int, levels: Tensor, cases: Tensor) -> Tensor:
        """(points, inputs + 2): each of the `cases`, scaled so that the input `im` has its value in `levels`.

        Between a case's own rows, what scaling changes is interpolated in logarithms. Beyond them it is in proportion.
        """
        order = self.points[:, im].argsort(stable=True)
        order = order[self.case[order].argsort(stable=True)]
        rows, ends = self.points[order], self.case.bincount().cumsum(0)
        logs = rows[:, im].log()
        # Each case's levels are moved to a stretch of their own, so that one search serves all cases.
        span = 2 * max(float(logs.abs().max()), float(levels.log().abs().max())) + 1
        above = torch.searchsorted(logs + span * self.case[order], levels.log() + span * cases)
        first, last = (ends - self.case.bincount())[cases], ends[cases] - 1
        above, below = above.clamp(first, last), (above - 1).clamp(first, last)
        share = ((levels.log() - logs[below]) / (logs[above] - logs[below]).clamp_min(1e-12)).clamp(0, 1)
        powers, moves = self.powers / self.powers[im], self.powers != 0
        relative = rows[:, moves].log() - powers[moves] * logs[:, None]
        points = rows[above]
        points[:, moves] = (
            relative[below].lerp(relative[above], share[:, None]) + powers[moves] * levels.log()[:, None]
        ).exp()
        points[:, im] = levels
        return points

    def stripe_weights(self, im: int, level: float) -> Tensor:
        """(cases,): equal; or, if each stripe has its own records, those of the stripes on either side of `level`."""
        levels, stripe, sizes = (
            self.points[:, im].log().round(decimals=4).unique(return_inverse=True, return_counts=True)
        )
        member = torch.zeros(len(levels) if sizes.min() >= _LEAST_IN_STRIPE else 1, self.cases, dtype=torch.float64)
        if not self.whole or len(member) == 1:
            return member[0] + 1
        member[stripe, self.case] = 1 / sizes[stripe].double()
        if member[0].all():  # An IDA, whose records may stop at collapse.
            return member[0]
        position = levels.new_tensor(level).log().clamp(levels[0], levels[-1])
        above = int(torch.searchsorted(levels, position).clamp(1, len(levels) - 1))
        share = ((position - levels[above - 1]) / (levels[above] - levels[above - 1])).round(decimals=3)
        return member[above - 1].lerp(member[above], share)

    def nearness(self, points: Tensor, known: Mapping[int, float]) -> Tensor:
        """(points,): kernel weights for the `known` inputs that belong to a record, as its magnitude does.

        An input that differs between the rows of one record belongs to the structure, and can simply be set.
        """
        records = self.points[:, -2]
        weights = points.new_zeros(len(points))
        for index, value in known.items():
            pairs = torch.stack([records, self.points[:, index]], -1).unique(dim=0)
            if index in self.scaling or len(pairs) == len(records.unique()):
                codec = _Codec([self.schema.inputs[index]], points)
                z = codec.encode(points[:, index, None])[:, 0]
                width = 1.06 * z.std(correction=0).clamp_min(1e-6) * len(z) ** -0.2
                weights -= ((z - codec.encode(points.new_tensor([value]))) / width).square() / 2
        return (weights - weights.max()).exp()
