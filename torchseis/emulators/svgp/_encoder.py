"""Networks that turn many inputs into the few coordinates that a kernel sees (deep kernel learning)."""

import torch
from torch import Tensor, nn

from torchseis.errors import InputError


class SpectrumEncoder(nn.Module):
    """A small network for response spectra and other features of a record, for the `encoder` of `VariationalGP`.

    The features of a record rise and fall together, and much of their information lies in their ratios. So the network
    sees the mean of their standardised logarithms, and each one's difference from that mean.

    Args:
        inputs: The number of inputs that vary in the table.
        width: The units in each of its two hidden layers.
        outputs: The number of values that it gives.
    """

    def __init__(self, inputs: int, width: int = 64, outputs: int = 4) -> None:
        super().__init__()
        for name, value in (("inputs", inputs), ("width", width), ("outputs", outputs)):
            if type(value) is not int or not 1 <= value <= 4096:
                raise InputError(f"SpectrumEncoder's {name} is {value!r}, but must be a whole number from 1 to 4,096.")
        self.inputs = inputs
        self.width = width
        self.outputs = outputs
        self.layers = nn.Sequential(
            nn.Linear(inputs + 1, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, outputs)
        )

    def forward(self, z: Tensor) -> Tensor:
        """Apply the network.

        Args:
            z: (points, inputs), encoded.

        Returns:
            (points, outputs).
        """
        level = z.mean(-1, keepdim=True)
        return self.layers(torch.cat([level, z - level], -1))


class Encoded(nn.Module):
    """Maps inputs to a ridge regression's prediction, and then a network's outputs.

    The network so has only to learn what a plane misses. Its outputs are scaled to start with unit variance.

    Args:
        network: Any module from (points, inputs) to (points, outputs).
        z: (runs, inputs), the encoded inputs.
        y: (runs,), the encoded EDP.
    """

    slopes: Tensor
    centre: Tensor
    scale: Tensor

    def __init__(self, network: nn.Module, z: Tensor, y: Tensor) -> None:
        super().__init__()
        self.network = network.to(z)
        values = outputs_of(network, z[:: 1 + len(z) // 2048])
        spread = values.std(0, correction=0)
        self.register_buffer("slopes", torch.linalg.solve(z.mT @ z + torch.eye(z.shape[1]).to(z), z.mT @ y[:, None]))
        self.register_buffer("centre", values.mean(0))
        self.register_buffer("scale", torch.where(spread > 1e-8, spread, 1.0))

    def forward(self, z: Tensor) -> Tensor:
        return torch.cat([z @ self.slopes, (self.network(z) - self.centre) / self.scale], -1)


@torch.no_grad()
def outputs_of(network: nn.Module, z: Tensor) -> Tensor:
    """(points, outputs), in evaluation mode. A network that does not suit the table is refused."""
    try:
        values = network.eval()(z)
    except (IndexError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"The encoder cannot take the table's {z.shape[1]} varying inputs ({error}). Give one that maps a tensor "
            f"(runs, {z.shape[1]}) to one (runs, outputs)."
        ) from error
    if not isinstance(values, Tensor) or values.ndim != 2 or len(values) != len(z):
        found = f"the shape {tuple(values.shape)}" if isinstance(values, Tensor) else f"a {type(values).__name__}"
        raise InputError(f"The encoder gives {found} for {len(z)} runs. Give one that returns (runs, outputs).")
    if not values.isfinite().all():
        raise InputError("The encoder gives values that are not finite. Its inputs are standardised, so often below 0.")
    return values
