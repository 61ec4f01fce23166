"""Scaling records so that a feature takes a given value."""

import math
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from torchseis.errors import InputError
from torchseis.motions._feature_names import parse
from torchseis.motions._features import compute_features
from torchseis.motions._pair import RecordPair, as_motions
from torchseis.motions._record import Record

Motion = TypeVar("Motion", bound=Record | RecordPair)
_TOLERANCE = 0.005
_DOUBLINGS = 14


def scale_records(records: Motion | Iterable[Motion], feature: str, target: ArrayLike) -> list[Motion]:
    """Scale records or pairs in amplitude, so that a feature takes a given value.

    Args:
        records: One record or pair, or several. Both components of a pair get the same factor.
        feature: A name that `compute_features` takes, such as "sa_1.0". It must change with the amplitude.
        target: The value to reach, in the feature's unit. Give one for all, or one for each record.

    Returns:
        A list of the scaled records, even for one. The originals are left as they are.

    Example:
        >>> import numpy as np
        >>> from torchseis import motions
        >>> record = motions.Record(0.3 * 9.80665 * np.sin(2 * np.pi * np.arange(0, 20, 0.01)), dt=0.01, name="sine")
        >>> (scaled,) = motions.scale_records(record, "pga", 0.5)
        >>> round(scaled.peak, 2)  # in m/s²
        4.9
    """
    suite = as_motions(records)
    parsed = parse(feature)
    if parsed.power == 0:
        raise InputError(f"Scaling a record does not change {feature}. Scale to an amplitude, such as pga or sa_1.0.")
    try:
        targets = np.broadcast_to(np.asarray(target, dtype=np.float64), (len(suite),))
    except (TypeError, ValueError) as error:
        raise InputError(f"Give the target {feature} as one number, or as {len(suite)}: one per record.") from error
    scaled = []
    for record, present, wanted in zip(suite, compute_features(suite, feature)[feature], targets, strict=True):
        if not ((present > 0 or parsed.power is None) and 0 < wanted < np.inf):
            raise InputError(
                f"Record {record.name!r} cannot be scaled from {feature} = {present:g} to {wanted:g}. "
                "Both must be positive."
            )
        if parsed.power is None:
            factor = _search(record, feature, present, wanted)
        else:
            factor = (wanted / present) ** (1 / parsed.power)
            _check_power(record, feature, present, factor)
        scaled.append(record.scaled(factor))
    return scaled  # type: ignore[return-value]


def _check_power(record: Record | RecordPair, feature: str, present: float, factor: float) -> None:
    """Refuse a registered feature, now at `present`, that `factor` changes otherwise than its power says."""
    parsed = parse(feature)
    if not parsed.registered or parsed.power is None:
        return
    found = _value(record, feature, factor)
    expected = present * factor**parsed.power
    if not math.isclose(found, expected, rel_tol=_TOLERANCE):
        raise InputError(
            f"The feature {feature!r} is registered with power={parsed.power:g}, but scaling record {record.name!r} by "
            f"{factor:.4g} takes it from {present:.4g} to {found:.4g}, not to {expected:.4g}. Correct the power, or "
            "give power=None if there is none."
        )


def _value(record: Record | RecordPair, feature: str, factor: float) -> float:
    return float(compute_features(record.scaled(factor), feature)[feature][0])


def _search(record: Record | RecordPair, feature: str, present: float, wanted: float) -> float:
    """Double or halve the factor until the feature passes `wanted`, then close in. Other factors may meet it too."""
    from scipy.optimize import brentq

    def excess(factor: float) -> float:
        return _value(record, feature, factor) / wanted - 1

    step = 2.0 if present < wanted else 0.5
    for end in step ** np.arange(1, _DOUBLINGS + 1):
        if excess(end) * (present - wanted) <= 0:
            factor = float(brentq(excess, end / step, end, rtol=1e-10, disp=False))
            if abs(excess(factor)) <= _TOLERANCE:
                return factor
            break
    raise InputError(
        f"No factor from 1 to {end:g} takes record {record.name!r} from {feature} = {present:g} to {wanted:g}. "
        "Check the target, and that the feature grows with the scale factor and has no jumps."
    )
