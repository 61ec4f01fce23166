"""Computing a site target from a disaggregation and ground-motion models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torchseis._config import number
from torchseis._files import PathLike
from torchseis.errors import InputError, warn
from torchseis.hazard._correlations import DURATIONS, joint_correlation
from torchseis.hazard._curve import HazardCurve
from torchseis.hazard._disaggregation import Disaggregation
from torchseis.hazard._ground_motion import MODELS, GroundMotion, component_dispersion, model_name
from torchseis.hazard._mixture import Array, NormalMixture, correlation_of, covariance_of
from torchseis.hazard._names import plain_name, sa_period, same_feature, scaling_power, spectral_feature
from torchseis.hazard._reading import read_hazard
from torchseis.hazard._rows import check_size, rows_by_level
from torchseis.hazard._target import Target
from torchseis.tables import as_table, where
from torchseis.units import component_of, split_component

_SPECTRUM = [0.02, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.75, 0.85]
_SPECTRUM += [1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 7.5, 10.0]
_MOST_PERIODS = 2000
_MOST_EPSILON = 4.0


def compute_target(
    disaggregation: pd.DataFrame | PathLike,
    im: str,
    features: str | Sequence[str] = "spectrum",
    *,
    vs30: float | None = None,
    model: str | Sequence[str] = "BSSA14",
    mechanism: str | None = None,
    region: str | None = None,
    hazard: HazardCurve | PathLike | None = None,
) -> Target:
    """Compute a site's target from a disaggregation and ground-motion models. It needs the `hazard` extra.

    The target is the distribution of the features given the IM, for the earthquakes that cause each of its levels. A
    ground-motion model gives each scenario's means μ and standard deviations σ of the logarithms. With * for the IM, at
    the level s the features have the means μᵢ + ρᵢ* σᵢ (ln s − μ*)/σ* and the covariance σᵢ σⱼ (ρᵢⱼ − ρᵢ* ρⱼ*). The
    correlations ρ are those of Baker & Jayaram (2008) and Bradley (2011). Several scenarios or models give a mixture.

    Args:
        disaggregation: A DataFrame or file with a row for each scenario at each level. Its columns are the IM in g,
            `magnitude`, `distance` in km, and `weight` if a level has several. The manual's page on site targets lists
            the others.
        im: Sa, average Sa or PGA, as in "sa_1.0", "sa_avg_1.0" and "pga". The target is for the models' own component,
            RotD50 or the geometric mean, unless the name ends in "_single".
        features: Names such as "sa_2.0", "sa_avg_1.0", "sa_ratio_1.0", "d5_75" and "d5_95". "spectrum" means Sa from
            0.02 to 10 s, from which every spectral feature follows.
        vs30: The mean shear-wave velocity of the site's top 30 m, in m/s. It is needed unless the table has it.
        model: BSSA14, ASK14, CB14, CY14, I14, ASB14 or BCHydro; or several, which get equal weights.
        mechanism: SS (strike-slip, the default), NS (normal) or RS (reverse).
        region: A region that the model knows, such as "california" or "japan". By default, the model's own.
        hazard: A hazard curve or its file, which gives the levels of a table that has only return periods.

    Returns:
        A `Target`, with accelerations in g and durations in s. Give it as `target` to `fragility` or `select_records`.
    """
    base, single = _checked_im(im)
    table = Disaggregation.of(as_table(disaggregation), base)
    frame = table.frame
    motion = GroundMotion()
    curve = hazard if hazard is None or isinstance(hazard, HazardCurve) else read_hazard(hazard, im=base)
    site: dict[str, Any] = {
        key: str(value) for key, value in {"mechanism": mechanism, "region": region}.items() if value
    }
    scenarios = table.scenarios(site if vs30 is None else site | {"v_s30": number(vs30, "vs30", positive=True)})
    defaults = [model_name(name) for name in ([model] if isinstance(model, str) else model)] or ["BSSA14"]
    models = [_in_row(frame, row, _models, scenario, defaults) for row, scenario in enumerate(scenarios)]
    used = [name for name in MODELS if any(name in each for each in models)]
    names = _feature_names(features, base, min(map(motion.longest_period, used)))
    check_size(frame.attrs.get("source") or "The disaggregation", sum(map(len, models)), len(names))
    linear = _Linear.of([base, *names])
    levels = table.levels(base, curve)
    joint = [
        _in_row(frame, row, linear.predict, motion, scenario, models[row], single)
        for row, scenario in enumerate(scenarios)
    ]
    centre, spread = np.array([(each.mean[0], each.std[0]) for each in joint]).T
    levels = table.levels_by_epsilon(centre, spread) if levels is None else levels
    grouped = rows_by_level(frame, levels, table.columns.get("weight"), np.array([each.mean for each in joint]))
    distributions = tuple(
        _conditional([joint[row] for row in rows], weights, level) for level, (rows, weights) in grouped.items()
    )
    name = f"{base}_{'single' if single else MODELS[used[0]][1]}"
    notes = [f"Computed with {', '.join(used)} from {len(frame)} scenarios.", *table.notes]
    notes += [f"Assumed where the table does not say: {'; '.join(motion.defaults.values())}."] * bool(motion.defaults)
    assumptions = (*motion.beyond.values(), *_remote(frame, grouped, (np.log(levels) - centre) / spread))
    for assumption in assumptions:
        warn(assumption)
    units = {each: "g" for each in (name, *names) if scaling_power(each)} | {d: "s" for d in DURATIONS if d in names}
    return Target(
        name,
        np.array(list(grouped)),
        tuple(names),
        distributions,
        period=linear.period,
        component=component_of(name),
        units=units,
        notes=tuple(notes),
        assumptions=assumptions,
    )


@dataclass(frozen=True)
class _Linear:
    """The IM and the features, whose logarithms are `matrix` times those of Sa at the `periods` and the durations."""

    period: float
    periods: Array
    matrix: Array
    correlation: Array

    @classmethod
    def of(cls, names: Sequence[str]) -> "_Linear":
        im = spectral_feature(names[0])
        assert im is not None
        terms = {row: each.terms for row, name in enumerate(names) if (each := spectral_feature(name, im.period))}
        periods = np.unique(np.concatenate([own for own, _ in terms.values()]))
        if len(periods) > _MOST_PERIODS:
            raise InputError(f"The features need over {_MOST_PERIODS:,} periods. Ask for the spectrum instead.")
        matrix = np.zeros((len(names), len(periods) + len(DURATIONS)))
        for row, name in enumerate(names):
            if row in terms:
                np.add.at(matrix[row], np.searchsorted(periods, terms[row][0]), terms[row][1])
            else:
                matrix[row, len(periods) + DURATIONS.index(name)] = 1
        return cls(im.period, periods, matrix, joint_correlation(periods))

    def predict(self, motion: GroundMotion, scenario: dict[str, Any], models: list[str], single: bool) -> NormalMixture:
        """The joint distribution of the IM and the features in one scenario, with a part for each model."""
        wanted = [
            name for name, column in zip(DURATIONS, self.matrix.T[-len(DURATIONS) :], strict=True) if column.any()
        ]
        means, covariances = [], []
        for model in models:
            mean, std = motion.spectrum(model, scenario, self.periods)
            duration_mean, duration_std = motion.durations(scenario, wanted)
            scaled = self.matrix * np.append(np.hypot(std, single * component_dispersion(self.periods)), duration_std)
            means.append(self.matrix @ np.append(mean, duration_mean))
            covariances.append(scaled @ self.correlation @ scaled.T)
        return NormalMixture(np.full(len(models), 1 / len(models)), np.array(means), np.array(covariances))


def _conditional(joint: Sequence[NormalMixture], weights: Array, level: float) -> NormalMixture:
    """The scenarios' features, given that the first, which is the IM, has this level."""
    means = np.concatenate([each.means for each in joint])
    covariances = np.concatenate([each.covariances for each in joint])
    slopes = covariances[:, 1:, 0] / covariances[:, :1, 0]
    left = covariances[:, 1:, 1:] - slopes[:, :, None] * covariances[:, :1, 1:]
    return NormalMixture(
        np.concatenate([weight * each.weights for weight, each in zip(weights, joint, strict=True)]),
        means[:, 1:] + slopes * (np.log(level) - means[:, :1]),
        covariance_of(np.sqrt(np.diagonal(left, axis1=1, axis2=2).clip(0)), correlation_of(left)),
    )


