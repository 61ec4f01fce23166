"""An emulator as a BoTorch model, and what one more run would tell it."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator import to_linear_operator
from linear_operator.operators import MatmulLinearOperator
from torch import Tensor
from torch.special import log_ndtr

from torchseis.active._botorch import FantasizeMixin, GPyTorchPosterior, Model
from torchseis.active._conditioning import Observed, cross_covariances
from torchseis.analysis import trained
from torchseis.distributions import Demand, normal_log_pdf
from torchseis.emulators import Emulator, Posterior, cholesky, forward_solve
from torchseis.errors import InputError


class EmulatorModel(Model, FantasizeMixin):
    """A trained emulator as a BoTorch `Model`.

    Points are in the table's units and the emulator's order of inputs. There is one output for each EDP: the mean of
    the emulator's latent variable, given no collapse. That is standardised ln EDP, and for `auto` an increasing
    function of it. `condition_on_observations` and `fantasize` return a new model, and leave this one and the emulator
    as they are.

    Args:
        emulator: One that gives its epistemic uncertainty, such as `auto`, `gp` or `cloud`.

    Example:
        >>> import numpy as np, pandas as pd, torch, torchseis
        >>> from torchseis.active import EmulatorModel
        >>> sa = np.geomspace(0.1, 2, 30)
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> model = torchseis.fit(pd.DataFrame({"sa": sa, "drift": drift}), ["sa"], ["drift"], "cloud")
        >>> EmulatorModel(model).posterior(torch.tensor([[0.5], [1.0]])).mean.shape
        torch.Size([2, 1])
    """

    likelihood = None  # `fantasize` asks for it. The scatter is part of the emulator.

    def __init__(self, emulator: Emulator) -> None:
        super().__init__()
        self.emulator = trained(emulator)
        emulator.latents(0)  # Without epistemic uncertainty, the error names the emulators that have it.
        self._observed: Observed | None = None

    @property
    def num_outputs(self) -> int:
        return len(self.emulator.schema.outputs)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size() if self._observed is None else self._observed.values.shape[:-2]

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: Sequence[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> GPyTorchPosterior:
        """The emulator's own uncertainty about its outputs at some points.

        Args:
            X: (..., q, inputs), in the table's units.
            output_indices: The positions of the EDPs wanted. By default, all.
            observation_noise: True adds the record-to-record variance at each point. A tensor (..., q, outputs) is
                added as that variance instead.
            posterior_transform: A BoTorch `PosteriorTransform` to apply to the result.

        Returns:
            A normal distribution of shape (..., q, outputs). The q points are correlated, and the outputs are
            independent.
        """
        emulator, points = self.emulator.current_state(self._points(X))
        edps = list(range(self.num_outputs) if output_indices is None else output_indices)
        means, noise = (part[..., edps] for part in _moments(emulator, points))
        if isinstance(observation_noise, Tensor):
            noise = observation_noise.expand(torch.broadcast_shapes(observation_noise.shape, noise.shape))
        else:
            noise = noise * observation_noise
        z = emulator.schema.encode(points)
        seen = self._observed
        normals = []
        if seen is not None:
            seen_means = _moments(emulator, seen.points)[0]
            seen_z = emulator.schema.encode(seen.points)
        for index, edp in enumerate(edps):
            location = emulator.latents(edp).location
            mean = means[..., index]
            covariance = to_linear_operator(covariances(location, z) + noise[..., index].diag_embed())
            if seen is not None:
                root = cholesky(covariances(location, seen_z) + seen.noise[..., edp].diag_embed())
                gain = forward_solve(root, cross_covariances(location, seen_z, z))
                mean = mean + (gain.mT @ forward_solve(root, (seen.values - seen_means)[..., edp, None]))[..., 0]
                # It is left as a product, since a batch of variances at many points needs only its diagonal.
                covariance = covariance + MatmulLinearOperator(-gain.mT, gain)
                covariance = covariance if len(edps) == 1 else to_linear_operator(covariance.to_dense())
            shape = torch.broadcast_shapes(mean.shape, covariance.shape[:-1])
            normals.append(MultivariateNormal(mean.expand(shape), covariance.expand(*shape, shape[-1])))
        normal = normals[0] if len(normals) == 1 else MultitaskMultivariateNormal.from_independent_mvns(normals)
        posterior = GPyTorchPosterior(normal)
        return posterior if posterior_transform is None else posterior_transform(posterior)

    def condition_on_observations(self, X: Tensor, Y: Tensor, noise: Tensor | None = None) -> "EmulatorModel":  # type: ignore[override]
        """The model after further runs that did not collapse, with the hyperparameters and the scatter held fixed.

        Args:
            X: (..., runs, inputs), in the table's units.
            Y: (..., runs, outputs), on the scale of `posterior`. Its batch may have more axes, as fantasies do.
            noise: (..., runs, outputs), the variance of each. By default, the record-to-record variance there.

        Returns:
            A new model.
        """
        model = EmulatorModel(self.emulator)
        model._observed = self._observed
        points = self._points(X)
        if points.shape[-2]:
            scatter = _moments(*self.emulator.current_state(points))[1]
            added = Observed.checked(points, Y, scatter if noise is None else noise, self.num_outputs)
            model._observed = added if self._observed is None else self._observed.joined(added)
        return model

    def _points(self, X: Tensor) -> Tensor:
        schema = self.emulator.schema
        if X.ndim < 2 or X.shape[-1] != len(schema.inputs):
            raise InputError(
                f"The points have shape {tuple(X.shape)}. Give (..., q, {len(schema.inputs)}), with the inputs in "
                f"this order: {', '.join(schema.input_names)}."
            )
        points = X.to(self.emulator.runs.inputs)
        if not schema.encode(points.detach()).isfinite().all():
            raise InputError("The points must be finite, and above zero in each input that is modelled in logarithms.")
        return points

    def _posteriors(self, edps: Sequence[int]) -> list[Posterior]:
        """The *latent functions*: the EDPs' means, their log scatters, and the collapse probit if there is one."""
        latents = [self.emulator.latents(edp) for edp in edps]
        collapse = self.emulator.collapse
        found = [latent.location for latent in latents] + [latent.log_scale for latent in latents]
        return found + ([] if collapse is None else [collapse.posterior])


