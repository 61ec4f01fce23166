"""The checks of an emulator itself: its runs, and its held-out predictions."""

from collections.abc import Iterator

import numpy as np

from torchseis.analysis import (
    INTERVAL,
    bins,
    covered,
    fitted_runs,
    held_out,
    incremental,
    lost_collapses,
    observed_correlation,
    predicted_correlation,
    share,
)
from torchseis.emulators import Emulator, Hybrid
from torchseis.report._hybrid import check_models, follows_models
from torchseis.report._verdict import Finding, Grade, counted, some

LOW_Q2 = 0.5
WORSE_THAN_CLOUD = 0.1


def check_emulator(model: Emulator, im: int) -> Iterator[Finding]:
    if model.validation:
        yield from (_coverage(model), _parts(model, im), _against_cloud(model), _weakest(model))
        if len(model.schema.outputs) > 1:
            yield _dependence(model)
    else:
        text = "The checkpoint holds no held-out scores. Fit it again without --folds 0, with more runs if need be."
        yield Finding("Validation", Grade.POOR, text, "Fails if the emulator was not cross-validated.")
    if isinstance(model, Hybrid):
        yield check_models(model)
    yield from (_hybrid_runs(model) if follows_models(model) else _runs(model), _collapse(model, im))


def _coverage(model: Emulator) -> Finding:
    found = share(covered(model), model.runs.standing_groups.cpu().numpy())
    grade = Grade.of(found.miss(INTERVAL) > 0.01, found.high < 0.85)
    text = (
        f"The 90% intervals contain {found.value:.1%} of the held-out values "
        f"({found.low:.1%} to {found.high:.1%}, allowing for sampling error)."
    )
    if grade and found.value < INTERVAL:
        text += " They are too narrow, so rare demands are likelier than the emulator says."
    elif grade:
        text += " They are too wide, so the fragility curves are too flat."
    rule = "Warns if the coverage is clearly outside 89% to 91%. Fails if it is clearly below 85%."
    return Finding("Coverage", grade, text, rule)


def _parts(model: Emulator, im: int) -> Finding:
    """Errors of opposite sign, in different EDPs or at different intensities, cancel in the overall coverage."""
    levels, _, groups = fitted_runs(model, im)
    parts = bins(levels, 4)
    outputs = model.schema.outputs
    column = model.schema.inputs[im]
    events = [
        (covered(model), INTERVAL, "inside the 90% interval"),
        (covered(model, level=0.5), 0.5, "inside the 50% interval"),
        (held_out(model, "rank") > 0.5, 0.5, "above the predicted median"),
    ]
    ranges = parts + [np.ones(len(levels), bool)] * (len(parts) > 1)
    alpha = 0.05 / (len(events) * len(ranges) * len(outputs))
    tests = [
        (share(hits[rows, edp], groups[rows], alpha), expected, event, levels[rows], output.name)
        for hits, expected, event in events
        for rows in ranges
        for edp, output in enumerate(outputs)
    ]
    missed = sorted((test for test in tests if test[0].miss(test[1]) > 0.01), key=lambda test: -test[0].miss(test[1]))
    rule = (
        "Each EDP is tested in all its runs, and in four ranges of the IM. Warns if a share is clearly over 1 "
        "percentage point from its target, allowing for sampling error (95% confidence over all the tests together). "
        "Fails if it is clearly over 10 points from it."
    )
    if not missed:
        text = f"At low and at high {column.name}, no bias or error in the scatter stands out from sampling error."
        return Finding("Calibration by intensity", Grade.GOOD, text, rule)
    found, expected, event, where, name = missed[0]
    span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (where.min(), where.max())))
    others = [other for other in dict.fromkeys(test[-1] for test in missed) if other != name]
    text = f"Where {column.label} is {span}, {found.value:.0%} of the values of {name} lie {event}, not {expected:.0%}."
    text += f" Also miscalibrated: {some(others)}." * bool(others)
    return Finding("Calibration by intensity", Grade.of(True, found.miss(expected) > 0.1), text, rule)


def _against_cloud(model: Emulator) -> Finding:
    metrics = model.metrics
    topic = "Gain over cloud analysis"
    rule = "Warns if the error is over 3% higher on average, or 10% for one EDP. Fails if it is over 10% on average."
    if model.name == "cloud":
        return Finding(topic, Grade.NOTE, "This is cloud analysis. Fit auto to see whether more can be gained.", "")
    if "cloud" not in metrics:
        return Finding(topic, Grade.NOTE, "There are too few runs to fit cloud analysis for comparison.", "")
    ratios = crps_ratios(model)
    loss = float(np.mean(list(ratios.values()))) - 1
    worse = [name for name, ratio in ratios.items() if ratio > 1 + WORSE_THAN_CLOUD]
    change = f"{abs(loss):.0%} {'above' if loss > 0 else 'below'}" if abs(loss) >= 0.005 else "the same as"
    text = f"Its held-out error (CRPS) is {change} that of cloud analysis on the same runs."
    text += f" It is over 10% above for {some(worse)}." * (bool(worse) and len(ratios) > 1)
    return Finding(topic, Grade.of(loss > 0.03 or worse, loss > WORSE_THAN_CLOUD), text, rule)


def crps_ratios(model: Emulator) -> dict[str, float]:
    """Each EDP's CRPS over that of cloud analysis."""
    ours, theirs = (model.metrics[of]["edps"] for of in ("model", "cloud"))
    return {name: scores["crps"] / max(theirs[name]["crps"], 1e-300) for name, scores in ours.items()}


