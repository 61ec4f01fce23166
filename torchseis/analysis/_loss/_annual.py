"""The expected annual loss and the loss exceedance curve, from a hazard curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from torchseis._files import PathLike
from torchseis.analysis import _options
from torchseis.analysis._curves import band
from torchseis.analysis._dispersions import Dispersions
from torchseis.analysis._failed import range_columns, warn_of_range
from torchseis.analysis._fragility import Thresholds
from torchseis.analysis._integral import HazardIntegral
from torchseis.analysis._loss._arguments import LossRatios
from torchseis.analysis._loss._model import LossModel, LossOptions
from torchseis.analysis._loss._vulnerability import LOSS_SAMPLES, Vulnerability, vulnerability_of, warn_of_fall
from torchseis.analysis._options import Array
from torchseis.analysis._sampling._averaging import Averaging
from torchseis.analysis._sampling._suite_averaging import averaging_for
from torchseis.emulators import Emulator
from torchseis.errors import InputError
from torchseis.hazard import HazardCurve, match_hazard, matched_hazard


@dataclass(frozen=True, eq=False, repr=False)
class AnnualLoss:
    """The result of `annual_loss`. Losses are fractions of the cost of replacing the building.

    Attributes:
        expected: The expected annual loss.
        interval: Its credible interval, shape (2,). It takes the hazard and the costs as exact. None without posterior
            paths.
        median: Its median over the emulator's uncertainty. None without posterior paths.
        shares: A mapping from each source of loss to its share of `expected`. The sources are the repairs for each EDP
            or group, "demolition" and "collapse". The shares sum to 1.
        losses: The loss ratios of the loss exceedance curve, rising, shape (losses,).
        rates: The mean annual rate of earthquakes whose loss exceeds each of them, shape (losses,).
        outside: The share of `expected` that comes from beyond the training range.
        beyond: The share from motions above the hazard curve's last level, which are counted at that level.
        below: A rough guess at the share that motions below its first level would add. They are not counted.
        vulnerability: The function that was integrated. Its `epistemic`, `credibility` and `description` apply here
            too.
        hazard: The hazard curve, in the unit of the emulator's IM.
        failed_range: `expected` with the failed runs counted as missing and as collapses, shape (2,). None if no run
            failed, or if you chose how they count.
    """

    expected: float
    interval: Array | None
    median: float | None
    shares: dict[str, float]
    losses: Array
    rates: Array
    outside: float
    beyond: float
    below: float
    vulnerability: Vulnerability
    hazard: HazardCurve
    failed_range: Array | None

    def __repr__(self) -> str:
        return f"AnnualLoss(expected={self.expected:.4g})"

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What disagrees between the hazard curve and the emulator's IM, and what was assumed of them, in sentences."""
        return (*self.hazard.conflicts, *self.hazard.assumptions)

    def table(self) -> pd.DataFrame:
        """One row, with the `expected_annual_loss`.

        The other columns are `low`, `high`, `median`, `share_outside_training`, `share_beyond_hazard`,
        `share_below_hazard` and `epistemic`. A `failed_range` and any `assumptions` add their own.
        """
        columns = _options.with_band("expected_annual_loss", np.array(self.expected), self.interval)
        columns |= {} if self.median is None else {"median": self.median}
        columns |= {"share_outside_training": self.outside, "share_beyond_hazard": self.beyond}
        columns |= {"share_below_hazard": self.below, "epistemic": int(self.vulnerability.epistemic)}
        columns |= range_columns("expected_annual_loss", self.failed_range)
        columns |= {"assumptions": " ".join(self.assumptions)} if self.assumptions else {}
        return pd.DataFrame(columns, index=[0])

    def share_table(self) -> pd.DataFrame:
        """One row for each `source` of loss, with its `expected_annual_loss` and its `share`."""
        shares = np.array(list(self.shares.values()))
        columns = {"source": list(self.shares), "expected_annual_loss": shares * self.expected, "share": shares}
        return pd.DataFrame(columns)

    def exceedance_table(self) -> pd.DataFrame:
        """The loss exceedance curve, with the columns `loss_ratio` and `annual_rate`."""
        return pd.DataFrame({"loss_ratio": self.losses, "annual_rate": self.rates})


