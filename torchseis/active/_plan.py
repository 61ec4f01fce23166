"""`torchseis.plan`: the candidates of a study, and the first of them to run, before there is any emulator."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchseis._config import integer
from torchseis.active._site import site_preference
from torchseis.analysis import numbers
from torchseis.emulators import (
    RECORD_FLAGS,
    RecordSource,
    checked_period,
    prior_responses,
    read_pushover,
)
from torchseis.errors import InputError
from torchseis.motions import (
    CHECKSUM,
    COMPONENT_COLUMNS,
    RecordPair,
    checksum,
    compute_features,
    feature_units,
    name_columns,
    read_suite,
    scale_factors,
    scale_records,
)
from torchseis.tables import as_table, find_columns, has_columns, numeric_columns
from torchseis.units import split_component

_MOST_CANDIDATES = 1_000_000
_MOST_COMPARED = 2000
_MOST_RUNS = 1000
_DRAWN_PER_RANGE = 4
_WEAKEST, _STRONGEST = 0.03, 0.92  # The quantiles of the response that the runs span. The strongest often collapse.


def make_candidates(
    records: Any,
    im: str,
    levels: Sequence[float] | None = None,
    *,
    period: float | None = None,
    record_dt: float | None = None,
    record_unit: str | None = None,
) -> pd.DataFrame:
    """Every analysis that could be run: each record at each level of the IM.

    Args:
        records: A folder of records, the name of a built-in suite, or a list of `Record` objects from `read_suite`,
            which can leave files out; or a list of `RecordPair` objects from `read_pairs`.
        im: A feature of a record, such as "sa_1.1", "sa_avg_1.1" or "pga". "sa" and "sa_avg" are taken at `period`.
        levels: Its values, in the feature's unit (g for Sa). By default, each record as it is.
        period: The structure's first period in s.
        record_dt: The time step in s, for files that do not state it.
        record_unit: The unit of acceleration, for files that do not state it.

    Returns:
        A table with the columns `record`, `scale`, the IM, and `record_checksum`, by which `fit` knows that a record's
        file is still the one that was planned. Pairs have `record_h1` and `record_h2` in place of the checksum.
    """
    feature = im
    if (kind := split_component(im)[0]) in ("sa", "sa_avg"):
        if period is None:
            raise InputError(f"The IM {im!r} needs a period. Give --period, or write it as in {kind}_1.0.")
        feature = f"{kind}_{checked_period(period)!r}{im.removeprefix(kind)}"
    if len(units := feature_units([feature])) != 1:
        raise InputError(f"The IM {im!r} is a set of features. Name one, such as sa_1.0.")
    pairs = _pairs_in(records)
    if isinstance(records, str | os.PathLike):  # Every file counts here, so none may be unreadable.
        records = read_suite(records, record_dt, record_unit, flags=RECORD_FLAGS)
    source = RecordSource(_components(records))
    source.require_distinct(range(len(source.suite)))
    suite = pairs or source.suite
    own = compute_features(suite, list(units))[next(iter(units))]
    values = own[:, None]
    scales = np.ones((len(own), 1))
    if levels is not None:
        wanted = np.unique(numbers(levels, "levels", 1000))
        if wanted[0] <= 0 or np.isinf(wanted[-1]) or len(wanted) * len(own) > _MOST_CANDIDATES:
            raise InputError(
                f"levels must be above zero and make at most {_MOST_CANDIDATES:,} candidates; got {levels!r:.80}."
            )
        peaks = np.array([record.peak for record in suite])
        scaled = (scale_records(suite, feature, level) for level in wanted)
        scales = np.array([[record.peak for record in each] for each in scaled]).T / peaks[:, None]
        values = np.broadcast_to(wanted, scales.shape)
    count = scales.shape[1]
    names = {column: np.repeat(each, count) for column, each in name_columns(suite).items()}
    table = pd.DataFrame({**names, "scale": scales.ravel(), im: values.ravel()})
    if not pairs:
        table[CHECKSUM] = np.repeat([checksum(record) for record in source.suite], count)
    table.attrs["units"] = dict.fromkeys([im], *units.values())
    return table


def plan(
    candidates: Any,
    runs: int = 10,
    records: Any = None,
    period: float | None = None,
    seed: int = 0,
    *,
    pushover: Any = None,
    cheap: Sequence[str] = (),
    record_column: str | None = None,
    scale_column: str | None = None,
    record_dt: float | None = None,
    record_unit: str | None = None,
    target: Any = None,
) -> pd.DataFrame:
    """Choose the first analyses to run, before there is any emulator.

    Simple oscillators estimate the response to each candidate. The chosen runs span the range of that response, with
    records that differ from each other.

    Args:
        candidates: A DataFrame or a table's path, with a row for every analysis that could be run. `make_candidates`
            makes one from a folder of records. Rows that name `record_h1` and `record_h2` are pairs, and are judged by
            the geometric mean of the responses to the two.
        runs: How many to choose. Ten is enough to fit a first hybrid emulator, and `suggest` then chooses better.
        records: The records that the candidates name: a folder, the name of a built-in suite, or a list of `Record` or
            `RecordPair` objects.
        period: The structure's first period in s, if known.
        seed: Seeds the choice.
        pushover: The structure's pushover curve, as in `fit`.
        cheap: Columns with the peak demands of a cheap model of the structure, which are used if there are no
            `records`.
        record_column: The column that names each row's record. By default, `record`.
        scale_column: The column of scale factors. By default, `scale`; without that column, every factor is 1.
        record_dt: The time step in s, for files that do not state it.
        record_unit: The unit of acceleration, for files that do not state it.
        target: A site's target, as in `fragility`. Records that look like the site's motions are then preferred.

    Returns:
        Rows of `candidates`, whole and with their index, from the weakest estimated response to the strongest.

    Example:
        >>> import numpy as np, torchseis
        >>> from torchseis.active import make_candidates
        >>> from torchseis.motions import Record
        >>> noise = np.random.default_rng(0).normal(0, 0.1, (6, 500))  # In practice, give a folder of records.
        >>> records = [Record(each, 0.02, f"motion_{i}") for i, each in enumerate(noise)]
        >>> candidates = make_candidates(records, "sa", [0.2, 0.5, 1.0], period=1.0)
        >>> first = torchseis.plan(candidates, runs=4, records=records, period=1.0)
        >>> len(candidates), len(first), list(first.columns[:3])
        (18, 4, ['record', 'scale', 'sa'])
    """
    frame = as_table(candidates)
    runs, seed = integer(runs, "runs", 1, _MOST_RUNS), integer(seed, "seed", 0, 2**62)
    if len(frame) < runs:
        raise InputError(
            f"{runs} runs are asked for, but there are {len(frame)} candidates. Give more, or ask for fewer."
        )
    if records is None and not cheap:
        raise InputError("plan needs the records (--records), or the results of a cheap model (--cheap).")
    generator = np.random.default_rng(seed)
    if records is None:
        values = numeric_columns(frame, find_columns(frame, cheap))
        if (values <= 0).any():
            raise InputError("The cheap model's columns must be peak demands above zero.")
        rows = np.lexsort(values.T)
        responses = torch.tensor(values[rows].T).log()
        names = rows
        motions = []
        scales = np.ones(len(frame))
    else:
        source = RecordSource(_components(records), record_dt, record_unit)
        paired = record_column is None and has_columns(frame, COMPONENT_COLUMNS)
        sides = [
            source.find(frame, column) for column in (COMPONENT_COLUMNS if paired else [record_column or "record"])
        ]
        positions = sides[0]
        scales = scale_factors(frame, scale_column)
        source.require_distinct(np.unique(sides))
        # Sorted, so that the order of the table's rows changes nothing.
        rows = np.lexsort((scales, positions))
        rows = rows[np.sort(generator.permutation(len(rows))[: max(runs, _MOST_COMPARED)])]
        names = positions[rows]
        known = (
            (None if period is None else checked_period(period)),
            None if pushover is None else read_pushover(pushover),
        )
        motions = source.motions(np.concatenate([side[rows] for side in sides]))
        responses = prior_responses(motions, torch.tensor(scales[rows]).repeat(len(sides)), *known, seed)
        responses = responses.unflatten(1, (len(sides), -1)).mean(1)
    preference = None if target is None else site_preference(target, frame.iloc[rows], motions, scales[rows], period)
    chosen = rows[_spread(responses, names, runs, generator, preference)]
    return (candidates if isinstance(candidates, pd.DataFrame) else frame).iloc[chosen].copy()


def _pairs_in(records: Any) -> list[Any]:
    paired = isinstance(records, Sequence) and all(isinstance(each, RecordPair) for each in records)
    return list(records) if paired else []


def _components(records: Any) -> Any:
    """Both components of each of a list of pairs. Any other records stay as they are."""
    return [record for pair in _pairs_in(records) for record in (pair.h1, pair.h2)] or records


def _spread(
    responses: Tensor, records: np.ndarray, count: int, generator: np.random.Generator, preference: np.ndarray | None
) -> list[int]:
    """One point from each of `count` equal ranges of the ranks of the median response (models, points).

    Of a few drawn in each range, it is the one whose pattern of responses over the models is furthest from those
    already chosen. With a `preference` (points,), fewer are drawn, and in proportion to it.
    """
    median = responses.quantile(0.5, 0)
    order = median.argsort(stable=True).numpy()
    if len(order) >= 2 * count:
        order = order[int(_WEAKEST * len(order)) : int(np.ceil(_STRONGEST * len(order)))]
    shapes = (responses - median).clamp(-1, 1)
    shapes = (shapes - shapes.mean(1, keepdim=True)).mT
    chosen: list[int] = []
    for members in np.array_split(order, count):
        members = generator.permutation(members)
        if preference is not None:
            members = members[np.argsort(generator.exponential(size=len(members)) / preference[members])]
        fresh = members[~np.isin(records[members], records[chosen])]
        drawn = (fresh if len(fresh) else members)[: _DRAWN_PER_RANGE if preference is None else 2]
        distance = torch.cdist(shapes[drawn], shapes[chosen]).amin(1) if chosen else torch.zeros(1)
        chosen.append(int(drawn[int(distance.argmax())]))
    return chosen
