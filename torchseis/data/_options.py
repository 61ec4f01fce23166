"""The options that say how a table is laid out, which every command that reads runs takes."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypedDict, cast

from torchseis.errors import InputError

LAYOUTS = ("long", "wide", "pairs", "capacities")
TREATMENTS = ("collapse", "censored", "missing")


class TableOptions(TypedDict, total=False):
    """The options that say how a table of runs is laid out, and how its runs count.

    Each is a keyword argument of the functions that read runs, a flag of their commands, and a config key under `data`.

    Attributes:
        layout: "long" has one run a row. "wide" has a column for each record, or a row for each record and a column for
            each level. "pairs" has an IM column and an EDP column for each record. "capacities" lists each record's
            collapse intensity. By default the layout is recognised, and an ambiguous table is refused.
        transpose: Whether the names run down the first column, with a run in each of the others. By default this is
            recognised.
        sheet: The name of the sheet, for a workbook that has tables on several.
        decimal: "." or ",", for a file in which `1,234` could be read either way.
        encoding: The name of the encoding, for text that is not in UTF-8, UTF-16 or Windows-1252.
        join: One or more other tables, such as the records' properties, whose columns are added to the runs. Each is a
            path or a DataFrame.
        key: The columns to join by, each as a name or as `OURS=THEIRS`. By default, the one that both tables have.
        logarithms: Columns that hold logarithms, which are undone, so that `lnSa` becomes `Sa`. They are natural ones,
            unless the name is such as `log10Sa`.
        multiply: By column, a number or another column to multiply it by, as in `{"pga": "scale"}`.
        absolute: Columns whose signs are dropped.
        largest: New columns, each the largest of some others, as in `{"drift": ["drift_*"]}`.
        where: Conditions that a row must meet to be kept, such as "soil=C,D", "building!=B2" or "sa<=2".
        categorical: Inputs whose numbers are labels. An input of text is a category in any case.
        survived: A 0/1 column that is 0 for a collapse, in place of `collapse`.
        converged: A 0/1 column that is 0 for a run that failed.
        failed: How to count runs that failed: as "collapse", as "censored" (the demand is known only to be large), or
            as "missing". By default, results show the range from missing to collapse.
        stripe_runs: How many runs each stripe had, if those that failed or collapsed were left out of the table.
        zero_below: An EDP of at most this size counts as zero. Give one number, or one for each column by name. By
            default, zeros and round-off count as zero if they come with weak shaking.
    """

    layout: str | None
    transpose: bool | None
    sheet: str | None
    decimal: str | None
    encoding: str | None
    join: Any
    key: str | Sequence[str] | None
    logarithms: str | Sequence[str] | None
    multiply: Mapping[str, float | str] | None
    absolute: str | Sequence[str] | None
    largest: Mapping[str, str | Sequence[str]] | None
    where: str | Sequence[str] | None
    categorical: str | Sequence[str] | None
    survived: str | None
    converged: str | None
    failed: str | None
    stripe_runs: int | None
    zero_below: float | Mapping[str, float] | None


NAMES = tuple(TableOptions.__annotations__)


def checked_options(options: Mapping[str, Any]) -> TableOptions:
    """Those that are given, with each choice in its one spelling."""
    for name in options:
        if name not in NAMES:
            advice = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, NAMES, 1))
            raise TypeError(f"There is no argument {name!r}.{advice}")
    given = {name: value for name, value in options.items() if value is not None}
    for name, choices in (("layout", LAYOUTS), ("failed", TREATMENTS)):
        if name in given:
            text = str(given[name]).strip().lower()
            given[name] = "collapse" if text in ("collapses", "collapsed") else text
            if given[name] not in choices:
                raise InputError(f"{name} is {options[name]!r}. Choose one of: {', '.join(choices)}.")
    for name, example in (("multiply", "{'pga': 'scale'}"), ("largest", "{'drift': ['drift_*']}")):
        if not isinstance(given.get(name, {}), Mapping):
            raise InputError(f"{name} is {given[name]!r:.80}. Give a mapping by column, such as {example}.")
    if type(count := given.get("stripe_runs", 1)) is not int or not 0 < count <= 100_000:
        raise InputError(f"stripe_runs is {count!r}, but must be a whole number from 1 to 100,000.")
    return cast(TableOptions, given)


def as_names(given: Any) -> list[str]:
    """One name, several or none."""
    if given is None:
        return []
    return [str(name) for name in given] if hasattr(given, "__iter__") and not isinstance(given, str) else [str(given)]
