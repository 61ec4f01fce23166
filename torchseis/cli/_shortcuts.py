"""Short forms of LightningCLI's options, so that a first fit needs no YAML."""

import json
import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from torchseis.cli._run_config import for_trained, of_fits, with_settings
from torchseis.cli._table_options import FLAGS, option_value, takes_many
from torchseis.cli._usage import flags
from torchseis.errors import InputError, warn

_POSITIONAL = {
    "fit": ["data.table"],
    "validate": ["model.checkpoint"],
    "test": ["model.checkpoint", "data.table"],
    "predict": ["model.checkpoint", "data.table"],
}
_TEXT = {f"--{name}": f"data.{name}" for name in ("collapse", "group", "im", "priors", "population", "replications")}
_TEXT |= {
    f"--{name}": f"data.{name}" for name in ("records", "pushover", "record_column", "scale_column", "record_unit")
}
_PLAIN = {"--seed": "data.seed", "--folds": "data.folds", "--dependence": "model.dependence"}
_PLAIN |= {"--period": "data.period", "--record_dt": "data.record_dt"}
_NAMES = {f"--{name}": f"data.{name}" for name in ("inputs", "outputs", "linear", "cheap", "ignore_lines")}
_PAIRS = {"--units": "data.units", "--collapse_limit": "data.collapse_limit"}
_NUMBERS = {"--quantiles": "quantiles", "--thresholds": "thresholds"}
_SHORT = _TEXT | _PLAIN | _NAMES | _PAIRS | _NUMBERS
_LIGHTNING = {"--config", "--print_config", "--out", "--ckpt_path", "--data", "--model", "--trainer"}
_LIGHTNING |= {"--seed_everything", "--optimizer"}


def expand(arguments: Sequence[str]) -> list[str]:
    """Rewrite the short forms as LightningCLI's options, which come last so that they override any config file."""
    command, *rest = arguments
    kept = [command]
    expanded = []
    positional = list(_POSITIONAL[command])
    table: dict[str, list[str]] = {}
    # A fit's config, or Lightning's own flag, names the checkpoint. The one file that is left is then the table.
    named = command != "fit" and (of_fits(rest) or any(word.partition("=")[0] == "--ckpt_path" for word in rest))
    while rest:
        word = rest.pop(0)
        flag, equals, attached = word.partition("=")
        if named and len(positional) == 2 and not word.startswith("-") and not _is_checkpoint(word):
            positional.pop(0)
        if not word.startswith("-"):
            if not positional:
                raise InputError(f"Unexpected argument {word!r}. See torchseis {command} --help.")
            # As a path, so that a file named 2024 or null is not read as YAML.
            path = word if re.search(r"[a-zA-Z].*[./]|[./].*[a-zA-Z]{2}|\\", word) else f"./{word}"
            expanded.append(_option(positional.pop(0), path))
            continue
        if flag[2:] in FLAGS and flag in flags(command):
            table.setdefault(flag[2:], []).extend(_table_words(flag, [attached] if equals else [], rest))
            continue
        if flag.startswith("--") and flag not in _SHORT and flag.partition(".")[0] not in _LIGHTNING:
            advice = "".join(f"Did you mean {near}? " for near in get_close_matches(flag, flags(command), 1))
            raise InputError(f"{command} has no option {flag}. {advice}See torchseis {command} --help.")
        values = [attached] if equals else []
        many = flag in _NAMES | _PAIRS | _NUMBERS
        while rest and not _is_flag(rest[0]) and (many or not values) and flag != "--print_config":
            values.append(rest.pop(0))
        if many and positional and len(values) > 1 and Path(values[-1]).suffix and Path(values[-1]).is_file():
            raise InputError(f"{values[-1]} is taken as a value of {flag}. Put the file before the options.")
        if flag in _SHORT and not values:
            raise InputError(f"{flag} needs a value. See torchseis {command} --help.")
        if flag in _TEXT:
            expanded.append(_option(_TEXT[flag], values[0]))
        elif flag == "--ckpt_path" and command != "fit" and values:
            expanded.append(_option("model.checkpoint", values[0]))
        elif flag in _PLAIN:
            expanded.append(f"--{_PLAIN[flag]}={values[0]}")
        elif many and not re.fullmatch(r"\[.*\]|\{.*\}", " ".join(values)):
            expanded.append(_option(_SHORT[flag], collection(flag, values)))
        elif many:
            expanded.append(f"--{_SHORT[flag]}={' '.join(values)}")
        elif flag == "--model" and values and re.fullmatch(r"[\w.-]+(?<!\.yaml)(?<!\.yml)(?<!\.json)", values[0]):
            expanded.append(f"--model.emulator={values[0]}")
        else:
            kept += [word] if equals else [word, *values]
    for name, words in table.items():
        value = option_value(name, words if takes_many(name) else words[-1]) if words else True
        expanded.append(_option(f"data.{name}", value))
    if command == "fit":
        return with_settings(kept + expanded)
    other_table = not positional or any(word.startswith("--data.table") for word in kept)
    if command == "test" and of_fits(kept) and not other_table:
        warn(
            "The config's table is the one that the emulator was trained on, so these scores are optimistic. Name a "
            "table of other runs, or use `torchseis validate`."
        )
    return for_trained(kept, other_table) + expanded


def _is_checkpoint(word: str) -> bool:
    return word.endswith(".ckpt") or Path(word, "model.ckpt").is_file()


def _table_words(flag: str, words: list[str], rest: list[str]) -> list[str]:
    """The values of a flag that says how the table is kept, which are taken from the start of `rest`."""
    if not FLAGS[flag[2:]][0]:
        if words:
            raise InputError(f"{flag} takes no value. Write it alone, or leave it out.")
        return []
    while rest and not _is_flag(rest[0]) and (takes_many(flag[2:]) or not words):
        words.append(rest.pop(0))
    if not words:
        raise InputError(f"{flag} needs a value. See --help.")
    return words


def _is_flag(word: str) -> bool:
    return word.startswith("--") or word == "-c"


def _option(key: str, value: object) -> str:
    """The value goes inside JSON, so that a name such as `null`, `1e3` or `a: b` stays text."""
    section, _, name = key.rpartition(".")
    return f"--{section}={json.dumps({name: value})}" if section else f"--{name}={json.dumps(value)}"


def collection(flag: str, values: list[str]) -> object:
    """The names, numbers or pairs that the words after a flag give."""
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
