"""The hybrid emulator's training: the oscillators, the collapse limit, the correction, and then the held-out runs."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchseis.emulators._stage import Stage
from torchseis.emulators.hybrid._blend import Blend, Estimate
from torchseis.emulators.hybrid._capacity import Governing
from torchseis.emulators.hybrid._correction import Sites, fit_sites, log_likelihood
from torchseis.emulators.hybrid._design import Points, Sizes
from torchseis.emulators.hybrid._held_out import FOLDS, HeldOut
from torchseis.emulators.hybrid._oscillators import Oscillators
from torchseis.emulators.hybrid._targets import Targets
from torchseis.emulators.hybrid._training import Training, trends
from torchseis.errors import warn
from torchseis.tables import listed

if TYPE_CHECKING:
    from torchseis.emulators.hybrid._hybrid import Hybrid


def stages(model: "Hybrid") -> Iterator[Stage]:
    """Fills the model's buffers as it goes."""
    runs = model.runs
    like = model.runs.inputs
    settings = model.settings
    training = Training(runs, model.background, model._storeys, settings["refinement"], model.seed)
    model.period = like.new_tensor(training.period())
    if isinstance(model.collapse, Governing):
        model.collapse.edps = torch.tensor(training.governing(float(model.period)), device=like.device)
    targets = model.targets
    points = model._describe(runs.points)
    calibration = training.calibration
    rows = training.rows.to(like.device)
    own = None
    if calibration is not None:
        yield from training.stages(float(model.period), targets.cpu(), points, settings["trials"])
        own = training.oscillators(calibration.best(settings["oscillators"]))
        model.oscillators = like.new_tensor(own.matrix())
    model.responses = model._respond(runs.points)

    def blend(responses: Tensor, bank: Oscillators | None, used: Tensor) -> Blend:
        properties = like.new_zeros(1, 0) if bank is None else like.new_tensor(bank.main_properties()).log()
        return Blend().fit(responses[..., used], targets.subset(used), trends(points)[used], properties)

    def without(kept: Tensor) -> Estimate:
        responses = model.responses
        bank = own
        if calibration is not None and len(rows) == len(runs):
            best = calibration.best_without(settings["oscillators"], targets.cpu(), kept.cpu())
            responses = model._with_cheap(calibration.responses[best].to(like), runs.points)
            bank = training.oscillators(best)
        return blend(responses, bank, rows[kept[rows]])(responses, targets.limits)

    if isinstance(model.collapse, Governing) and targets.capacity is not None:
        first = blend(model.responses, own, rows)(model.responses, targets.limits + 1)
        model.collapse.fit(first.mean[targets.capacity.row], targets)
        targets = model.targets
    model.blend = blend(model.responses, own, rows)
    estimate = model.blend(model.responses[..., rows], targets.limits)
    yield from _size_stages(model.sizes, estimate, points.subset(rows), targets.subset(rows))
    held = HeldOut.of(model.sizes, without, points, targets, runs.folds(FOLDS, model.seed), model.background.agrees)
    model.held_out = torch.stack([held.mean, held.epistemic, held.scatter])
    model.chosen = held.chosen
    model.widening = held.widening
    sites = fit_sites(model._design(model.responses, runs.points), targets, model.sizes.nugget[model.chosen])
    model.sites = torch.stack([sites.values, sites.variance])
    for caution in filter(None, [_unexplained(model), guessed_limit(model)]):
        warn(caution)


def _size_stages(sizes: Sizes, estimate: Estimate, points: Points, targets: Targets) -> Iterator[Stage]:
    """The most probable sizes of the correction's terms. Censored runs are approximated again once those have moved."""
    both = targets.twice()

    def loss(sites: Sites) -> Tensor:
        likelihood = log_likelihood(sizes(estimate, points, targets.limits), sites, sizes.nugget)
        return (sizes.penalty() - likelihood.sum()) / both.values.numel()

    for name in ("correction/sizes", "correction/sizes again")[: 1 + bool(targets.censored.any())]:
        with torch.no_grad():
            sites = fit_sites(sizes(estimate, points, targets.limits), both, sizes.nugget)
        yield Stage(name, list(sizes.parameters()), partial(loss, sites), epochs=25, tolerance=0.02 / len(points.im))


def _unexplained(model: "Hybrid") -> str | None:
    if not model.unexplained:
        return None
    rest = f"not explain {listed(model.unexplained)}, so the table's own columns predict it, as in cloud analysis."
    if model.background.motions:
        advice = " Check that each row names its own record and scale factor." * (not model.background.agrees)
        return f"The oscillators do {rest}{advice}"
    return f"The cheap model does {rest}"


def guessed_limit(model: "Hybrid") -> str | None:
    """What to say if collapse is put at a limit that the user may not expect."""
    capacity = model.targets.capacity
    if capacity is not None and not capacity.seen:
        return (
            "No run collapsed and no limit was given, so collapse is guessed to come at about twice the largest demand "
            "seen. Give --collapse_limit, or add runs that collapse."
        )
    if capacity is not None and capacity.dispersion and model.schema.collapse_limits:
        return (
            "Runs collapse at demands well below the collapse limit, so the limit is estimated from them instead. If "
            "they only failed to converge, they are not collapses: see --failed."
        )
    return None
