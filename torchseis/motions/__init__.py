"""Ground motions: records, their spectra and features, and stochastic models.

`MODELS` holds the stochastic models by the names that a study file uses.

Names load on first use: reading a record does not wait for the models, and only `FeatureDataset` imports torch.
"""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.motions._dataset import FeatureDataset
    from torchseis.motions._features import compute_features, feature_units
    from torchseis.motions._features import feature_powers as feature_powers
    from torchseis.motions._features import require_component as require_component
    from torchseis.motions._listing import CHECKSUM as CHECKSUM
    from torchseis.motions._listing import COMPONENT_COLUMNS as COMPONENT_COLUMNS
    from torchseis.motions._listing import RECORD as RECORD
    from torchseis.motions._listing import SCALE as SCALE
    from torchseis.motions._listing import checksum as checksum
    from torchseis.motions._listing import find_records as find_records
    from torchseis.motions._listing import name_columns as name_columns
    from torchseis.motions._listing import optional_column as optional_column
    from torchseis.motions._listing import record_names as record_names
    from torchseis.motions._listing import require_unchanged as require_unchanged
    from torchseis.motions._listing import scale_factors as scale_factors
    from torchseis.motions._pair import RecordPair
    from torchseis.motions._pair import as_motions as as_motions
    from torchseis.motions._pairing import pair_suite as pair_suite
    from torchseis.motions._pairing import read_pairs
    from torchseis.motions._read import read_record
    from torchseis.motions._record import G as G
    from torchseis.motions._record import Record
    from torchseis.motions._record import as_records as as_records
    from torchseis.motions._registration import RegisteredFeatures as RegisteredFeatures
    from torchseis.motions._registration import is_registered as is_registered
    from torchseis.motions._registration import register_feature
    from torchseis.motions._rotated import rotated_spectrum
    from torchseis.motions._scaling import scale_records
    from torchseis.motions._spectrum import response_spectrum
    from torchseis.motions._stochastic._boore import Boore
    from torchseis.motions._stochastic._kanai_tajimi import KanaiTajimi
    from torchseis.motions._stochastic._model import MotionModel, Variable
    from torchseis.motions._stochastic._models import MODELS
    from torchseis.motions._stochastic._rezaeian import Rezaeian
    from torchseis.motions._stochastic._vlachos import Vlachos
    from torchseis.motions._suite import BUILT_IN as BUILT_IN
    from torchseis.motions._suite import Suite as Suite
    from torchseis.motions._suite import inspect_suite, read_suite

__all__ = [
    "MODELS",
    "Boore",
    "FeatureDataset",
    "KanaiTajimi",
    "MotionModel",
    "Record",
    "RecordPair",
    "Rezaeian",
    "Variable",
    "Vlachos",
    "compute_features",
    "feature_units",
    "inspect_suite",
    "read_pairs",
    "read_record",
    "read_suite",
    "register_feature",
    "response_spectrum",
    "rotated_spectrum",
    "scale_records",
]
__getattr__, __dir__ = lazy_names(__name__)
