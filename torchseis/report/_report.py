"""`write_report`: run the analyses, judge them, and write the page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from torchseis._files import PathLike, atomic_path
from torchseis.analysis import (
    EXCEEDANCE_SAMPLES,
    LOSS_SAMPLES,
    RATE_SAMPLES,
    THRESHOLDS,
    Averaging,
    Dispersions,
    Groups,
    LimitStates,
    LossModel,
    LossOptions,
    LossRatios,
    Thresholds,
    annual_loss_of,
    annual_rates,
    averaging_for,
    edps_with_ratios,
    exceedance_curves,
    fragilities,
    grid,
    knows_uncertainty,
    trained,
    vulnerability_of,
    warn_of_vulnerability,
    with_dispersions,
)
from torchseis.analysis import sensitivity as sensitivity_indices
from torchseis.emulators import Emulator
from torchseis.errors import InputError
from torchseis.hazard import match_hazard, read_curve
from torchseis.report._emulator_checks import check_emulator
from torchseis.report._page import page
from torchseis.report._result_checks import check_results
from torchseis.report._results import Results, leading, limit_states
from torchseis.report._site import check_site
from torchseis.report._table_checks import check_table
from torchseis.report._verdict import Verdict
from torchseis.tables import HazardCurve

_MOST_SENSITIVITIES = 3
_MOST_EXCEEDANCE_CURVES = 6
_SENSITIVITY_SAMPLES = 2000
# Above this many EDPs, the defaults are coarser, so that the page takes no longer than it does for a few.
_MANY = 6
_COARSE_LEVELS = 20
_COARSE_PATHS = 200


def write_report(
    model: Emulator,
    path: PathLike = "report.html",
    im: str | None = None,
    edp: str | Sequence[str] | None = None,
    thresholds: Thresholds = None,
    levels: ArrayLike | None = None,
    *,
    system: bool = False,
    hazard: HazardCurve | PathLike | None = None,
    years: float = 50,
    sensitivity: bool = False,
    groups: Groups = None,
    loss_ratios: LossRatios = None,
    capacity_dispersion: Dispersions = None,
    capacity_correlation: float = 0.0,
    modelling_dispersion: float | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Any = None,
    population: Any = None,
    motions: Any = None,
    credibility: float = 0.9,
    epistemic: bool = True,
    samples: int | None = None,
    paths: int | None = None,
    seed: int = 0,
    progress: bool = True,
    records_at_large: bool = False,
    target: Any = None,
    im_unit: str | None = None,
    **losses: Unpack[LossOptions],
) -> str:
    """Write a report on an emulator, as one HTML page that needs no network and no script.

    The page has the main results, a verdict on how far to trust them, the data, the validation and the fragility
    curves. Warnings of the analyses become part of the verdict.

    Args:
        model: A trained emulator, from `torchseis.fit` or `torchseis.load`.
        path: The page's file, ending in .html.
        im: The input that is the intensity measure (IM). By default, the one chosen in training.
        edp: The EDPs that get curves. `*` and `?` are wildcards. By default all, or 24 of them if there are more.
        thresholds, levels: The limit states and the values of the IM, as in `fragility`.
        system: Whether those EDPs share one limit state, which is reached when any of them exceeds its threshold.
        hazard: A `HazardCurve` or its file, which adds annual rates.
        years: The time span of the probabilities that go with those rates.
        im_unit: The IM's unit, such as "g", if the training table gave none. The hazard curve is converted to it.
        sensitivity: Whether to add sensitivity indices, for up to three of the EDPs.
        groups: A mapping from a label to the names of inputs that get one sensitivity index together.
        loss_ratios: The mean loss ratio in the damage state that begins at each threshold. It adds the vulnerability
            function, and with a `hazard` the annual loss too.
        capacity_dispersion, capacity_correlation, modelling_dispersion: Further uncertainty, as in `fragility`.
        fixed, motions, target: What is known of the other inputs, as in `fragility`.
        priors: As in `fragility`. If they cover the IM, they add the exceedance curve for one earthquake.
        population: As in `fragility`. It adds the exceedance curve too, unless there is a `target`.
        credibility, epistemic, paths, records_at_large: How the emulator's uncertainty is reported, as in `fragility`.
        samples: The number of points that each analysis averages over. By default its own number. If over six EDPs get
            curves, the default is a quarter of that, with 20 levels and 200 paths.
        seed: Seeds the samples and the posterior paths.
        progress: Whether to show progress bars on a terminal.
        **losses: The further keywords of `vulnerability`, such as `damage_states`. They add the loss too.

    Returns:
        The verdict and its reasons, as text.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"})
        >>> print(torchseis.report.write_report(model, "report.html", thresholds=[0.01, 0.02]))
        Trust it within the range of its runs. ...
    """
    model = trained(model)
    if Path(path).suffix.lower() not in (".html", ".htm") or Path(path).is_dir():
        raise InputError(f"The report is one web page, which cannot be {path}. Name a file such as report.html.")
    if groups and not sensitivity:
        raise InputError("groups applies only with sensitivity. Ask for that, or leave it out.")
    if im_unit is not None and hazard is None:
        raise InputError("im_unit applies only with hazard. Give a hazard curve, or leave it out.")
    index = model.schema.input_index(model.schema.im if im is None else im)
    results = Results(typical=thresholds is None)
    dispersions = capacity_dispersion, capacity_correlation, modelling_dispersion
    with results.noting("Thresholds"):
        families = with_dispersions(model, limit_states(model, edp, thresholds, system), *dispersions)
    loss = None
    if loss_ratios is not None or any(value is not None for value in losses.values()):
        with results.noting("Loss"):
            loss = _loss_model(model, edp, thresholds, system, loss_ratios, dispersions, losses)
    wanted = model.schema.inputs[index].name
    curve = hazard if hazard is None or isinstance(hazard, HazardCurve) else read_curve(hazard, wanted=wanted)
    if len(families) > _MANY:
        results.coarse = samples is None
        levels = grid(model.schema.inputs[index], levels, _COARSE_LEVELS)
        paths = _COARSE_PATHS * knows_uncertainty(model) if paths is None else paths
    shared = credibility, epistemic, paths, progress

    def averaging(given: list[int], default: int) -> Averaging:
        count = default // (4 if results.coarse else 1) if samples is None else samples
        return averaging_for(model, given, fixed, priors, population, motions, count, seed, records_at_large, target)

    with results.noting("Averaging over the inputs"):
        given_im = averaging([index], 1024)
    # The analyses that are likeliest to refuse their options come first.
    for states in leading(model, families, _MOST_SENSITIVITIES) if sensitivity else ():
        options: dict[str, Any] = {"groups": groups, "fixed": fixed, "priors": priors, "population": population}
        options |= {"samples": _SENSITIVITY_SAMPLES if samples is None else samples, "paths": paths, "seed": seed}
        options |= {"credibility": credibility, "progress": progress}
        with results.noting("Sensitivity"):
            results.indices.append(sensitivity_indices(model, im, None, states.by_edp, levels, **options))
    if curve is not None:
        with results.noting("Risk"):
            curve = match_hazard(curve, model.schema.inputs[index], im_unit)
            results.rates = annual_rates(model, families, averaging([index], RATE_SAMPLES), curve, years, *shared)
    stated = (priors is not None or motions is not None) and not given_im.stated.missing([index])
    if target is None and (population is not None or stated):  # A target says nothing of how often each level comes.
        with results.noting("Risk"):
            scenario = averaging([], EXCEEDANCE_SAMPLES)
            results.chances = exceedance_curves(model, [replace(f, modelling=0.0) for f in families], scenario, *shared)
        with results.noting(None):  # These curves run on to the greatest demand, and shade what is extrapolated.
            sweeps = [_sweep(model, states) for states in leading(model, families, _MOST_EXCEEDANCE_CURVES)]
            results.exceedance = exceedance_curves(model, sweeps, scenario, *shared)
    with results.noting("Averaging over the inputs"):
        results.curves = fragilities(model, families, given_im, levels, (), None, *shared)
    if loss is not None:
        with results.noting("Loss"):
            sample = averaging([index], LOSS_SAMPLES)
            if results.rates:
                results.loss = annual_loss_of(model, loss, sample, results.rates[0].hazard, None, *shared)
                results.vulnerability = results.loss.vulnerability
            else:
                results.vulnerability = vulnerability_of(model, loss, sample, levels, *shared)
                warn_of_vulnerability(results.vulnerability)
    findings = [*check_emulator(model, index), *check_table(model, results), *check_results(model, results)]
    verdict = Verdict.of([*findings, *check_site(results)], bool(model.validation))
    content = page(model, index, results, verdict)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
    return str(verdict)


def _loss_model(
    model: Emulator, edp: Any, thresholds: Any, system: bool, ratios: Any, dispersions: tuple[Any, ...], losses: Any
) -> LossModel:
    """Without loss ratios, the thresholds are the curves' alone, and a table keeps its own dispersions."""
    if ratios is not None:
        edp = edps_with_ratios(model, edp, thresholds, ratios, system)
        return LossModel.parse(model, edp, thresholds, ratios, *dispersions, **losses)
    loss = LossModel.parse(model, None, None, None, None, *dispersions[1:], **losses)
    if dispersions[0] is None or not loss.families or any(family.uncertain for family in loss.families):
        return loss
    return LossModel.parse(model, None, None, None, *dispersions, **losses)


def _sweep(model: Emulator, states: LimitStates) -> LimitStates:
    """Thresholds over the training range, unless the EDPs of a system do not share one."""
    if states.values.ndim > 1 or len({column.unit for column in states.columns}) > 1:
        return with_dispersions(model, [states])[0]
    return LimitStates.parse(model, [column.name for column in states.columns], None, THRESHOLDS)
