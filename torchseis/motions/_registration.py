"""A user's own features: registering them, and taking them to another process."""

import math
import pickle
import re
import reprlib
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.machinery import PathFinder
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from torchseis.errors import InputError
from torchseis.motions._feature_names import REGISTERED, Feature, built_in
from torchseis.motions._history import History
from torchseis.motions._record import Array, Record
from torchseis.units import split_component

# The set of features, the short forms that `plan` takes, and the columns of a study's table.
_TAKEN = ("kim_wang", "sa", "sa_avg", "record", "scale", "run", "round", "seed", "collapsed", "reason")


def register_feature(name: str, function: Callable[[Record], float], *, unit: str, power: float | None) -> None:
    """Add a feature, or intensity measure, that every function, command and study then takes by its name.

    A name can be registered again only with the same function or a new version of it, as when a notebook's cell is run
    twice.

    Args:
        name: Letters, digits, `_` and `.`, such as `rms` or `fiv3_1.0`. It cannot be a built-in feature's.
        function: Takes a `Record`, whose accelerations are in m/s², and returns one finite number.
        unit: That number's unit, or "" if it has none.
        power: Scaling a record by s multiplies the feature by s^`power`. It is 1 for an amplitude, 2 for an energy and
            0 for a duration. Give None if there is no such rule, as for an inelastic displacement. Scaling a record to
            the feature then searches for the factor.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z\d_.]{0,99}", name):
        raise InputError(f"{name!r:.120} cannot name a feature. Start with a letter; use letters, digits, '_' and '.'.")
    key = name.lower()
    if _is_taken(key):
        raise InputError(f"The name {name!r} already has a meaning in torchseis. Choose another, such as my_feature.")
    if not callable(function):
        raise InputError(f"The function of the feature {name!r} is {function!r:.80}. Give a function of a Record.")
    if not isinstance(unit, str):
        raise InputError(f"The unit of the feature {name!r} is {unit!r:.80}. Give text such as 'm/s', or '' for none.")
    if power is not None and (isinstance(power, bool) or not isinstance(power, Real) or not math.isfinite(power)):
        raise InputError(
            f"The power of the feature {name!r} is {power!r:.80}. Give 1 for an amplitude, 2 for an energy, 0 if "
            "scaling the record leaves it unchanged, or None if it follows no power of the scale factor."
        )
    earlier = REGISTERED[key].value if key in REGISTERED else None
    if isinstance(earlier, _Call) and _place(earlier.function) != _place(function):
        raise InputError(f"The feature {name!r} is already registered, as {_place(earlier.function)}. Rename one.")
    REGISTERED[key] = Feature(unit, None if power is None else float(power), _Call(name, function), registered=True)


def is_registered(name: str) -> bool:
    """Whether the feature of that name is a user's own."""
    return _key(name) in REGISTERED


class RegisteredFeatures:
    """The registered features among `names`. Unpickling this in another process registers them there too."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._features = {_key(name): REGISTERED[_key(name)] for name in names if is_registered(name)}

    def __getstate__(self) -> dict[str, bytes]:
        return {name: _pickled(name, feature) for name, feature in self._features.items()}

    def __setstate__(self, state: dict[str, bytes]) -> None:
        self._features = {name: pickle.loads(feature) for name, feature in state.items()}
        REGISTERED.update(self._features)


@dataclass(frozen=True)
class _Call:
    """A user's function, whose faults are reported with the record that met them."""

    name: str
    function: Callable[[Record], float]

    def __call__(self, history: History, _: Array) -> float:
        record = history.record
        place = f"The feature {self.name!r} of {f'record {record.name!r}' if record.name else 'a record'}"
        try:
            reply: Any = self.function(record.scaled(1.0))  # A copy, since the function may work in place.
        except Exception as error:
            problem = f"{type(error).__name__}: {str(error)[:500].rstrip('.')}"
            raise InputError(f"{place} raised {problem}. Correct {_place(self.function)}.") from error
        try:
            value = math.nan if isinstance(reply, str | bytes) else float(reply)
        except (TypeError, ValueError, OverflowError, RuntimeError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{place} is {reprlib.repr(reply)}. Make {_place(self.function)} give one finite number.")
        return value


def _key(name: str) -> str:
    return split_component(name.lower())[0]


def _is_taken(key: str) -> bool:
    try:
        return key in _TAKEN or _key(key) != key or built_in(key) is not None
    except InputError:  # It has a built-in form, with numbers that cannot be used.
        return True


def _defined(function: Any) -> Any:
    """What a `def`, `lambda` or `class` statement made: the function inside a `partial`, or an object's class."""
    function = getattr(function, "func", function)
    return function if hasattr(function, "__qualname__") else type(function)


def _place(function: Any) -> str:
    return f"{getattr(_defined(function), '__module__', '')}.{_defined(function).__qualname__}"


def _pickled(name: str, feature: Feature) -> bytes:
    """Code that the other process could not import, such as a script's or a plugin's, goes with the pickle."""
    assert isinstance(feature.value, _Call)
    with ExitStack() as stack:
        for module in _unimportable_beside(getattr(_defined(feature.value.function), "__module__", "")):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(feature)
        except Exception as error:
            raise InputError(
                f"The feature {name!r} cannot be sent to a worker process: {error}. Define its function in a module "
                "that Python can import, or run with --workers 0."
            ) from error


def _unimportable_beside(home: str) -> list[ModuleType]:
    """The loaded modules in the folder of the module `home`, itself included, that are not on Python's path."""
    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in list(sys.modules.items())}
    if not files.get(home):
        return []
    folder = Path(str(files[home])).parent
    beside = [name for name, file in files.items() if isinstance(file, str) and Path(file).parent == folder]
    return [sys.modules[name] for name in beside if sys.modules[name].__name__ == name and not _on_path(name)]


def _on_path(module: str) -> bool:
    return PathFinder.find_spec(module.partition(".")[0]) is not None
