"""The page's sections on fragility, risk and sensitivity."""

from xml.etree.ElementTree import Element

from matplotlib.figure import Figure

from torchseis.analysis import INDEX_HEADINGS, NOTABLE_SHARE, Array, Fragility, Sensitivity, incremental
from torchseis.emulators import Emulator
from torchseis.plots import exceedance_figure, fragility_figure, rate_figure, sensitivity_figure, wrapped
from torchseis.report._html import Node, bare, folded, gallery, marked, number, picture, section, share, table, tag
from torchseis.report._loss_section import loss_sections
from torchseis.report._result_checks import few_runs
from torchseis.report._results import Results, leading
from torchseis.report._verdict import some

_MOST_RATE_FIGURES = 4


def result_sections(model: Emulator, results: Results) -> list[Element]:
    sections = [_fragility(model, results)]
    if risk := [*_rates(model, results), *_exceedance(results)]:
        sections.append(section("Risk", *risk))
    sections += loss_sections(results)
    if results.indices:
        sections.append(_sensitivity(results))
    return sections


def _fragility(model: Emulator, results: Results) -> Element:
    curves = results.curves
    first = results.curves[0]
    text = f"The probability of reaching each limit state, given {first.im.label}. {first.description}"
    text += " A collapse exceeds every threshold." * (model.collapse is not None)
    if (drawn := sum(len(curve.limit_states.edps) for curve in curves)) < len(model.schema.outputs):
        text += f" The curves cover {drawn} of the {len(model.schema.outputs)} EDPs; --edp chooses them."
    if results.coarse:
        text += " With so many EDPs, the averages are over fewer points; for final figures, name a few with --edp."
    typical = (
        "These thresholds are typical values of the runs, not damage states. Give your own with --thresholds."
        if results.typical
        else None
    )
    key = "Dots are the fractions of the runs that reached the state, with 90% intervals."
    key += " They are for the runs' own values of the other inputs, so they need not lie on the curves." * (
        not first.comparable
    )
    further = first.limit_states.modelling or any(curve.limit_states.uncertain for curve in curves)
    key += " They have no capacity or modelling dispersion, so they rise more steeply." * bool(further)
    if ida := incremental(model):
        key = (
            "The runs' own fractions are not drawn: in an incremental dynamic analysis, only the less damaging "
            "records reach the high levels."
        )
    key += f" Coloured bands are {100 * first.credibility:g}% credible bands." * (first.band is not None)
    key += " Grey is extrapolated." * bool(first.extrapolated.any())
    size = (6.0, 4.2) if len(curves) <= 2 else (4.2, 3.3)
    pictures = [
        picture(bare(_curves_figure(curve, not ida), size), f"Fragility curves of {curve.limit_states.name}")
        for curve in curves
    ]
    headings = ["Limit state", "Runs that reach it", f"Median {first.im.label}", "Dispersion", "Largest misfit"]
    fit = (
        "The median and dispersion are those of the nearest lognormal curve, and the misfit is its largest gap in "
        f"probability. Counts below {few_runs(model)} are marked, as are medians beyond the runs or the levels "
        "drawn, which are guesses."
    )
    return section(
        "Fragility",
        tag("p", text),
        typical and tag("p", tag("strong", typical)),
        gallery(pictures),
        tag("p", key, kind="aside"),
        table(headings, [row for curve in curves for row in _fits(model, curve)]),
        tag("p", fit, kind="aside"),
    )


def _fits(model: Emulator, curve: Fragility) -> list[list[Node]]:
    counts = curve.limit_states.reached(model.runs).sum(-1)
    return [
        [
            label,
            marked(f"{counts[state]:,}", counts[state] < few_runs(model)),
            marked(number(curve.median[state]), curve.median_extrapolated[state]),
            number(curve.dispersion[state], 2),
            number(round(curve.misfit[state], 3), 2),
        ]
        for state, label in enumerate(curve.limit_states.captions)
    ]


