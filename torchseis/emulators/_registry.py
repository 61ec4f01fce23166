"""The table of emulator classes, and the short names that users choose them by."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar, overload

from torchseis.errors import InputError

if TYPE_CHECKING:
    from torchseis.emulators._emulator import Emulator

# A checkpoint names its class by one of these keys, and can make torchseis import nothing else.
CLASSES = {
    "Auto": "auto",
    "BayesianKriging": "bea",
    "CensoredCloud": "_censored_cloud",
    "Cloud": "_cloud",
    "DRSM": "drsm",
    "GaussianProcess": "gp._emulator",
    "Hybrid": "hybrid",
    "KCDE": "_kcde",
    "SPCE": "spce",
    "VariationalGP": "svgp",
    "Hurdle": "_zeros",
}

_STOCHASTIC_KRIGING = {"trend": "linear", "kernel": "power_exponential", "estimator": "likelihood"}
PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "auto": ("Auto", {}),
    "cloud": ("Cloud", {}),
    "gp": ("GaussianProcess", {"noise": "constant"}),
    "gp_ramp": ("GaussianProcess", {"noise": "ramp", "estimator": "likelihood"}),
    "pr_se": ("GaussianProcess", {"noise": "replications", **_STOCHASTIC_KRIGING}),
    "er_se": ("GaussianProcess", {"noise": "residuals", **_STOCHASTIC_KRIGING}),
    "svgp": ("VariationalGP", {}),
    "bea": ("BayesianKriging", {}),
    "spce": ("SPCE", {}),
    "drsm": ("DRSM", {}),
    "kcde": ("KCDE", {}),
}
# The presets need only a table. The hybrid emulator needs records or a cheap model too, and censored cloud
# analysis a collapse limit.
NAMES: dict[str, tuple[str, dict[str, Any]]] = PRESETS | {
    "hybrid": ("Hybrid", {}),
    "censored_cloud": ("CensoredCloud", {}),
}


# A checkpoint marks the key of a user's class, so that no class of a later release can be taken for it.
REGISTERED = "registered:"
_registered: dict[str, type["Emulator"]] = {}
_Class = TypeVar("_Class", bound=type)


class UnknownClass(Exception):
    """A checkpoint names a class that is not known. The message follows the file's name."""


@overload
def register(cls: _Class, *, name: str | None = None) -> _Class: ...
@overload
def register(*, name: str | None = None) -> Callable[[_Class], _Class]: ...
def register(cls: Any = None, *, name: str | None = None) -> Any:
    """Make a class of your own known by name, so that it can be chosen, saved and loaded like those of torchseis.

    Use it as a decorator, `@torchseis.register` or `@torchseis.register(name="fan")`, or call it on the class. A
    checkpoint holds the name and never the code, so a program must register the class before it loads one. On the
    command line, `--plugin FILE.py` imports the file that does so.

    Args:
        cls: A subclass of `torchseis.emulators.Emulator`. Or the class of a kernel, a mean or another `nn.Module` that
            an emulator takes as a setting, which must keep each argument as an attribute of the same name.
        name: Letters, digits, `_` and `-`, in any letter case. By default, that of the class.

    Returns:
        The class itself.

    Example:
        >>> import numpy as np, pandas as pd, torch, torchseis
        >>> from torchseis.distributions import Normal, Prediction
        >>> from torchseis.emulators import Emulator, Stage
        >>> @torchseis.register(name="line")
        ... class Line(Emulator):
        ...     def build(self):
        ...         inputs, edps = self.runs.z.shape[1], self.runs.y.shape[1]
        ...         self.slopes = torch.nn.Parameter(torch.zeros(inputs, edps, dtype=torch.float64))
        ...         self.log_scatter = torch.nn.Parameter(torch.zeros(edps, dtype=torch.float64))
        ...     def predict_encoded(self, z):
        ...         return Prediction(Normal(z @ self.slopes, self.log_scatter.exp()))
        ...     def loss(self):
        ...         return -self.predict_encoded(self.runs.z).marginal.log_prob(self.runs.y).mean()
        ...     def stages(self):
        ...         yield Stage("likelihood", [self.slopes, self.log_scatter], self.loss)
        >>> sa = np.geomspace(0.1, 2, 30)  # A made-up table of 30 analyses.
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> torchseis.fit(runs, ["sa"], ["drift"], model="line").save("line.ckpt")
        >>> round(torchseis.load("line.ckpt").predict({"sa": 1.0}).median.item(), 3)
        0.01
    """
    from torch.nn import Module

    from torchseis.emulators._emulator import Emulator
    from torchseis.emulators._modules import register_module

    if cls is None:
        return partial(register, name=name)
    if not isinstance(cls, type) or not issubclass(cls, Module):
        advice = f" To give a name, write register(name={cls!r})." * isinstance(cls, str)
        raise InputError(f"register takes a subclass of Emulator or of nn.Module, not {cls!r}.{advice}")
    name = cls.__name__ if name is None else name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"The name {name!r} must be letters, digits, _ and -.")
    if not issubclass(cls, Emulator):
        register_module(cls, name)
        return cls
    key = REGISTERED + name.lower()
    taken = _registered.get(key, cls)  # A notebook defines the same class again each time that its cell is run.
    built_in = name.lower() in NAMES and key not in _registered
    if built_in or (taken.__module__, taken.__qualname__) != (cls.__module__, cls.__qualname__):
        raise InputError(f"There already is an emulator {name!r}. Give register another name.")
    _registered[key] = cls
    NAMES[name.lower()] = (key, {})
    return cls


def emulator_class(key: str) -> type["Emulator"]:
    """The class that a checkpoint names by `key`."""
    if key in _registered:
        return _registered[key]
    if key in CLASSES:
        return getattr(import_module(f"torchseis.emulators.{CLASSES[key]}"), key)
    if key.startswith(REGISTERED):
        raise UnknownClass(
            f"holds the emulator {key.removeprefix(REGISTERED)!r}, which is not part of torchseis. First import the "
            "file that registers it; on the command line, add --plugin FILE.py."
        )
    raise UnknownClass(f"holds an unknown emulator, {key!r}. Upgrade torchseis.")


def class_key(emulator: "Emulator") -> str | None:
    """What a checkpoint calls the emulator's class, if it has a name."""
    kind = type(emulator)
    if kind.__name__ in CLASSES and emulator_class(kind.__name__) is kind:
        return kind.__name__
    return next((key for key, each in _registered.items() if each is kind), None)


def create(model: "str | Emulator") -> "Emulator":
    """An untrained emulator: the one of that name, or one with the settings of the given instance."""
    if not isinstance(model, str) and hasattr(model, "settings"):
        return type(model)(**model.arguments)
    if not isinstance(model, str) or model.strip().lower() not in NAMES:
        raise InputError(
            f"There is no emulator {model!r}. Choose one of: {', '.join(NAMES)}. For one of your own, import the file "
            "that registers it, or add --plugin FILE.py."
        )
    key, settings = NAMES[model.strip().lower()]
    try:
        inspect.signature(emulator_class(key)).bind(**settings)
    except TypeError as error:
        raise InputError(f"The emulator {model!r} is {error}. Give the argument a default, or a value.") from error
    return emulator_class(key)(**settings)


def short_name(emulator: "Emulator") -> str:
    """The first name with the emulator's class and kind of noise, or else its class's."""
    key = class_key(emulator)
    for name, (kind, settings) in NAMES.items():
        if kind == key and settings.get("noise") in (None, emulator.settings.get("noise")):
            return name
    return type(emulator).__name__
