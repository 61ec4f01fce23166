"""The seismic hazard of a site: its hazard curve, its target for the records, and the selection of records."""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.hazard._compute import compute_target
    from torchseis.hazard._curve import HazardCurve
    from torchseis.hazard._match import im_unit_of as im_unit_of
    from torchseis.hazard._match import match_hazard as match_hazard
    from torchseis.hazard._match import matched_hazard as matched_hazard
    from torchseis.hazard._mixture import NormalMixture
    from torchseis.hazard._names import plain_name as plain_name
    from torchseis.hazard._names import same_feature as same_feature
    from torchseis.hazard._names import scaling_power as scaling_power
    from torchseis.hazard._names import spectral_feature as spectral_feature
    from torchseis.hazard._reading import read_curve as read_curve
    from torchseis.hazard._reading import read_hazard
    from torchseis.hazard._selection import Selection, select_records
    from torchseis.hazard._target import Target
    from torchseis.hazard._target_table import is_target as is_target
    from torchseis.hazard._target_table import read_target
    from torchseis.hazard._weights import record_weights as record_weights

__all__ = [
    "HazardCurve",
    "NormalMixture",
    "Selection",
    "Target",
    "compute_target",
    "read_hazard",
    "read_target",
    "select_records",
]
__getattr__, __dir__ = lazy_names(__name__)
