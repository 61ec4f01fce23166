"""The exported checkpoint: tensors and JSON-like values, opened without running anything that the file names."""

import hashlib
import io
import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from torchseis._files import PathLike, atomic_path
from torchseis.emulators._migration import with_gpytorch_names
from torchseis.emulators._modules import plain_settings, restored_settings, signature
from torchseis.emulators._registry import REGISTERED, UnknownClass, class_key, create, emulator_class
from torchseis.emulators._runs import Runs
from torchseis.emulators.joint._collapse_format2 import Format2Collapse
from torchseis.errors import CheckpointError, InputError

if TYPE_CHECKING:
    from torchseis.emulators._emulator import Emulator

FORMAT = "torchseis.emulator"
VERSION = 3
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")


def packed(emulator: "Emulator") -> dict[str, Any]:
    """What an exported file holds."""
    content = {
        **class_and_settings(emulator),
        "state": {name: value.detach().cpu() for name, value in emulator.state_dict().items()},
        **describe(emulator),
    }
    return {"format": FORMAT, "version": VERSION, "sha256": digest(content), **content}


def class_and_settings(emulator: "Emulator") -> dict[str, Any]:
    """How a checkpoint describes an emulator before its training. It refuses one that cannot be so described."""
    name = type(emulator).__name__
    if (kind := class_key(emulator)) is None:
        raise InputError(
            f"Cannot export a {name} until it is registered. Put @torchseis.register above the class. If the class has "
            "been defined again, as when a notebook's cell is run twice, fit a new instance of it."
        )
    try:
        return {"class": kind, "settings": plain_settings(emulator.arguments)}
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot export a {name}: its arguments must be numbers, text, lists, dicts and modules ({error})."
        ) from error


