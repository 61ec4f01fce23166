"""pelicun's table of component fragilities."""

import re
from collections.abc import Sequence

import pandas as pd

from torchseis._files import PathLike, atomic_path
from torchseis.analysis import Fragility
from torchseis.errors import InputError
from torchseis.export._damage import damages

_TYPES = {"PGA": "Peak Ground Acceleration", "SA": "Peak Spectral Acceleration", "PGV": "Peak Ground Velocity"}
_UNITS = {"PGA": "g", "SA": "g", "PGV": "mps"}


def write_pelicun_fragility(
    curves: Fragility | Sequence[Fragility],
    path: PathLike,
    *,
    imt: str | None = None,
    unit: str | None = None,
    ids: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Write lognormal fits of fragility curves as pelicun's table of component fragilities.

    The fits are kept from crossing over the curves' levels. If runs failed and you did not choose how they count, a
    last column, `Comments`, gives the medians either way.

    Args:
        curves: One result of `fragility` for each component.
        path: The CSV file, for `Assessment.damage.load_model_parameters`.
        imt: The IM, as PGA, PGV, or such as SA(1.13). Write the period as in the demands' `SA_1.13`, since pelicun
            matches it as text. By default it is read from the IM's own name.
        unit: The IM's unit, if the training table gave none. Medians are converted to g or m/s.
        ids: The components' IDs. By default they are made from the EDPs' names.

    Returns:
        A DataFrame with the `id`, `limit_state`, `median` and `dispersion` of each fit. Its `misfit` is the largest
        difference in probability from the emulator's curve.
    """
    found = damages(curves, ids, imt, unit, _UNITS)
    rows = []
    tables = []
    for damage in found:
        if not re.fullmatch(r"[A-Za-z][\w.]*", damage.id, re.ASCII):
            raise InputError(f"pelicun cannot take the ID {damage.id!r}. Use a letter, then letters, digits, . and _.")
        row = {
            "ID": damage.id,
            "Incomplete": 0,
            "Demand-Type": _TYPES[damage.levels.measure] + f"|{damage.levels.period}" * bool(damage.levels.period),
            "Demand-Unit": _UNITS[damage.levels.measure],
            "Demand-Offset": 0,
            "Demand-Directional": 1,  # 0 would multiply the demand by 1.2.
        }
        tables.append(damage.lognormal())
        for state, (median, dispersion) in enumerate(tables[-1][["median", "dispersion"]].to_numpy(), 1):
            row |= {f"LS{state}-Family": "lognormal", f"LS{state}-Theta_0": median, f"LS{state}-Theta_1": dispersion}
        rows.append(row)
    comments = [damage.range_text for damage in found]
    table = pd.DataFrame(rows).assign(**{"Comments": comments} if any(comments) else {})
    with atomic_path(path) as scratch:
        table.to_csv(scratch, index=False, lineterminator="\n")
    return pd.concat(tables, ignore_index=True)
