"""spce beside cloud analysis on `bouc_wen`, and the time of a whole fit.

The targets: W2 below cloud's with 1000 runs, and at most half of cloud's with 4000; with 1000 runs, `torchseis.fit`
with its validation in under 30 s. Only the first split of 1000 runs is validated and timed.
"""

import argparse
from collections.abc import Sequence
from functools import partial

import pandas as pd

from experiments.benchmarks._cases import SPLITS, split, timed

RATIOS, SECONDS = {1000: 1.0, 4000: 0.5}, 30.0


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two splits of 1000 runs")
    parser.add_argument("--kcde", action="store_true", help="score kcde too")
    args = parser.parse_args(argv)
    names, met = ["cloud", "spce"] + ["kcde"] * args.kcde, True
    for size in [1000] if args.quick else RATIOS:
        rows = []
        for index in range(2 if args.quick else SPLITS["bouc_wen"]):
            case, validated = split("bouc_wen", size, index), (size, index) == (1000, 0)
            for name in names:
                model, wall, cpu = timed(partial(case.fit, name, folds=None if validated else 0))
                rows.append({"emulator": name, **case.scores(model), "cpu_s": cpu})
                if validated and name == "spce":
                    print(f"With validation, spce took {wall:.1f} s ({cpu:.1f} s of CPU); the target is {SECONDS:.0f}.")
                    met &= wall < SECONDS
        scores = pd.DataFrame(rows).groupby("emulator")
        means = scores.mean()
        ratio = means.w2["spce"] / means.w2["cloud"]
        print(f"{size} runs, means over the splits:\n{means.round(3)}")
        print("spce's W2 by split:", *scores.get_group("spce").w2.round(2))
        print(f"spce's W2 is {ratio:.4f} of cloud's; the target is {RATIOS[size]}.\n", flush=True)
        met &= bool(ratio <= RATIOS[size])
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
