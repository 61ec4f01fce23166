"""The page: its verdict, and the sections on the emulator itself."""

from xml.etree.ElementTree import Element

import numpy as np

import torchseis
from torchseis.analysis import (
    INTERVAL,
    bins,
    covered,
    featured,
    fitted_runs,
    observed_correlation,
    predicted_correlation,
    share,
)
from torchseis.emulators import Emulator, Hybrid
from torchseis.plots import (
    calibration_figure,
    correlation_figure,
    demand_figure,
    input_figure,
    predicted_figure,
    scatter_figure,
)
from torchseis.report._emulator_checks import LOW_Q2, WORSE_THAN_CLOUD, crps_ratios
from torchseis.report._html import Node, document, gallery, marked, picture, section, table, tag
from torchseis.report._hybrid import hybrid_section
from torchseis.report._main_results import main_results
from torchseis.report._result_sections import result_sections
from torchseis.report._results import Results
from torchseis.report._site import site_sections
from torchseis.report._verdict import Grade, Verdict, counted, some
from torchseis.schema import Column

_MOST_PANELS = 6
_MOST_HISTOGRAMS = 12
_MOST_CORRELATED = 36
_BADGES = {Grade.GOOD: "pass", Grade.NOTE: "note", Grade.CARE: "warn", Grade.POOR: "fail"}
_MARKS = f"Marked: Q² below {LOW_Q2}, coverage beyond sampling error, CRPS over {WORSE_THAN_CLOUD:.0%} above cloud's."
_UNSEEN = (
    "These checks compare the emulator with the analyses that it learnt from. They cannot tell whether the structural "
    "model is right, or whether the records suit the site."
)


def page(model: Emulator, im: int, results: Results, verdict: Verdict) -> bytes:
    schema, origin = model.schema, model.provenance
    edps = featured(model, _MOST_PANELS)
    sections = [_data(model, im, edps), _validation(model, im, edps)]
    sections += [hybrid_section(model, im, edps)] if isinstance(model, Hybrid) else []
    sections += [_correlations(model, im)] if len(schema.outputs) > 1 else []
    sections += site_sections(model, results)
    sections += result_sections(model, results)
    title = f"Emulator of {schema.outputs[0].name if len(schema.outputs) == 1 else f'{len(schema.outputs)} EDPs'}"
    facts = f"Method: {model.name}. Fitted to {counted(len(model.runs), 'run')}"
    facts += f" of {origin['table']}" if origin.get("table") else ""
    facts += f" on {str(origin['fitted'])[:10]}" if origin.get("fitted") else ""
    facts += f" by torchseis {origin['torchseis']}." if origin.get("torchseis") else "."
    links = tag("nav", *(tag("a", part[0].text, href=f"#{part.get('id')}") for part in sections))
    settings = ", ".join(f"{name} = {value}" for name, value in {**model.settings, "seed": model.seed}.items())
    return document(
        title,
        tag("header", tag("h1", title), tag("p", facts, kind="aside"), links),
        tag("main", main_results(results, verdict), _verdict(verdict), *sections),
        tag("footer", tag("p", f"Written by torchseis {torchseis.__version__}. Settings: {settings}.", kind="aside")),
    )


def _verdict(verdict: Verdict) -> Element:
    checks = [
        tag(
            "li",
            tag("span", _BADGES[finding.grade], kind="badge"),
            tag("strong", finding.topic),
            tag("div", tag("p", finding.text), tag("p", finding.rule, kind="aside") if finding.rule else None),
            kind=finding.grade.name.lower(),
        )
        for finding in verdict.findings
    ]
    box = tag("div", tag("h2", verdict.title), tag("p", verdict.reason), kind=f"verdict {verdict.grade.name.lower()}")
    return tag("section", box, tag("ul", *checks, kind="checks"), tag("p", _UNSEEN), id="verdict")


def _data(model: Emulator, im: int, edps: list[int]) -> Element:
    runs, schema = model.runs, model.schema
    text = f"{counted(len(runs), 'run')}, with {schema.inputs[im].label} as the intensity measure (IM)."
    causes = [f"{schema.collapse} is 1"] * (schema.collapse is not None)
    causes += [f"{name} reaches {limit:g}" for name, limit in schema.collapse_limits.items()]
    if causes:
        text += f" {int(runs.collapsed.sum()):,} of them collapsed ({some(causes)}); the EDPs are those of the rest."
    inputs = [im, *(index for index in schema.varying if index != im)]
    histograms = [
        picture(input_figure(model, index), f"Histogram of {schema.inputs[index].label}")
        for index in inputs[:_MOST_HISTOGRAMS]
    ]
    clouds = [picture(demand_figure(model, im, edp), f"{schema.outputs[edp].label} against the IM") for edp in edps]
    notes = [f"{len(histograms)} of {len(inputs)} inputs are drawn."] * (len(histograms) < len(inputs))
    notes += ["Collapsed runs are orange."] * bool(runs.collapsed.any())
    return section(
        "Data",
        tag("p", text),
        tag("h3", "Inputs"),
        _ranges("Input", schema.inputs, runs.inputs.cpu().numpy()),
        gallery(histograms, "small"),
        tag("p", " ".join(notes), kind="aside") if notes else None,
        tag("h3", "Engineering demand parameters (EDPs)"),
        _ranges("EDP", schema.outputs, fitted_runs(model, im)[1]),
        gallery(clouds),
        _which(model, edps),
    )


def _ranges(kind: str, columns: tuple[Column, ...], values: np.ndarray) -> Element:
    rows = [
        [column.label, *ends, "constant" if column.constant else "logarithmic" if column.log else "linear"]
        for column, ends in zip(columns, np.quantile(values, [0, 0.5, 1], axis=0).T.tolist(), strict=True)
    ]
    return table([kind, "Least", "Median", "Greatest", "Scale"], rows)


