"""Ground motions: records, their spectra and features, and stochastic models.

Names load on first use: reading a record does not wait for the models, and only `FeatureDataset` imports torch.
"""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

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
    from torchseis.motions._suite import inspect_suite, read_suite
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
    "inspect_suite",
    "read_record",
    "read_suite",
    "response_spectrum",
    "scale_records",
]
__getattr__ = lazy_names(
    __name__,
    {
        "Boore": "_boore",
        "FeatureDataset": "_dataset",
        "compute_features": "_features",
        "feature_units": "_features",
        "scale_records": "_features",
        "KanaiTajimi": "_kanai_tajimi",
        "MotionModel": "_model",
        "Variable": "_model",
        "MODELS": "_models",
        "read_record": "_read",
        "Record": "_record",
        "Rezaeian": "_rezaeian",
        "response_spectrum": "_spectrum",
        "inspect_suite": "_suite",
        "read_suite": "_suite",
        "Vlachos": "_vlachos",
    },
)