def _moments(emulator: Emulator, points: Tensor) -> tuple[Tensor, Tensor]:
    """(..., outputs) each: the latent mean and record-to-record variance at points (..., inputs)."""
    demand = emulator.demand(points.flatten(0, -2), range(len(emulator.schema.outputs)))
    latent = demand.uncertainty.aleatory.latent
    return latent.mean.unflatten(0, points.shape[:-1]), latent.variance.unflatten(0, points.shape[:-1])


def precisions(demand: Demand, edps: Sequence[int]) -> Tensor:
    """(points, latent functions): the precision with which one run at each point observes each.

    A run that does not collapse carries Fisher information 1/σ² about the mean, and 2 about ln σ if the mean is known;
    a collapse or a zero gives none about either. For the probit h ~ N(m, v), the precision is that of the Gaussian
    observation which lowers v as much as seeing whether the run collapses does on average.
    """
    known = demand.uncertainty
    informative = 1 - demand.collapse_probability[:, None]
    informative = informative * (1 - demand.zero_probability[:, edps])
    noise = known.aleatory.latent.variance[:, edps]
    share = noise / (noise + known.location[:, edps].square())
    parts = [informative / noise, informative * 2 * share.square()]
    if demand.collapse_probit is not None:
        score = demand.collapse_probit.score
        variance = demand.collapse_probit.std.square()
        information = (2 * normal_log_pdf(score) - log_ndtr(score) - log_ndtr(-score)).exp()
        parts.append((information / (1 + variance - information * variance))[:, None])
    return torch.cat(parts, -1).clamp_min(1e-30)


def covariances(posterior: Posterior, z: Tensor) -> Tensor:
    """(..., q, q): the covariance within each batch of encoded points (..., q, inputs)."""
    size = z.shape[-2]
    if size == 1:
        return posterior.variance(z.flatten(0, -2)).reshape(*z.shape[:-1], 1)
    blocks = []
    for part in z.flatten(0, -2).split(size * max(1, 256 // size)):
        whole = posterior.covariance(part, part).reshape(-1, size, len(part) // size, size)
        blocks.append(whole.diagonal(dim1=0, dim2=2).movedim(-1, 0))
    return torch.cat(blocks).reshape(*z.shape[:-1], size)
