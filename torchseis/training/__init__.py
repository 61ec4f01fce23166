"""Training and validation through Lightning."""

import warnings

with warnings.catch_warnings():  # Importing Lightning adds warning filters of its own.
    from torchseis.training._compare import compare
    from torchseis.training._data import RunsDataModule
    from torchseis.training._fit import fit
    from torchseis.training._task import EmulatorTask

__all__ = ["EmulatorTask", "RunsDataModule", "compare", "fit"]
