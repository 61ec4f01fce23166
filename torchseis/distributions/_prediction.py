"""An emulator's prediction at some points, in encoded values, before `Demand` puts it in the table's units."""

from dataclasses import dataclass

from torch import Tensor

from torchseis.distributions._joint import Joint
from torchseis.distributions._location_scale import Normal
from torchseis.distributions._marginal import Marginal, normal_cdf
from torchseis.errors import InputError


def no_uncertainty(emulator: str) -> InputError:
    return InputError(
        f"{emulator} has no estimate of its own (epistemic) uncertainty. "
        "Fit one that has: auto, cloud, gp, gp_ramp, pr_se, er_se, svgp or bea."
    )


@dataclass(frozen=True)
class Uncertainty:
    """A prediction split into record-to-record scatter and the emulator's own uncertainty.

    Attributes:
        aleatory: The distribution that would hold if the emulator's best estimates were exact.
        location: (points, EDPs), the standard deviation of the estimate of the mean of `aleatory.latent`.
        log_scale: (points, EDPs), the standard deviation of the estimate of its log standard deviation.
    """

    aleatory: Marginal
    location: Tensor
    log_scale: Tensor


@dataclass(frozen=True)
class Prediction:
    """The distribution of the encoded EDPs, given no collapse.

    Attributes:
        marginal: Each EDP's predictive distribution, with the emulator's own uncertainty in it if it has any.
        uncertainty: That distribution split in two, for an emulator that estimates its own uncertainty.
        joint: The distribution of the EDPs together, if the emulator models that itself. Otherwise a Gaussian copula
            joins the marginals.
    """

    marginal: Marginal
    uncertainty: Uncertainty | None = None
    joint: Joint | None = None

    @classmethod
    def gaussian(cls, mean: Tensor, epistemic: Tensor, noise: Tensor, log_scale: Tensor) -> "Prediction":
        """A normal prediction that includes the emulator's own uncertainty. All values are of the encoded EDPs.

        Args:
            mean: (points, EDPs), the estimated mean.
            epistemic: (points, EDPs), the variance of that estimate.
            noise: The record-to-record variance, which broadcasts against `mean`.
            log_scale: The variance of the estimate of ln σ, where σ² is `noise`. It broadcasts likewise.

        Returns:
            A prediction with the variance `epistemic + noise`, and with its `uncertainty` filled in.
        """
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
