"""The hybrid emulator, and what the other parts need to give it records and to choose its runs."""

from torchseis.emulators.hybrid._background import Background
from torchseis.emulators.hybrid._calibration import prior_responses
from torchseis.emulators.hybrid._hybrid import Hybrid
from torchseis.emulators.hybrid._intensity import with_intensities
from torchseis.emulators.hybrid._motion import checksum
from torchseis.emulators.hybrid._outcomes import Outcomes
from torchseis.emulators.hybrid._prior import checked_period
from torchseis.emulators.hybrid._pushover import read_pushover
from torchseis.emulators.hybrid._suite import CHECKSUM, RecordSource, own_flags, record_names, scale_factors

__all__ = [
    "CHECKSUM",
    "Background",
    "Hybrid",
    "Outcomes",
    "RecordSource",
    "checked_period",
    "checksum",
    "own_flags",
    "prior_responses",
    "read_pushover",
    "record_names",
    "scale_factors",
    "with_intensities",
]
