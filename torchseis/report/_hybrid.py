"""The report's section on a hybrid emulator: its calibrated backbone, and its predicted IDA curves."""

import warnings
from xml.etree.ElementTree import Element

import numpy as np
import torch
from matplotlib.figure import Figure

from torchseis.analysis import Suite
from torchseis.emulators import Emulator, Hybrid
from torchseis.plots import COLOURS, GREY, column_axis, panels
from torchseis.report._html import Node, gallery, picture, section, table, tag
from torchseis.report._verdict import Finding, Grade, some
from torchseis.units import G

_SIZE = (5.2, 3.9)
_MOST_CURVES = 200
_LEVELS = 24
_PROPERTIES = {
    "period": "First period (s)",
    "strength": "Sa at yield (g)",
    "hardening": "Hardening ratio",
    "cap": "Ductility at the cap",
    "damping": "Damping ratio",
}


def follows_models(model: Emulator) -> bool:
    """Whether cheap models explain every EDP, so that fewer runs will do."""
    return isinstance(model, Hybrid) and not model.unexplained


def check_models(model: Hybrid) -> Finding:
    what = "oscillators" if model.background.motions else "cheap model"
    rule = "Warns if an EDP's held-out runs are predicted better from the table's own columns alone."
    if model.unexplained:
        text = (
            f"The {what} did not help to predict {some(model.unexplained)}. The table's own columns are used instead."
        )
        return Finding(what.capitalize(), Grade.CARE, text, rule)
    return Finding(what.capitalize(), Grade.GOOD, f"Every EDP is predicted from the {what}, with a correction.", rule)


def hybrid_section(model: Hybrid, im: int, edps: list[int]) -> Element:
    parts: list[Node] = []
    if model.background.motions:
        bank = model.bank
        text = (
            f"The {len(bank)} shear buildings of {bank.storeys} storeys that best explain the runs, of "
            f"{model.settings['trials']:,} tried. They only approximate the structure: other sets of properties may "
            "explain the runs as well, so do not read its strength from them."
        )
        rows = [
            [label, *np.quantile(getattr(bank, name), [0.05, 0.5, 0.95]).tolist()]
            for name, label in _PROPERTIES.items()
        ]
        backbone = picture(backbone_figure(model), "The backbones of the calibrated oscillators")
        parts += [tag("h3", "Calibrated backbone"), tag("p", text), gallery([backbone])]
        parts += [table(["Property", "5%", "Median", "95%"], rows)]
    else:
        names = [model.schema.inputs[index].name for index in model.background.cheap]
        parts += [
            tag("p", f"The demands follow the cheap model's {some(names)}, with a correction learnt from the runs.")
        ]
    if model.runs.motions is not None and (suite := Suite(model)).scaled_by([im]) is not None:
        text = (
            f"Each thin line is the predicted median demand under one of {suite.source}, until collapse is likelier "
            "than not. Records that were run are blue, and their lines pass through their runs. See Validation for "
            "how well a run is predicted before it is made."
        )
        figures = zip(edps, ida_figures(model, suite, im, edps), strict=True)
        pictures = [
            picture(figure, f"Predicted IDA curves of {model.schema.outputs[e].label}") for e, figure in figures
        ]
        parts += [tag("h3", "Predicted IDA curves"), tag("p", text), gallery(pictures)]
    return section("Dynamics", *parts)


def backbone_figure(model: Hybrid) -> Figure:
    bank = model.bank
    figure, (panel,) = panels(1, *_SIZE)
    yielding = np.median(bank.strength * G * (bank.period / (2 * np.pi)) ** 2)
    reach = yielding * (1.6 * np.median(bank.cap) if model.runs.models_collapse else 5)
    displacement = np.linspace(0, reach, 200)
    forces = bank.backbone(displacement).clip(0)
    panel.plot(displacement, forces.T, color=COLOURS[0], alpha=0.2, lw=0.8)
    panel.plot([], [], color=COLOURS[0], alpha=0.5, lw=0.8, label="each oscillator")
    panel.plot(displacement, np.median(forces, 0), color="black", lw=2, label="median")
    panel.set(xlabel="Spectral displacement (m)", ylabel="Spectral acceleration (g)", xlim=(0, reach))
    panel.set_ylim(0, 1.25 * np.quantile(forces.max(1), 0.95))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure


@torch.no_grad()
def ida_figures(model: Hybrid, suite: Suite, im: int, edps: list[int]) -> list[Figure]:
    runs = model.runs.to(torch.device("cpu"))
    column = model.schema.inputs[im]
    run = torch.isin(suite.points[:, -2], runs.points[:, -2])
    was_run = torch.zeros(suite.cases, dtype=torch.bool).index_fill(0, suite.case[run], True)
    cases = was_run.double().argsort(descending=True, stable=True)[:_MOST_CURVES]
    own = runs.inputs[:, im].unique().numpy()
    levels = np.union1d(np.geomspace(column.low, column.high, _LEVELS), own if len(own) <= _LEVELS else [])
    points = suite.at(im, torch.tensor(levels).repeat(len(cases)), cases.repeat_interleave(len(levels)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        demand = model(points.to(model.runs.inputs))
    fallen = (demand.collapse_probability.reshape(len(cases), -1) > 0.5).cummax(-1).values.cpu()
    medians = demand.median.cpu().reshape(len(cases), len(levels), -1).masked_fill(fallen[..., None], torch.nan).numpy()
    figures = []
    for edp in edps:
        figure, (panel,) = panels(1, *_SIZE)
        for chosen, colour, label in ((~was_run[cases], GREY, "not run"), (was_run[cases], COLOURS[0], "run")):
            if chosen.any():
                panel.plot(medians[chosen.numpy(), :, edp].T, levels, color=colour, alpha=0.35, lw=0.7)
                panel.plot([], [], color=colour, lw=1, label=f"records {label}")
        no_collapse = ~runs.collapsed
        panel.scatter(runs.outputs[no_collapse, edp], runs.inputs[no_collapse, im], 16, "black", zorder=3, label="runs")
        output = model.schema.outputs[edp]
        if runs.collapsed.any():
            edge = output.limit if np.isfinite(output.limit) else 1.05 * max(output.high, np.nanmax(medians[..., edp]))
            where = runs.inputs[runs.collapsed, im]
            panel.scatter(np.full(len(where), edge), where, 26, COLOURS[1], marker="x", zorder=3, label="collapses")
        column_axis(panel, "x", output, log=False)
        column_axis(panel, "y", column, log=False)
        panel.set_ylim(bottom=0)
        panel.set_xlim(left=0 if output.log else None)
        figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9, columnspacing=1, handlelength=1.2)
        figures.append(figure)
    return figures