def _rates(model: Emulator, results: Results) -> list[Node]:
    if not results.rates:
        return []
    first = results.rates[0]
    curves, hazard = first.fragility, first.hazard
    low, high = hazard.levels[[0, -1]]
    text = (
        f"The fragility curves, integrated over the hazard curve{f' of site {hazard.site}' * bool(hazard.site)}. "
        f"Its {hazard.im or 'IM'} is taken as {curves.im.label}, from {low:.3g} to {high:.3g}."
    )
    text += " Intervals include the emulator's uncertainty, not the hazard's." * (first.interval is not None)
    interval = [f"{100 * curves.credibility:g}% interval"] * (first.interval is not None)
    headings = ["Limit state", "Annual rate", *interval, f"Probability in {first.years:g} years", *interval]
    rows = [
        [
            label,
            f"{rate.rate[state]:.2e}",
            *_interval(rate.interval, state, ".2e"),
            rate.probability[state],
            *_interval(rate.probability_interval, state),
            *(share(shares[state]) for shares in (rate.outside, rate.beyond, rate.below)),
        ]
        for rate in results.rates
        for state, label in enumerate(rate.fragility.limit_states.captions)
    ]
    shown = [
        states.edps for states in leading(model, [r.fragility.limit_states for r in results.rates], _MOST_RATE_FIGURES)
    ]
    pictures = [
        picture(bare(rate_figure(rate), (10.0, 3.8)), f"Annual rates of {rate.fragility.limit_states.name}")
        for rate in results.rates
        if rate.fragility.limit_states.edps in shown
    ]
    key = "Left: the rate of each state. Right: the levels of the IM that it comes from. Grey is extrapolated."
    key += f" {len(pictures)} of {len(results.rates)} EDPs are drawn." * (len(pictures) < len(results.rates))
    shares = ["From beyond the runs", "From above the hazard curve", "Missing, from below the hazard curve"]
    return [
        tag("h3", "Annual rates"),
        tag("p", text),
        table(headings + shares, rows),
        *pictures,
        tag("p", key, kind="aside"),
    ]


def _exceedance(results: Results) -> list[Node]:
    if not results.chances:
        return []
    first = results.chances[0]
    interval = [f"{100 * first.credibility:g}% interval"] * (first.band is not None)
    rows = [
        [label, chance.probability[state], *_interval(chance.band, state), share(chance.outside[state])]
        for chance in results.chances
        for state, label in enumerate(chance.limit_states.captions)
    ]
    size = (6.0, 4.2) if len(results.exceedance) <= 2 else (4.2, 3.3)
    pictures = [
        picture(bare(exceedance_figure(curve), size), f"Exceedance curve of {curve.limit_states.name}")
        for curve in results.exceedance
    ]
    key = f"In the grey, over {NOTABLE_SHARE:.0%} of the probability comes from beyond the training range."
    key *= any((curve.outside > NOTABLE_SHARE).any() for curve in results.exceedance)
    if any(chance.limit_states.uncertain for chance in results.chances):
        key += " The curves are of the demands themselves, without the capacity dispersion."
    key += f" {len(pictures)} of {len(results.chances)} EDPs are drawn." * (len(pictures) < len(results.chances))
    return [
        tag("h3", "Exceedance in one earthquake"),
        tag("p", first.description),
        table(["Limit state", "Probability", *interval, "From beyond the runs"], rows),
        gallery(pictures),
        tag("p", key, kind="aside"),
    ]


def _sensitivity(results: Results) -> Element:
    text = (
        "The share of the variation of the fragility curve that each input causes: alone (first order), and with its "
        "interactions (total). Sobol' indices measure the curve's variance, and βᵏ its whole distribution. An input "
        "whose total is near zero can be fixed."
    )
    if any(curve.limit_states.uncertain or curve.limit_states.modelling for curve in results.curves):
        text += " The indices are of the curves without capacity or modelling dispersion."
    if results.curves[0].coverage is not None:
        text += " They are for the inputs' own distribution, not for the site's target."
    if len(results.indices) < len(results.curves):
        text += f" Only {some([each.limit_states.name for each in results.indices])} were analysed; --edp chooses them."
    return section("Sensitivity", tag("p", text), *(part for each in results.indices for part in _indices(each)))


def _indices(result: Sensitivity) -> list[Node]:
    rows = [
        [label, *row] for state, label in enumerate(result.limit_states.captions) for row in result.index_rows(state, 2)
    ]
    name = result.limit_states.name
    numbers = table(["Limit state", "Input", *INDEX_HEADINGS], rows)
    return [
        picture(sensitivity_figure(result), f"Sensitivity indices of {name}"),
        numbers if numbers.tag == "details" else folded(f"Table of the indices of {name}", numbers),
    ]


def _curves_figure(curve: Fragility, empirical: bool) -> Figure:
    figure = fragility_figure(curve, empirical)
    legend = figure.axes[0].get_legend()
    for text, label in zip(legend.get_texts(), curve.limit_states.captions, strict=True) if legend else ():
        text.set_text(wrapped(label, 36, 1 if len(curve.limit_states.edps) == 1 else 2))
    return figure


def _interval(band: Array | None, state: int, form: str = ".3g") -> list[str]:
    return [] if band is None else [f"{band[0, state]:{form}} to {band[1, state]:{form}}"]
