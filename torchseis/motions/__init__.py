"""Ground motions: records, their spectra and features, and stochastic models.

Names load on first use: reading a record does not wait for the models, and only `FeatureDataset` imports torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchseis.motions._boore import Boore
    from torchseis.motions._dataset import FeatureDataset
    from torchseis.motions._features import compute_features, feature_units, scale_records
    from torchseis.motions._kanai_tajimi import KanaiTajimi
    from torchseis.motions._model import MotionModel, Variable
    from torchseis.motions._models import MODELS
    from torchseis.motions._read import read_record
    from torchseis.motions._record import Record
    from torchseis.motions._rezaeian import Rezaeian
    from torchseis.motions._spectrum import response_spectrum
    from torchseis.motions._suite import read_suite
    from torchseis.motions._vlachos import Vlachos

__all__ = [
    "MODELS",
    "Boore",
    "FeatureDataset",
    "KanaiTajimi",
    "MotionModel",
    "Record",
    "Rezaeian",
    "Variable",
    "Vlachos",
    "compute_features",
    "feature_units",
    "read_record",
    "read_suite",
    "response_spectrum",
    "scale_records",
]

_HOMES = {
    "_boore": ["Boore"],
    "_dataset": ["FeatureDataset"],
    "_features": ["compute_features", "feature_units", "scale_records"],
    "_kanai_tajimi": ["KanaiTajimi"],
    "_model": ["MotionModel", "Variable"],
    "_models": ["MODELS"],
    "_read": ["read_record"],
    "_record": ["Record"],
    "_rezaeian": ["Rezaeian"],
    "_spectrum": ["response_spectrum"],
    "_suite": ["read_suite"],
    "_vlachos": ["Vlachos"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
