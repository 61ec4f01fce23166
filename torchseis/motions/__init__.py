"""Ground motions: records, their spectra and features, and stochastic models. Importing this does not import torch."""

from torchseis.motions._kanai_tajimi import KanaiTajimi
from torchseis.motions._model import MotionModel, Variable
from torchseis.motions._record import Record

MODELS: dict[str, type[MotionModel]] = {"kanai_tajimi": KanaiTajimi}

__all__ = ["MODELS", "KanaiTajimi", "MotionModel", "Record", "Variable"]
