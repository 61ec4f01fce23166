"""Short forms of LightningCLI's options, so that a first fit needs no YAML."""

import json
import re
from collections.abc import Sequence

from torchseis.errors import InputError

_POSITIONAL = {
    "fit": ["data.table"],
    "validate": ["model.checkpoint"],
    "test": ["model.checkpoint", "data.table"],
    "predict": ["model.checkpoint", "data.table"],
}
_TEXT = {f"--{name}": f"data.{name}" for name in ("collapse", "group", "im", "priors", "population", "replications")}
_PLAIN = {"--seed": "data.seed", "--folds": "data.folds", "--dependence": "model.dependence"}
_NAMES = {f"--{name}": f"data.{name}" for name in ("inputs", "outputs", "linear")}
_PAIRS = {"--units": "data.units", "--collapse_limit": "data.collapse_limit"}
_NUMBERS = {"--quantiles": "quantiles", "--thresholds": "thresholds"}

USAGE = {
    "fit": "torchseis fit TABLE --inputs COLUMN ... --outputs COLUMN ... [--model NAME] [--collapse COLUMN] "
    "[--collapse_limit [COLUMN=]VALUE ...] [--group COLUMN] [--im COLUMN] [--linear COLUMN ...] "
    "[--units COLUMN=UNIT ...] [--priors FILE] [--population TABLE] [--dependence KIND] [--folds K] [--seed N] "
    "[--out FOLDER] [--config FILE]",
    "validate": "torchseis validate CHECKPOINT [--folds K] [--seed N] [--out FILE.json]",
    "test": "torchseis test CHECKPOINT TABLE [--replications FILE.npy] [--out FILE.json]",
    "predict": "torchseis predict CHECKPOINT TABLE [--quantiles P ...] [--thresholds EDP ...] [--out FILE.csv]",
}


def expand(arguments: Sequence[str]) -> list[str]:
    """Rewrite the short forms as LightningCLI's options, which come last so that they override any config file."""
    command, *rest = arguments
    kept, expanded, positional = [command], [], list(_POSITIONAL[command])
    while rest:
        word = rest.pop(0)
        flag, equals, attached = word.partition("=")
        if not word.startswith("-"):
            if not positional:
                raise InputError(f"Unexpected argument {word!r}. Usage: {USAGE[command]}")
            # As a path, so that a file named 2024 or null is not read as YAML.
            expanded.append(
                _option(
                    positional.pop(0), word if re.search(r"[a-zA-Z].*[./]|[./].*[a-zA-Z]{2}", word) else f"./{word}"
                )
            )
            continue
        values = [attached] if equals else []
        many = flag in _NAMES | _PAIRS | _NUMBERS
        while (
            rest and not _is_flag(rest[0]) and (many or not values) and flag not in ("-h", "--help", "--print_config")
        ):
            values.append(rest.pop(0))
        if flag in _TEXT | _PLAIN | _NAMES | _PAIRS | _NUMBERS and not values:
            raise InputError(f"{flag} needs a value. Usage: {USAGE[command]}")
        if flag in _TEXT:
            expanded.append(_option(_TEXT[flag], values[0]))
        elif flag in _PLAIN:
            expanded.append(f"--{_PLAIN[flag]}={values[0]}")
        elif many and not re.fullmatch(r"\[.*\]|\{.*\}", " ".join(values)):
            expanded.append(_option((_NAMES | _PAIRS | _NUMBERS)[flag], _collection(flag, values)))
        elif many:
            expanded.append(f"--{(_NAMES | _PAIRS | _NUMBERS)[flag]}={' '.join(values)}")
        elif flag == "--model" and values and re.fullmatch(r"[\w.-]+(?<!\.yaml)(?<!\.yml)(?<!\.json)", values[0]):
            expanded.append(f"--model.emulator={values[0]}")
        else:
            kept += [word] if equals else [word, *values]
    return kept + expanded


def _is_flag(word: str) -> bool:
    return word.startswith("--") or word in ("-c", "-h")


def _option(key: str, value: object) -> str:
    """The value goes inside JSON, so that a name such as `null`, `1e3` or `a: b` stays text."""
    section, _, name = key.rpartition(".")
    return f"--{section}={json.dumps({name: value})}" if section else f"--{name}={json.dumps(value)}"


def _collection(flag: str, values: list[str]) -> object:
    if len(values) == 1 and "(" not in values[0]:
        values = [value.strip() for value in values[0].split(",")]
    if flag in _NAMES:
        return values
    try:
        if flag in _NUMBERS:
            return [float(value) for value in values]
        if flag == "--collapse_limit" and len(values) == 1 and "=" not in values[0]:
            return float(values[0])
        pairs = dict(value.rsplit("=", 1) for value in values)
        return pairs if flag == "--units" else {name: float(limit) for name, limit in pairs.items()}
    except ValueError as error:
        form = "numbers" if flag in _NUMBERS else "COLUMN=UNIT" if flag == "--units" else "a number, or COLUMN=NUMBER"
        raise InputError(f"{flag} is {' '.join(values)!r}, but takes {form}.") from error
