"""Reading a table of runs."""

import pandas as pd

from torchseis._files import PathLike
from torchseis.errors import InputError
from torchseis.tables._units import split_unit


def read_table(path: PathLike) -> pd.DataFrame:
    """Read a table."""
    try:
        frame = pd.read_csv(path, float_precision="round_trip", skipinitialspace=True)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    frame.attrs = {"source": str(path), "units": {name: unit for name in frame if (unit := split_unit(name)[1])}}
    return frame
