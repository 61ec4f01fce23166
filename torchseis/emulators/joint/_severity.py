"""Where a structure is likely to collapse, estimated from the demands alone."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchseis.schema import Schema

_PENALTIES = torch.logspace(-1, 3, 9, dtype=torch.float64)
_CAPACITY_DISPERSION = 0.2
_USUAL_CORRELATION = 0.7  # Of an EDP with the IM.
_USUAL_SLOPE = 2.0  # Of the probit, for one standard deviation of the IM.


@dataclass(frozen=True)
class Severity:
    """The probit of an EDP passing an uncertain capacity, up to a constant: `z @ slopes`.

    Attributes:
        slopes: (inputs,), the slopes of the encoded EDP over the scatter of it and its capacity together.
        error: The standard error of their size, as a share of it.
    """

    slopes: Tensor
    error: float

    @classmethod
    def of(cls, z: Tensor, y: Tensor, schema: Schema) -> "Severity":
        """From the EDP that the inputs move most, by ridge regression towards a demand in proportion to the IM.

        `z` and `y` are the encoded inputs and EDPs of the runs that did not collapse. If they show no trend, the IM
        alone is used.
        """
        im = schema.inputs[schema.input_index(schema.im)]
        unit = torch.eye(z.shape[1]).to(z)[schema.im_position]
        unknown = cls(_USUAL_SLOPE * unit, 1.0)
        if len(z) < 3:
            return unknown
        expected = [im.scale / edp.scale if im.log and edp.log else _USUAL_CORRELATION for edp in schema.outputs]
        capacity = z.new_tensor([_CAPACITY_DISPERSION / (edp.scale if edp.log else 1) for edp in schema.outputs])
        guess = unit[:, None] * z.new_tensor(expected)
        z = z - z.mean(0)
        change, variance, terms = _ridge(z, y - y.mean(0) - z @ guess)
        slopes = guess + change
        scatter = (variance + capacity.square()).sqrt()
        moved = (z @ slopes).square().sum(0).clamp_min(1e-12)
        edp = int((moved / scatter.square()).argmax())
        # The errors of the slopes and of the scatter; and with a handful of runs, of the guess.
        error = float((variance[edp] * terms[edp] / moved[edp] + 0.5 / len(z) + 4 / len(z) ** 2).sqrt())
        return cls(slopes[:, edp] / scatter[edp], error) if error < 1 else unknown


def _ridge(z: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For centred data: the slopes, leave-one-out variance and effective number of terms, at its best penalty."""
    left, sizes, right = torch.linalg.svd(z, full_matrices=False)
    along = left.mT @ y
    penalties = _PENALTIES.to(z)
    shares = sizes.square() / (sizes.square() + penalties[:, None])
    errors = []
    for kept in shares:
        leverage = left.square() @ kept + 1 / len(y)
        errors.append(((y - left @ (kept[:, None] * along)) / (1 - leverage[:, None]).clamp_min(1e-6)).square().mean(0))
    variance, best = torch.stack(errors).min(0)
    slopes = right.mT @ (along * sizes[:, None] / (sizes.square()[:, None] + penalties[best]))
    return slopes, variance, shares[best].sum(-1)
