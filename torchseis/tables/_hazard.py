"""Reading a hazard curve, from OpenQuake's CSV or from a plain table."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchseis._files import PathLike
from torchseis.errors import InputError, TorchseisWarning
from torchseis.tables._columns import find_column, listed, numeric_columns, where
from torchseis.tables._curve import HazardCurve, check_curve
from torchseis.tables._numbers import parse_number, shown
from torchseis.tables._read import read_with_titles

Array = NDArray[np.float64]
Site = str | int | tuple[float, float] | None

_SITE_COLUMNS = ("custom_site_id", "site_id", "site")
_OTHER_COLUMNS = ("lon", "lat", "depth", "longitude", "latitude", "index", "id", *_SITE_COLUMNS)
_YEARS = r"(?:years?|yrs?|y|a|annum)"
# Tried in this order, on a name in lower case with spaces between its words.
_KINDS = {
    "probability": r"\b(?:prob\w*|poes?|aep|apoe|ape)\b",
    "return period": r"\b(?:return|recurrence|rp|tr|t r|mri|ari)\b",
    "rate": r"\b(?:rates?|freq\w*|lambda|λ|mafe?|maroe|afe|afoe|mare)\b",
}


def read_hazard(path: PathLike, *, site: Site = None) -> HazardCurve:
    """Read a hazard curve from an OpenQuake CSV, or from a table of IM against annual rate or return period.

    A probability p of exceedance in T years becomes the Poisson rate λ = −ln(1 − p)/T, and a return period R the rate
    1/R. A probability of 1 has no finite rate, so its level is left out, with a warning. A probability or rate of 0
    says only that the rate is too small for the hazard model to resolve, so the curve ends at the last positive one.

    Args:
        path: The file, in any form that `read_table` reads.
        site: Which curve, if the file has several: a site's id, `"lon,lat"`, its number counted from 1, or the name
            of a plain table's column.
    """
    frame, titles = read_with_titles(path, text=_SITE_COLUMNS)
    levels = sum(bool(re.fullmatch(r"(?i)poe-[\d.,e+-]+", name)) for name in frame.columns)
    if levels > 1 or (levels and _coordinates(frame)):
        return _openquake(frame, " ".join(titles), site)
    return _plain(frame, site)


def _openquake(frame: pd.DataFrame, comment: str, site: Site) -> HazardCurve:
    source = frame.attrs["source"]
    found = re.search(r"investigation.time\W*?[=:][\s\"']*([^\s\"',;\0]*)", comment, re.IGNORECASE)
    years = parse_number(found[1]) if found else None
    if years is None or not 0 < years < np.inf:
        raise InputError(
            f"{source} gives {f'investigation_time={shown(found[1])}' if found else 'no investigation_time'}, but "
            "its probabilities need a number of years. Start it with a line such as: # investigation_time=50"
        )
    im = re.search(r"\bimt\W*?[=:][\s\"']*([^\s\"',;\0]+)", comment, re.IGNORECASE)
    names = [name for name in frame.columns if name.lower().startswith("poe-")]
    levels = [parse_number(name[4:].replace(",", ".")) for name in names]
    if None in levels:
        raise InputError(f"{source}: column {shown(names[levels.index(None)])} has no level. Name it as in 'poe-0.1'.")
    frame, label = _one_site(frame, site)
    if len(frame) > 1:
        raise InputError(f"{where(frame, 1)}: site {shown(label)} comes twice. Keep one row for it.")

    def place(i: int) -> str:
        return f"{where(frame, 0)}, column {shown(names[i])}"

    rates = _poisson(numeric_columns(frame, names)[0], years, place)
    return _curve(np.array(levels, dtype=float), rates, place, im[1] if im else None, label, source)


def _plain(frame: pd.DataFrame, site: Site) -> HazardCurve:
    source = frame.attrs["source"]
    columns = [name for name in frame.columns if name.lower() not in _OTHER_COLUMNS]
    columns = [name for name in columns if len(columns) == 2 or frame[name].notna().any()]
    kinds = {name: next((k for k, words in _KINDS.items() if re.search(words, _words(name))), None) for name in columns}
    ims = [name for name in columns if not kinds[name]]
    ims = [name for name in ims if frame[name].dtype.kind in "iuf"] or ims
    # The same curve is often given in several ways, and a rate needs the least interpretation.
    best = next((kind for kind in ("rate", "return period", "probability") if kind in kinds.values()), None)
    if not best or not ims:
        raise InputError(
            f"{source} has the columns {listed(frame.columns)}, which do not say what hazard they give. A hazard curve "
            "has one column of IM levels, and one named 'annual_rate', 'return_period' or such as 'poe_50_years'."
        )
    hazards = [name for name in columns if kinds[name] == best]
    label = None
    if len(ims) > 1 or len(hazards) > 1:
        several = hazards if len(hazards) > 1 else ims
        if len(ims) > 1 and len(hazards) > 1:
            raise InputError(f"{source} has several curves: {listed(columns)}. Keep only the two columns of one.")
        if site is None:
            raise InputError(
                f"{source} has several columns that could give the {best if several is hazards else 'IM'}: "
                f"{listed(several)}. Name one as the site (--site), or delete the others."
            )
        label, site = find_column(frame[several], str(site)), None
        ims, hazards = (ims, [label]) if several is hazards else ([label], hazards)
    frame, chosen = _one_site(frame, site)
    im, hazard = ims[0], hazards[0]
    for name in (im, hazard):
        if re.match(r"(?:ln|log)(?![a-z])|ln(?:sa|pg)", _words(name)):
            raise InputError(f"{source}: column {shown(name)} seems to hold logarithms. Give the values themselves.")

    def place(i: int) -> str:
        return where(frame, i)

    levels, values = numeric_columns(frame, [im, hazard]).T
    words = _words(f"{hazard} {frame.attrs['units'].get(hazard, '')}")
    rates = _annual(values, best, hazard, words, place)
    periods = [name for name in columns if kinds[name] == "return period" and frame[name].dtype.kind in "iuf"]
    if best == "rate" and len(periods) == 1 and label not in hazards:
        for i in np.flatnonzero(np.abs(rates * frame[periods[0]].to_numpy(float) - 1) > 0.5).tolist():
            raise InputError(
                f"{place(i)}: {shown(hazard)} is {rates[i]:g} but {shown(periods[0])} is "
                f"{frame[periods[0]].iloc[i]:g}. One should be 1 over the other: delete the column that is wrong."
            )
    return _curve(levels, rates, place, im, chosen or label, source)


def _words(name: str) -> str:
    """`ReturnPeriod_50yr` gives `return period 50 yr`."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()
    return " ".join(re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?|%", name))


def _annual(values: Array, kind: str, name: str, words: str, place: Callable[[int], str]) -> Array:
    """Annual rates from a column of the given `kind`, whose name and unit are `words`."""
    span = re.search(rf"([\d.]+) {_YEARS}\b", words) or re.search(r"\b(?:in|poe) ([\d.]+)$", words)
    years = float(span[1]) if span else 1.0 if re.search(rf"annual|\b(?:a[a-z]?[pe]\w?|apoe|{_YEARS})\b", words) else 0
    percent = re.search(r"(?<!\d )(?:%|percent\b)", words)
    other_unit = re.search(r"\b(?:hz|s|sec|seconds?|days?|months?|century|kyr|ka|x 10|10 \d|1 e \d)\b", words)
    if other_unit or (not years if kind == "probability" else percent or years not in (0, 1)):
        raise InputError(
            f"{place(0)}: column {shown(name)} is not clearly per year. Give an 'annual_rate', a "
            "'return_period' in years, or a probability named such as 'poe_50_years' or 'annual_probability'."
        )
    if kind == "probability":
        return _poisson(values / 100 if percent else values, years, place)
    if kind == "rate":
        return values
    for i in np.flatnonzero(values < 1e-300).tolist():
        raise InputError(f"{place(i)}: the return period {values[i]:g} is not positive. Correct it or remove the row.")
    return 1 / values


def _poisson(probabilities: Array, years: float, place: Callable[[int], str]) -> Array:
    for i in np.flatnonzero((probabilities < 0) | (probabilities > 1)).tolist():
        raise InputError(f"{place(i)}: {probabilities[i]:g} is not a probability. Give a value from 0 to 1.")
    with np.errstate(divide="ignore", over="ignore"):
        return -np.log1p(-probabilities) / years


def _curve(
    levels: Array, rates: Array, place: Callable[[int], str], im: str | None, site: str | None, source: str
) -> HazardCurve:
    check_curve(levels, rates, place)
    certain = np.isinf(rates)
    usable = ~certain & (rates > 0)
    if usable.sum() < 2:
        raise InputError(
            f"{source}: only {usable.sum()} of {len(levels)} levels have a rate that is neither zero nor infinite (a "
            "probability of 0 or 1), and a curve needs two. Compute the hazard at more levels."
        )
    if certain.any():
        warnings.warn(
            f"{source}: the probability of exceedance is 1 up to level {levels[certain].max():g}, which gives no rate, "
            f"so the curve starts at {levels[usable].min():g} and weaker motions are not counted. If they matter, "
            "compute the hazard for a shorter investigation time.",
            TorchseisWarning,
            stacklevel=4,
        )
    return HazardCurve(levels[usable], rates[usable], im, site)


def _coordinates(frame: pd.DataFrame) -> list[str]:
    found = [name for pair in (("lon", "longitude"), ("lat", "latitude")) for name in frame if name.lower() in pair]
    return found if len(found) == 2 else []


def _one_site(frame: pd.DataFrame, site: Site) -> tuple[pd.DataFrame, str | None]:
    """The rows of the chosen site, and its name."""
    source = frame.attrs["source"]
    ids = next((name for wanted in _SITE_COLUMNS for name in frame if name.lower() == wanted), None)
    points = numeric_columns(frame, _coordinates(frame)) if _coordinates(frame) else None
    if ids:
        labels = frame[ids].fillna("").astype(str).tolist()
    elif points is not None:
        labels = [f"{lon:.10g},{lat:.10g}" for lon, lat in points.tolist()]
    elif site is None:
        return frame, None
    else:
        raise InputError(f"{source} holds one curve and names no site, so it has no {shown(site)}. Leave the site out.")
    sites = list(dict.fromkeys(labels))
    wanted = ",".join(map(str, site)) if isinstance(site, tuple | list) else str(site).strip()
    point = [parse_number(part) for part in re.split(r"[,;\s]+", wanted)]
    # Ids that are numbers themselves rule out counting: site 2 would have two meanings.
    counted = not any(label.isdigit() for label in sites)
    if site is None:
        chosen = sites
    elif wanted in sites:
        chosen = [wanted]
    elif points is not None and len(point) == 2 and None not in point:
        near = np.abs(points - np.array(point, dtype=float)).max(axis=1) < 1e-5  # OpenQuake keeps five decimals.
        chosen = list(dict.fromkeys(labels[i] for i in np.flatnonzero(near)))
    else:
        chosen = [label for number, label in enumerate(sites, start=1) if counted and wanted == str(number)]
    if len(chosen) != 1:
        problem = f"has {len(sites)} sites" if site is None else f"has {len(chosen) or 'no'} sites at {shown(wanted)}"
        raise InputError(
            f"{source} {problem}. Choose a site (--site) from {listed(sites, most=8)}"
            + (f", or by its number from 1 to {len(sites)}." if counted else ".")
        )
    return frame[np.array(labels, dtype=object) == chosen[0]], chosen[0] or None
