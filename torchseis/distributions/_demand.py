"""The distribution of demands, in the table's own units."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Distribution, constraints

from torchseis.distributions._joint import Correlation, GaussianCopula, Joint
from torchseis.distributions._location_scale import Perturbed
from torchseis.distributions._marginal import standard_normal
from torchseis.distributions._moments import moment_about
from torchseis.distributions._prediction import Prediction, Probit, Uncertainty, no_uncertainty
from torchseis.distributions._transforms import count_true
from torchseis.distributions._zero_copula import ZeroCopula
from torchseis.distributions._zeros import WithZeros, above_zero
from torchseis.errors import InputError
from torchseis.schema import ENCODED_ZERO, Codec, Column

_MAX_SAMPLED_VALUES = 500_000_000


class Demand(Distribution):
    """The joint distribution of the engineering demand parameters (EDPs) at some points, from `Emulator.predict`.

    A run collapses with the probability Pc, and then every EDP is +inf. So P(EDP > c) = Pc + (1 − Pc) · P(EDP > c | no
    collapse). Each method says whether it counts collapse. Given no collapse, an EDP with a collapse limit is held just
    below that limit. An EDP that is often zero has a `zero_probability`, which its exceedance probabilities, quantiles
    and samples include.

    The distribution holds the record-to-record scatter and, if the emulator gives it, the emulator's own uncertainty.
    `aleatory` is the scatter alone.

    Results are float64 tensors in the training table's units. The batch shape is (points,) and the event shape is
    (EDPs,). If the points were an array (..., inputs), its leading axes replace "points" in every shape.

    Args:
        columns: The EDPs' names, units and transforms. Only an emulator needs to construct a `Demand`.
        prediction: The distribution of the encoded EDPs, given no collapse.
        extrapolated: (points,), true where an input lies beyond the training range. It is also an attribute.
        correlation: Gives the correlation matrices of the EDPs' Gaussian copula, for a slice of the points. With None,
            the EDPs are independent unless `prediction` has their joint distribution.
        collapse: The probit of collapse at each point, with its uncertainty. With None, nothing collapses.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.1, 2, 30)  # A made-up table of 30 analyses.
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], model="cloud")
        >>> demand = model.predict({"sa": [0.5, 1.0]})
        >>> demand.median.numpy().round(3)  # (points, EDPs)
        array([[0.005],
               [0.01 ]])
        >>> demand.exceedance(0.01).numpy().round(1)
        array([[0. ],
               [0.4]])
        >>> demand.quantile([0.16, 0.5, 0.84]).shape, demand.sample(1000, seed=0).shape
        (torch.Size([2, 3, 1]), torch.Size([1000, 2, 1]))
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]
    support = constraints.real_vector  # type: ignore[assignment]
    has_rsample = True

    def __init__(
        self,
        columns: Sequence[Column],
        prediction: Prediction,
        extrapolated: Tensor,
        correlation: Correlation | None = None,
        collapse: Probit | None = None,
    ) -> None:
        self.extrapolated = extrapolated
        self.columns = columns
        self.prediction = prediction
        self.copula_correlation = correlation
        self.collapse_probit = collapse
        self.marginal = prediction.marginal
        copula = ZeroCopula if isinstance(self.marginal, WithZeros) else GaussianCopula
        self.joint: Joint = prediction.joint or copula(self.marginal, correlation)
        self.like = torch.zeros((), dtype=torch.float64, device=extrapolated.device)
        self.codec = Codec(columns, self.like)
        super().__init__(extrapolated.shape, torch.Size([len(columns)]), validate_args=False)

    def __repr__(self) -> str:
        return f"Demand(points={tuple(self.batch_shape)}, edps={self.names})"

    @property
    def names(self) -> list[str]:
        """The EDPs, in the order of the last axis."""
        return [column.name for column in self.columns]

    @property
    def collapse_probability(self) -> Tensor:
        """(points,): the probability of collapse. It is zero if the emulator was fitted without collapse."""
        if self.collapse_probit is None:
            return self.like.new_zeros(self.batch_shape)
        return self.collapse_probit.probability.expand(self.batch_shape)

    @property
    def zero_probability(self) -> Tensor:
        """(points, EDPs): P(EDP = 0), given no collapse. It is zero unless the EDP was often zero in training."""
        if isinstance(self.marginal, WithZeros):
            return self.marginal.zero_probability.expand(self._extended_shape())
        return self.like.new_zeros(self._extended_shape())

    def quantile(self, levels: Any) -> Tensor:
        """Quantiles of each EDP, given no collapse. `icdf` counts collapse too.

        Args:
            levels: One probability or several, each strictly between 0 and 1.

        Returns:
            (points, levels, EDPs).
        """
        levels = self._numbers(levels, "The quantile levels").reshape(-1)
        if count_true((levels <= 0) | (levels >= 1)):
            raise InputError(f"Quantile levels lie strictly between 0 and 1 (0.95, not 95); got {levels.tolist()}.")
        scores = torch.special.ndtri(levels).reshape(-1, *[1] * (len(self.batch_shape) + 1))
        return self.codec.decode(self.marginal.from_normal(scores)).movedim(0, -2)

    @property
    def median(self) -> Tensor:
        """(points, EDPs): the median of each EDP, given no collapse."""
        return self.quantile(0.5)[..., 0, :]

    @property
    def mean(self) -> Tensor:
        """(points, EDPs): the mean of the EDP itself, given no collapse. Zeros count, and a collapse limit caps it.

        It is +inf where the upper tail is too heavy to have a mean, as that of `bea` is after very few runs.
        """
        median, (shift,) = self._moments_above_zero(1)
        return (1 - self.zero_probability) * (median + shift)

    @property
    def variance(self) -> Tensor:
        """(points, EDPs): the variance of the EDP itself, given no collapse, in the same sense as `mean`."""
        median, (shift, square) = self._moments_above_zero(1, 2)
        zero = self.zero_probability
        variance = (1 - zero) * (square - shift.square() + zero * (median + shift).square())
        return torch.where(square.isinf(), torch.inf, variance.clamp_min(0))

    def exceedance(self, threshold: Any) -> Tensor:
        """The probability that each EDP exceeds a threshold. A collapse exceeds every threshold.

        Args:
            threshold: In the EDP's unit: a number, one number for each EDP, or an array that broadcasts against
                (points, EDPs). `inf` gives the probability of collapse.

        Returns:
            (points, EDPs).
        """
        encoded, finite = self.encode(threshold, "The threshold")
        conditional = torch.where(encoded.isfinite(), self.marginal.sf(finite), (encoded < 0).to(finite))
        collapse = self.collapse_probability[..., None]
        return collapse + (1 - collapse) * conditional

    def cdf(self, value: Any) -> Tensor:
        """P(EDP ≤ value) for each EDP alone, which is 1 − `exceedance`.

        Args:
            value: As the threshold of `exceedance`.

        Returns:
            (points, EDPs). It never exceeds the probability of no collapse.
        """
        encoded, finite = self.encode(value, "The value")
        conditional = torch.where(encoded.isfinite(), self.marginal.cdf(finite), (encoded > 0).to(finite))
        return (1 - self.collapse_probability[..., None]) * conditional

    def icdf(self, value: Any) -> Tensor:
        """The inverse of `cdf`. Unlike `quantile`, it counts collapse.

        Args:
            value: A probability, one for each EDP, or an array of them that broadcasts against (points, EDPs).

        Returns:
            (points, EDPs). It is +inf where `value` reaches the probability of no collapse.
        """
        levels = self._fitting(value, "The probability")
        if count_true((levels < 0) | (levels > 1)):
            raise InputError(f"A probability lies between 0 and 1 (0.95, not 95); got {value!r:.80}.")
        no_collapse = 1 - self.collapse_probability[..., None]
        inside = (levels > 0) & (levels < no_collapse)
        scores = torch.special.ndtri(torch.where(inside, levels / torch.where(inside, no_collapse, 1.0), 0.5))
        ends = torch.where(levels > 0, torch.inf, self.codec.decode(self.like - torch.inf))
        return torch.where(inside, self.codec.decode(self.marginal.from_normal(scores)), ends)

    def log_prob(self, value: Any) -> Tensor:
        """The logarithm of the joint density of the EDPs, in their own units.

        Args:
            value: (points, EDPs); or (points,), if there is one EDP. A row with +inf, or with an EDP at its collapse
                limit or above, is a collapse.

        Returns:
            (points,): ln Pc for a collapse, and otherwise ln(1 − Pc) plus the log density given no collapse.
        """
        value = self._numbers(value, "The values")
        if len(self.columns) == 1 and value.shape == self.batch_shape:
            value = value[..., None]
        encoded, finite = self.encode(value, "The values")
        jacobian = self.codec.scale.log() + self.codec.log * (finite * self.codec.scale + self.codec.centre)
        jacobian = jacobian.masked_fill(finite == ENCODED_ZERO, 0)
        conditional = self.joint.log_prob(finite.expand(torch.broadcast_shapes(finite.shape, self._extended_shape())))
        conditional = torch.where(encoded.isfinite().all(-1), conditional - jacobian.sum(-1), -torch.inf)
        score = self.like - torch.inf if self.collapse_probit is None else self.collapse_probit.score
        collapsed = encoded.isposinf().any(-1)
        return torch.where(collapsed, torch.special.log_ndtr(score), conditional + torch.special.log_ndtr(-score))

    def sample(self, sample_shape: Any = (), *, seed: int | None = None) -> Tensor:
        """Draw the results of analyses. The EDPs at a point are correlated, and the points are independent.

        Args:
            sample_shape: The number of draws at each point, or their shape. By default one, with no axis for it.
            seed: Makes the draws repeatable. Without it, they come from torch's global generator.

        Returns:
            (*sample_shape, points, EDPs). Every EDP of a collapse is +inf.
        """
        with torch.no_grad():
            return self._draw(self.joint.sample, sample_shape, seed)

    def rsample(self, sample_shape: Any = (), *, seed: int | None = None) -> Tensor:
        """Draws from the same distribution as `sample`, which are differentiable in the points.

        A collapse is +inf and has no gradient. So the finite draws give the gradient of an average given no collapse,
        and `collapse_probability` gives the rest.

        Args:
            sample_shape: As in `sample`.
            seed: As in `sample`.

        Returns:
            (*sample_shape, points, EDPs).
        """
        return self._draw(self.joint.rsample, sample_shape, seed)

    def _draw(self, encoded: Callable[..., Tensor], sample_shape: Any, seed: int | None) -> Tensor:
        shape = torch.Size([sample_shape] if isinstance(sample_shape, int) else sample_shape)
        if min(shape, default=0) < 0 or self._extended_shape(shape).numel() > _MAX_SAMPLED_VALUES:
            raise InputError(
                f"Cannot draw a sample of shape {tuple(self._extended_shape(shape))}. Draw at most "
                f"{_MAX_SAMPLED_VALUES:,} values at a time, and no negative number of them."
            )
        generator = None if seed is None else torch.Generator().manual_seed(seed)
        values = self.codec.decode(encoded(shape, generator))
        if self.collapse_probit is None:
            return values
        collapsed = standard_normal(shape + self.batch_shape, values, generator) < self.collapse_probit.score
        return values.masked_fill(collapsed[..., None], torch.inf)

    @property
    def aleatory(self) -> "Demand":
        """The `Demand` with the record-to-record scatter alone, without the emulator's own uncertainty."""
        return self if self.prediction.uncertainty is None else self.perturbed(self.like, self.like, self.like)

    @property
    def aleatory_std(self) -> Tensor:
        """(points, EDPs): the record-to-record standard deviation of ln EDP (of the EDP, if modelled linearly)."""
        split = self.prediction.uncertainty
        return (self.marginal if split is None else split.aleatory).variance.sqrt() * self.codec.scale

    @property
    def epistemic_std(self) -> Tensor:
        """(points, EDPs): the standard deviation of the emulator's estimate of the mean of ln EDP.

        It is that of the mean of the EDP itself, if that is modelled linearly.

        Raises:
            InputError: The emulator has no estimate of its own uncertainty.
        """
        aleatory = self.uncertainty.aleatory
        stretch = 1 if aleatory.latent is aleatory else (aleatory.variance / aleatory.latent.variance).sqrt()
        return self.uncertainty.location * stretch * self.codec.scale

    def collapse_interval(self, level: float = 0.9) -> Tensor:
        """The central credible interval of the probability of collapse.

        Args:
            level: The interval's probability, strictly between 0 and 1.

        Returns:
            (points, 2): its lower and upper ends. Both are zero if the emulator was fitted without collapse.
        """
        if not 0 < level < 1:
            raise InputError(f"The level of an interval lies strictly between 0 and 1; got {level}.")
        if self.collapse_probit is None:
            return self.like.new_zeros((*self.batch_shape, 2))
        reach = torch.special.ndtri(self.like.new_tensor([0.5 - level / 2, 0.5 + level / 2]))
        return Probit(
            self.collapse_probit.mean[..., None] + self.collapse_probit.std[..., None] * reach, self.like
        ).probability

    @property
    def uncertainty(self) -> Uncertainty:
        if self.prediction.uncertainty is None:
            raise no_uncertainty("This emulator")
        return self.prediction.uncertainty

    def _moments_above_zero(self, *powers: int) -> tuple[Tensor, list[Tensor]]:
        """The median of the EDPs that are neither zero nor a collapse, and their moments about it."""
        marginal = above_zero(self.marginal)

        def quantile(scores: Tensor) -> Tensor:
            return self.codec.decode(marginal.from_normal(scores))

        median = quantile(self.like.new_zeros(self._extended_shape()))
        return median, [moment_about(median, quantile, power) for power in powers]

    def select(self, columns: Sequence[Column]) -> "Demand":
        """Those EDPs with their copula, which are cheaper to work on than all. `prediction.joint` is dropped."""
        edps = [self.names.index(column.name) for column in columns]
        if edps == list(range(len(self.columns))):
            return self
        known = self.prediction.uncertainty
        whole = self.copula_correlation
        if known is not None:
            known = Uncertainty(known.aleatory.select(edps), known.location[..., edps], known.log_scale[..., edps])
        correlation = None if whole is None else lambda part: whole(part)[..., edps, :][..., edps]
        prediction = Prediction(self.marginal.select(edps), known)
        return Demand(columns, prediction, self.extrapolated, correlation, self.collapse_probit)

    def perturbed(self, location: Tensor, log_scale: Tensor, collapse: Tensor) -> "Demand":
        """The scatter alone, had the emulator's estimates been off by the given amounts.

        The first two are (..., points, EDPs) on the latent scale, and the last (..., points) in probits. Leading axes
        join the batch shape, so a batch of posterior draws or paths is one `Demand`.
        """
        aleatory = self.uncertainty.aleatory
        marginal = aleatory.with_latent(Perturbed(aleatory.latent, location, log_scale.exp()))
        probit = self.collapse_probit and Probit(self.collapse_probit.mean + collapse, self.like)
        extrapolated = self.extrapolated.expand(marginal.latent.mean.shape[:-1])
        return Demand(self.columns, Prediction(marginal), extrapolated, self.copula_correlation, probit)

    def shifted(self, score: float) -> "Demand":
        """The scatter alone, with each mean and each probit `score` standard deviations higher."""
        collapse = self.like if self.collapse_probit is None else score * self.collapse_probit.std
        shifted = self.perturbed(score * self.uncertainty.location, self.like, collapse)
        if isinstance(self.marginal, WithZeros):
            return shifted.above_zero_by(score * self.marginal.error)
        return shifted

    def above_zero_by(self, shift: Tensor) -> "Demand":
        """With the probit of each EDP being above zero higher by `shift` (..., points, EDPs)."""
        assert isinstance(self.marginal, WithZeros)
        prediction = Prediction(self.marginal.shifted(shift))
        return Demand(self.columns, prediction, self.extrapolated, self.copula_correlation, self.collapse_probit)

    def _numbers(self, values: Any, what: str) -> Tensor:
        try:
            numbers = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} must be numeric; got {values!r}.") from error
        if count_true(numbers.isnan()):
            raise InputError(f"{what} must not be NaN. A collapse is written as +inf.")
        return numbers.to(self.like)

    def _fitting(self, values: Any, what: str, axes: int = 2) -> Tensor:
        """Numbers whose last `axes` axes broadcast to those of (points, EDPs)."""
        numbers, shape = self._numbers(values, what), self._extended_shape()
        if any(given not in (1, size) for given, size in zip(numbers.shape[::-1], shape[::-1][:axes], strict=False)):
            raise InputError(
                f"{what} has shape {tuple(numbers.shape)}, which does not fit (points, EDPs) = {tuple(shape)}. "
                "Give one number, one per EDP, or an array of that shape."
            )
        return numbers

    def encode(self, values: Any, what: str) -> tuple[Tensor, Tensor]:
        """The encoded values, and a copy with zeros in place of infinities."""
        encoded = self.codec.encode(self._fitting(values, what))
        return encoded, torch.where(encoded.isfinite(), encoded, 0.0)
