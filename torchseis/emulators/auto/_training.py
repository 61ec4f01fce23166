"""The stages that train the default emulator's model of one EDP."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from torchseis.emulators._stage import Stage
from torchseis.emulators.auto._response import Response
from torchseis.emulators.auto._scatter import HeldOut
from torchseis.emulators.gp._means import ConstantTrend
from torchseis.emulators.gp._objectives import KrigingLogLikelihood
from torchseis.emulators.gp._optimiser import RescaledLBFGS

_SETTLED = 0.05
"""The change in the log noise variance, over the points, below which another pass would change little."""
_ROUGH_INDUCING = 64
_ROUGH_FROM = 10 * _ROUGH_INDUCING
"""From this many distinct points, a first pass on the variational bound costs far less than the steps that it saves."""


def response_stages(name: str, response: Response, groups: Tensor, steps: int) -> Iterator[Stage]:
    """The mean under a constant scatter, then the scatter; then both again, weighted by it, until it settles."""
    standard = response.standard_parameters()
    if not any(each.any() for each, _ in standard):  # Otherwise it has a warm start.
        for each, prior in standard:
            each.copy_(prior.loc)
        if _starts_roughly(response):
            order = torch.randperm(len(response.points), generator=torch.Generator().manual_seed(0))
            given = partial(response.given_inducing, response.points[order[:_ROUGH_INDUCING].to(groups.device)])
            yield _mean_stage(f"{name}/mean 0", KrigingLogLikelihood(response, given=given), steps // 2 + 1)
            yield from _scatter_stage(f"{name}/scatter 0", response, groups, given)
    for number, count in enumerate((steps // 2 + 1, steps // 3 + 1, steps // 4 + 1), 1):
        earlier = response.likelihood.relative_noise.clone()
        yield _mean_stage(f"{name}/mean {number}", KrigingLogLikelihood(response, restricted=True), count)
        yield from _scatter_stage(f"{name}/scatter {number}", response, groups)
        if (response.likelihood.relative_noise / earlier).log().std(correction=0) < _SETTLED:
            break


def _starts_roughly(response: Response) -> bool:
    built_in = response.covar_module.built_in and isinstance(response.mean_module, ConstantTrend)
    return built_in and len(response.points) >= _ROUGH_FROM and not len(response.features.inducing)


def _mean_stage(name: str, objective: KrigingLogLikelihood, steps: int) -> Stage:
    response = objective.model
    runs = len(response.train_inputs[0])
    parameters = response.fitted_parameters()
    precision = float(response.warping.bends_prior.scale[0]) ** -2
    curvatures = {key: torch.full_like(each, precision + 1) for key, each in parameters.items()}
    curvatures["warping.raw_bends"] += response.warping.curvature(runs)
    curvatures["likelihood.noise_covar.raw_noise"].fill_(runs / 2)
    optimizer = partial(RescaledLBFGS, curvatures=list(curvatures.values()))
    return Stage(name, list(parameters.values()), objective.loss, optimizer, epochs=steps, tolerance=0.1 / runs)


def _scatter_stage(name: str, response: Response, groups: Tensor, given: Callable | None = None) -> Iterator[Stage]:
    """`given` replaces `response.given`."""
    likelihood = response.likelihood
    scatter = likelihood.scatter
    observed = response.observed
    coordinates = likelihood.coordinates()
    process = given(observed.means, response.point_noise() / observed.counts) if given else response.kriging()
    mean, known = process.held_out(observed, groups)
    # Squared errors correlate less than errors do, so they lose less by sharing a record.
    held = HeldOut(mean, observed.values - mean, known, groups, float(likelihood.effective_sample_fraction.sqrt()))
    update = scatter.updater(coordinates, response.covar_module.rates, held, likelihood.run_noise.log().mean().exp())
    yield Stage(name, scatter.state, update, optimizer=None, epochs=25, tolerance=0.02 / len(groups))
    log_noise, _ = scatter(scatter.features(coordinates, mean))
    likelihood.relative_noise.copy_(observed.of(log_noise).means.exp() / likelihood.noise)
