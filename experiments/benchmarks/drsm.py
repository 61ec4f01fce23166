"""drsm on the case `spectra` (114 inputs, 500 runs): the default, the paper's procedure, and fixed dimensions."""

import argparse
import warnings
from functools import partial
from typing import Any

import pandas as pd

from experiments.benchmarks._cases import SPLITS, split, timed
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import Checks, at_most, between, run

_PAPER: dict[str, Any] = {"selection": "threshold", "calibrate": False}
_SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": _PAPER | {"chain": "sampled"},
    **{f"paper, d = {size}": _PAPER | {"dimension": size} for size in (10, 25, 40, 60)},
}
# The most that the relative MSE may be, and the range of the coverage. The paper's intervals are too narrow.
_LIMITS = {"default": (0.157, between(0.88, 0.93)), "paper": (0.21, between(0.71, 0.95))}
# On the case that torchseis simulates, the relative MSE is a share of cloud analysis's.
_SIMULATED_LIMITS = {"default": (0.72, between(0.88, 0.93))}


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one split, and the default alone")
    quick = checks.parse(parser).quick

    from torchseis.emulators import DRSM
    from torchseis.errors import TorchseisWarning

    models: dict[str, Any] = {"cloud": "cloud"}
    models |= {name: DRSM(**settings) for name, settings in _SETTINGS.items() if name == "default" or not quick}
    split("spectra", 500, 0).fit("cloud", folds=0)  # Loads the libraries, outside the timing.
    rows = []
    for index in range(1 if quick else SPLITS["spectra"]):
        case = split("spectra", 500, index)
        for name, model in models.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", TorchseisWarning)
                fitted, _, seconds = timed(partial(case.fit, model, folds=0))
            slow = any("mixes badly" in str(warning.message) for warning in caught)
            chosen = getattr(fitted, "selected", {})
            rows.append({"model": name, **case.scores(fitted), **chosen, "warned": slow, "fit_cpu_s": seconds})
    table = pd.DataFrame(rows).groupby("model", sort=False).mean()
    print(table.round(3).to_string(na_rep=""))
    frozen = is_frozen("spectra")
    errors = table.relative_mse / (1 if frozen else table.relative_mse["cloud"])
    for name, (most, coverage) in (_LIMITS if frozen else _SIMULATED_LIMITS).items():
        if name in table.index:
            checks.add(f"{name}: relative MSE" + ("" if frozen else " over cloud's"), errors[name], at_most(most))
            checks.add(f"{name}: coverage", table.coverage[name], coverage)


if __name__ == "__main__":
    raise SystemExit(run(main))
