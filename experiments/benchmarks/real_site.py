"""A real frame's incremental dynamic analysis with a site's target, against stripes of records chosen for that site.

The errors are root mean squares over the six stripes: of the fraction that collapses, and of the logarithm of the
median largest drift given no collapse. Computed targets are compared with CS_Selection's.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import torchseis
from experiments.benchmarks._limits import Checks, at_most, run
from experiments.benchmarks._real_tables import berkeley_spectra, rc12_ida, rc12_runs, rc12_stripes, rc12_target
from experiments.benchmarks._scores import rms
from torchseis.cli._print import print_table
from torchseis.emulators import Emulator, create
from torchseis.errors import TorchseisWarning
from torchseis.hazard import compute_target

DRIFTS = np.geomspace(0.004, 0.06, 30)
LIMITS = {"collapses": at_most(0.10), "drifts": at_most(0.07), "drifts at the stripes' own features": at_most(0.105)}


def errors(model: Emulator, target: object) -> list[float]:
    """Of the collapses; of the drifts; and of the drifts at the features of the stripes' own records."""
    stripes = rc12_stripes()
    found = torchseis.fragility(model, None, None, [*DRIFTS, np.inf], stripes.index.to_numpy(), target=target, paths=0)
    below = (1 - found.probability[:-1]) / (1 - found.probability[-1])
    medians = [np.interp(0.5, column, np.log(DRIFTS)) for column in below.T]
    runs = rc12_runs()
    own = model.predict(runs[["Sa", "SaRatio", "Ds"]].to_numpy()).median[:, 0].numpy()
    return [
        rms(found.probability[-1] - stripes["collapsed"]),
        rms(medians - np.log(stripes["median_drift"])),
        rms(np.log(own / runs.filter(like="SDR").max(axis=1)).groupby(runs["Sa"]).median()),
    ]


def spectral_error() -> float:
    """The largest difference in mean ln Sa, over 29 levels and 30 periods."""
    theirs = berkeley_spectra().query("period_s != 1")
    scenarios = theirs.groupby("level")[["magnitude", "rjb_km", "epsilon"]].first()
    names = [f"sa_{period}" for period in theirs["period_s"].unique()]
    target = compute_target(scenarios, "sa_1.0", names, vs30=260, region="california")
    return float(np.abs(np.ravel([each.mean for each in target.distributions]) - theirs["ln_mean_g"]).max())


def stripes_against_ida(checks: Checks, name: str) -> None:
    target = rc12_target()
    columns = ["sa", "sa_ratio", "d5_75"], ["max_drift"]
    model = torchseis.fit(rc12_ida(), *columns, name, "collapsed", folds=0, progress=False)
    every_run = create(name).prepare(replace(model.runs, refining=None)).train_stages()
    ours = errors(model, target)
    rows = [["with the target", *ours], ["without it", *errors(model, None)]]
    rows.append(["with it, and the runs that close in on collapse", *errors(every_run, target)])
    print_table(["", *LIMITS], rows)
    for (figure, limit), error in zip(LIMITS.items(), ours, strict=True):
        checks.add(f"Error of the {figure}", error, limit)


def main(checks: Checks) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="with cloud analysis in place of auto")
    args = checks.parse(parser)
    warnings.simplefilter("ignore", TorchseisWarning)
    with checks.skipping("rc12_frame"):
        stripes_against_ida(checks, "cloud" if args.quick else "auto")
    with checks.skipping("Berkeley's spectra"):
        checks.add("Berkeley's spectra: largest difference from CS_Selection's", spectral_error(), at_most(0.05))


if __name__ == "__main__":
    raise SystemExit(run(main))
