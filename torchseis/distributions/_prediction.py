"""What an emulator says at some points, in encoded values, before `Demand` puts it in the table's units."""

from dataclasses import dataclass

from torch import Tensor

from torchseis.distributions._joint import Joint
from torchseis.distributions._location_scale import Normal
from torchseis.distributions._marginal import Marginal, normal_cdf
from torchseis.errors import InputError


def no_uncertainty(emulator: str) -> InputError:
    return InputError(
        f"{emulator} has no estimate of its own (epistemic) uncertainty. "
        "Fit auto, cloud, gp, gp_ramp, pr_se, er_se, svgp or bea, which have."
    )


@dataclass(frozen=True)
class Uncertainty:
    """A prediction split into record-to-record scatter and the emulator's own uncertainty.

    Attributes:
        aleatory: The law that would hold if the emulator's best estimates were exact.
        location: (points, EDPs), the standard deviation of the estimate of the mean of `aleatory.latent`.
        log_scale: (points, EDPs), the standard deviation of the estimate of its log standard deviation.
    """

    aleatory: Marginal
    location: Tensor
    log_scale: Tensor


@dataclass(frozen=True)
class Prediction:
    """The law of the encoded EDPs, given no collapse.

    Attributes:
        marginal: Each EDP's predictive law, with the emulator's own uncertainty in it if it has any.
        uncertainty: That law split in two, for an emulator that knows its own uncertainty.
        joint: The law of the EDPs together, for an emulator that models it itself.
    """

    marginal: Marginal
    uncertainty: Uncertainty | None = None
    joint: Joint | None = None

    @classmethod
    def gaussian(cls, mean: Tensor, epistemic: Tensor, noise: Tensor, log_scale: Tensor) -> "Prediction":
        """From a mean, the variances of that mean and of the scatter, and the variance of the log scatter."""
        split = Uncertainty(Normal(mean, noise.sqrt()), epistemic.sqrt(), log_scale.sqrt().expand_as(mean))
        return cls(Normal(mean, (epistemic + noise).sqrt()), split)


@dataclass(frozen=True)
class Probit:
    """P(collapse) = Φ(h), where the emulator knows h only as a normal variable. Both fields are (points,)."""

    mean: Tensor
    std: Tensor

    @property
    def score(self) -> Tensor:
        """Φ⁻¹ of the probability averaged over h."""
        return self.mean / (1 + self.std.square()).sqrt()

    @property
    def probability(self) -> Tensor:
        return normal_cdf(self.score)
