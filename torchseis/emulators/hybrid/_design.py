"""The prior of the correction: its terms, and the size that each is expected to have."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torchseis.emulators.hybrid._blend import Estimate
from torchseis.emulators.hybrid._correction import Design

TERMS = ("scatter", "slope", "im", "inputs", "spectrum", "curve", "interactions", "properties")
# The median size of each term in ln EDP, and the standard deviation of that size's logarithm.
_WITH_MODELS = ((0.09, 0.04, 0.04, 0.15, 0.04, 0.05, 0.03, 0.12), (0.5, 0.8, 0.8, 1.0, 0.7, 0.7, 0.7, 1.0))
_TABLE_ALONE = ((0.3, 1.0, 2.0, 0.5, 1.0, 0.04, 0.03, 1.0), (1.0, 1.0, 0.3, 1.0, 1.0, 0.7, 0.7, 1.0))
_CHEAP_SLOPE = 0.2
_BETWEEN_MODELS = 0.9
_CONSTANT = 3.0
_GROWTH = 0.2
_DISAGREEMENT = 0.5
_MOST_PROPERTIES = 30


@dataclass(frozen=True)
class Points:
    """What the correction sees of some points, beside the cheap models.

    Attributes:
        im: (points,), the logarithm of the IM less its training mean, or the standardised IM if it can be negative.
        inputs: (points, other inputs), standardised.
        spectrum: (points, bands), the record's ln Sa in bands of period, less its ln Sa at the structure's period.
        record: (points,), as in `Design`.
        place: (points, d), as in `Design`.
    """

    im: Tensor
    inputs: Tensor
    spectrum: Tensor
    record: Tensor
    place: Tensor

    def subset(self, points: Tensor) -> "Points":
        return Points(**{name: value[points] for name, value in vars(self).items()})


class Sizes(nn.Module):
    """The sizes of the correction's terms for each row of the targets: first with the cheap models, then without.

    Attributes:
        shifts: (2 rows, terms), how many standard deviations each size lies above its prior median.
        repeats: (2 rows,), the logit of the share of the scatter that even a repeated run does not repeat.
    """

    def __init__(self, rows: int, cheap: bool, repeated: bool) -> None:
        """`repeated` says that the table has equal runs with different results."""
        super().__init__()
        self.shifts = nn.Parameter(torch.zeros(2 * rows, len(TERMS), dtype=torch.float64))
        self.repeats = nn.Parameter(torch.zeros(2 * rows, dtype=torch.float64))
        self.rows = rows
        self.cheap = cheap
        self.repeated = repeated

    @property
    def nugget(self) -> Tensor:
        return (2 * self.repeats).sigmoid() * self.repeated

    def sizes(self) -> Tensor:
        """(2 rows, terms)."""
        prior = self.shifts.new_tensor([_WITH_MODELS, _TABLE_ALONE])
        prior[0, 0, 1] = _CHEAP_SLOPE if self.cheap else prior[0, 0, 1]
        median, dispersion = prior.repeat_interleave(self.rows, 0).unbind(1)
        return median * (dispersion * self.shifts.clamp(-8, 8)).exp()

    def penalty(self) -> Tensor:
        return (self.shifts.square().sum() + self.repeats.square().sum()) / 2

    def forward(self, estimate: Estimate, points: Points, limits: Tensor, chosen: Tensor | None = None) -> Design:
        """The design of every row both ways, or of the `chosen` (rows,) among those. `limits` is (rows,)."""
        chosen = torch.arange(2 * self.rows, device=limits.device) if chosen is None else chosen
        row = chosen % self.rows
        uses = (chosen < self.rows).to(limits)[:, None]
        scatter, *sizes = self.sizes()[chosen].mT[..., None]
        mean = estimate.mean[row] * uses
        level = torch.where(uses > 0, mean, points.im)
        bumps = (-2 * (level.clamp(-3.5, 3.5)[..., None] - torch.linspace(-3, 3, 13).to(level)).square()).exp()
        inputs = points.inputs.expand(len(row), -1, -1)
        shrink = max(1, inputs.shape[-1] / 4) ** -0.5  # Of many inputs, few matter.
        near = inputs.clamp(-3, 3) * shrink
        # An input may cause a change of period, strength or damping, whose effect differs from record to record.
        changes = (near[..., :_MOST_PROPERTIES, None] * estimate.slopes[row, :, None]).flatten(2) * uses[..., None]
        terms = (
            mean[..., None],
            (points.im - mean)[..., None],
            inputs * shrink,
            points.spectrum * uses[..., None],
            bumps / 1.3,
            torch.cat([near * level.clamp(-3, 3)[..., None], near * inputs.clamp(-3, 3) - shrink], -1),
            changes,
        )
        features = [term * size[..., None] for term, size in zip(terms, sizes, strict=True)]
        features.append(_BETWEEN_MODELS * estimate.deviations[row] * uses[..., None])
        features.append(torch.full_like(mean[..., None], _CONSTANT))
        growth = (2 * _GROWTH * torch.minimum(mean, limits[row, None]).clamp(-1.5, 1.5)).exp()
        disagrees = _DISAGREEMENT * uses * (not self.cheap)
        shape = growth + disagrees * (estimate.disagreement[row] - growth)
        return Design(mean, torch.cat(features, -1), scatter * shape.sqrt(), points.record, points.place)
