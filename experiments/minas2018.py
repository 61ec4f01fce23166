"""Minas, Chandler & Rossetto (2018): bea against cloud analysis on three pseudo-realities (sections 4.2, 4.3 and 5).

A reality is a known curve of drift against I_Np, with lognormal scatter. In the first, ln drift is linear in ln IM. The
second adds a random field that leaves the curve rising. The third is built likewise, but for the mean of drift itself
against IM. Both methods are fitted to 68, 51 or 34 runs of many tables drawn from each.

What differs from the paper:
- Its concrete frames and SIMBAD records are not distributed. The IMs, trend and scatter come from a four-storey
  Bouc-Wen shear building with the Special-Code frame's period and mass, under the components of FEMA P695 (or Boore's
  point source, with --quick). The 68 runs with the largest drifts are kept.
- It does not give its random field. In its Table A.2 the field adds 23% to cloud's squared error, and in Table A.1
  5.6%, so in ln drift the fields here have those shares of the scatter's variance ("weak" is the second). Each table
  has its own field.
- It scores a fit on the very table that it was drawn from, as `mse` does here. Coverage here is of new runs, and
  `curve_error` is the mean squared error of the mean of ln drift, over the variance of the scatter.
- It reports the share of medians that fall somewhere (section 5.4) with its own fixed nugget. That is counted here for
  both nuggets, as a fall of over 0.1% between two of the 68 IMs, and on the same tables for both kinds of sampling.
"""

import itertools
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import torchseis
from experiments._output import COLOURS, GREY, command, log_axes, panels, show, with_errors
from torchseis.emulators import BayesianKriging
from torchseis.errors import TorchseisWarning
from torchseis.simulation import simulate
from torchseis.tables import write_table

SIZES, SAMPLINGS, STRATA = (68, 51, 34), ("stratified", "random"), 5
REALITIES = {"1": (1, 0.0), "2": (2, 0.23), "3": (3, 0.23), "2, weak": (2, 0.056), "3, weak": (3, 0.056)}
COVARIANCES = (
    "gaussian",
    "matern",
    "spherical",
    "cubic",
    "exponential",
    "cauchy",
    "gneiting",
    "circular",
    "pure_nugget",
)
VARIANTS = {
    "bea": BayesianKriging(),
    "bea, fixed nugget": BayesianKriging(nugget="variogram"),
    **{f"bea, {kind}": BayesianKriging(covariance=kind) for kind in COVARIANCES},
}
# The percentage by which bea's `mse` is below cloud's in their Tables A.2 and A.1 (Special-Code, stratified).
PAPER = {
    "1": (5.96, 5.48, -0.79),
    "2": (21.65, 16.23, 5.37),
    "3": (30.68, 23.28, 10.16),
    "2, weak": (7.08, 4.99, 1.19),
    "3, weak": (9.01, 6.15, 0.60),
}
_FIELD_RANGE = 0.15  # of the span of the IM


@dataclass(frozen=True)
class Analyses:
    """The real runs, in order of `im`, that the realities are made from."""

    im: np.ndarray
    drift: np.ndarray

    @classmethod
    def run(cls, out: Path, quick: bool) -> "Analyses":
        shears = np.array([10, 9, 7, 4])  # These give a straight first mode.
        building = {"mass": 43_250, "stiffness": (43_250 * (2 * np.pi / 0.5) ** 2 * shears).tolist()}
        study = {
            "design": {"runs": 68 if quick else 100},
            "priors": {"magnitude": {"distribution": "uniform", "low": 6, "high": 7}, "distance": 10} if quick else {},
            "motions": {"model": "boore", "dt": 0.02} if quick else {"records": "fema_p695"},
            "structure": {"model": "shear_building", "hysteresis": "bouc_wen", "yield_drift": 0.012, "hardening": 0.05}
            | building,
            "features": ["i_np_0.5"],
            "inputs": ["i_np_0.5"],
            "outputs": ["max_drift_ratio"],
        }
        table = simulate(study, out / "runs" / ("simulated" if quick else "recorded"), workers=0, progress=False)
        table = table.nlargest(SIZES[0], "max_drift_ratio").sort_values("i_np_0.5")
        return cls(table["i_np_0.5"].to_numpy(), table["max_drift_ratio"].to_numpy())

    @property
    def scatter(self) -> float:
        return _line(np.log(self.im), np.log(self.drift))[1]

    def curve(self, reality: str, rng: np.random.Generator) -> np.ndarray:
        """The mean of ln drift at each IM: a line, plus a Gaussian field with no trend of its own (equation 7)."""
        kind, share = REALITIES[reality]
        t = self.im if kind == 3 else np.log(self.im)
        line, scaled = _line(t, np.log(self.drift))[0], t / np.ptp(t) / _FIELD_RANGE
        if kind == 3:  # The scatter of drift grows with the IM, so the line is fitted by weighted least squares.
            line = np.polyval(np.polyfit(t, self.drift, 1, w=1 / t), t)
        root = np.linalg.cholesky(np.exp(-(np.subtract.outer(scaled, scaled) ** 2) / 2) + 1e-12 * np.eye(len(t)))
        for _ in range(10_000):
            field = root @ rng.standard_normal(len(t))
            field -= _line(t, field)[0]
            mean = line + field * self.scatter * np.sqrt(share) / (field / line if kind == 3 else field).std()
            if (np.diff(mean) >= -1e-6 * np.ptp(line)).all() and (kind < 3 or mean[0] > 0):
                return np.log(mean) - self.scatter**2 / 2 if kind == 3 else mean
        raise SystemExit(f"No random field leaves reality {reality} rising: the analyses scatter too much.")

    def tables(self, realities: list[str], count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """`count` tables of each reality: their realities, and their curves and log drifts as (runs, tables)."""
        names = np.repeat(realities, count)
        curves = np.stack([self.curve(name, rng) for name in names], 1)
        return names, curves, curves + self.scatter * rng.standard_normal(curves.shape)

    def sample(self, size: int, sampling: str, rng: np.random.Generator) -> np.ndarray:
        """The rows of a training set. Five strata of equal width take turns, for as long as each has runs left."""
        order = rng.permutation(len(self.im))
        if sampling == "stratified":
            strata = np.digitize(self.im[order], np.linspace(self.im[0], self.im[-1], STRATA + 1)[1:-1])
            order = order[pd.Series(strata).groupby(strata).cumcount().to_numpy().argsort(kind="stable")]
        return order[:size]

    def predict(self, model: Any, logs: np.ndarray, rows: np.ndarray) -> Any:
        """Fit every column of `logs` (runs, tables) as an EDP of its own, which shares the work of one design."""
        table = pd.DataFrame(np.exp(logs)).add_prefix("drift_")
        train = table.assign(im=self.im).iloc[rows]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TorchseisWarning)  # Falling curves are counted, and extrapolation scored.
            fitted = torchseis.fit(train, ["im"], list(table), model, dependence="none", folds=0, progress=False)
            return fitted.predict({"im": self.im})


