"""Predicting each run from the others, to see whether the cheap models help and how large their errors are."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchseis.emulators.hybrid._blend import Estimate
from torchseis.emulators.hybrid._correction import Correction, Latent, fit_sites, log_score
from torchseis.emulators.hybrid._design import Points, Sizes
from torchseis.emulators.hybrid._targets import Targets

FOLDS = 5
_PREFERENCE = 2.0  # The log odds by which the table alone must predict better than oscillators under the right records.
_PRIOR_RUNS = 20
_LEAST_WIDENING = 1.08


@dataclass(frozen=True)
class HeldOut:
    """Each run as predicted without its fold, in tensors (rows, runs).

    Attributes:
        mean: The predicted mean.
        epistemic: The standard deviation of that estimate.
        scatter: The standard deviation of the residual.
        chosen: (rows,), the row of `Sizes` that predicts each best: with the cheap models, or from the table alone.
        widening: (rows,), the factor on both standard deviations that makes them fit the errors. They include it.
    """

    mean: Tensor
    epistemic: Tensor
    scatter: Tensor
    chosen: Tensor
    widening: Tensor

    @classmethod
    def of(
        cls,
        sizes: Sizes,
        without: Callable[[Tensor], Estimate],
        points: Points,
        targets: Targets,
        folds: Tensor,
        trusted: bool,
    ) -> "HeldOut":
        """`without` gives the cheap models' estimate at every run, had only the runs in a mask been made.

        `trusted` says that the table's IM shows the records to be the right ones.
        """
        both = targets.twice()
        rows = len(targets.values)
        mean, epistemic, scatter = (torch.zeros_like(both.values) for _ in range(3))
        for fold in folds.unique():
            kept = folds != fold
            # Oscillators cannot be calibrated to fewer than two demands. Then the fold is left out of the rest alone.
            estimate = without(kept if targets.known[0, kept].sum() >= 2 else torch.ones_like(kept))
            design = sizes(estimate, points, targets.limits)
            sites = fit_sites(design.subset(kept), both.subset(kept), sizes.nugget)
            latent = Correction(design.subset(kept), sites, sizes.nugget)(design.subset(~kept))
            mean[:, ~kept] = latent.mean
            epistemic[:, ~kept] = latent.errors.norm(dim=-1)
            scatter[:, ~kept] = latent.scatter
        latent = Latent(mean, epistemic[..., None], scatter)
        widening = _widening(latent, both)
        if trusted:
            score = log_score(latent.widened(widening), both)
            margin = -_PREFERENCE
        else:  # A few runs cannot refute the cheap models. From 15 on, those must predict better than the table alone.
            score = log_score(latent, both)
            margin = min(0.2 * (len(folds) - 15), 3.0)
        alone = (score[:rows] < score[rows:] + margin) | ~targets.logged
        chosen = torch.arange(rows, device=alone.device) + rows * alone
        mean = mean[chosen]
        epistemic = epistemic[chosen]
        scatter = scatter[chosen]
        widening = widening[chosen]
        return cls(mean, epistemic * widening[:, None], scatter * widening[:, None], chosen, widening)


def _widening(latent: Latent, targets: Targets) -> Tensor:
    """The most probable factor, with a prior at `_LEAST_WIDENING` that counts as `_PRIOR_RUNS` runs.

    The runs chose the oscillators, so they fit better than new runs will. Held-out runs show by how much, but a few
    that happen to fit well are no reason to narrow the intervals.
    """
    steps = torch.linspace(0, 1.4, 71).to(latent.mean).exp()
    factors = _LEAST_WIDENING * steps
    scores = [log_score(latent.widened(k), targets) for k in factors]
    prior = -_PRIOR_RUNS * (steps.log() + 0.5 / steps.square())
    return factors[(torch.stack(scores, -1) + prior).argmax(-1)]
