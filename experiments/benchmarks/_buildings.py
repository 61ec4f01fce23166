"""The real buildings, with their records, and how an emulator of one is scored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

import torchseis
from experiments.benchmarks._building_files import LISTINGS, records_folder, tables_folder
from experiments.benchmarks._scores import SUITE_PROBABILITIES, band_coverage, fraction_error, fractions, quantile_error

DRIFTS = (0.01, 0.02, 0.035)  # the limit states of rc_ida, beside collapse


@dataclass(frozen=True)
class Building:
    """One table of `rc_ida`, or of `steel_cloud`, which has no `limit`."""

    name: str
    table: pd.DataFrame
    records: Path
    period: float | None
    limit: float | None

    @property
    def edps(self) -> list[str]:
        return [name for name in self.table.columns[3:] if name != "collapsed"]

    @property
    def candidates(self) -> pd.DataFrame:
        return self.table[["record", "scale", "sa"]]

    @property
    def thresholds(self) -> list[float]:
        return [*DRIFTS, np.inf]

    @property
    def fractions(self) -> np.ndarray:
        """(thresholds, levels): the share of all the runs that reach each limit state."""
        return fractions(self.table["max_drift"], self.table["sa"], self.thresholds)

    def random_rows(self, size: int, split: int) -> np.ndarray:
        return np.random.default_rng(split).permutation(len(self.table))[:size]

    def fit(self, rows: Any, seed: int = 0) -> Any:
        collapse = {} if self.limit is None else {"collapse": "collapsed", "collapse_limit": self.limit}
        known = {"records": self.records, "period": self.period, "population": self.candidates}
        return torchseis.fit(self.table.iloc[rows], ["sa"], self.edps, seed=seed, progress=False, **collapse, **known)

    def scores(self, model: Any, rows: Any) -> dict[str, float]:
        """The case's own error; the error and 90% coverage on the runs not made; and the bands' coverage."""
        demand, observed = model.predict(self.candidates), self.table[self.edps].to_numpy()
        low, median, high = demand.quantile([0.05, 0.5, 0.95]).numpy().transpose(1, 0, 2)
        new = np.isfinite(observed).all(1) & ~np.isin(np.arange(len(observed)), rows)
        found = {
            "per record": float(np.sqrt(np.mean(np.log(median / observed)[new] ** 2, 0)).mean()),
            "intervals": float(((low <= observed) & (observed <= high))[new].mean()),
        }
        if self.limit is None:
            every = demand.quantile((np.arange(50) + 0.5) / 50).numpy().reshape(-1, len(self.edps))
            return {"error": quantile_error(np.quantile(every, SUITE_PROBABILITIES, axis=0), observed)} | found
        curves = torchseis.fragility(model, thresholds=self.thresholds, levels=np.unique(self.table["sa"]))
        error = fraction_error(curves.probability, self.fractions)
        return {"error": error} | found | {"bands": band_coverage(curves.band, self.fractions)}

    def cloud_error(self, rows: Any) -> float:
        """The error of cloud analysis on the same runs, by maximum likelihood with collapses censored."""
        assert self.limit is not None
        runs = self.table.iloc[rows]
        x, y, fallen = np.log(runs["sa"]), np.log(runs["max_drift"].fillna(self.limit)), runs["collapsed"] == 1

        def loss(guess: np.ndarray) -> float:
            z = (y - guess[0] - guess[1] * x) / np.exp(guess[2])
            return float((z**2 / 2 + guess[2])[~fallen].sum() - special.log_ndtr(-z[fallen]).sum())

        a, b, log_scatter = optimize.minimize(loss, [*np.polyfit(x, y, 1)[::-1], -1.0]).x
        margins = a + b * np.log(np.unique(self.table["sa"])) - np.log([*DRIFTS, self.limit])[:, None]
        return fraction_error(special.ndtr(margins / np.exp(log_scatter)), self.fractions)


def buildings(case: str, use: str) -> list[Building]:
    tables, records = tables_folder(case), records_folder(case)
    return [
        Building(name, pd.read_csv(tables / f"{name}.csv"), records, listing.period, listing.limit)
        for name, listing in LISTINGS[case].items()
        if listing.use == use
    ]