def save(emulator: "Emulator", path: PathLike) -> None:
    # torch reports a full disk as an obscure RuntimeError, so it writes to memory and Python writes the file.
    buffer = io.BytesIO()
    content = packed(emulator)
    if REGISTERED in repr([content["class"], content["settings"]]) and "unfinished" not in emulator.provenance:
        _check_restored(emulator, content, path)
    torch.save(content, buffer)
    with atomic_path(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


@torch.no_grad()
def _check_restored(emulator: "Emulator", content: dict[str, Any], path: PathLike) -> None:
    """A user's class may keep what it has learnt in a plain attribute, which a checkpoint would lose."""
    points = emulator.runs.points[:20]
    advice = "Keep all that it learns in parameters or buffers, and create those in `build`."
    try:
        restored = unpacked(dict(content), path)(points.cpu()).quantile([0.16, 0.84])
    except (AttributeError, CheckpointError, TypeError) as error:
        raise InputError(f"{emulator.name} would not load again ({error.__cause__ or error}). {advice}") from error
    if not torch.allclose(restored, emulator(points).quantile([0.16, 0.84]).cpu(), rtol=1e-6, atol=0):
        raise InputError(f"{emulator.name} would predict other values once it is loaded. {advice}")


def load(path: PathLike) -> "Emulator":
    """Open a saved emulator, on the CPU. The file is read as plain data, so it cannot run any code.

    Args:
        path: A checkpoint from `Emulator.save` or from a fit, or a folder that holds `model.ckpt`.

    Returns:
        The trained emulator, with its training runs and its `metrics`.

    Raises:
        CheckpointError: The file is missing, damaged or from a newer release; or it holds a class of your own that has
            not been registered.

    Example:
        >>> import numpy as np, pandas as pd, torchseis
        >>> sa = np.geomspace(0.1, 2, 30)  # A made-up table of 30 analyses.
        >>> drift = 0.01 * sa * np.random.default_rng(0).lognormal(0, 0.3, 30)
        >>> runs = pd.DataFrame({"sa": sa, "drift": drift})
        >>> model = torchseis.fit(runs, ["sa"], ["drift"], model="cloud")
        >>> model.save("model.ckpt")
        >>> loaded = torchseis.load("model.ckpt")
        >>> loaded.name, loaded.schema.input_names, loaded.schema.output_names
        ('cloud', ['sa'], ['drift'])
    """
    file = Path(path) / "model.ckpt" if Path(path).is_dir() else Path(path)
    return unpacked(_read(file), file)


def unpacked(content: Any, file: PathLike) -> "Emulator":
    """The inverse of `packed`. Errors name the `file`."""
    content = _checked(content, file)
    try:
        if content["class"] == "VariationalGP" and "encoder" not in content["settings"]:
            from torchseis.emulators.svgp._migration import migrated

            content = migrated(content)
        emulator = emulator_class(str(content["class"]))(**restored_settings(content["settings"]))
        state = _migrated(content)
        _rebuild(emulator, content, state, torch.device("cpu"))
        emulator.load_state_dict(state)
        if state.keys() != content["state"].keys():
            for part in emulator.modules():
                getattr(part, "_complete", lambda: None)()
    except UnknownClass as error:
        raise CheckpointError(f"{file} {error}") from None
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise CheckpointError(f"{file} does not hold a whole emulator ({error!r}). Export it again.") from error
    emulator._forget_all()
    return emulator.eval()


def describe(emulator: "Emulator") -> dict[str, Any]:
    """What a trained emulator holds besides its settings, parameters and buffers, as plain data."""
    return {
        "runs": emulator.runs.to(torch.device("cpu")).to_plain(),
        "seed": emulator.seed,
        "dependence": emulator.dependence_kind,
        "validation": emulator.validation,
        "provenance": json.loads(json.dumps(emulator.provenance, default=str)),
    }


def adopt(emulator: "Emulator", source: dict[str, Any], state: dict[str, Tensor]) -> None:
    """Make an emulator ready for the `state` of the one that `source` describes, by taking that one's runs."""
    device = torch.device("cpu")
    if emulator._data is not None:
        own = describe(emulator)
        device = emulator.runs.inputs.device
        if all(digest(own[key]) == digest(source[key]) for key in ("runs", "seed", "dependence")):
            if _shapes(state) == _shapes(emulator.state_dict()):
                emulator.validation = source["validation"]
                emulator.provenance = dict(source["provenance"])
                return
            if state.keys() != emulator.state_dict().keys():
                return  # Only a part is loaded, or PyTorch names the keys that do not match.
    trial = _rebuild(create(emulator), source, state, device)
    if type(trial) is not type(emulator) or _shapes(trial.state_dict()) != _shapes(state):
        raise InputError(
            f"The state is not the whole of a {emulator.name} emulator with these settings, and it comes from another "
            "fit. Load it into an emulator of its own kind, or use `save` and `torchseis.load`."
        )
    _rebuild(emulator, source, state, device)._forget_all()


def _shapes(state: dict[str, Tensor]) -> dict[str, torch.Size]:
    return {name: value.shape for name, value in state.items()}


def _rebuild(
    emulator: "Emulator", source: dict[str, Any], state: dict[str, Tensor], device: torch.device
) -> "Emulator":
    """Build every part for the runs of `source`, in the shapes that `state` has."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They were given when it was fitted.
        emulator = emulator.prepare(Runs.from_plain(source["runs"]).to(device), source["seed"], source["dependence"])
    if "collapse.surface.weights" in state:  # Also if a later release has saved it again.
        emulator.collapse = Format2Collapse(emulator.runs, state).to(device)  # type: ignore[assignment]
    for name, buffer in list(emulator.named_buffers()):
        if name in state:
            owner, _, attribute = name.rpartition(".")
            setattr(emulator.get_submodule(owner), attribute, buffer.new_empty(state[name].shape))
    emulator.validation = source["validation"]
    emulator.provenance = dict(source["provenance"])
    return emulator


def digest(content: Any) -> str:
    """The SHA-256 of nested tensors, modules and JSON-like values."""

    def tensor(value: Tensor | nn.Module) -> Any:
        if isinstance(value, nn.Module):
            return signature(value)
        data = value.detach().cpu().contiguous().numpy().tobytes()
        return [str(value.dtype), list(value.shape), hashlib.sha256(data).hexdigest()]

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=tensor).encode()).hexdigest()


def _read(file: Path) -> Any:
    if not file.is_file():
        raise CheckpointError(f"There is no checkpoint {file}. Give the model.ckpt that `torchseis fit` exported.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return torch.load(file, map_location="cpu", weights_only=True)
    except PermissionError:
        raise
    except Exception as error:  # The unpickler and the zip reader raise nearly every kind.
        if file.suffix.lower() in _TABLES:
            raise CheckpointError(
                f"{file} looks like a table, not a checkpoint. Run `torchseis fit` on it, and give its model.ckpt."
            ) from error
        raise CheckpointError(
            f"{file} is truncated, damaged or not a torchseis checkpoint. Copy it again, or export it again."
        ) from error


def _checked(content: Any, file: PathLike) -> dict[str, Any]:
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        resumable = isinstance(content, dict) and "pytorch-lightning_version" in content
        kind = "a Lightning checkpoint, which can only resume training" if resumable else "not from torchseis"
        raise CheckpointError(f"{file} is {kind}. Give the model.ckpt that `torchseis fit` exported.")
    version = content.pop("version", None)
    if not isinstance(version, int) or not 1 <= version <= VERSION:
        raise CheckpointError(
            f"{file} has format version {version!r}, and this release opens versions up to {VERSION}. "
            "Upgrade torchseis."
        )
    try:
        whole = content.pop("sha256") == digest(content)
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError):
        whole = False
    if not whole:
        raise CheckpointError(f"{file} is damaged: its checksum does not match. Copy it again, or export it again.")
    return content | {"version": version}


def _migrated(content: dict[str, Any]) -> dict[str, Tensor]:
    """The state, as the present version holds it."""
    kind = content["class"]
    settings = content["settings"]
    if kind == "Hurdle":
        kind = settings["emulator"]
        settings = settings["settings"]
    if kind in ("Auto", "GaussianProcess"):
        return with_gpytorch_names(content["state"], settings.get("trend") == "linear")
    return dict(content["state"])
