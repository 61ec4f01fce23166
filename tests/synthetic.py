"""Tables drawn from known laws."""

import numpy as np
import pandas as pd

INPUTS, OUTPUTS = ["sa", "stiffness"], ["drift", "accel"]


def log_median(sa, stiffness):
    """ln of the median drift."""
    return np.log(0.02) + np.log(sa) + 0.12 * np.log(sa) ** 2 - 0.6 * np.log(stiffness)


def scatter(sa):
    """The standard deviation of ln drift."""
    return 0.25 * sa**0.35


def frame(points=60, seed=0, repeated=0, repeats=4):
    """Two EDPs whose logarithms correlate at 0.7. The first `repeated` points are run `repeats` times."""
    rng = np.random.default_rng(seed)
    counts = np.where(np.arange(points) < repeated, repeats, 1)
    sa = np.exp(rng.uniform(np.log(0.1), np.log(3), points)).repeat(counts)
    stiffness = rng.uniform(0.7, 1.4, points).repeat(counts)
    first, second = rng.standard_normal((2, len(sa)))
    drift = np.exp(log_median(sa, stiffness) + scatter(sa) * first)
    accel = 0.9 * sa**0.6 * np.exp(0.2 * (0.7 * first + np.sqrt(0.51) * second))
    return pd.DataFrame({"sa": sa, "stiffness": stiffness, "drift": drift, "accel": accel})
