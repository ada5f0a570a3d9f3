"""Finding a model by its name or its path."""

import os
from importlib import resources
from pathlib import Path

from epimedia.errors import InputError, printable, suggest
from epimedia.formats.toml_model import read_model, write_model
from epimedia.model import limits
from epimedia.model.model import Model
from epimedia.tables.text import read_text

ModelLike = Model | str | os.PathLike[str]

_BUILTIN = resources.files(__package__) / "builtin"


def load(model: ModelLike) -> Model:
    """A built-in model by its name, or the model in a TOML file."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"a model is a name, a path or a Model, not {type(model).__name__}")
    if isinstance(model, str) and model in _names():
        text = (_BUILTIN / f"{model}.toml").read_text(encoding="utf-8")
        return read_model(text, model, model)
    path = Path(model)
    if not os.path.lexists(path):
        nearby = [] if len(path.parts) > 1 else _names()
        if os.path.isdir(path.parent):  # noqa: PTH112 (Path.is_dir raises on an overlong name)
            nearby += sorted(map(str, path.parent.glob("*.toml")))
        hint = suggest(str(path), nearby)
        if not hint.startswith("Did"):
            hint = f"The built-in models are {', '.join(_names())}."
        raise InputError(printable(f"no built-in model or file is called '{model}'\n{hint}"))
    if path.suffix.lower() in (".xml", ".sbml", ".ode"):
        raise InputError(f"{path}: this version reads TOML models only, not {path.suffix} files")
    return read_model(read_text(path, limits.FILE_BYTES), str(path), path.stem, path.parent)


def models() -> dict[str, Model]:
    """The built-in models, by the names that `load` takes."""
    return {name: load(name) for name in _names()}


def show(model: ModelLike) -> str:
    """The text of a model file for `model`."""
    return write_model(load(model))


def _names() -> list[str]:
    files = (entry.name for entry in _BUILTIN.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))