def _line(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The least-squares line at `t`, and the standard deviation about it."""
    slope = (t - t.mean()) @ y / (len(t) * t.var())
    fitted = y.mean() + slope * (t - t.mean())
    return fitted, float(np.std(y - fitted, ddof=2))


def scores(demand: Any, curves: np.ndarray, logs: np.ndarray, scatter: float) -> pd.DataFrame:
    """A row for each table."""
    mean, (low, high) = (
        demand.aleatory.median.log().numpy(),
        demand.quantile([0.025, 0.975]).log().numpy().swapaxes(0, 1),
    )
    found = {
        "curve_error": ((mean - curves) ** 2).mean(0) / scatter**2,
        "mse": ((mean - logs) ** 2).mean(0),
        "coverage": (ndtr((high - curves) / scatter) - ndtr((low - curves) / scatter)).mean(0),
        "length": (high - low).mean(0),
        "falling": falls(mean),
    }
    return pd.DataFrame(found)


def falls(curves: np.ndarray) -> np.ndarray:
    """Whether each column of log medians, in order of IM, falls by over 0.1% anywhere."""
    return (np.maximum.accumulate(curves) - curves).max(0) > 1e-3


def falling(base: Analyses, designs: int, tables: int) -> pd.DataFrame:
    """The percentage of medians that fall, with standard errors over the designs. Each design has its own tables."""
    rng, parts = np.random.default_rng(2), []
    for design in range(designs):
        names, _, logs = base.tables(["1", "2", "3"], tables, rng)
        for size, sampling in itertools.product(SIZES[1:], SAMPLINGS):
            rows, about = base.sample(size, sampling, rng), {"runs": size, "sampling": sampling, "design": design}
            for model in ("bea", "bea, fixed nugget"):
                fell = falls(base.predict(VARIANTS[model], logs, rows).aleatory.median.log().numpy())
                parts.append(pd.DataFrame({"model": model, "reality": names, "percent": 100.0 * fell} | about))
    found, keys = pd.concat(parts), ["model", "reality", "runs"]
    each = pd.concat([found, found.assign(reality="all")]).pivot_table("percent", [*keys, "design"], "sampling")
    each["difference"] = each.stratified - each.random
    return with_errors(each.reset_index(), keys, list(each))


def compare(base: Analyses, designs: int, tables: int, quick: bool) -> pd.DataFrame:
    """Mean scores beside cloud's on the same tables. The variants of bea see reality 3, in half of the designs."""
    rng, parts = np.random.default_rng(0), []
    for design in range(designs):
        names, curves, logs = base.tables(list(REALITIES), tables, rng)
        cells = [(size, kind) for size in SIZES for kind in SAMPLINGS if size < 68 or kind != "random"]
        for size, sampling in cells[-2:] if quick else cells:
            rows, about = base.sample(size, sampling, rng), {"runs": size, "sampling": sampling, "design": design}
            cloud = scores(base.predict("cloud", logs, rows), curves, logs, base.scatter).add_prefix("cloud_")
            varied = sampling == "stratified" and design % 2 == 0
            for name, model in list(VARIANTS.items())[: (3 if quick else None) if varied else 1]:
                used = np.flatnonzero((names == "3") | (name == "bea"))
                found = scores(base.predict(model, logs[:, used], rows), curves[:, used], logs[:, used], base.scatter)
                parts.append(found.set_index(used).join(cloud).assign(model=name, reality=names[used], **about))
    keys = ["model", "reality", "sampling", "runs"]
    each = pd.concat(parts).eval("gain = cloud_curve_error - curve_error")
    table = each.drop(columns="design").groupby(keys).mean()
    means = each.groupby([*keys, "design"])[["gain", "mse", "cloud_mse"]].mean()
    below = (100 * (1 - means.mse / means.cloud_mse)).groupby(keys)
    table = table.assign(gain_se=means.gain.groupby(keys).sem())
    table = table.assign(mse_percent_below=below.mean(), mse_percent_below_se=below.sem())
    table = table.assign(tables=each.groupby(keys).size()).reset_index()
    published = (table.model == "bea") & (table.sampling == "stratified")
    paper = [PAPER[reality][SIZES.index(size)] for reality, size in zip(table.reality, table.runs, strict=True)]
    return table.assign(paper_mse_percent_below=np.where(published, paper, np.nan))


def plot_errors(table: pd.DataFrame, path: Path) -> None:
    """Their figures 5 to 9."""
    figure, axes = panels(6, 4.6, 3.5, 3)
    for panel, reality in zip(axes, REALITIES, strict=False):
        for sampling, style in (("stratified", "o-"), ("random", "s--")):
            rows = table[(table.model == "bea") & (table.reality == reality) & (table.sampling == sampling)]
            panel.plot(rows.runs, rows.curve_error, style, color=COLOURS[0], label=f"bea, {sampling}")
            panel.plot(rows.runs, rows.cloud_curve_error, style, color=COLOURS[1], label=f"cloud, {sampling}")
        panel.set(title=f"Reality {reality}", xlabel="runs", ylabel="error of the mean curve", xticks=SIZES)
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
    axes[0].legend(fontsize="small")
    rows = table[table.model != "bea"]
    for colour, (size, part) in zip(COLOURS[2:], rows.groupby("runs"), strict=False):
        axes[5].plot(part.curve_error / part.cloud_curve_error, part.model, "o", color=colour, label=f"{size} runs")
    axes[5].axvline(1, color=GREY)
    axes[5].set(title="Reality 3, by covariance", xlabel="error over cloud's")
    axes[5].legend(fontsize="small")
    figure.savefig(path)


def plot_example(base: Analyses, tables: int, path: Path) -> None:
    """Their figures 11 and 12: one curve of reality 3, a fit to one of its tables, and the fragility over many."""
    rng = np.random.default_rng(1)
    curve, rows = base.curve("3", rng), base.sample(51, "stratified", rng)
    logs, threshold = curve[:, None] + base.scatter * rng.standard_normal((len(curve), tables)), np.median(base.drift)
    figure, (fit, fragility) = panels(2, 5.5, 4)
    fit.plot(base.im[rows], np.exp(logs[rows, 0]), ".", color=GREY, label="51 runs")
    for colour, name in zip(COLOURS, ("bea", "cloud"), strict=False):
        demand = base.predict(name, logs, rows)
        drifts = demand.quantile([0.025, 0.5, 0.975])[..., 0].numpy().T
        chances = np.quantile(demand.exceedance(threshold).numpy(), [0.16, 0.5, 0.84], axis=1)
        for panel, (low, middle, high) in ((fit, drifts), (fragility, chances)):
            panel.plot(base.im, middle, color=colour, label=name)
            panel.fill_between(base.im, low, high, color=colour, alpha=0.15, lw=0)
    fit.plot(base.im, np.exp(curve), "k--", label="reality")
    fragility.plot(base.im, ndtr((curve - np.log(threshold)) / base.scatter), "k--")
    fit.set(title="Median and 95% interval", xlabel="I_Np (g)", ylabel="peak drift ratio")
    fragility.set(title=f"Median, 16% and 84% of {tables} fits", xlabel="I_Np (g)")
    fragility.set_ylabel(f"P(drift ratio > {threshold:.2g})")
    fit.legend()
    log_axes(fit, "xy")
    log_axes(fragility, "x")
    figure.savefig(path)


def main(arguments: list[str] | None = None) -> None:
    options = command("minas2018", __doc__).parse_args(arguments)
    base = Analyses.run(options.out, options.quick)
    table = compare(base, *((1, 3) if options.quick else (10, 16)), options.quick)
    fell = falling(base, *((1, 3) if options.quick else (60, 8)))
    write_table(table, options.out / "results.csv")
    write_table(fell, options.out / "falling.csv")
    plot_errors(table, options.out / "errors.png")
    plot_example(base, 3 if options.quick else 100, options.out / "example.png")
    shown = table.drop(columns=["mse", "cloud_mse", "length", "cloud_length", "cloud_falling"])
    show("bea beside cloud analysis", shown)
    show("Medians that fall, in %; the paper's are below 4 if stratified, and up to 15 if random", fell, 1)
    print(f"The scatter is {base.scatter:.3f}. The table and figures are in {options.out}.")


if __name__ == "__main__":
    main()
