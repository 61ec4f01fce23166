"""Other people's tables, as the benchmarks use them. All but Berkeley's are derived here from the original files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks._data import BERKELEY, EEUQ, OPENQUAKE, PLOM, announce, frozen_file

_RECORDS_A_STRIPE = 100  # Not stated by the authors, but the two lowest stripes have so many runs.
_LAST_STEP = 0.01  # g


def _plom(name: str) -> pd.DataFrame:
    return pd.read_csv(PLOM.original(f"example/example3/data/{name}", f"data/rc12_frame/{name}"))


def rc12_runs() -> pd.DataFrame:
    """Zhong, Gual & Govindjee's (2021) six stripes: three inputs and 24 EDPs of each run that did not collapse."""
    return _plom("response_rcf12_msa_la_nc.csv")


def rc12_stripes() -> pd.DataFrame:
    """For each Sa, the fraction that `collapsed`, and the lognormal median of the other runs' largest drift."""
    runs = rc12_runs()
    drifts = np.log(runs.filter(like="SDR").max(axis=1)).groupby(runs["Sa"])
    return pd.DataFrame({"collapsed": 1 - drifts.size() / _RECORDS_A_STRIPE, "median_drift": np.exp(drifts.mean())})


def rc12_target() -> pd.DataFrame:
    """The site's target, which is not published. It is reconstructed from the stripes in which few runs collapsed.

    The means are straight lines in ln Sa through the three lowest stripes. The covariance is that of the two lowest.
    """
    runs = rc12_runs()
    stripes = np.log(runs[["SaRatio", "Ds"]]).groupby(runs["Sa"])
    levels = stripes.mean().index.to_numpy()
    slope, intercept = np.polyfit(np.log(levels[:3]), stripes.mean()[:3], 1)
    means = intercept + slope * np.log(levels)[:, None]
    covariance = np.mean([stripes.get_group(level).cov() for level in levels[:2]], axis=0)
    std = np.sqrt(np.diag(covariance))
    target = pd.DataFrame({"sa": levels})
    for i, name in enumerate(("sa_ratio", "d5_75")):
        target[f"mean_ln_{name}"] = means[:, i]
        target[f"std_ln_{name}"] = std[i]
    return target.assign(corr_sa_ratio_d5_75=covariance[0, 1] / std.prod())


def rc12_ida() -> pd.DataFrame:
    """The frame's incremental dynamic analysis, without the eight records that the file holds twice.

    The file has no collapsed run. Most records end on a step of 0.01 g, so each is taken to collapse one such step on.
    """
    logs = _plom("response_frame12_ida_comb.csv").drop_duplicates()
    runs = pd.DataFrame({"record": logs.groupby(["lnSaRatio", "lnDs"], sort=False).ngroup()})
    runs[["sa", "sa_ratio", "d5_75"]] = np.exp(logs[["lnSa", "lnSaRatio", "lnDs"]])
    runs = runs.assign(sa=runs["sa"].round(6), max_drift=np.exp(logs.filter(like="SDR").max(axis=1)), collapsed=0)
    last = runs.groupby("record").tail(1)
    collapses = last.assign(sa=(last["sa"] + _LAST_STEP).round(6), max_drift=np.nan, collapsed=1)
    return pd.concat([runs, collapses]).sort_values("record", kind="stable", ignore_index=True)


def eeuq_runs() -> pd.DataFrame:
    """The training runs of NHERI SimCenter's stored emulator: seven inputs, and then 18 EDPs."""
    path = EEUQ.original("Examples/eeuq-0010/src/SimGpModel.json", "data/eeuq_three_storey/SimGpModel.json")
    stored = json.loads(path.read_text(encoding="utf-8"))
    inputs, edps = (pd.DataFrame(stored[f"{kind}Exact"])[stored[f"{kind}labels"]] for kind in "xy")
    return inputs.join(edps)


def berkeley_spectra() -> pd.DataFrame:
    """Ioannis Vouvakis Manousakis's conditional mean spectra for Sa(1 s): a row for each level and period."""
    columns = ["level", "magnitude", "rjb_km", "epsilon", "period_s", "ln_mean_g"]
    if frozen := frozen_file("data/berkeley_cs/derived_targets.csv"):
        announce(BERKELEY.name, "frozen", frozen)
        return pd.read_csv(frozen)[columns]
    folder = "extra/structural_analysis/results/site_hazard"
    scenarios = pd.read_csv(BERKELEY.file(f"{folder}/CS_Selection_input_file.csv")).query("code == 'smrf_9_iv'")
    rows = [
        (each.hazard_level, each.M_bar, each.Rjb, each.eps_bar, *point)
        for each in scenarios.itertuples()
        for point in np.loadtxt(BERKELEY.file(f"{folder}/smrf_9_iv/target_mean_{each.hazard_level}.csv"), delimiter=",")
    ]
    announce(BERKELEY.name, "from the clone", BERKELEY.clone)
    return pd.DataFrame(rows, columns=columns)


def italian_hazard() -> Path:
    """A hazard curve for Sa(2 s) in central Italy, from the tests of the OpenQuake engine."""
    name = "hazard_curve-mean-SA(2.0).csv"
    frozen = f"data/table_formats/openquake/case_34-{name}"
    return OPENQUAKE.original(f"openquake/qa_tests_data/classical/case_34/expected/{name}", frozen)