def _weakest(model: Emulator) -> Finding:
    scores = {name: np.nan_to_num(each["q2"], nan=0, neginf=0) for name, each in model.metrics["model"]["edps"].items()}
    order = sorted(scores, key=scores.__getitem__)
    weak = [name for name in order if scores[name] < LOW_Q2]
    least = scores[order[0]]
    most = scores[order[-1]]
    text = f"Q², the share of the variance that the inputs explain, is {least:.2f} for {order[0]}"
    text += f", the weakest EDP, and {most:.2f} for {order[-1]}, the best." if len(order) > 1 else "."
    text += f" It is below {LOW_Q2} for {some(weak)}." * (len(weak) > 1)
    text += " The rest is treated as scatter, which a better IM or more inputs may lessen." * bool(weak)
    rule = f"Warns if any EDP's Q² is below {LOW_Q2}. Fails below 0.1."
    return Finding("Explained variance", Grade.of(weak, least < 0.1), text, rule)


def _dependence(model: Emulator) -> Finding:
    gaps = predicted_correlation(model) - observed_correlation(model)
    gap = float(np.sqrt(np.mean(gaps[np.triu_indices(len(gaps), 1)] ** 2)))
    limit = 0.05 + 2 / len(model.runs.standing_groups.unique()) ** 0.5
    text = f"Its correlations between EDPs differ from those of the held-out runs by {gap:.2f} (root mean square)."
    text += " System limit states and sampled demands are affected; the curves of single EDPs are not." * (gap > limit)
    rule = f"Warns if the difference is above 0.05 + 2/√(independent runs), which is {limit:.2f}."
    return Finding("Correlations", Grade.of(gap > limit), text, rule)


def _runs(model: Emulator) -> Finding:
    runs = model.runs
    group = model.schema.group
    count = len(runs.z)
    inputs = runs.z.shape[1]
    groups = len(runs.standing_groups.unique())
    text = counted(count, "run") + " without collapse" * bool(runs.collapsed.any())
    text += f", in {counted(groups, 'group')} by {group}," * (group is not None) + f" for {counted(inputs, 'input')}."
    grade = Grade.of(count < max(100, 10 * inputs) or groups < 20, count < 30 or groups < 8)
    text += " With so few, the other checks can miss a fault. Add runs." * bool(grade)
    rule = "Warns below 100 runs, 10 runs for each input, or 20 groups of runs. Fails below 30 runs or 8 groups."
    return Finding("Number of runs", grade, text, rule)


def _hybrid_runs(model: Emulator) -> Finding:
    """The cheap models give the shape of the response, so the runs have only to calibrate it. A collapse counts too."""
    runs = model.runs
    assert runs.background is not None
    others = runs.z.shape[1] - 1 - len(runs.background["cheap"])
    groups = len(runs.groups.unique())
    text = f"{counted(len(runs), 'run')} under {counted(groups, 'record')}"
    text += f", for {counted(others, 'input')} beside the IM." if others > 0 else "."
    grade = Grade.of(len(runs) < 20 + 5 * others or groups < 15, len(runs.z) < 8 or groups < 8)
    text += " With so few, the other checks can miss a fault. Add runs." * bool(grade)
    rule = (
        "Warns below 20 runs plus 5 for each further input, or below 15 records. Fails below 8 runs without "
        "collapse, or 8 records."
    )
    return Finding("Number of runs", grade, text, rule)


def _collapse(model: Emulator, im: int) -> Finding:
    runs = model.runs
    count = int(runs.collapsed.sum())
    if not count:
        return _no_collapse(model, im)
    text = f"{count:,} of {len(runs):,} runs collapsed."
    skill = 1.0
    text += " The table is an IDA, so each collapse counts at the higher levels too." * incremental(model)
    if scores := model.metrics.get("collapse"):
        skill = 1 - scores["brier"] / scores["brier_of_rate"]
        text += (
            " The held-out Brier score (the mean squared error of the probability of collapse) is "
            f"{scores['brier']:.3g}, against {scores['brier_of_rate']:.3g} for a constant probability (lower is "
            "better)."
        )
    least = 3 if follows_models(model) else 20
    few = len(runs.groups[runs.collapsed].unique()) < least
    text += " With so few, the probability of collapse is only roughly known." * few
    text += " The inputs say little about which runs collapse." * (skill < 0.05)
    rule = (
        f"Warns if fewer than {least} runs (or groups) collapsed, or the Brier score is not 5% below that of a "
        "constant probability."
    )
    return Finding("Collapse", Grade.of(few or skill < 0.05), text, rule)


def _no_collapse(model: Emulator, im: int) -> Finding:
    if text := lost_collapses(model, im):
        rule = "Warns if no run collapsed, but an EDP is capped, records stop early, or stripes shrink by over 10%."
        return Finding("Collapse", Grade.CARE, text, rule)
    if follows_models(model) and model.collapse is not None:
        text = "No run collapsed, so the probability of collapse rests on the cheap models alone. Add stronger runs."
        return Finding("Collapse", Grade.NOTE, text, "")
    text = "No run collapsed" if model.collapse is not None else "It was fitted without collapse"
    text += ", so it cannot predict collapse. If collapsed runs were left out of the table, its curves are too low."
    return Finding("Collapse", Grade.NOTE, text, "")
