"""With a collapse limit, a collapse and a large demand are evidence about each other."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from torchseis.distributions import Normal, Prediction, Probit, Skewed, Truncated, Uncertainty, Warped, normal_cdf
from torchseis.emulators._runs import Runs
from torchseis.emulators._stage import Stage
from torchseis.emulators.joint._censored_regression import CensoredRegression
from torchseis.emulators.joint._collapse import CollapseModel
from torchseis.emulators.joint._survival import Survival

_MOST_INPUTS = 6
_LEAST_COLLAPSES = 10  # Without a limit, for the largest demand of the other runs to serve as one.
_LEAST_SHARE_OF_LIMIT = 0.5  # The share of the limit that some run without collapse must reach.
_LEAST_CORRELATION = 0.3  # Of the regression's severity with the IM.
_ALLOWANCE_FOR_ONE_INPUT = 10.0  # The regression can follow nearly any one curve, so a gap is then mostly chance.
_MOST_POINTS = 1000
_MOST_SKEW = 0.7
_OWN_ERROR = 0.5  # The share of the demand's error that the regression, which sees the same demands, does not have too.


class CensoredCollapse(CollapseModel):
    """Moves the separate models of collapse and of the demand towards one `CensoredRegression` of both.

    The regression errs less if its form holds, and the separate models need no such form. So each moves a share of the
    way, by Stein's shrinkage rule: its own error variance over its mean squared difference from the regression, and at
    most 1.

    A run may collapse for another reason than its demand, so the shares depend on the regression's Bayes factor B too.
    The demand's is multiplied by B/(1 + B). A wrong regression understates the probability of collapse, so that share
    is multiplied by 1 − 1/B. It is 0 if B is below 1, or if the user gave no limit. The credible bands keep the errors
    of the separate models.

    Attributes:
        share: That share, for the probit of collapse.
        demand_shares: (EDPs,), the same for each demand. It is 0 except for the one that is always nearest its limit.
    """

    share: Tensor
    demand_shares: Tensor

    def __init__(self, outcomes: Survival, limits: Tensor) -> None:
        """`limits` is (EDPs,), in the table's units; +inf for an EDP with none."""
        super().__init__(outcomes)
        runs = outcomes.runs
        ratios = torch.where(limits.isfinite(), (runs.outputs / limits).log(), -torch.inf)
        nearest = ratios.amax(-1).clamp_max(0)
        self.regression = CensoredRegression(runs, nearest)
        self._edp = int(ratios[~runs.collapsed].mean(0).argmax())
        self._log_limit = math.log(limits[self._edp])
        self._governs = bool((nearest - ratios[:, self._edp])[~runs.collapsed].max() < 1e-3)
        self.register_buffer("share", ratios.new_zeros(()))
        self.register_buffer("demand_shares", torch.zeros_like(ratios[0]))

    def forward(self, z: Tensor) -> Probit:
        own = super().forward(z)
        return Probit(self._blended(own.score, self.regression(z)) * (1 + own.std.square()).sqrt(), own.std)

    def held_out(self, score: Tensor) -> Tensor:
        """(runs,): the leave-one-out probit of collapse, from that of the separate model."""
        return self._blended(score, self.regression.held_out)

    def demands(self, own: Prediction, edps: Sequence[int], z: Tensor | None = None) -> Prediction:
        """The separate model's prediction, moved. It is at `z`, or else held out at each run that did not collapse."""
        fitted = self.regression.held_out[:, self.regression.y < 0] if z is None else self.regression(z)
        whole, known = own.marginal, own.uncertainty
        assert isinstance(whole, Warped)
        assert known is not None
        total = whole.base
        scatter = known.aleatory.latent
        assert isinstance(total, Skewed)
        assert isinstance(scatter, Skewed)
        target = self._given_no_collapse(fitted, whole)
        share = self.demand_shares[list(edps)]
        location = scatter.location.lerp(target.location, share)
        scale = scatter.scale * (target.scale / scatter.scale) ** share
        added = share * (target.skew - scatter.skew)
        spread = (total.variance - scatter.variance + scale.square()).sqrt()
        total = Skewed(location, spread, total.skew + added * (scale / spread) ** 3, total.tail)
        aleatory = Warped(Skewed(location, scale, scatter.skew + added, scatter.tail), whole.warp)
        return Prediction(Warped(total, whole.warp), Uncertainty(aleatory, known.location, known.log_scale))

    def demand_stages(self, predict: Callable[[Tensor], Prediction]) -> Iterator[Stage]:
        """Fit the regression, and find the demand's share. They come before `stages`, once `predict` is trained."""
        yield from self.regression.stages("collapse/censored regression")

        def weigh() -> Tensor:
            self.demand_shares.zero_()
            z = self._points
            y = self._outcomes.runs.y
            own = predict(z)
            fitted = self.regression(z)
            assert own.uncertainty is not None
            assert isinstance(own.marginal, Warped)
            known = own.uncertainty
            target = self._given_no_collapse(fitted, own.marginal)
            scatter = known.aleatory.latent
            no_collapse = normal_cdf(-self._score(fitted))
            gap = (target.mean - scatter.mean).square() / scatter.variance
            gap += (target.variance / scatter.variance).log().square() / 4
            error = known.location.square() / scatter.variance + known.log_scale.square()
            same = (y - y[:, self._edp, None]).abs().amax(0) < 1e-3  # It may be there twice, in two units.
            share = self._stein_share(no_collapse, _OWN_ERROR * error, gap) * self.regression.log_odds.sigmoid()
            return self.demand_shares.copy_(share * same * self._governs).max()

        yield Stage("collapse/share of the demand", [self.demand_shares], weigh, optimizer=None, epochs=1)

    def stages(self, name: str = "collapse") -> Iterator[Stage]:
        yield from super().stages(name)

        def weigh() -> Tensor:
            z = self._points
            own = CollapseModel.forward(self, z)
            gap = (self._score(self.regression(z)) - own.score).square()
            error = own.std.square() / (1 + own.std.square())
            share = self._stein_share(own.probability * normal_cdf(-own.score), error, gap)
            return self.share.copy_(share * (1 - (-self.regression.log_odds).exp()).clamp_min(0))

        if self._outcomes.runs.schema.collapse_limits:
            yield Stage(f"{name}/share", [self.share], weigh, optimizer=None, epochs=1)

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *args: Any) -> None:
        """An earlier checkpoint has the separate model alone, and predicts as it did with shares of 0."""
        if f"{prefix}centres" in state and f"{prefix}share" not in state:
            for name, value in self.state_dict().items():
                state.setdefault(prefix + name, value if name.startswith("regression.") else torch.zeros_like(value))
        super()._load_from_state_dict(state, prefix, *args)

    @property
    def _points(self) -> Tensor:
        """The runs' inputs, or an even selection of them."""
        z = self.regression.z
        return z[z[:, self._outcomes.im].argsort(stable=True)[:: 1 + len(z) // _MOST_POINTS]]

    def _blended(self, score: Tensor, fitted: Tensor) -> Tensor:
        """The probit of the mean of the two probabilities. It works in the smaller tail, to avoid rounding error."""
        side = torch.where(score > 0, -1.0, 1.0)
        tail = normal_cdf(side * score).lerp(normal_cdf(side * self._score(fitted)), self.share)
        return side * torch.special.ndtri(tail.clamp(1e-300, 1 - 1e-16))

    def _stein_share(self, weights: Tensor, error: Tensor, gap: Tensor) -> Tensor:
        allowance = _ALLOWANCE_FOR_ONE_INPUT if self.regression.z.shape[1] == 1 else 1.0
        return (allowance * weights @ error / (weights @ gap).clamp_min(1e-300)).clamp_max(1)

    def _score(self, fitted: Tensor) -> Tensor:
        """The regression's probit of collapse, widened by about the error of its fit."""
        runs, inputs = self.regression.z.shape
        return fitted[0] / fitted[1].exp() / (1 + (inputs + 2) / runs) ** 0.5

    def _given_no_collapse(self, fitted: Tensor, like: Warped) -> Skewed:
        """The regression's demand given no collapse, as the latent variable of `like` with the same three quantiles."""
        assert isinstance(like.base, Skewed)
        column = self._outcomes.runs.schema.outputs[self._edp]
        tail = like.base.tail
        scores = torch.arange(-1, 2).to(fitted)[:, None, None]
        below = Truncated(Normal(fitted[0, :, None], fitted[1, :, None].exp()), torch.zeros_like(tail[:1]))
        ratios = Warped(below, self.regression.warp).from_normal(scores)
        low, middle, high = like.warp((ratios + self._log_limit - column.centre) / column.scale)[0]
        # For a tail of 1, the quantiles are linear in Z cosh(skew) + √(1 + Z²) sinh(skew).
        skew = ((high + low - 2 * middle) / (high - low) / (2**0.5 - 1)).clamp(-_MOST_SKEW, _MOST_SKEW).atanh()
        unit = Skewed(torch.zeros_like(skew), torch.ones_like(skew), skew, tail).from_normal(scores)
        scale = (high - low) / (unit[2] - unit[0])
        return Skewed(middle - scale * unit[1], scale, skew, tail)


def collapse_model(runs: Runs) -> CollapseModel:
    """A `CensoredCollapse` if the runs look like one demand that is cut off at a limit; else the separate model.

    An incremental dynamic analysis does not: it lacks each record's runs above its first collapse.
    """
    outcomes = Survival.of(runs)
    limits = _limits(runs)
    as_run = runs.refining is None and outcomes.rows.equal(torch.arange(len(runs), device=outcomes.rows.device))
    if limits is None or not as_run or outcomes.z.shape[1] > _MOST_INPUTS:
        return CollapseModel(outcomes)
    model = CensoredCollapse(outcomes, limits)
    severity = outcomes.z @ model.regression.slopes
    rises = torch.corrcoef(torch.stack([severity, outcomes.z[:, outcomes.im]]))[0, 1] > _LEAST_CORRELATION
    return model if rises else CollapseModel(outcomes)


def _limits(runs: Runs) -> Tensor | None:
    """(EDPs,): the values at which the demands are cut off, if there are any."""
    columns = runs.schema.outputs
    collapses = int(runs.collapsed.sum())
    largest = runs.outputs[~runs.collapsed].amax(0)
    if not runs.schema.collapse_limits:
        return 1.001 * largest if len(columns) == 1 and columns[0].log and collapses >= _LEAST_COLLAPSES else None
    limits = largest.new_tensor([column.limit for column in columns])
    logged = all(column.log for column in columns if math.isfinite(column.limit))
    return limits if collapses and logged and (largest / limits).max() >= _LEAST_SHARE_OF_LIMIT else None
