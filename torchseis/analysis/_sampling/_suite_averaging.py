"""Averages over a suite of scaled records, and the choice between that and averages over the inputs alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseis.analysis._cautions import lost_collapses
from torchseis.analysis._sampling._averaging import Averaging, Block, Sample, site_of, stored_priors, thinned
from torchseis.analysis._sampling._priors import PriorSampler, as_priors
from torchseis.analysis._sampling._record_features import measure
from torchseis.analysis._sampling._site import KnownMotions, Weighted
from torchseis.analysis._sampling._suite import Suite
from torchseis.analysis._sampling._table_averaging import TableAveraging
from torchseis.emulators import Emulator, Hybrid, failed_runs, warn_of_table
from torchseis.errors import InputError, TorchseisWarning, warn
from torchseis.hazard import scaling_power
from torchseis.tables import listed


class StripesWarning(TorchseisWarning):
    """A result is averaged over levels of the IM that were chosen, as if they were a sample."""


def averaging_for(
    model: Emulator,
    given: Sequence[int],
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    samples: int = 1024,
    seed: int = 0,
    records_at_large: bool = False,
    target: Any = None,
) -> Averaging:
    """A `SuiteAveraging` for an emulator that knows its points by their records, and else a `TableAveraging`."""
    runs = model.runs
    cheap = runs.background is not None and bool(runs.background["cheap"])
    if cheap and (priors is not None or motions is not None):
        raise InputError(
            "The cheap model's results are known only for the candidates, so the inputs cannot be drawn from priors. "
            "Run the cheap model on a sample of the priors, and give that table (--population)."
        )
    if runs.background is None or runs.motions is None:
        return TableAveraging(model, given, fixed, priors, population, motions, samples, seed, target)
    if cheap and (fixed or len(given) > 1 or not all(runs.background["exponents"][index] for index in given)):
        # The cheap model's results must move with what is held, and only a regression on the candidates can say how.
        if runs.background["motions"]:
            raise InputError(
                "With both records and a cheap model, only an IM that the records are scaled to can be set. Give the "
                "candidates that have the values wanted (--population), or fit with just one of the two."
            )
        return TableAveraging(model, given, fixed, priors, population, motions, samples, seed, target)
    if motions is not None:
        raise InputError("This emulator averages over its records, not over a motion model. Leave out --motions.")
    return SuiteAveraging(model, given, fixed, priors, population, samples, seed, records_at_large, target)


def known_motions(model: Emulator) -> KnownMotions | None:
    """None unless the emulator keeps its records."""
    if not isinstance(model, Hybrid) or not (known := model.background).motions:
        return None
    return KnownMotions(known.period or float(model.period), known.im_period, known.im_unit)


class SuiteAveraging(Averaging):
    """Every record of a suite, scaled to each level. Other inputs are fixed, drawn from priors, or the suite's own.

    The band is about the suite itself: what running all of it would give. With `records_at_large`, or if only the
    training runs' records are known, the suite counts as a random sample of records, and the band is wider. So it does
    with a site's `target`, which weights the records at each level.
    """

    def __init__(
        self,
        model: Emulator,
        given: Sequence[int],
        fixed: Mapping[str, float] | None,
        priors: Any,
        population: Any,
        samples: int,
        seed: int,
        records_at_large: bool,
        target: Any,
    ) -> None:
        self.suite = suite = Suite(model, population)
        stated = as_priors(priors)
        if priors is None and not suite.cheap:
            stated = stored_priors(model, population)
        site = site_of(model, given, target, known_motions(model))
        super().__init__(model, given, fixed, PriorSampler(model.schema, stated), site, samples, seed)
        im = self.schema.input_index(self.schema.im)
        known = [*self.given, *self.fixed]
        # A prior for the IM sets the scale factors. The other inputs that follow the scale factor then go with it.
        self.drawn = [i for i in self.drawn if i not in suite.scaling or (i == im and suite.scaled_by(known) is None)]
        self.from_table = [i for i in self.schema.varying if i not in (*known, *self.drawn)]
        self.im = suite.scaled_by([*known, *self.drawn])
        self.at_large = records_at_large or not suite.whole or site is not None
        if site is not None:
            if self.im != self.given[0]:
                raise InputError(
                    f"A target needs records that can be scaled to each level of {site.target.im}, and scaling them "
                    "does not change it. Choose an IM such as Sa, with --im."
                )
            motions = model.known_records.motions if isinstance(model, Hybrid) else []
            self.measured = measure(motions, site.target.features[len(site.inputs) :], site.target.period)
        for caution in filter(None, [lost_collapses(model, im), priors and self.stated.misspelt()]):
            warn(caution)
        warn_of_table(model)
        self._warn_of_suite()
        scaled = "as they are" if self.im is None else f"each scaled in {self._names([self.im])}"
        if self.im is not None and self.im in known:
            scaled += " to every level" if suite.stripes(self.im) is None else " at and near the stripes that it is in"
        drawn = f", and over {self._names(self.drawn)} from the priors" * bool(self.drawn)
        about = "records at large" if self.at_large else "these records"
        if site is not None:
            scaled += f" and weighted to match {listed(site.target.features)} of {site.target.label}"
            about = "the site's motions"
        sentences = f"Averaged over {suite.source}, {scaled}{drawn}. Bands are for {about}.", failed_runs(model.runs)
        self.description = " ".join([*self.describe_fixed(), *sentences]).strip()

    @property
    def size(self) -> int:
        return self.samples if self.drawn else min(self.samples, len(self.suite.points))

    def sample(self, values: Any) -> Sample:
        sample = super().sample(values)
        return replace(sample, counted=not sample.influence.any())

    def _block(self, known: dict[int, float]) -> Block:
        suite, im = self.suite, self.im
        others = {index: value for index, value in known.items() if index != im}
        count = len(suite.points) if im is None else suite.cases
        cases = torch.arange(count)
        weights = suite.points.new_ones(count) if im is None else suite.weights(im, known.get(im))
        level = weights.new_full((count,), 1.0 if im is None else known.get(im, 1.0))
        scaled = suite.points if im is None else suite.at(im, level, cases)
        near = suite.nearness(scaled, others)
        whole = len(weights.nonzero()) <= self.samples and not self.drawn and bool((near == 1).all())
        records = self._weighted(scaled, weights * near, known)
        weights = weights * near if records is None else torch.tensor(records.weights)
        cases, weights = thinned(weights, self.samples, self.seed)
        repeats = max(1, self.samples // len(cases)) if self.drawn else 1
        cases = cases.repeat_interleave(repeats)
        weights = weights.repeat_interleave(repeats) / repeats
        filled = self._filled(len(cases), known)
        if self.drawn:
            filled = filled[torch.randperm(len(filled), generator=torch.Generator().manual_seed(self.seed))]
        points = suite.points[cases] if im is None else suite.at(im, filled[:, im], cases)
        points[:, [*known, *self.drawn]] = filled[:, [*known, *self.drawn]]
        if self.at_large:
            return Block(points, weights, weights, points[:, -2].long(), records)
        # Draws from priors, or a part of the suite, leave a sampling error; the records that are used do not.
        return Block(points, weights, weights * (not whole), torch.arange(len(cases)) if self.drawn else cases)

    def _weighted(self, points: Tensor, shares: Tensor, known: Mapping[int, float]) -> Weighted | None:
        """The weights that make these scaled records represent the site's motions, if there is a target."""
        if self.site is None:
            return None
        values = points[:, self.targeted].clamp_min(1e-30).log().numpy()
        records = points[:, -2].long().numpy()
        if names := self.site.target.features[len(self.targeted) :]:
            scaling = np.outer(points[:, -1].log().numpy(), [scaling_power(name) for name in names])
            values = np.hstack([values, self.measured[records] + scaling])
        return self.site.weigh(known[self.given[0]], values, shares.numpy(), records)

    def _warn_of_suite(self) -> None:
        suite = self.suite
        if not suite.whole:
            warn(
                f"The result is averaged over only {suite.source}. To average over a whole suite, give its table of "
                "candidates (--population), such as the one that `torchseis plan` writes."
            )
        if properties := [index for index in self.drawn if index in suite.of_record and index != self.im]:
            warn(
                f"{self._names(properties)} has one value for each record. If it describes the record, as a magnitude "
                "does, its prior cannot change which records count: give a table of those (--population) instead."
            )
        levels = suite.points[:, self.schema.input_index(self.schema.im)].unique()
        if not self.given and self.im is None and 5 * len(levels) <= len(suite.points):
            warn(
                f"The result is averaged over the suite's own levels of {self.schema.im}, which look chosen, as in "
                "stripes or an IDA. If so, it describes no earthquake. Give a hazard curve or a level of the IM.",
                StripesWarning,
            )