def annual_loss(
    model: Emulator,
    hazard: HazardCurve | PathLike,
    im: str | None = None,
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    *,
    loss_ratios: LossRatios = None,
    losses: ArrayLike | None = None,
    im_unit: str | None = None,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    modelling_dispersion: float | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    samples: int = LOSS_SAMPLES,
    paths: int | None = None,
    seed: int = 0,
    records_at_large: bool = False,
    target: Any = None,
    **options: Unpack[LossOptions],
) -> AnnualLoss:
    """The expected annual loss of a building at a site, and its loss exceedance curve.

    For the loss ratio L and the hazard curve H, they are ∫ E[L | a] |dH(a)| and λ(L > l) = ∫ P(L > l | a) |dH(a)|. The
    building is taken to be repaired after each earthquake.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        hazard: A `HazardCurve`, or a file that `read_hazard` reads. Its levels are converted to the IM's unit where
            both units are known. Whatever has to be assumed gives a warning, and is kept in `assumptions`.
        im: The input that is the intensity measure (IM). By default, the one chosen in training.
        edp: The EDP whose `thresholds` set the damage state. With several and one list of `loss_ratios`, the worst
            state that any of them reaches counts. `*` and `?` are wildcards.
        thresholds: The value at which each damage state begins, in the EDP's unit; or a mapping from each EDP to its
            own. The last may be "collapse". Leave them out if tables give all the losses.
        loss_ratios: The total mean loss ratio in each of those damage states, from 0 to 1. With a mapping by EDP, each
            EDP has its own states, and their losses add.
        losses: The loss ratios l of the exceedance curve. By default 81, evenly spaced in the logarithm from 0.0001 to
            the greatest possible loss.
        im_unit: The IM's unit, such as "g", if the training table gave none.
        capacity_dispersion, capacity_correlation, modelling_dispersion: Further uncertainty, as in `fragility`.
        fixed, priors, population, motions, target: What is known of the other inputs, as in `fragility`.
        credibility, epistemic, paths, records_at_large: How the emulator's uncertainty is reported, as in `fragility`.
        samples: The most points of the other inputs that are averaged at each level.
        seed: Seeds the samples and the posterior paths.
        **options: Tables of damage states or loss functions, and the losses from collapse and demolition. See
            `vulnerability`.

    Returns:
        An `AnnualLoss`. Its `expected` is a fraction of the cost of replacing the building, per year.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"}, folds=0)
        >>> hazard = torchseis.hazard.HazardCurve([0.02, 0.1, 0.5, 2, 4], [0.1, 0.01, 5e-4, 1e-5, 8e-7], "sa", unit="g")
        >>> states = {"thresholds": [0.005, 0.01, 0.025], "loss_ratios": [0.02, 0.1, 0.5]}
        >>> loss = torchseis.analysis.annual_loss(model, hazard, edp="drift", **states, paths=0)
        >>> print(f"{loss.expected:.2%} a year")
        0.01% a year
    """
    model = _options.trained(model)
    index = model.schema.input_index(model.schema.im if im is None else im)
    curve = match_hazard(hazard, model.schema.inputs[index], im_unit)
    dispersions = capacity_dispersion, capacity_correlation, modelling_dispersion
    loss = LossModel.parse(model, edp, thresholds, loss_ratios, *dispersions, **options)
    averaging = averaging_for(
        model, [index], fixed, priors, population, motions, samples, seed, records_at_large, target
    )
    return annual_loss_of(model, loss, averaging, curve, losses, credibility, epistemic, paths)


def annual_loss_of(
    model: Emulator,
    loss: LossModel,
    averaging: Averaging,
    hazard: HazardCurve,
    losses: Any = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    paths: int | None = None,
    progress: bool = False,
) -> AnnualLoss:
    """As `annual_loss`, for a loss model and inputs that are already checked."""
    column = model.schema.inputs[averaging.given[0]]
    largest = loss.largest
    integral = HazardIntegral(matched_hazard(hazard, column), column)
    losses = _losses(losses, largest)
    found = vulnerability_of(model, loss, averaging, integral.levels, credibility, epistemic, paths, progress, losses)

    def annual(curves: Array) -> Array:
        return largest * integral(curves / largest)

    expected = float(annual(found.mean))
    parts = annual(np.array(list(found.parts.values())))
    drawn = None if found._curves.paths is None else annual(found._curves.paths)
    shares = integral.shares(found.mean[None] / largest, found._outside[None])
    outside, beyond, below = shares[:, 0].tolist()
    result = AnnualLoss(
        expected=expected,
        interval=None if drawn is None else band(drawn, found.credibility),
        median=None if drawn is None else float(np.median(drawn)),
        shares=dict(zip(found.parts, (parts / parts.sum()).tolist(), strict=True)),
        losses=losses,
        rates=np.minimum.accumulate(integral(found._curves.exceeded)) * found._curves.exceeded.any(-1),
        outside=outside,
        beyond=beyond,
        below=below,
        vulnerability=found,
        hazard=integral.hazard,
        failed_range=None if found.failed_range is None else annual(found.failed_range),
    )
    if result.failed_range is not None:
        warn_of_range("expected annual loss", [(["the building"], result.failed_range[:, None])])
    high = expected if result.interval is None else result.interval[1]
    integral.warn(["annual loss"], np.array([expected]), np.array([high]), shares)
    if found.coverage is not None:
        found.coverage.warn(integral.parts(found.mean[None] / largest), "the annual loss")
    warn_of_fall(found)
    return result


def _losses(given: Any, largest: float) -> Array:
    if given is None:
        return np.geomspace(1e-4, largest, 81)
    losses = np.unique(_options.numbers(given, "losses", 1000))
    for value in losses[(losses < 0) | (losses > largest)]:
        raise InputError(
            f"losses has {value:g}. Give fractions of the cost of replacing the building, from 0 to {largest:g}: 0.1, "
            "not 10."
        )
    return losses
