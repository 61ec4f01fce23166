"""`torchseis learn`: simulate, refit, suggest, and again, on a campaign's run store."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from torchseis._files import PathLike, passing_over_open
from torchseis.active._band import band_width, is_bracketed
from torchseis.active._goal import Goal
from torchseis.active._log import log_round
from torchseis.active._motions import StudyMotions
from torchseis.active._settings import Settings
from torchseis.active._suggest import MAX_PENDING, suggest
from torchseis.analysis import KnownMotions, Site
from torchseis.emulators import Emulator, TableWarning, create, load
from torchseis.errors import InputError, TorchseisWarning, warn
from torchseis.simulation import FILE, Campaign
from torchseis.tables import write_table
from torchseis.training import fit, owning, read_runs, write_metrics

MODEL = "model.ckpt"
POPULATION = "population.csv"


def learn(
    config: Mapping[str, Any] | PathLike,
    out: PathLike,
    *,
    budget: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Emulator:
    """Run a study in rounds: simulate, fit an emulator, and let it choose the next analyses.

    It stops when the goal's 90% credible band is within the config's tolerance, or the budget is spent. Called again
    with the same folder, it continues where it stopped.

    Args:
        config: A mapping, a YAML file, or the name of a shipped config. It gives the `study`, the `goal` and the
            `budget`, as the manual's page on active learning describes.
        out: The campaign's folder. It receives the runs, `model.ckpt`, `rounds.csv` and `sampling.png`.
        budget: The most runs in all, in place of the config's.
        workers: How many analyses run at once, as in `Campaign`.
        cluster: A Dask cluster to run them on, as in `Campaign`.
        retry_failed: Whether to begin by running again the runs that failed.
        progress: Whether to show progress bars, and print a line for each round.

    Returns:
        The emulator of the last round, which is also saved as `model.ckpt`.
    """
    settings = Settings.read(config, budget)
    folder = Path(out)
    for name in (MODEL, POPULATION, "rounds.csv") if not (folder / FILE).exists() else ():
        if (folder / name).exists():
            raise InputError(f"{folder / name} would be overwritten. Choose another folder with --out.")
    loop = _Loop(settings, folder, progress)
    with (
        Campaign(settings.study, out, workers=workers, cluster=cluster, progress=progress) as campaign,
        owning(folder),
        passing_over_open(".csv", ".png"),  # They are there to be looked at, and the loop needs none of them.
    ):
        write_table(loop.population, folder / POPULATION)
        model = None
        while model is None:
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always", TorchseisWarning)
                warnings.simplefilter("ignore", TableWarning)  # The fit has just said the same.
                model = loop.advance(campaign, retry_failed)
            retry_failed = False
            for warning in raised:  # Only the last round's are of the result.
                if model is not None or not issubclass(warning.category, TorchseisWarning):
                    warn(warning.message)
    return model


class _Loop:
    """A round depends only on the store and the checkpoint of the round before, so a kill changes nothing."""

    def __init__(self, settings: Settings, folder: Path, progress: bool) -> None:
        self.settings = settings
        self.study = settings.study
        self.folder = folder
        self.progress = progress
        self.seed = self.study.seed % 2**31
        emulator = create(settings.model)
        if type(emulator).latents is Emulator.latents:
            emulator.latents(0)  # This raises an error that names the emulators that can be used.
        self.wants_collapse = self._check_goal()
        self.pool = self.study.candidates(settings.candidates)
        self.motions = StudyMotions(self.study) if settings.model == "hybrid" else None

    @property
    def population(self) -> pd.DataFrame:
        """The candidates, as a later fit of the campaign's table needs them."""
        motion = [name for name in ("record", "scale") if self.motions is not None and name in self.pool]
        return self.pool[list(dict.fromkeys([*motion, *self.study.inputs]))]

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column that names each run's motion, if the emulator needs one."""
        return table if self.motions is None else self.motions.named(table)

    def _check_goal(self) -> bool:
        """Check the goal against an untrained emulator before any analysis is run. True if it names collapse."""
        study = self.study
        table = study.candidates(len(study.inputs) + 20)
        table[list(study.outputs)] = 1.0 + np.arange(len(table))[:, None].repeat(len(study.outputs), 1)
        table[study.collapse], units = 0, table.attrs["units"] | dict(study.structure.edps)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TorchseisWarning)
            runs = read_runs(
                table, study.inputs, study.outputs, collapse=study.collapse, units={k: units[k] for k in study.outputs}
            )
            if (limit := self.settings.hybrid.get("collapse_limit")) is not None:
                table[list(study.outputs)] *= 1e-12
                read_runs(table, study.inputs, study.outputs, collapse_limit=limit, censored=True)
            goal = self._goal(create("cloud").prepare(runs), table)
            if goal.target is not None:
                motions = KnownMotions(self.settings.hybrid.get("period")) if self.settings.model == "hybrid" else None
                Site.match(goal.target, goal.emulator.schema.inputs, goal.im, motions)
        return any(np.isinf(family.thresholds).any() for family in goal.states)

    def advance(self, campaign: Campaign, retry_failed: bool) -> Emulator | None:
        """Finish the last round that was planned. Then plan another, or return the emulator if it is time to stop."""
        table = campaign.run(retry_failed=retry_failed)
        counts = campaign.counts
        settings = self.settings
        failures = campaign.failures()
        spent = sum(counts.values())
        left = self._untried(pd.concat([table, failures]) if len(failures) else table)
        size = min(settings.batch, settings.budget - spent, len(left))
        try:
            model = self._fit(table, campaign.round)
        except InputError:
            if size <= 0 or counts["done"] >= 2 * len(self.study.inputs) + 10:
                raise
            self._say(
                f"Round {campaign.round}: {counts['done']} runs finished without collapse, too few to fit. Adding "
                f"{size} at random."
            )
            campaign.plan(left[:size])
            return None
        goal = self._goal(model)
        width = band_width(goal)
        row = {"round": campaign.round, "runs": spent, "band_width": width} | counts
        model.save(self._checkpoint(campaign.round))
        model.save(self.folder / MODEL)
        write_metrics(model.metrics, self.folder / "metrics.json")
        log_round(self.folder, row, goal, table, self.pool, settings.tolerance)
        others = "".join(f", {counts[name]} {name}" for name in ("collapsed", "failed") if counts[name])
        self._say(f"Round {campaign.round}: {spent} runs{others}. The 90% band is {width:.3g} wide.")
        if settings.tolerance is not None and width <= settings.tolerance and is_bracketed(goal):
            self._say(f"The band of {goal.description} is within the tolerance, {settings.tolerance:g}.")
            return model
        if size <= 0:
            self._explain_stop(goal, width, spent)
            return model
        # Failed runs count as pending, so that a region where the solver fails does not draw the whole budget.
        needed = self.study.inputs if self.motions is None else self.pool.columns
        failed = failures.reindex(columns=list(needed)).dropna()[-MAX_PENDING:]
        failed = failed[(failed[[column.name for column in model.schema.inputs if column.log]] > 0).all(axis=1)]
        if self.motions is not None:  # The emulator has the motions of the pool, and those alone can be chosen.
            failed = self._named(failed)
            failed = failed[failed["record"].isin(self._named(self.pool)["record"])]
        seed = self.seed + campaign.round
        campaign.plan(suggest(model, self._named(left), size, **settings.goal, pending=failed, seed=seed)[left.columns])
        return None

    def _fit(self, table: pd.DataFrame, number: int) -> Emulator:
        study = self.study
        before = self._checkpoint(number - 1)
        earlier = load(before) if before.is_file() else None
        if earlier is not None and earlier.schema.input_names != list(study.inputs):
            earlier = None
        table, pool = self._named(table), self._named(self.pool)
        hybrid = {} if self.motions is None else {"records": self.motions.records, **self.settings.hybrid}
        return fit(
            table,
            study.inputs,
            study.outputs,
            self.settings.model,
            study.collapse if self.wants_collapse or table[study.collapse].any() else None,
            self.seed,
            group=study.group if study.group and table[study.group].nunique() >= 3 else "none",
            im=self.settings.goal["im"] or (earlier.schema.im if earlier else None),
            linear=[name for name in study.inputs if self.pool[name].min() <= 0],
            priors=study.priors if not hybrid and set(study.inputs) <= set(study.priors.names) else None,
            population=pool,
            warm_start=earlier if earlier and earlier.name == self.settings.model else None,
            progress=self.progress,
            failed=self.settings.failed,
            **hybrid,
        )

    def _goal(self, model: Emulator, population: pd.DataFrame | None = None) -> Goal:
        return Goal.parse(model, **self.settings.goal, priors=None, population=population, seed=self.seed)

    def _untried(self, tried: pd.DataFrame) -> pd.DataFrame:
        """A stochastic motion is known by its seed. A recorded one gives the same result whatever its seed is."""
        key = [self.study.group, *self.study.priors.names] if self.study.group else ["seed"]
        key += [str(self.study.job.scale_to)] * (not self.study.group and bool(self.study.motions.levels))
        repeated = pd.concat([tried[key], self.pool[key]]).duplicated().to_numpy()
        return self.pool[~repeated[len(tried) :]]

    def _explain_stop(self, goal: Goal, width: float, spent: int) -> None:
        settings = self.settings
        faults = []
        if spent < settings.budget:
            faults.append(f"Every candidate has been run, after {spent} runs. Raise candidates, or add records.")
        if not is_bracketed(goal):
            faults.append(f"The runs do not lie on both sides of every limit state, so {goal.description} is a guess.")
        elif settings.tolerance is not None:
            faults.append(f"The band is {width:.3g} wide, over the tolerance of {settings.tolerance:g}. Raise budget.")
        self._say(f"Stopped after {spent} runs, of a budget of {settings.budget}.")
        for fault in faults:
            warn(fault)

    def _checkpoint(self, number: int) -> Path:
        return self.folder / "rounds" / f"{number}.ckpt"

    def _say(self, text: str) -> None:
        if self.progress:
            print(text, flush=True)
