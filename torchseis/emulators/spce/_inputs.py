"""From encoded inputs to independent ones, and on to their orthonormal polynomials."""

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor, nn

from torchseis.emulators._runs import Runs
from torchseis.emulators.spce._polynomials import evaluate, recurrence
from torchseis.errors import warn
from torchseis.priors import Priors
from torchseis.schema import Codec

_SCORES = np.linspace(-9, 9, 721)
_KNOTS = slice(160, 561)  # The scores from −5 to 5.
_CORRELATED = 3.5  # In standard errors of a sample correlation.


class InputBasis(nn.Module):
    """The univariate polynomials of h = T(x), whose components are independent (Zhu et al. 2022, equations 10, 11).

    An independent input is left as it is. Its polynomials are orthonormal under its stated prior, or else under its
    sample: Hermite's where the encoded input is normal, and Legendre's where it is uniform. Inputs that a stated
    copula ties go to their normal scores, which the Cholesky factor of their correlation separates. Inputs found
    to correlate in the table are separated likewise, with their encoded values as the scores. The IM comes first,
    so it keeps a component of its own. Past the training range each polynomial follows its tangent.

    One more component follows these: the severity, the linear combination of them that moves the EDPs most. Checkpoints
    from before it was added have none.
    """

    copula: Tensor
    knots: Tensor
    mixing: Tensor
    recurrences: Tensor
    bounds: Tensor

    def __init__(self, runs: Runs, degree: int) -> None:
        super().__init__()
        z = runs.z
        names = [runs.schema.input_names[i] for i in runs.schema.varying]
        order = sorted(range(len(names)), key=lambda i: names[i] != runs.schema.im)
        priors = _usable_priors(runs, [names[i] for i in order])
        stated = [names.index(name) for name in priors.names] if priors else []
        tied = [names.index(name) for group in (priors.groups if priors else ()) for name in group if len(group) > 1]
        grids = {i: _quantiles(runs, priors, names[i]) for i in stated} if priors else {}
        self.register_buffer("copula", torch.tensor(tied, dtype=torch.int64, device=z.device))
        self.register_buffer("knots", torch.stack([grids[i][_KNOTS] for i in tied]) if tied else z.new_zeros(0, 2))
        self.register_buffer("mixing", torch.eye(len(names)).to(z))
        if priors and tied:
            self._separate(stated, z.new_tensor(priors._correlation))
        if free := [i for i in order if i not in stated]:
            covariance = torch.cov(z[:, free].mT, correction=0).reshape(len(free), -1)
            self._separate(free, covariance * _same_group(covariance, len(z)))

        self.mixing = torch.cat([self.mixing, self.mixing @ _severity(self.independent(z), runs.y)], -1)
        h = self.independent(z)
        scores = z.new_tensor(_SCORES)
        normal = (-scores.square() / 2).exp()
        recurrences = []
        for i, values in enumerate(h.mT):
            found = recurrence(values, torch.ones_like(values), degree)
            if i in stated:  # The runs still limit the degree: three stripes cannot determine a cubic.
                grid = scores if i in tied else grids[i]
                found = recurrence(grid[grid.isfinite()], normal[grid.isfinite()], degree) * (found[1] > 0)
            recurrences.append(found)
        self.register_buffer("recurrences", torch.stack(recurrences))
        self.register_buffer("bounds", torch.stack(h.aminmax(dim=0)))

    @property
    def limits(self) -> list[int]:
        """The highest degree that the runs can determine for each component."""
        return (self.recurrences[:, 1] > 0).sum(-1).tolist()

    def independent(self, z: Tensor) -> Tensor:
        """(points, inputs) to h and the severity, (points, inputs + 1)."""
        if len(self.copula):
            z = z.index_copy(1, self.copula, self._normal_scores(z[:, self.copula].mT.contiguous()).mT)
        return z @ self.mixing

    def forward(self, z: Tensor) -> Tensor:
        """(points, inputs) to (points, inputs + 1, degree + 1)."""
        h = self.independent(z)
        inside = h.clamp(self.bounds[0], self.bounds[1])
        return evaluate(inside, self.recurrences, h - inside)

    def _normal_scores(self, values: Tensor) -> Tensor:
        """Interpolate between the priors' quantiles, and continue past them with the mean slope."""
        knots = self.knots
        first = self.knots[:, :1]
        last = self.knots[:, -1:]
        inside = values.clamp(first, last)
        cells = knots.shape[1] - 1
        cell = (torch.searchsorted(knots, inside.detach()) - 1).clamp(0, cells - 1)
        left, right = knots.gather(1, cell), knots.gather(1, cell + 1)
        share = (cell + (inside - left) / (right - left)) / cells + (values - inside) / (last - first)
        return (2 * share - 1) * _SCORES[_KNOTS][-1]

    def _separate(self, columns: list[int], covariance: Tensor) -> None:
        """Gram-Schmidt under a covariance. An input that the earlier ones determine gets the component 0."""
        mixing = torch.eye(len(columns)).to(covariance)
        for k in range(len(columns)):
            mixing[:, k] -= mixing[:, :k] @ (mixing[:, :k].mT @ covariance[:, k])
            variance = mixing[:, k] @ covariance @ mixing[:, k]
            mixing[:, k] *= variance.rsqrt() if variance > 1e-8 else 0.0
        index = torch.tensor(columns, device=mixing.device)
        self.mixing[index[:, None], index] = mixing


def _severity(h: Tensor, y: Tensor) -> Tensor:
    """(inputs, 1): the weights of the first principal component of the EDPs' linear fits. 0 for a single input."""
    h = h - h.mean(0)
    slopes = torch.linalg.solve(h.mT @ h + torch.eye(h.shape[1]).to(h), h.mT @ y)
    weights = slopes @ torch.linalg.svd(h @ slopes, full_matrices=False).Vh[:1].mT
    return weights / (h @ weights).std().clamp_min(1e-9) * (h.shape[1] > 1)


def _same_group(covariance: Tensor, runs: int) -> Tensor:
    """(inputs, inputs): which pairs a chain of clear correlations joins."""
    spread = covariance.diagonal().sqrt()
    clear = covariance.abs() > min(0.9, _CORRELATED / runs**0.5) * spread * spread[:, None]
    labels = torch.tensor(connected_components(clear.cpu().numpy(), directed=False)[1], device=covariance.device)
    return labels == labels[:, None]


def _quantiles(runs: Runs, priors: Priors, name: str) -> Tensor:
    """An input's encoded values at the normal scores `_SCORES` of its prior."""
    values = runs.z.new_tensor(priors.subset([name]).from_normal(_SCORES[:, None]).to_numpy())
    return Codec([runs.schema.inputs[runs.schema.input_index(name)]], values).encode(values)[:, 0]


def _usable_priors(runs: Runs, names: list[str]) -> Priors | None:
    """The stated priors of those inputs whose runs they cover."""
    if runs.priors is None:
        return None
    priors = Priors(runs.priors)
    kept = []
    for name in (name for name in names if name in priors.names and name not in priors.fixed):
        values = runs.z[:, runs.schema.varying.index(runs.schema.input_index(name))]
        knots = _quantiles(runs, priors, name)[_KNOTS]
        if values.min() < knots[0] - 0.01 or values.max() > knots[-1] + 0.01:
            warn(
                f"Some runs have {name!r} beyond the reach of its prior, so spce takes its distribution from the "
                "table. Check the prior's units if the runs were drawn from it."
            )
        elif knots.isfinite().all() and (knots.diff() > 0).all():  # Not so for a prior that crosses 0, in logarithms.
            kept.append(name)
    return priors.subset(kept) if kept else None
