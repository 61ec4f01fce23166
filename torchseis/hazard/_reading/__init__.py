"""Reading a hazard curve: from OpenQuake, from the USGS, or from a table with the levels down or across."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchseis._files import PathLike
from torchseis.errors import InputError, warn
from torchseis.hazard._curve import HazardCurve, check_curve
from torchseis.hazard._reading._choice import KEY_COLUMNS, Choice, Site
from torchseis.hazard._reading._layouts import Points, find_points
from torchseis.hazard._reading._usgs import is_json, read_json
from torchseis.tables import read_with_titles
from torchseis.units import differ, parse_unit

MAX_LEVELS = 10_000


def read_hazard(path: PathLike, *, site: Site = None, im: str | None = None, unit: str | None = None) -> HazardCurve:
    """Read a hazard curve from an OpenQuake CSV, a USGS CSV or JSON file, or a table of IM against its hazard.

    A probability p of exceedance in T years becomes the Poisson rate λ = −ln(1 − p)/T, and a return period R the rate
    1/R. A probability of 1 has no finite rate, so its level is left out, with a warning. A probability or rate of 0
    says only that the rate is too small for the hazard model to resolve, so the curve ends at the last positive one.

    Args:
        path: The USGS's JSON file, or a table in any form that `read_table` reads. A plain table has a column of
            levels, and one named such as `annual_rate`, `return_period` or `poe_50_years`.
        site: Which curve, if the file has several. Give a site's id, `"lon,lat"`, its number counted from 1, or the
            name of a plain table's column. Terms such as `vs30=400` or `statistic=0.9` may follow, after spaces.
        im: The curve's IM, such as `"SA(1.0)"`. It chooses among the file's IMs, or names the IM if the file does not.
        unit: The unit of the levels, for a file that does not state it.

    Returns:
        A `HazardCurve`, with `levels` in the file's own unit and `rates` per year. Its `notes` say how it was read.

    Example:
        >>> import pandas as pd
        >>> from torchseis.hazard import read_hazard
        >>> pd.DataFrame({"PGA (g)": [0.1, 0.4], "return_period": [100, 2500]}).to_csv("hazard.csv", index=False)
        >>> curve = read_hazard("hazard.csv")
        >>> curve.levels, curve.unit, curve.rates
        (array([0.1, 0.4]), 'g', array([0.01  , 0.0004]))
    """
    return read_curve(path, site, im, unit)


def read_curve(
    path: PathLike, site: Site = None, im: str | None = None, unit: str | None = None, wanted: str | None = None
) -> HazardCurve:
    """As `read_hazard`. Without `im`, the name `wanted` chooses among several IMs, but names none."""
    if unit is not None and not parse_unit(str(unit)):
        raise InputError(f"The hazard's unit is given as {unit!r:.80}. Write it as in g, m/s2, cm/s2, %g or cm/s.")
    im = None if im is None else str(im)
    titles: list[str] = []
    if isinstance(path, str | os.PathLike) and is_json(Path(path)):
        frame = read_json(path)
    else:
        frame, titles = read_with_titles(path, text=KEY_COLUMNS)
    source = frame.attrs["source"]
    points = find_points(frame, titles, Choice.of(site, im or wanted))
    if im is not None and differ(im, points.im or ""):
        raise InputError(f"{source} is a curve of {points.im}, not of {im}. Give a hazard curve of that IM.")
    if unit is not None and points.unit and points.unit_stated and parse_unit(str(unit)) != parse_unit(points.unit):
        raise InputError(f"{source} states that its levels are in {points.unit}, not in {unit}. Leave the unit out.")
    if im is not None and points.im not in (None, im):
        points.notes.append(f"Its {points.im} is taken as {im}, as given.")
    curve = _curve(points, source)
    for assumption in points.assumptions:
        warn(assumption)
    return replace(curve, im=im or points.im, unit=points.unit if unit is None else str(unit))


def _curve(points: Points, source: str) -> HazardCurve:
    levels, rates = points.levels, points.rates
    if len(levels) > MAX_LEVELS:
        raise InputError(f"{source} passes the limit of {MAX_LEVELS:,} levels for a curve. Keep one curve, or fewer.")
    check_curve(levels, rates, points.place)
    certain = np.isinf(rates)
    usable = ~certain & (rates > 0)
    if usable.sum() < 2:
        raise InputError(
            f"{source}: only {usable.sum()} of {len(levels)} levels have a rate that is neither zero nor infinite (a "
            "probability of 0 or 1), and a curve needs two. Compute the hazard at more levels."
        )
    if certain.any():
        warn(
            f"{source}: the probability of exceedance is 1 up to level {levels[certain].max():g}, which gives no rate, "
            f"so the curve starts at {levels[usable].min():g} and weaker motions are not counted. If they matter, "
            "compute the hazard for a shorter investigation time."
        )
    notes, assumptions = tuple(points.notes), tuple(points.assumptions)
    return HazardCurve(
        levels[usable], rates[usable], site=points.site, source=source, notes=notes, assumptions=assumptions
    )
