"""Sensitivity at the size of Gauchy et al.: 500 runs, 6 parameters, m = 20,000, P = 200, B = 150 and 25 IM levels.

The input `unused` of the case `frame12` has no effect, so its indices should be near zero.
The peer is the same estimate with the emulator evaluated at every row (`exact=True`), timed on a few rows and scaled.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from experiments.benchmarks._cases import peak_gb, split, timed
from experiments.benchmarks._data import is_frozen
from experiments.benchmarks._limits import Checks, at_most, run

_INPUTS = ["magnitude", "distance", "k1", "k2", "dy1", "mass", "unused"]
_PEER_ROWS = 64
_MOST = {"cpu_s": 55, "peak_gb": 0.95}


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="gp alone, on a smaller design")
    parser.add_argument("--models", nargs="+", default=["gp", "gp_ramp", "auto"])
    options = checks.parse(parser)

    import torchseis
    from torchseis.analysis._indices._sensitivity import sensitivity

    table = split("frame12", 500, 0).train
    samples, paths, count = (2000, 20, 5) if options.quick else (20_000, 200, 25)
    levels = np.linspace(table.magnitude.min(), table.magnitude.max(), count)
    rows: list[dict[str, Any]] = []
    for name in ["gp"] if options.quick else options.models:
        model = torchseis.fit(table, _INPUTS, ["drift_1"], name, im="magnitude", folds=0, progress=False)
        estimate = partial(sensitivity, model, thresholds=[0.01], levels=levels, paths=paths, bootstrap=150)
        found, wall, cpu = timed(partial(estimate, samples=samples))
        few, more = (timed(partial(estimate, samples=n, exact=True))[2] for n in (_PEER_ROWS // 2, _PEER_ROWS))
        # A small design spends two curves a row on its pilot, beside those of the row itself.
        per_row = (more - few) / (_PEER_ROWS / 2) * (len(_INPUTS) + 1) / (len(_INPUTS) + 3)
        unused = found.inputs.index("unused")
        assert found.emulator_std is not None
        rows.append(
            {"model": name, "wall_s": wall, "cpu_s": cpu, "peak_gb": peak_gb()}
            | {"emulated_rows": found._emulated, "exact_over_default": per_row * samples / cpu}
            | {f"unused_{index}": found.estimate[index][0, unused] for index in ("sobol_total", "beta_total")}
            | {"emulator_std": max(values.max() for values in found.emulator_std.values())}
            | {"monte_carlo_std": max(values.max() for values in found.monte_carlo_std.values())}
        )
    results = pd.DataFrame(rows)
    print(results.round(4).to_string(index=False))
    print("The memory is the process's peak so far, fitting included.")
    unused_most = dict.fromkeys(["unused_sobol_total", "unused_beta_total"], 0.01 if is_frozen("frame12") else 0.02)
    for row in rows:
        for name, most in (_MOST | unused_most).items():
            checks.add(f"{row['model']}: {name}", row[name], at_most(most))


if __name__ == "__main__":
    raise SystemExit(run(main))
