"""Text to Model, one module or folder per language. Each has `read(path, options)`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from jbspec.model.errors import JbspecError, Location
from jbspec.model.ir import Model
from jbspec.model.recipe import DataRecipe

# Imported on use, so that a spec does not pay for the other languages' parsers.
READERS = {
    ".yaml": "spec",
    ".yml": "spec",
    ".json": "spec",
    ".inp": "mplus",
    ".out": "mplus",
    ".lav": "lavaan",
    ".xml": "onyx",
    ".r": "openmx",
    ".rds": "openmx",
}


@dataclass(frozen=True)
class ReadOptions:
    allow_r: bool = False
    model_name: str | None = None  # which of an R file's models
    lavaan_defaults: str | None = None
    group: str | None = None
    # The user's data, as a path or a table. A model whose groups or waves come from the data needs them to be built.
    data: Any = None
    # Applies the user's data flags. `read_model` does so at the end; a reader needs it only to look at the data.
    adjust_recipe: Callable[[DataRecipe], DataRecipe] = lambda recipe: recipe


def read_model(path: Path, options: ReadOptions) -> Model:
    language = READERS.get(path.suffix.lower())
    where = Location(str(path))
    if language is None:
        endings = " ".join(ending.replace(".r", ".R") if ending == ".r" else ending for ending in READERS)
        message = f"this is not a model file that jbspec knows. Its name must end in one of: {endings}"
        raise JbspecError(f"{message}. A data file comes after the model, and for `compare` after --data.", where)
    for flag, value, languages in (
        ("--lavaan-defaults", options.lavaan_defaults, ["lavaan"]),
        ("--group", options.group, ["lavaan", "onyx"]),
        ("--model", options.model_name, ["openmx"]),
    ):
        if value is not None and language not in languages:
            raise JbspecError(f"{flag} applies only to {' and '.join(languages)} files. Leave it out.", where)
    model: Model = import_module(f"{__name__}.{language}").read(path, options)
    return replace(model, data=options.adjust_recipe(model.data))
