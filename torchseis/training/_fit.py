"""`torchseis.fit`: the command line's path, from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from torch.utils.data import DataLoader, Dataset

from torchseis._files import PathLike
from torchseis.data import TableOptions
from torchseis.emulators import Emulator
from torchseis.training._data import RunsDataModule
from torchseis.training._task import EmulatorTask
from torchseis.training._trainer import make_trainer, quiet_lightning, run_fit


def fit(
    table: pd.DataFrame | PathLike | DataLoader | Dataset,
    inputs: Sequence[str],
    outputs: Sequence[str],
    model: str | Emulator = "auto",
    collapse: str | None = None,
    seed: int = 0,
    *,
    collapse_limit: float | Mapping[str, float] | None = None,
    group: str | None = None,
    im: str | None = None,
    linear: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    priors: Any = None,
    population: Any = None,
    dependence: str = "varying",
    folds: int | None = None,
    warm_start: Emulator | PathLike | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    records: Any = None,
    period: float | None = None,
    pushover: Any = None,
    cheap: Sequence[str] = (),
    record_column: str | None = None,
    scale_column: str | None = None,
    record_dt: float | None = None,
    record_unit: str | None = None,
    ignore_lines: Sequence[str] = (),
    **options: Unpack[TableOptions],
) -> Emulator:
    """Train an emulator on a table of analyses, and cross-validate it beside cloud analysis.

    Args:
        table: A path or a DataFrame, with one analysis in each row. Or a DataLoader or Dataset of (features, EDPs),
            whose columns `inputs` and `outputs` name in order.
        inputs: The input columns. `*` and `?` are wildcards. A column of text is a category.
        outputs: The columns of engineering demand parameters (EDPs), such as drifts. Wildcards work here too.
        model: The emulator's name: auto, cloud, gp, gp_ramp, pr_se, er_se, svgp, bea, spce, drsm, kcde, censored_cloud,
            hybrid, or one that you have registered. Or an instance, whose settings are used; the instance itself is
            left as it is.
        collapse: A 0/1 column that flags collapses.
        seed: Seeds the folds and the training.
        collapse_limit: A run whose EDP reaches this value is a collapse. One number, or one for each column by name, in
            the table's units.
        group: The column that names each run's record. Validation keeps a record's runs together. By default it is
            detected; "none" treats every run as independent.
        im: The input that is the intensity measure. By default, the one that most clearly raises the EDPs.
        linear: Columns to model as they are. Otherwise EDPs and positive inputs are modelled in logarithms.
        units: Units by column, where the table does not give them. They label the values, and do not convert them.
        priors: The inputs' distribution, which later results are averaged over: a `Priors`, its mapping, or a YAML file
            with a `priors` key.
        population: A table of points that samples that distribution, or its path. Give this or `priors` if the runs are
            not a random sample, as after `suggest`.
        dependence: The correlation between EDPs: "varying" with the inputs, "constant" or "none".
        folds: The number of folds of cross-validation; 0 skips it. By default, one record at a time is left out if that
            has a closed form, and otherwise there are 5 folds.
        warm_start: A trained emulator, or its checkpoint, whose parameters training starts from.
        out: A folder for `model.ckpt`, `metrics.json`, the validation plots and TensorBoard's events. A fit that was
            stopped resumes from it. By default, nothing is written.
        progress: Whether to show a progress bar on a terminal.
        records: The ground motion records that the table names: a folder, the name of a built-in suite, or a list of
            `Record` objects. With them, `auto` becomes `hybrid`.
        period: For `hybrid`: the structure's first period in s. By default, it is estimated from the runs.
        pushover: For `hybrid`: a table of roof displacement and base shear, or its path. Only the shape of the curve is
            used, so any units will do.
        cheap: Columns with the results of a cheap model of the structure, which `hybrid` corrects. With them, `auto`
            becomes `hybrid`.
        record_column: The column of the records' file names, with or without their suffix. By default, `record`.
        scale_column: The column of the factors that multiply the records. By default, `scale`; without that column,
            every factor is 1.
        record_dt: The time step in s, for record files that do not state it.
        record_unit: The unit of acceleration, for record files that do not state it.
        ignore_lines: Header lines of record files are ignored if they hold any of these words.
        **options: How the table is laid out, and how to count runs that failed. `torchseis.data.TableOptions` lists
            them.

    Returns:
        The trained `Emulator`. Its `metrics` are the cross-validation scores.

    Raises:
        InputError: The table cannot be used as given, or has too few or too many runs for this emulator.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.1, 2, 30)  # A made-up table of 30 analyses.
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, inputs=["sa"], outputs=["drift"])
        >>> round(model.predict({"sa": 1.0}).median.item(), 3)
        0.01
        >>> round(model.metrics["model"]["mean"]["q2"], 1)  # 1 is perfect.
        0.9
    """
    roles: dict[str, Any] = {
        "inputs": inputs,
        "outputs": outputs,
        "collapse": collapse,
        "collapse_limit": collapse_limit,
    }
    roles |= {"group": group, "im": im, "linear": linear, "units": units, "priors": priors, "population": population}
    roles |= {"records": records, "period": period, "pushover": pushover, "cheap": cheap}
    roles |= {"record_column": record_column, "scale_column": scale_column}
    roles |= {"record_dt": record_dt, "record_unit": record_unit, "ignore_lines": ignore_lines}
    roles.update(options)
    with quiet_lightning():
        data = RunsDataModule(table, folds=folds, seed=seed, **roles)
        task = EmulatorTask(model, dependence, warm_start)
        run_fit(make_trainer(None if out is None else Path(out), enable_progress_bar=progress), task, data)
    return task.emulator
