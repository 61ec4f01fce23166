"""The runs of a second table, on which a trained emulator is tested."""

import numpy as np
import torch
from torch import Tensor

from torchseis.data import Arranged, Notes, read_demands
from torchseis.emulators import Runs, table_columns
from torchseis.tables import find_column


def observed(table: Arranged, points: Tensor, trained: Runs, collapse: str | None) -> tuple[Tensor, Tensor]:
    """The points and their EDPs, with +inf for a collapse. Failed runs count as in training, unless told."""
    schema = trained.schema
    frame = table.frame
    notes = Notes()
    names = table_columns(frame, schema, outputs=True)
    collapse = collapse or (None if "survived" in table.options else schema.collapse)
    collapse = collapse and find_column(frame, collapse)
    zeros = {name: edp.zero for name, edp in zip(names, schema.outputs, strict=True) if edp.zero is not None}
    found = read_demands(
        frame,
        points.detach().cpu().numpy(),
        names,
        collapse=collapse,
        limits={find_column(frame, name): limit for name, limit in schema.collapse_limits.items()},
        linear=[name for name, column in zip(names, schema.outputs, strict=True) if not column.log],
        unused=[name for name in frame.columns if name not in (*names, collapse)],
        options=table.options | {"zero_below": zeros},
        notes=notes,
    )
    as_collapse = table.options.get("failed", trained.failed_as) == "collapse"
    if found.failed.any():
        fate = "count as collapses" if as_collapse else "are left out of the scores"
        notes.tell(f"{found.failed.sum():,} of the {len(frame):,} test runs failed, and {fate}.")
    values = torch.tensor(np.where(found.failed[:, None], np.inf, found.values))
    kept = torch.tensor(~found.failed | as_collapse)
    return points[kept], values[kept]
