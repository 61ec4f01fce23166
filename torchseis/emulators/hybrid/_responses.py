"""The calibrated oscillators' responses at any scale factor, from those at a few that are kept."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchseis.emulators.hybrid._calibration import log_responses
from torchseis.emulators.hybrid._motion import Motion
from torchseis.emulators.hybrid._oscillators import Oscillators

_STEP = math.log(2) / 3
_MOST_KEPT = 200_000


class ScaledResponses:
    """Runs each record at scale factors 2^(k/3) as they are needed, and interpolates between them in logarithms.

    So a curve costs the same whatever its number of levels, and no point depends on the others that are asked for.
    """

    def __init__(self, bank: Oscillators) -> None:
        self.bank = bank
        self._kept: dict[tuple[str, int], Tensor] = {}

    def __call__(self, motions: Sequence[Motion], log_scales: Tensor) -> Tensor:
        """(oscillators, responses, points), as `log_responses` gives them. `motions` has an entry for each point."""
        position = log_scales / _STEP
        below = position.detach().floor()
        if len(self._kept) > _MOST_KEPT:
            self._kept.clear()
        pairs = list(zip(motions, below.long().tolist(), strict=True))
        wanted = {(motion.checksum, k + up): motion for motion, k in pairs for up in (0, 1)}
        if missing := {key: motion for key, motion in wanted.items() if key not in self._kept}:
            scales = torch.tensor([k * _STEP for _, k in missing], dtype=torch.float64).exp()
            found = log_responses(self.bank, list(missing.values()), scales).float()
            self._kept |= dict(zip(missing, found.permute(2, 0, 1).contiguous(), strict=True))
        low, high = (torch.stack([self._kept[motion.checksum, k + up] for motion, k in pairs], -1) for up in (0, 1))
        return low.to(position).lerp(high.to(position), position - below)
