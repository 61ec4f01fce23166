"""Ranking emulators by cross-validation on the same folds."""

import math
import statistics
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import pandas as pd
import torch
from torch import Tensor

from torchseis._files import PathLike
from torchseis.analysis import INTERVAL, Outcomes
from torchseis.data import TableOptions
from torchseis.emulators import PRESETS, Emulator, Runs, Survival, create
from torchseis.errors import InputError, TorchseisError, TorchseisWarning, with_flags
from torchseis.training._data import RunsDataModule

Models = str | Emulator | Sequence[str | Emulator] | Mapping[str, str | Emulator] | None
_PAIRED = {"log_score": "log_score", "joint_log_score": "joint", "crps": "crps"}
_COLLAPSE = ["collapse_log_score", "collapse_log_score_se"]
_COLUMNS = [
    "rank",
    *(score + part for score in _PAIRED for part in ("", "_se", "_behind", "_behind_se")),
    *("q2", "coverage", "coverage_se", "length", "seconds", "note"),
]


def compare(
    table: pd.DataFrame | PathLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    models: Models = None,
    collapse: str | None = None,
    seed: int = 0,
    *,
    collapse_limit: float | Mapping[str, float] | None = None,
    group: str | None = None,
    im: str | None = None,
    linear: Sequence[str] = (),
    folds: int = 5,
    **options: Unpack[TableOptions],
) -> pd.DataFrame:
    """Cross-validate emulators on the same folds, training each from scratch in each, and rank them by log score.

    Scores are of ln EDP given no collapse, averaged over the EDPs. The probability of collapse is scored separately,
    and does not count in the rank.

    Args:
        table: A path or a DataFrame, with one analysis in each row.
        inputs: The input columns. `*` and `?` are wildcards.
        outputs: The columns of engineering demand parameters (EDPs).
        models: Names or instances, or a mapping of your own labels to them. By default, every emulator that needs
            only a table; and `censored_cloud`, if one EDP has a collapse limit.
        collapse: A 0/1 column that flags collapses.
        seed: Seeds the folds and the training.
        collapse_limit: A run whose EDP reaches this value is a collapse: one number, or one for each column by name.
        group: The column that names each run's record. By default it is detected; "none" treats every run as
            independent.
        im: The input that is the intensity measure. By default, the one that most clearly raises the EDPs.
        linear: Columns to model as they are, not in logarithms.
        folds: The number of folds, 2 or more. The runs of one record stay in one fold.
        **options: How the table is laid out, and how to count runs that failed. `torchseis.data.TableOptions` lists
            them.

    Returns:
        A row for each emulator, best first, indexed by its name.

        - `rank`, which is missing for an emulator that cannot be fitted. `note` has the reason, or any warning.
        - `log_score`, `joint_log_score` and `crps`, where lower is better. Each has a standard error (`_se`), its
          excess over the first row's (`_behind`), and the standard error of that (`_behind_se`). Standard errors take
          the records as independent.
        - `q2`, the share of the variance that is explained.
        - `coverage`, `coverage_se` and `length`, of the central 90% interval.
        - `seconds`, the median time of one fit.
        - `collapse_log_score` and its `_se`, if some runs collapsed: the mean of −ln of the probability given to each
          run's outcome. An incremental dynamic analysis has none, since it lacks the runs above each collapse.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.1, 2, 30)  # A made-up table of 30 analyses.
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> ranking = torchseis.compare(runs, ["sa"], ["drift"], ["kcde", "cloud"], folds=3)
        >>> list(ranking.index)
        ['cloud', 'kcde']
    """
    roles = {"collapse": collapse, "collapse_limit": collapse_limit, "group": group, "im": im, "linear": linear}
    emulators = labelled(models)
    comparison = Comparison(table, inputs, outputs, folds, seed, **roles, **options)
    if models is None:
        emulators |= comparison.peers()
    return comparison.ranking({label: comparison.trial(emulator) for label, emulator in emulators.items()})


def labelled(models: Models) -> dict[str, Emulator]:
    """Untrained emulators by distinct labels."""
    if isinstance(models, Mapping):
        emulators = {str(label): create(model) for label, model in models.items()}
    else:
        emulators = {}
        for model in PRESETS if models is None else [models] if isinstance(models, str | Emulator) else models:
            emulator = create(model)
            label = model.strip().lower() if isinstance(model, str) else emulator.name
            if emulator.uses_records:
                raise InputError("compare takes no records. `torchseis fit --records` scores hybrid beside cloud.")
            if label in emulators:
                raise InputError(f"The models name {label} twice. Name it once; from Python, label each in a dict.")
            emulators[label] = emulator
    if not emulators:
        raise InputError(f"No models were given. Choose from: {', '.join(PRESETS)}.")
    return emulators


@dataclass(frozen=True)
class Trial:
    """One emulator's held-out outcomes at the runs without collapse; or None, with the reason in `note`.

    `collapse` is the held-out log score of each run's collapsing or not; NaN where that is not scored.
    """

    outcomes: Outcomes | None
    seconds: float
    note: str
    collapse: Tensor | None = None


