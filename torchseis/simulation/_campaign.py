"""A campaign: a study's runs, planned in a store, executed somewhere, and stored as they finish."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import pandas as pd
import yaml

from torchseis import _config
from torchseis._files import PathLike, all_or_none, atomic_path, discard
from torchseis.data import FAILED, POPULATION, PRIORS, TABLE
from torchseis.errors import InputError, TorchseisError, warn
from torchseis.simulation._job import Result
from torchseis.simulation._local import Executor, InProcess, LocalProcesses, available_cores
from torchseis.simulation._planning import Plan
from torchseis.simulation._progress import progress_bar
from torchseis.simulation._store import FILE, Store, exclusive
from torchseis.simulation._study import Study
from torchseis.simulation._tables import tabulate
from torchseis.tables import write_table

_POPULATION = 4000
# So many failures before any success mean a fault in the study, not in its runs.
_HOPELESS = 50


def simulate(
    study: Study | Mapping[str, Any] | PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    cluster: Any = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the analyses of a study, or continue them after an interruption.

    Args:
        study: A `Study`, the mapping that a study file holds, such a file, or the name of a built-in study.
        out: The folder for the results. Runs that it already holds are not made again. `Campaign` lists its files.
        workers: The number of local processes. By default, one for each core. With 0 the runs are made in this process,
            with no time limit and no guard against a crash.
        cluster: Runs on Dask instead. Give a scheduler's address, a `Client`, or dask-jobqueue settings as a file or a
            mapping.
        retry_failed: Whether to run again the analyses that failed before.
        progress: Whether to show a progress bar.

    Returns:
        A DataFrame with one row for each run that finished or collapsed, as in `read_runs`. Failed runs are left out,
        with a warning.

    Example:
        >>> from torchseis.simulation import simulate
        >>> study = {
        ...     "design": {"runs": 8},
        ...     "priors": {"magnitude": {"distribution": "uniform", "low": 6, "high": 7}, "distance": 15},
        ...     "motions": {"model": "boore"},
        ...     "structure": {"model": "zhu_building"},
        ...     "features": ["sa_0.9"],
        ... }
        >>> table = simulate(study, "campaign", workers=0, progress=False)
        >>> table[["magnitude", "sa_0.9", "max_drift_ratio", "collapsed"]].shape
        (8, 4)
    """
    with Campaign(study, out, workers=workers, cluster=cluster, progress=progress) as campaign:
        return campaign.run(retry_failed=retry_failed)