def _which(model: Emulator, edps: list[int]) -> Element | None:
    total = len(model.schema.outputs)
    worst = ", among them the one with the lowest Q²" * bool(model.validation)
    return tag("p", f"{len(edps)} of {total} EDPs are drawn{worst}.", kind="aside") if len(edps) < total else None


def _validation(model: Emulator, im: int, edps: list[int]) -> Element:
    if not model.validation:
        return section("Validation", tag("p", "The emulator was not validated, so there are no held-out scores."))
    metrics = model.metrics
    outputs = model.schema.outputs
    text = (
        f"Each run was predicted without its own result ({metrics['method']}). Scores are of ln EDP (of the EDP, "
        "where its scale is linear), given no collapse. Cloud analysis, a linear regression in logarithms with "
        "constant scatter, is scored on the same runs."
    )
    text += (
        " The tables weight the runs to the population; the plots and the verdict's shares do not."
        * metrics["weighted"]
    )
    names = {"model": model.name} | ({"cloud": "cloud"} if "cloud" in metrics and model.name != "cloud" else {})
    headings = {"q2": "Q²", "crps": "CRPS", "log_score": "Log score", "coverage": "90% coverage"}
    headings |= {"length": "90% length"} | ({"joint_log_score": "Joint log score"} if len(outputs) > 1 else {})
    means = [[name, *(f"{metrics[of]['mean'][score]:.3f}" for score in headings)] for of, name in names.items()]
    key = (
        "Q² is the share of the variance explained: higher is better. The continuous ranked probability score (CRPS) "
        "and the log score measure the error of the whole predicted distribution: lower is better. Coverage is how "
        "often the 90% interval contains the observed value. It should be near 0.90, with a short interval."
    )
    calibration = picture(calibration_figure(model), "Calibration of the held-out intervals")
    predicted = [
        picture(predicted_figure(model, [edp]), f"Predicted against observed {outputs[edp].label}") for edp in edps
    ]
    scatter = [
        picture(scatter_figure(model, [edp], im), f"Scatter of {outputs[edp].label} against the IM") for edp in edps
    ]
    guides = (
        "A calibrated emulator's curve follows zero, within the grey band. Below it, the intervals are too narrow.",
        "Predictions should lie about the diagonal, with no bend.",
        "The predicted scatter should follow the size of the held-out errors as the IM rises.",
    )
    plots: list[Node] = [gallery([calibration, *predicted, *scatter]), tag("p", " ".join(guides), kind="aside")]
    if len(outputs) > 1:
        plots = [tag("h3", "Each EDP"), _each_edp(model, "cloud" in names), tag("p", _MARKS, kind="aside")]
        titles = "Calibration", "Predictions", "Scatter"
        for title, guide, pictures in zip(titles, guides, ([calibration], predicted, scatter), strict=True):
            plots += [tag("h3", title), tag("p", guide), gallery(pictures)]
    first = "Mean over the EDPs" if len(outputs) > 1 else "Method"
    scores = table([first, *headings.values()], means)
    return section("Validation", tag("p", text), scores, tag("p", key, kind="aside"), *plots, _which(model, edps))


def _each_edp(model: Emulator, compared: bool) -> Element:
    metrics = model.metrics
    ratios = crps_ratios(model) if compared else {}
    rows = []
    hits = covered(model)
    groups = model.runs.standing_groups.cpu().numpy()
    for index, (name, scores) in enumerate(metrics["model"]["edps"].items()):
        off = share(hits[:, index], groups, 0.05 / hits.shape[1]).miss(INTERVAL) > 0
        row = [name, marked(f"{scores['q2']:.2f}", scores["q2"] < LOW_Q2), marked(f"{scores['coverage']:.3f}", off)]
        row.append(f"{scores['crps']:.3f}")
        if compared:
            cloud = metrics["cloud"]["edps"][name]
            row += [marked(f"{ratios[name] - 1:+z.0%}", ratios[name] > 1 + WORSE_THAN_CLOUD), f"{cloud['q2']:.2f}"]
            row.append(f"{cloud['coverage']:.3f}")
        rows.append(row)
    headings = ["EDP", "Q²", "90% coverage", "CRPS"] + [
        "CRPS against cloud",
        "Cloud's Q²",
        "Cloud's coverage",
    ] * compared
    return table(headings, rows)


def _correlations(model: Emulator, im: int) -> Element:
    column = model.schema.inputs[im]
    levels = fitted_runs(model, im)[0]
    edps = featured(model, _MOST_CORRELATED)
    matrices = {"Emulator": predicted_correlation(model)}
    if model.validation:
        matrices["Held-out runs"] = observed_correlation(model)
    text = (
        "This is the record-to-record correlation between EDPs at the same inputs, after each is transformed to a "
        "normal distribution. It sets the probability of a system limit state, and how sampled demands go together."
    )
    if len(parts := bins(levels, 3)) > 1:
        low, high = (predicted_correlation(model, rows) for rows in (parts[0], parts[-1]))
        if (change := np.abs(high - low).max()) > 0.1:
            text += f" The emulator's correlations change by up to {change:.2f} from the weakest runs to the strongest."
            matrices[f"Emulator, {column.label} ≤ {levels[parts[0]].max():.3g}"] = low
            matrices[f"Emulator, {column.label} ≥ {levels[parts[-1]].min():.3g}"] = high
    names = [model.schema.outputs[edp].name for edp in edps]
    pictures = [
        picture(correlation_figure(matrix[np.ix_(edps, edps)], names, title), f"Correlations: {title}")
        for title, matrix in matrices.items()
    ]
    return section("Correlations", tag("p", text), gallery(pictures, "large"), _which(model, edps))
