"""Writing a table."""

import pandas as pd

from torchseis._files import PathLike, atomic_path


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table."""
    with atomic_path(path) as scratch:
        frame.to_csv(scratch, index=False)
