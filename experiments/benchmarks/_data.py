"""Where the benchmarks' data are.

The frozen data, on which the published figures were measured, are not distributed. Without them, a simulated case is
made by the package's own simulators, and a real one is read from a clone of its public source.
"""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from experiments.benchmarks._limits import UnavailableError

SHARED = Path(os.environ.get("TORCHSEIS_SHARED", Path(__file__).parents[3] / "shared"))
OUT = Path(os.environ.get("TORCHSEIS_BENCHMARKS", "runs/benchmarks"))


@cache
def announce(name: str, origin: str, place: Path) -> None:
    """Say which data are used, once."""
    print(f"Data for {name}: {origin}, in {place}", flush=True)


def is_frozen(case: str) -> bool:
    return (SHARED / "benchmarks" / case).is_dir()


def frozen_file(path: str) -> Path | None:
    return SHARED / path if (SHARED / path).is_file() else None


def case_folder(case: str, make: Callable[[Path], None], origin: str) -> Path:
    """The frozen case's folder, or else one of the same layout, which `make` fills the first time."""
    if is_frozen(case):
        announce(case, "frozen", SHARED / "benchmarks" / case)
        return SHARED / "benchmarks" / case
    folder = OUT / case.replace("/", "_")
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as unfinished:  # An interruption leaves no half of a case.
            new = Path(unfinished, "case")
            new.mkdir()
            make(new)
            new.rename(folder)
    announce(case, origin, folder)
    return folder


@dataclass(frozen=True)
class Source:
    """A repository on GitHub, the name of its clone's folder, and the commit that has the data."""

    repository: str
    name: str
    commit: str

    @property
    def clone(self) -> Path:
        return OUT / "clones" / self.name

    @property
    def checkout(self) -> str:
        return f'git -C "{self.clone}" checkout {self.commit}'

    def file(self, path: str) -> Path:
        if (self.clone / path).is_file():
            return self.clone / path
        if self.clone.is_dir():
            raise UnavailableError(f"{self.clone} has no file {path}. Get the version that has:\n  {self.checkout}")
        raise UnavailableError(
            f"This needs a clone of {self.repository}:\n"
            f'  git clone https://github.com/{self.repository} "{self.clone}"\n  {self.checkout}'
        )

    def original(self, path: str, frozen: str) -> Path:
        """The unchanged copy of a file in the frozen data, or else the clone's file."""
        found = frozen_file(frozen) or self.file(path)
        announce(self.name, "from the clone" if found.is_relative_to(self.clone) else "frozen", found)
        return found


PLEDGER = Source(
    "LiamPledger/PGV-and-other-ground-motion-intensity-measures-in-relation-to-building-drift-and-collapse",
    "pledger",
    "f8684d1",
)
BURTON_BAKER = Source("bakerjw/IMEvaluationCausalInference", "burton-baker", "69e33cf")
AUTOSDA = Source("GUAN-XINGQUAN/AutoSDAPlatform", "autosda", "c21039a")
PLOM = Source("sanjayg0/PLoM", "plom", "d1a090fc316c")
EEUQ = Source("NHERI-SimCenter/EE-UQ", "ee-uq", "3c5339f74b86")
BERKELEY = Source("ioannis-vm/Residual_Drift_Paper_Files", "berkeley", "ae04f5a9d8e9")
OPENQUAKE = Source("gem/oq-engine", "openquake", "44ccd43f6168")
