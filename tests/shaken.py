"""A Bouc-Wen building under recorded motions. Its solver and its hysteresis share nothing with the oscillators'."""

import warnings
from functools import cache

import numpy as np

import torchseis
from torchseis.active import make_candidates
from torchseis.emulators import Hybrid
from torchseis.motions import Record, read_suite
from torchseis.structures import ShearBuilding

PERIOD, LEVELS, LIMIT = 0.81, [0.15, 0.3, 0.5, 0.8, 1.2], 0.025
EDPS = ["max_drift_ratio", "drift_ratio_4", "accel_1", "accel_4"]
BUILDING = {
    "mass": 1e5,
    "stiffness": [6e7, 5.2e7, 4e7, 2.6e7],
    "yield_drift": 0.016,
    "hardening": 0.1,
    "hysteresis": "bouc_wen",
    "exponent": 2,
}


@cache
def records():
    """The far-field set at a step of 0.02 s, for 25 s."""
    suite = read_suite("fema_p695_far_field")
    times = np.arange(0, 25, 0.02)
    resampled = (np.interp(times, np.arange(len(r.acceleration)) * r.dt, r.acceleration, right=0) for r in suite)
    return [Record(values.round(5), 0.02, f"gm{number:02d}.txt") for number, values in enumerate(resampled)]


def write(folder, suite):
    folder.mkdir(exist_ok=True)
    for record in suite:
        np.savetxt(folder / record.name, record.acceleration, "%.5f", header="dt = 0.02\nunits: m/s2", comments="")
    return folder


def analyse(table, parameters=None):
    """The table with its EDPs."""
    by_name = {record.name: record for record in records()}
    scaled = [by_name[name].scaled(scale) for name, scale in zip(table["record"], table["scale"], strict=True)]
    outcomes = ShearBuilding(**BUILDING).analyse(scaled, parameters or {})
    return table.assign(**{name: [outcome.edps[name] for outcome in outcomes] for name in EDPS})


@cache
def everything():
    """Every record at every level."""
    return analyse(make_candidates(records(), "sa", LEVELS, period=PERIOD))


def some(count=30, seed=0, table=None):
    return (everything() if table is None else table).sample(count, random_state=seed)


def fit(table, outputs=EDPS[:1], inputs=("sa",), **options):
    """A hybrid emulator with few oscillators."""
    small = Hybrid(oscillators=32, trials=320, storeys=3)
    options = {"model": small, "records": records(), "period": PERIOD, "population": everything()} | options
    return torchseis.fit(table, list(inputs), outputs, progress=False, **options)


def quiet(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **options)


def log_error(model, table, edp=0, **options):
    """The root mean square error of ln EDP."""
    median = quiet(model.predict, table, **options).median[:, edp].numpy()
    return float(np.sqrt(np.mean(np.log(median / table[model.schema.output_names[edp]]) ** 2)))


def fractions(table, thresholds):
    return np.array([(table["max_drift_ratio"] > value).groupby(table["sa"]).mean() for value in thresholds])
