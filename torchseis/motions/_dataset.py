"""Features of records as a PyTorch dataset. This is the only module of `motions` that imports torch."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch.utils.data import TensorDataset

from torchseis.errors import InputError
from torchseis.motions._features import compute_features, feature_units
from torchseis.motions._pair import RecordPair, as_motions
from torchseis.motions._record import Record


class FeatureDataset(TensorDataset):
    """The features of some records as a PyTorch dataset. They are all computed when it is made.

    Item i is `(features,)` or `(features, targets[i])` for record i, as float64 tensors.

    Args:
        records: Records or pairs, such as those of `read_suite`.
        features: The features' names, as in `compute_features`.
        targets: The values to be learnt, such as demands, with one row for each record. A DataFrame or a dict also
            names them. By default there are none.

    Attributes:
        units: Each feature's name and unit, in the order of the tensor's columns.
        target_names: The names of the targets' columns, if they were given.
    """

    def __init__(
        self,
        records: Iterable[Record | RecordPair],
        features: str | Sequence[str] = "kim_wang",
        targets: ArrayLike | Mapping[str, ArrayLike] | None = None,
    ) -> None:
        suite = as_motions(records)
        self.units = feature_units(features)
        if not self.units:
            raise InputError("No features were named. Name at least one, such as 'pga'.")
        arrays = [np.column_stack(list(compute_features(suite, features).values()))]
        self.target_names: list[str] = []
        if targets is not None:
            self.target_names, values = _named(targets)
            arrays.append(values)
            if arrays[1].shape[:1] != (len(suite),):
                raise InputError(
                    f"The targets have shape {arrays[1].shape}. Give one row for each of {len(suite)} records."
                )
        super().__init__(*map(torch.from_numpy, arrays))


def _named(targets: Any) -> tuple[list[str], np.ndarray]:
    columns = list(targets) if isinstance(targets, Mapping) or hasattr(targets, "columns") else []
    try:
        values = np.column_stack([targets[name] for name in columns]) if columns else targets
        return [name for name in columns if isinstance(name, str)], np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The targets are no table of numbers ({error}). Give one row for each record.") from error
