"""The analyses that a report shows."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from torchseis.analysis import (
    AnnualLoss,
    AnnualRate,
    ExceedanceCurve,
    Fragility,
    LimitStates,
    Sensitivity,
    Vulnerability,
    featured,
)
from torchseis.emulators import Emulator, TableWarning
from torchseis.errors import InputError, TorchseisWarning, with_flags

_DEFAULT_EDPS = 24
_MOST_EDPS = 200


@dataclass
class Results:
    """Each list has one entry for each family of limit states, or for some of them.

    Attributes:
        typical: Whether the thresholds are the default ones.
        coarse: Whether the averages are over fewer points than usual, since there are many EDPs.
        curves: The fragility curves.
        rates: The annual rates.
        chances: The probabilities of the limit states in one earthquake,
        exceedance: and the same over many thresholds.
        indices: The sensitivity indices.
        vulnerability: The vulnerability function.
        loss: The annual loss.
        warnings: What each analysis warned of, by the topic of its finding.
    """

    typical: bool
    curves: list[Fragility] = field(default_factory=list)
    rates: list[AnnualRate] = field(default_factory=list)
    chances: list[ExceedanceCurve] = field(default_factory=list)
    exceedance: list[ExceedanceCurve] = field(default_factory=list)
    indices: list[Sensitivity] = field(default_factory=list)
    vulnerability: Vulnerability | None = None
    loss: AnnualLoss | None = None
    coarse: bool = False
    warnings: dict[str, list[str]] = field(default_factory=dict)

    @contextmanager
    def noting(self, topic: str | None) -> Iterator[None]:
        """Keep the block's warnings for the page, each once. With no topic they are dropped."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TorchseisWarning)
            yield
        kept = [] if topic is None else self.warnings.setdefault(topic, [])
        for each in caught:
            if not issubclass(each.category, TorchseisWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif issubclass(each.category, TableWarning):  # The table has findings of its own.
                continue
            elif not any(with_flags(each.message) in messages for messages in self.warnings.values()):
                kept.append(with_flags(each.message))


def limit_states(model: Emulator, edp: Any, thresholds: Any, system: bool) -> list[LimitStates]:
    """As `LimitStates.families`, but for no more EDPs than a page has room for."""
    if edp is None and not system and not isinstance(thresholds, Mapping):
        edp = [model.schema.output_names[index] for index in featured(model, _DEFAULT_EDPS)]
    families = LimitStates.families(model, edp, thresholds, system)
    if len(families) > _MOST_EDPS:
        raise InputError(f"A report draws the curves of at most {_MOST_EDPS} EDPs, not {len(families)}. Name fewer.")
    return families


def leading(model: Emulator, families: list[LimitStates], most: int) -> list[LimitStates]:
    """The families that get a costly analysis or a large figure."""
    chosen = featured(model, most, [family.edps[0] for family in families])
    return [family for family in families if family.edps[0] in chosen]
