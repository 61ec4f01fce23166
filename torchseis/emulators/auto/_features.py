"""The features of the inputs on which the default emulator's kernel works. All EDPs share them."""

import torch
from scipy.cluster.hierarchy import fcluster, linkage
from torch import Tensor, nn

from torchseis.emulators._expansion import curve_features
from torchseis.emulators.gp._derived import Derived

_FEW_INPUTS = 20
_MOST_INDICES = 4
_CURVE_SIZE = 7
_MOST_CURVES = 40


class Features(nn.Module):
    """Maps encoded inputs to [coordinates, inputs, curves].

    The *coordinates* are where the Matérn kernel works: the inputs, with the strongly correlated ones merged if there
    are many, and the leading *severity indices*, which are principal components of all EDPs' linear predictions.
    The *curves* are a smooth basis in each coordinate alone.

    Args:
        z: The runs' inputs.
        slopes: (inputs, EDPs), of those linear predictions.
        inducing: The inputs that summarise the runs if the model is variational, and otherwise none.
    """

    projection: Tensor
    inducing: Tensor

    def __init__(self, z: Tensor, slopes: Tensor, inducing: Tensor) -> None:
        super().__init__()
        merged = torch.eye(z.shape[1]).to(z)
        if z.shape[1] > _FEW_INPUTS:
            apart = (1 - torch.corrcoef(z.mT).nan_to_num()).clamp_min(0)
            upper = torch.triu_indices(len(apart), len(apart), 1)
            tree = linkage(apart[upper[0], upper[1]].cpu().numpy(), "average")
            labels = torch.tensor(fcluster(tree, 0.1, "distance"), device=z.device)
            merged = (labels[:, None] == labels.unique()).to(z)
        _, singular, right = torch.linalg.svd((z - z.mean(0)) @ slopes, full_matrices=False)
        count = min(_MOST_INDICES, int((singular > 1e-6 * singular[0]).sum()), z.shape[1] - 1)
        projection = torch.cat([slopes @ right[:count].mT, merged], -1)
        spread = (z @ projection).square().mean(0).sqrt()
        self.register_buffer("projection", projection / spread.clamp_min(1e-12))
        self.register_buffer("inducing", inducing)
        self.inputs = z.shape[1]
        self.coordinates = projection.shape[1]
        self.indices = count
        self.curves = min(self.coordinates, _MOST_CURVES)
        self._of_runs = Derived()

    def forward(self, z: Tensor) -> Tensor:
        coordinates = z @ self.projection
        curves = curve_features(coordinates[..., : self.curves], 2.0, _CURVE_SIZE)
        return torch.cat([coordinates, z, curves.flatten(-2)], -1)

    def of_runs(self, points: Tensor) -> Tensor:
        """The features of the runs' distinct points, which are made once for all EDPs."""
        return self._of_runs.of(self, lambda: self(points))

    def inputs_in(self, x: Tensor) -> Tensor:
        """The encoded inputs, from their features."""
        return x[:, self.coordinates : self.coordinates + self.inputs]

    def weights(self, lines: Tensor, curves: Tensor) -> Tensor:
        """The prior variance of each input's and each curve's feature, from one per input and one per curve."""
        return torch.cat([lines, curves.repeat_interleave(_CURVE_SIZE)])

    def _forget(self) -> None:
        self._of_runs = Derived()
