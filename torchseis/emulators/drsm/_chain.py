"""The Markov chain y → ψ(x, y) → y′ of Kim & Wang (2024), equation 4, for all points at once.

The features are linear in y. So, given x, each component of the conditional mixture (equations 9 to 11) has

    ln wₖ(y) = aₖ(x) + bₖ(x)ᵀy − ½ yᵀHₖy + constant,   y′ ~ N(cₖ(x) + Bₖy, Sₖ),

and a step costs nothing in the number of inputs or features. The stationary distribution is returned as one normal
distribution for each component that the last step may have come from, which keeps its mean and covariance.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchseis.distributions import GaussianMixture, normal_cdf
from torchseis.emulators.drsm._features import Gaussians

SLOW = 0.9
"""A chain that keeps more than this share of its state at each step mixes badly."""

_MOST_STEPS = 50
_SETTLED = 3e-3
_BOUND = 1e3  # On the state, in standard deviations: a chain that diverges stays finite, and is reported.


class _Terms(NamedTuple):
    """a (points, q), b and c (points, q, EDPs)."""

    level: Tensor
    tilt: Tensor
    offset: Tensor


def quadrature_nodes(edps: int) -> Tensor:
    """(nodes, EDPs): equally weighted points with exactly the mean and covariance of a standard normal."""
    count = max(12, edps + 8)
    if edps == 1:
        half = torch.special.ndtri(0.5 + (torch.arange(count, dtype=torch.float64)[:, None] + 0.5) / (2 * count))
    else:
        half = torch.special.ndtri(torch.quasirandom.SobolEngine(edps, True, 0).draw(count, dtype=torch.float64))
    half = torch.linalg.solve_triangular(torch.linalg.cholesky(half.mT @ half / count), half.mT, upper=False).mT
    return torch.cat([half, -half])


class Chain:
    """The chain of the map `axes` (inputs + EDPs, features) and a `mixture` over (features, EDPs)."""

    def __init__(self, axes: Tensor, mixture: Gaussians) -> None:
        size = axes.shape[1]
        self.edps = mixture.means.shape[1] - size
        self.count = len(mixture.means)
        whole = torch.linalg.cholesky(mixture.covariances)
        root = whole[:, :size, :size]
        self._gain = whole[:, size:, :size]
        self._root = whole[:, size:, size:]
        columns = torch.cat([axes.mT.expand(self.count, -1, -1), mixture.means[:, :size, None]], -1)
        white = torch.linalg.solve_triangular(root, columns, upper=False)
        self._of_inputs, self._of_edps, self._centre = white.split([len(axes) - self.edps, self.edps, 1], -1)
        self._level = mixture.log_weights - root.diagonal(dim1=1, dim2=2).log().sum(1)
        self._curvature, self.feedback = self._of_edps.mT @ self._of_edps, self._gain @ self._of_edps
        self.noise = self._root @ self._root.mT
        self._start = mixture.log_weights, mixture.means[:, size:], mixture.covariances[:, size:, size:]

    def conditional_mean(self, z: Tensor, y: Tensor) -> Tensor:
        """(points, EDPs): the mean of the next state after `y` (equation 13)."""
        return self._advance(self._terms(z), y[:, None], y.new_zeros(len(y), 1))[0].mean

    def stationary(self, z: Tensor, nodes: Tensor, steps: int) -> GaussianMixture:
        """The stationary distribution: exact for one component, and otherwise after `steps` steps of its moments.

        Each step takes the distribution's components through the kernel by quadrature, so the result is smooth in `z`.
        """
        terms = self._terms(z)
        if self.count == 1:
            return self._closed_form(terms.offset)
        current = self._initial(len(z))
        for _ in range(steps):
            current = self._step(terms, current, nodes)[0]
        return current

    def settle(self, z: Tensor, nodes: Tensor) -> tuple[GaussianMixture, int, float]:
        """The stationary distribution, the steps that nearly all points need, and the chain's persistence.

        That is the largest spectral radius of the Bₖ or, if greater, the mean second eigenvalue of the moves between
        components. A chain that does not settle has a persistence of at least 1.
        """
        terms = self._terms(z)
        persistence = float(torch.linalg.eigvals(self.feedback).abs().max())
        if self.count == 1:
            return self._closed_form(terms.offset), 0, persistence
        current = self._initial(len(z))
        for step in range(1, _MOST_STEPS + 1):
            last = current
            (current, moves) = self._step(terms, current, nodes)
            spread = (current.variances.sqrt() - last.variances.sqrt()).abs() + (current.means - last.means).abs()
            weights = current.log_weights.exp()
            change = (weights * spread.amax(-1) + (weights - last.log_weights.exp()).abs()).sum(-1)
            if change.quantile(0.95) < _SETTLED:
                between = moves.exp().unflatten(1, (self.count, -1)).mean(2)
                second = torch.linalg.eigvals(between).abs().sort().values[:, -2]
                return current, step, max(persistence, float(second.mean()))
        return current, _MOST_STEPS, max(persistence, 1.0)

    def sampled(self, z: Tensor, draws: Tensor, burn_in: int) -> GaussianMixture:
        """The paper's own chain, from the mean of the training runs (section 3.4).

        Every point uses the same standard normal `draws` (steps, EDPs + 1), the last of which picks the component.
        """
        terms = self._terms(z)
        (log_weights, means, _) = self._start
        shocks = torch.einsum("kij,tj->tki", self._root, draws[:, :-1])
        levels = normal_cdf(draws[:, -1])
        y = (log_weights.exp() @ means).expand(len(z), -1)
        states = []
        rows = torch.arange(len(z), device=z.device)
        for shock, level in zip(shocks, levels, strict=True):
            states.append(y)
            chosen: Tensor | int = 0
            if self.count > 1:
                chosen = (self._moves(terms, y[:, None])[:, 0].exp().cumsum(-1)[:, :-1] < level).sum(-1)
            options = terms.offset + shock + (y @ self.feedback.flatten(0, 1).mT).view_as(terms.offset)
            y = options[rows, chosen].clamp(-_BOUND, _BOUND)
        kept = torch.stack(states[burn_in:], 1)
        return self._advance(terms, kept, kept.new_zeros(kept.shape[:2]))[0]

    def _terms(self, z: Tensor) -> _Terms:
        white = z @ self._of_inputs.mT - self._centre.mT
        tilt, offset = -white @ self._of_edps, self._start[1][:, None] + white @ self._gain.mT
        return _Terms(self._level - white.square().sum(-1).mT / 2, tilt.transpose(0, 1), offset.transpose(0, 1))

    def _closed_form(self, offset: Tensor) -> GaussianMixture:
        """m = Σ Bⁿc and C = Σ BⁿSBⁿᵀ, by doubling n. One component has 0 ≤ B ≤ I, so a stuck chain stays finite."""
        power = self.feedback[0]
        total = torch.eye(self.edps).to(offset)
        covariance = self.noise[0]
        for _ in range(16):
            total = total + power @ total
            covariance = covariance + power @ covariance @ power.mT
            power = power @ power
            if power.abs().max() < 1e-16:
                break
        return GaussianMixture(offset.new_zeros(len(offset), 1), offset @ total.mT, covariance[None, None])

    def _initial(self, points: int) -> GaussianMixture:
        return GaussianMixture(*(part.expand(points, *part.shape) for part in self._start))

    def _step(self, terms: _Terms, current: GaussianMixture, nodes: Tensor) -> tuple[GaussianMixture, Tensor]:
        states = (current.means[:, :, None] + nodes @ torch.linalg.cholesky(current.covariances).mT).flatten(1, 2)
        return self._advance(terms, states.clamp(-_BOUND, _BOUND), current.log_weights.repeat_interleave(len(nodes), 1))

    def _moves(self, terms: _Terms, states: Tensor) -> Tensor:
        """(points, states, q): ln wₖ at states (points, states, EDPs)."""
        bend = torch.stack([(states @ curvature * states).sum(-1) for curvature in self._curvature], -1)
        return (terms.level[:, None] + states @ terms.tilt.mT - bend / 2).log_softmax(-1)

    def _advance(self, terms: _Terms, states: Tensor, log_weights: Tensor) -> tuple[GaussianMixture, Tensor]:
        """The distribution one step after weighted states, and `_moves` from them."""
        moves = self._moves(terms, states)
        joint = (log_weights[..., None] + moves).mT
        shares = joint.softmax(-1)
        means = shares @ states
        apart = (states[:, None] - means[:, :, None]) @ self.feedback.mT
        covariances = self.noise + (shares[..., None] * apart).mT @ apart
        means = terms.offset + torch.einsum("kij,pkj->pki", self.feedback, means)
        return GaussianMixture(joint.logsumexp(-1).log_softmax(-1), means, covariances), moves