class Comparison:
    """A table and its folds, which are those that `torchseis.fit` validates on with the same seed."""

    def __init__(self, table: Any, inputs: Any, outputs: Any, folds: int, seed: int, **roles: Any) -> None:
        if type(folds) is not int or folds < 2:
            raise InputError(f"folds is {folds!r}. Give 2 or more.")
        data = RunsDataModule(table, inputs, outputs, folds=folds, seed=seed, **roles)
        self.runs = data._runs
        self._data = data
        self._seed = data.seed
        self._folds = self.runs.folds(min(folds, len(self.runs)), self._seed)
        self.folds = len(self._folds[self.runs.fitted].unique())
        outcomes = Survival.of(self.runs).rows
        self._scores_collapse = bool(self.runs.collapsed.any()) and outcomes.equal(torch.arange(len(self.runs)))

    def peers(self) -> dict[str, Emulator]:
        """The classical methods that this table allows, besides those that every table does."""
        return labelled("censored_cloud") if len(self.runs.schema.collapse_limits) == 1 else {}

    def trial(self, emulator: Emulator) -> Trial:
        parts, rows, seconds = [], [], []
        probits = torch.full_like(self.runs.inputs[:, 0], math.nan)
        where = ""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", TorchseisWarning)
                create(emulator).prepare(self.runs, self._seed)  # What `fit` would refuse.
                where = "Within a fold: "
                for training, held in self._splits():
                    start = time.perf_counter()
                    trained = create(emulator).prepare(training, self._seed).train_stages()
                    seconds.append(time.perf_counter() - start)
                    for part in held.split(20_000):
                        if len(fitted := part[self.runs.fitted[part]]):
                            parts.append(Outcomes.of(trained(self.runs.inputs[fitted]), self.runs.outputs[fitted]))
                            rows.append(fitted)
                        if self._scores_collapse and trained.collapse is not None:
                            probits[part] = trained.collapse(trained.schema.encode(self.runs.inputs[part])).score
        except (TorchseisError, torch.linalg.LinAlgError) as error:
            return Trial(None, math.nan, f"{where}{error}")
        outcomes = Outcomes.gather(parts, rows)
        if outcomes.log_score.isnan().any():
            return Trial(None, math.nan, "Some of its held-out predictions are not numbers.")
        notes = [with_flags(each.message) for each in caught if issubclass(each.category, TorchseisWarning)]
        collapse = -torch.special.log_ndtr(torch.where(self.runs.collapsed, probits, -probits))
        return Trial(outcomes, statistics.median(seconds), notes[0] if notes else "", collapse)

    def ranking(self, trials: Mapping[str, Trial]) -> pd.DataFrame:
        scored = {label: trial.outcomes for label, trial in trials.items() if trial.outcomes is not None}
        order = sorted(scored, key=lambda label: float(scored[label].log_score.mean()))
        rows = {label: {"rank": i + 1} | self._scores(scored[label], scored[order[0]]) for i, label in enumerate(order)}
        for label in order if self._scores_collapse else ():
            values = trials[label].collapse
            assert values is not None
            rows[label] |= zip(_COLLAPSE, (float(values.mean()), standard_error(values, self.runs.groups)), strict=True)
        columns = _COLUMNS + _COLLAPSE * self._scores_collapse
        labels = order + [label for label in trials if label not in scored]
        records = [
            rows.get(label, {}) | {"seconds": trials[label].seconds, "note": trials[label].note} for label in labels
        ]
        return pd.DataFrame(records, pd.Index(labels, name="emulator"), columns).astype({"rank": "Int64"})

    def _splits(self) -> Iterator[tuple[Runs, Tensor]]:
        """Each fold's training runs, with a schema of their own, and the rows that it holds out."""
        checked = self._data.checked[0].treated()
        for fold in self._folds.unique():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", TorchseisWarning)  # The whole table has given them.
                training = self._data._runs_of(checked.take((self._folds != fold).numpy()))
            yield training, (self._folds == fold).nonzero()[:, 0]

    def _scores(self, outcomes: Outcomes, best: Outcomes) -> dict[str, Any]:
        scores = outcomes.summary(self.runs.schema.output_names)["mean"]
        groups = self.runs.standing_groups
        scores["coverage_se"] = standard_error(((outcomes.rank - 0.5).abs() <= INTERVAL / 2).double(), groups)
        for score, field in _PAIRED.items():
            values = getattr(outcomes, field)
            behind = getattr(outcomes, field) - getattr(best, field)
            scores[f"{score}_se"], scores[f"{score}_behind"] = standard_error(values, groups), float(behind.mean())
            scores[f"{score}_behind_se"] = standard_error(behind, groups)
        return scores


def standard_error(values: Tensor, groups: Tensor) -> float:
    """Of the mean of (runs,) or (runs, EDPs) values: √(G/(G − 1) Σ s²)/n, where s sums a group's deviations."""
    each = values.reshape(len(groups), -1).mean(-1)
    index = groups.unique(return_inverse=True)[1]
    sums = index.bincount(each - each.mean())
    return float((sums.square().sum() * len(sums) / (len(sums) - 1)).sqrt() / len(each))