def _checked_im(im: str) -> tuple[str, bool]:
    """Its name without a component, and whether it is of single components."""
    base = split_component(str(im))[0]
    if spectral_feature(base) is None or not scaling_power(base):
        raise InputError(f"The IM is {im!r:.80}. Give PGA, or Sa or average Sa with its period, as in sa_avg_1.0.")
    if component_of(str(im)) == "RotD100":
        raise InputError(f"The models do not give RotD100. Use {base}_rotd50, or {base}_single for single components.")
    return base, component_of(str(im)) == "single component"


def _feature_names(features: str | Sequence[str], im: str, longest: float) -> list[str]:
    """Each feature once, without the IM itself."""
    own = spectral_feature(im)
    names = list[str]()
    assert own is not None
    asked = [plain_name(str(name)) for name in ([features] if isinstance(features, str) else features)]
    check_size("The target", 1, len(asked))
    for name in asked:
        if name not in (*DURATIONS, "spectrum") and spectral_feature(name, own.period) is None:
            raise InputError(
                f"No model gives the feature {name!r:.80}. Ask for spectrum, or for names such as sa_2.0, sa_avg_1.0, "
                "sa_ratio_1.0, pga, d5_75 and d5_95."
            )
        # The spectrum of a target that is conditional on average Sa keeps the period that SaRatio would need.
        periods = sorted({*(period for period in _SPECTRUM if period <= longest), *[own.period] * (not sa_period(im))})
        for each in [f"sa_{period:.6g}" for period in periods] if name == "spectrum" else [name]:
            if not any(same_feature(each, other, own.period) for other in (im, *names)):
                names.append(each)
    if not names:
        raise InputError("The target would have no feature but the IM. Ask for others, such as spectrum and d5_75.")
    return names


def _models(scenario: dict[str, Any], defaults: list[str]) -> list[str]:
    if "model" in scenario:
        return [model_name(scenario["model"])]
    return ["BCHydro"] if scenario.get("event_type", "").lower() in ("interface", "intraslab") else defaults


def _in_row(frame: pd.DataFrame, row: int, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except InputError as error:
        raise InputError(f"{where(frame, row)}: {error}") from None


def _remote(frame: pd.DataFrame, grouped: dict[float, tuple[np.ndarray, Array]], epsilon: Array) -> list[str]:
    """A sentence on the first level that its scenarios would hardly cause."""
    return [
        f"{where(frame, int(rows[0]))}: the level {level:g} g lies {weights @ epsilon[rows]:+.1f} standard deviations "
        "from the median of its scenarios. Check its unit, the magnitude and the distance."
        for level, (rows, weights) in grouped.items()
        if abs(weights @ epsilon[rows]) > _MOST_EPSILON
    ][:1]