class Campaign:
    """The runs of one study, in one folder. Use it in a `with` block, which keeps its workers between rounds.

    Opening a new folder plans the study's design as round 0. Opening an old one checks that the study is the same.

    Args:
        study: A `Study`, the mapping that a study file holds, such a file, or the name of a built-in study.
        out: The folder. It gets `runs.sqlite`, `table.csv`, `priors.yaml` and, if any run fails, `failed.csv`. A
            stratified design is not a random sample of the inputs, so it also writes one as `population.csv`.
        workers: The number of local processes. By default, one for each core. With 0 the runs are made in this process,
            with no time limit and no guard against a crash.
        cluster: Runs on Dask instead. Give a scheduler's address, a `Client`, or dask-jobqueue settings as a file or a
            mapping.
        progress: Whether to show a progress bar.

    Attributes:
        study: The checked `Study`.

    Raises:
        InputError: If the folder holds the runs of another study, or another campaign is running in it.
    """

    def __init__(
        self,
        study: Study | Mapping[str, Any] | PathLike,
        out: PathLike,
        *,
        workers: int | None = None,
        cluster: Any = None,
        progress: bool = True,
    ) -> None:
        if not isinstance(study, Study):
            study = Study(study) if isinstance(study, Mapping) else Study.from_yaml(study)
        if workers is not None and cluster is not None:
            raise InputError("Give workers (local processes) or cluster, not both.")
        self.study = study
        self._folder = Path(out)
        self._cluster = cluster
        self._progress = progress
        self._workers = available_cores() if workers is None else _config.integer(workers, "workers", 0, 1024)
        self._executor: Executor | None = None
        self._job = study.job.within(self._folder.absolute() / "runs")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {out}: {error.strerror}. Choose another with --out.") from error
        own = [TABLE, FAILED, PRIORS] + [POPULATION] * (study.design.pool is not None)
        foreign = [name for name in own if (self._folder / name).exists()]
        if foreign and not (self._folder / FILE).exists():
            raise InputError(f"{self._folder / foreign[0]} would be overwritten. Choose another folder with --out.")
        with ExitStack() as stack:
            stack.enter_context(exclusive(self._folder))
            self._store = stack.enter_context(closing(Store(self._folder.absolute() / FILE)))
            self._store.start(study._identity(), asdict(study._layout()), study._planner.design(study.design))
            stack.callback(self._stop_workers)
            self._resources = stack.pop_all()
        self._folder = self._folder.absolute()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the workers and release the folder."""
        self._resources.close()

    @property
    def round(self) -> int:
        """The last round that has been planned, whether or not its runs have finished. The design is round 0."""
        return self._store.last_round()

    @property
    def counts(self) -> dict[str, int]:
        """The number of runs under each of the keys "done", "collapsed", "failed" and "planned"."""
        return self._store.counts()

    def plan(self, points: pd.DataFrame | Mapping[str, Any]) -> int:
        """Add a run at each point, as the next round. They are stored together, and `run` then makes them.

        A loop that resumes after an interruption should call `run` first, and plan only then.

        Args:
            points: A DataFrame, or lists by name, with any of the columns of `study.candidates`. Values of priors and
                motion parameters are used as given, and the others are drawn given those. `record` and `scale` choose a
                recorded motion, though a value for `motions.scale_to` overrides `scale`. `seed` repeats a candidate's
                simulated motion. Without it, each run gets a new one.

        Returns:
            The number of the new round.
        """
        try:
            frame = pd.DataFrame(points)
        except (TypeError, ValueError) as error:
            raise InputError(f"The points must be a DataFrame, or equally long lists by name: {error}.") from None
        if not len(frame):
            raise InputError("There are no points to plan. Give at least one.")
        columns = ["seed", *self.study._units, *(["record"] if self.study.group else [])]
        self._store.add(self.study._planner.at(frame, sum(self.counts.values()), columns), self.round + 1)
        return self.round

    def run(self, *, retry_failed: bool = False) -> pd.DataFrame:
        """Make every run that is still planned, and write the campaign's files.

        Args:
            retry_failed: Whether to run again the analyses that failed before.

        Returns:
            The `table` of all rounds. Failed runs are not in it. They give a warning, and `failures` lists them.

        Raises:
            TorchseisError: If every run that was tried has failed.
        """
        if retry_failed:
            self._store.replan_failed()
        before = self.counts
        if before["planned"]:
            self._execute(dict(before))
        table, failures = self.table(), self.failures()
        self._write(table, failures)
        if len(failures):
            reason, times = Counter(failures["reason"]).most_common(1)[0]
            why = f"The most common reason ({times} of them): {reason.rstrip('.')}. See {self._folder / FAILED}"
            if not len(table):
                raise TorchseisError(f"All of the {len(failures)} runs tried have failed. {why}.")
            warn(
                f"{len(failures)} of {len(failures) + len(table)} runs failed and are not in the table, which biases "
                f"it if they had the strongest motions. {why}; --retry_failed runs them again."
            )
        return table

    def table(self) -> pd.DataFrame:
        """The runs that finished or collapsed so far, with the columns that `read_runs` describes."""
        return tabulate(self._store)

    def failures(self) -> pd.DataFrame:
        """The runs that failed, each with its inputs and its `reason`."""
        return tabulate(self._store, failed=True)

    def _execute(self, counts: dict[str, int]) -> None:
        """Keep a few batches in flight, so that memory does not grow with the campaign."""
        executor = self._start_workers()
        planner = self.study._planner
        flying: set[Future[list[Result]]] = set()
        last = -1
        unsent = counts["planned"]
        failed_before = counts["failed"]
        try:
            with progress_bar(counts, self._progress) as show:
                while unsent or flying:
                    slots = executor.slots()
                    while unsent and len(flying) < 2 * slots and not any(future.done() for future in flying):
                        size = min(self.study.structure.batch_size, max(16, -(-unsent // slots)))
                        tasks = [planner.task(run, Plan(*plan)) for run, plan in self._store.pending(last, size)]
                        last = tasks[-1].run
                        unsent = unsent - len(tasks)
                        flying.add(executor.submit(tasks))
                    for future in wait(flying, timeout=1, return_when=FIRST_COMPLETED).done:
                        self._store.finish(future.result())
                        flying.remove(future)
                        for result in future.result():
                            counts[result.status] += 1
                            counts["planned"] -= 1
                    show()
                    if counts["failed"] - failed_before >= _HOPELESS and not counts["done"] + counts["collapsed"]:
                        break
        finally:
            if flying or unsent:
                self._stop_workers()
                ended = [future for future in flying if future.done() and not future.cancelled()]
                self._store.finish(result for future in ended if not future.exception() for result in future.result())

    def _start_workers(self) -> Executor:
        if self._executor is None:
            if self._cluster is not None:
                from torchseis.simulation._dask import DaskCluster

                self._executor = DaskCluster(self._job, self.study._time_limit, self._cluster)
            elif self._workers:
                self._executor = LocalProcesses(self._job, self.study._time_limit, self._workers)
            else:
                self._executor = InProcess(self._job)
        return self._executor

    def _stop_workers(self) -> None:
        executor = self._executor
        self._executor = None
        if executor is not None:
            executor.close()

    @all_or_none()
    def _write(self, table: pd.DataFrame, failures: pd.DataFrame) -> None:
        if len(table):
            write_table(table, self._folder / TABLE)
        if len(failures):
            write_table(failures, self._folder / FAILED)
        else:
            discard(self._folder / FAILED)
        if (pool := self.study.design.pool) and not (self._folder / POPULATION).exists():
            write_table(self.study.candidates(min(pool, _POPULATION)), self._folder / POPULATION)
        text = yaml.safe_dump({"priors": self.study.priors.to_dict()}, sort_keys=False, default_flow_style=None)
        with atomic_path(self._folder / PRIORS) as scratch:
            scratch.write_text(text, encoding="utf-8")
