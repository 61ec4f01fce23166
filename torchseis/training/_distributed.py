"""Lightning's DDP strategy, fitted to stages."""

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch.distributed
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor

from torchseis.errors import TorchseisError

_STORE = "TORCHSEIS_DDP_STORE"


class StageDDP(DDPStrategy):
    """Every process runs every stage, and they share the rows of each minibatch."""

    def configure_ddp(self) -> None:
        """Stages average their own gradients: `DistributedDataParallel` needs one set of parameters throughout."""

    def setup_distributed(self) -> None:
        if _STORE in os.environ:  # Lightning leaves a process group that exists as it is.
            self.set_world_ranks()
            store = torch.distributed.FileStore(os.environ[_STORE], self.world_size)
            backend = self.process_group_backend or ("nccl" if self.root_device.type == "cuda" else "gloo")
            torch.distributed.init_process_group(
                backend, store=store, rank=self.global_rank, world_size=self.world_size
            )
        super().setup_distributed()

    def reduce(self, tensor: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        with _together():
            return super().reduce(tensor, *args, **kwargs)

    def broadcast(self, obj: Any, src: int = 0) -> Any:
        with _together():
            return super().broadcast(obj, src)

    def barrier(self, *args: Any, **kwargs: Any) -> None:
        with _together():
            super().barrier(*args, **kwargs)


def is_launched_copy() -> bool:
    """Whether this process is one that `processes` started, and so repeats what the first one says."""
    return _STORE in os.environ and os.environ.get("LOCAL_RANK", "0") != "0"


@contextmanager
def processes(trainer: Trainer) -> Iterator[None]:
    """Surrounds a fit. Processes that Lightning starts on one machine meet in a file and talk over loopback.

    Lightning's own meeting place listens on every interface. The first process alone reports a failure: the others
    end with status 0, since Lightning kills the first, silently, as soon as one of them does not.
    """
    strategy = trainer.strategy
    if not isinstance(strategy, StageDDP):
        yield
        return
    assert strategy.cluster_environment is not None
    environment = dict(os.environ)
    with ExitStack() as stack:
        if trainer.num_nodes == 1 and not strategy.cluster_environment.creates_processes_externally:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="torchseis-", ignore_cleanup_errors=True))
            os.environ |= {_STORE: str(Path(folder, "store")), "MASTER_PORT": "0"}
            for name in {name for _, name in socket.if_nameindex()} & {"lo", "lo0"}:
                os.environ.setdefault("GLOO_SOCKET_IFNAME", name)
        try:
            yield
        except (SystemExit, TorchseisError):
            if is_launched_copy():
                raise SystemExit(0) from None
            raise
        finally:
            if torch.distributed.is_initialized():
                torch.distributed.destroy_process_group()
            for name in os.environ.keys() - environment.keys():
                del os.environ[name]
            os.environ |= environment


@contextmanager
def _together() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise TorchseisError(
            "Another of the training processes stopped. Run the same command again to go on."
        ) from error
