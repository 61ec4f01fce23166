"""OpenQuake's fragility model, NRML 0.5, and what its vulnerability model shares with that."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
import pandas as pd

from torchseis._config import choice
from torchseis._files import PathLike, atomic_path
from torchseis.analysis import Fragility
from torchseis.errors import InputError, warn
from torchseis.export._damage import NOTABLE_MISFIT, Damage, Levels, damages
from torchseis.units import USUAL_UNITS

LOSS_CATEGORIES = ("structural", "nonstructural", "contents", "business_interruption")
_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_nrml(
    curves: Fragility | Sequence[Fragility],
    path: PathLike,
    *,
    continuous: bool = False,
    imt: str | None = None,
    unit: str | None = None,
    ids: str | Sequence[str] | None = None,
    states: Sequence[str] | None = None,
    loss_category: str = "structural",
) -> pd.DataFrame:
    """Write fragility curves as a fragility model for OpenQuake, in its format NRML 0.5.

    The curves are changed, if need be, so that they never fall and never cross. OpenQuake assumes no damage below the
    first level, and holds the last level's probabilities above it.

    Args:
        curves: One result of `fragility` for each taxonomy, all with the same number of limit states.
        path: The XML file.
        continuous: Whether to write lognormal fits. Otherwise the probabilities are written at the curves' levels.
        imt: OpenQuake's name for the IM, such as PGA, SA(1.0), AvgSA(1.0) or PGV. By default it is read from the IM's
            own name, such as `sa_1.0`.
        unit: The IM's unit, if the training table gave none. Levels are converted to OpenQuake's units.
        ids: The name of each taxonomy. By default they are made from the EDPs' names.
        states: The limit states' names, from the lightest. By default ls1, ls2 and so on.
        loss_category: "structural", "nonstructural", "contents" or "business_interruption".

    Returns:
        A DataFrame with the `id`, `limit_state` and `state` of each curve. With `continuous`, it also has the `median`
        in OpenQuake's unit, the `dispersion`, and the `misfit` in probability.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.02, 4, 200)
        >>> drift = 0.02 * sa * np.random.default_rng(0).lognormal(0, 0.3, 200)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], "cloud", units={"sa": "g"}, folds=0)
        >>> curves = torchseis.fragility(model, thresholds=[0.01, 0.02], paths=0)
        >>> torchseis.export.write_nrml(curves, "fragility.xml", imt="SA(1.0)", ids="RC", states=["slight", "severe"])
           id   limit_state   state
        0  RC  drift > 0.01  slight
        1  RC  drift > 0.02  severe
    """
    found = damages(curves, ids, imt, unit, USUAL_UNITS)
    names = _state_names(found, states)
    about = " ".join(f"{damage.id}: {'; '.join(damage.labels)}. {damage.range_text}".strip() for damage in found)
    root, model = new_model("fragilityModel", loss_category, f"{about} {found[0].description}")
    SubElement(model, "limitStates").text = " ".join(names)
    tables = []
    for damage in found:
        check_taxonomy(damage.id)
        if damage.curves[0, 0] > NOTABLE_MISFIT:
            warn(
                f"{damage.labels[0]} has a probability of {damage.curves[0, 0]:.2f} at the first level, below which "
                "OpenQuake will take no damage. Add lower levels (--levels)."
            )
        tables.append((_continuous if continuous else _discrete)(model, damage, names).assign(state=names))
    write_model(root, path)
    return pd.concat(tables, ignore_index=True)


def new_model(kind: str, loss_category: str, description: str) -> tuple[Element, Element]:
    """The root of a file, and the model in it."""
    root = Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    category = choice(loss_category, "loss_category", LOSS_CATEGORIES)
    model = SubElement(root, kind, id="torchseis", assetCategory="buildings", lossCategory=category)
    SubElement(model, "description").text = _NOT_XML.sub("\ufffd", description.strip())
    return root, model


def write_model(root: Element, path: PathLike) -> None:
    indent(root)
    with atomic_path(path) as scratch:
        ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)


def check_taxonomy(name: str) -> None:
    if not re.fullmatch(r"[!$-&(-~]+", name):
        raise InputError(f"OpenQuake cannot take the taxonomy {name!r}. Use ASCII, without spaces, # or quotes.")


def imt_of(levels: Levels) -> str:
    return f"{levels.measure}({float(levels.period)})" if levels.period else levels.measure


def number_list(values: np.ndarray) -> str:
    return " ".join(map(repr, values.tolist()))


def _discrete(model: Element, damage: Damage, names: list[str]) -> pd.DataFrame:
    function = SubElement(model, "fragilityFunction", id=damage.id, format="discrete")
    SubElement(function, "imls", _range(damage)).text = number_list(damage.levels.values)
    for name, curve in zip(names, damage.curves, strict=True):
        SubElement(function, "poes", ls=name).text = number_list(curve.round(15))
    return damage.table()


def _continuous(model: Element, damage: Damage, names: list[str]) -> pd.DataFrame:
    fits = damage.lognormal()
    limits = _range(damage)
    function = SubElement(model, "fragilityFunction", id=damage.id, format="continuous", shape="logncdf")
    SubElement(function, "imls", limits, minIML=limits["noDamageLimit"], maxIML=repr(float(damage.levels.values[-1])))
    for name, median, dispersion in zip(names, fits["median"], fits["dispersion"], strict=True):
        # OpenQuake wants the arithmetic mean and standard deviation of the capacity.
        mean = float(median * np.exp(dispersion**2 / 2))
        SubElement(
            function, "params", ls=name, mean=repr(mean), stddev=repr(mean * float(np.expm1(dispersion**2)) ** 0.5)
        )
    return fits


def _range(damage: Damage) -> dict[str, str]:
    """There is no damage at the limit itself, so it lies just below the first level."""
    return {"imt": imt_of(damage.levels), "noDamageLimit": repr(float(damage.levels.values[0]) * (1 - 1e-6))}


def _state_names(found: Sequence[Damage], states: Sequence[str] | None) -> list[str]:
    if len(counts := sorted({len(damage.labels) for damage in found})) > 1:
        raise InputError(f"The curves have {counts} limit states, but those of one NRML file all have as many.")
    if states is None:
        return [f"ls{index + 1}" for index in range(counts[0])]
    names = [states] if isinstance(states, str) else list(map(str, states))
    if not len(set(names)) == len(names) == counts[0] or not all(re.fullmatch(r"[\w:-]{1,75}", n, re.A) for n in names):
        raise InputError(f"states is {names}. Give {counts[0]} distinct names, of letters, digits, _ and - alone.")
    return names
