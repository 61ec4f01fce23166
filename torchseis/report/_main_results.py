"""The figures with which the page opens."""

from collections.abc import Iterator
from itertools import zip_longest
from xml.etree.ElementTree import Element

import numpy as np

from torchseis.analysis import AnnualLoss, AnnualRate, Array, Fragility
from torchseis.report._html import Node, marked, number, table, tag
from torchseis.report._loss_section import percent
from torchseis.report._results import Results
from torchseis.report._verdict import Verdict

_MOST_ROWS = 8


def main_results(results: Results, verdict: Verdict) -> Element:
    """The headline figures and the limit states, with the verdict's title, so that none is read without it."""
    curves = results.curves
    states = {
        label: (curve, rate, state)
        for curve, rate in zip_longest(curves, results.rates)
        for state, label in enumerate(curve.limit_states.captions)
    }
    collapse = states.pop("collapse", None)
    shown = list(states.items())[: _MOST_ROWS - bool(collapse)] + ([("collapse", collapse)] if collapse else [])
    cards = [*_loss_cards(results.loss), *(_collapse_cards(*collapse) if collapse else ())]
    headings = ["Limit state", f"Median {curves[0].im.label}", "Dispersion"]
    if results.rates:
        headings += ["Annual rate", f"Probability in {results.rates[0].years:g} years"]
    notes = [curves[0].description]
    notes += ["These thresholds are typical values of the runs, not damage states."] * results.typical
    notes += ["A marked median lies beyond the runs or the levels drawn."] * any(
        _beyond(c, s) for _, (c, _, s) in shown
    )
    notes += ["The sections below have the other limit states."] * (len(shown) < len(states) + bool(collapse))
    judged = tag("p", "Verdict on the emulator: ", tag("a", tag("strong", verdict.title), href="#verdict"), ".")
    return tag(
        "section",
        tag("h2", "Main results"),
        tag("div", judged, kind=f"judged {verdict.grade.name.lower()}"),
        tag("div", *cards, kind="cards") if cards else None,
        table(headings, [[label, *_cells(*each)] for label, each in shown]),
        tag("p", " ".join(notes), kind="aside"),
        id="results",
    )


def _cells(curve: Fragility, rate: AnnualRate | None, state: int) -> list[Node]:
    cells = [marked(number(curve.median[state]), _beyond(curve, state)), number(curve.dispersion[state], 2)]
    return cells if rate is None else [*cells, f"{rate.rate[state]:.2e}", number(rate.probability[state])]


def _beyond(curve: Fragility, state: int) -> bool:
    return bool(curve.median_extrapolated[state])


def _loss_cards(loss: AnnualLoss | None) -> Iterator[Element]:
    if loss is not None:
        ranges = _ranges(loss.vulnerability.credibility, loss.interval, loss.failed_range)
        yield _card("Expected annual loss", percent(loss.expected), ["of the cost of replacement", *ranges])


def _collapse_cards(curve: Fragility, rate: AnnualRate | None, state: int) -> Iterator[Element]:
    if rate is not None:
        interval, failed = (
            None if ends is None else -np.expm1(-rate.years * ends[:, state])
            for ends in (rate.interval, rate.failed_range)
        )
        notes = [f"an annual rate of {rate.rate[state]:.2e}", *_ranges(curve.credibility, interval, failed)]
        yield _card(f"Collapse in {rate.years:g} years", percent(rate.probability[state]), notes)
    if np.isfinite(curve.median[state]):
        notes = [f"with a dispersion of {number(curve.dispersion[state], 2)}"]
        notes += ["beyond the runs or the levels drawn, so a guess"] * _beyond(curve, state)
        if (medians := curve.failed_medians) is not None:
            notes.append(f"{' and '.join(map(number, medians[:, state]))} with failed runs as missing and as collapses")
        yield _card(f"Median {curve.im.label} at collapse", number(curve.median[state]), notes)


def _ranges(credibility: float, interval: Array | None, failed: Array | None) -> Iterator[str]:
    if interval is not None:
        yield f"{100 * credibility:g}% interval: {' to '.join(map(percent, interval))}"
    if failed is not None:
        yield f"{' and '.join(map(percent, failed))} with failed runs as missing and as collapses"


def _card(title: str, value: str, notes: list[str]) -> Element:
    return tag(
        "div", tag("p", title), tag("p", value, kind="figure"), *(tag("p", note, kind="aside") for note in notes)
    )
