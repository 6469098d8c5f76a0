"""The public functions. Each imports what it needs when called, so that `import jbspec` is quick."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jbspec.inference.fit import Fit
    from jbspec.model.ir import Model


def load(
    path: str | PathLike[str],
    data: Any = None,
    *,
    allow_r: bool = False,
    model: str | None = None,
    lavaan_defaults: str | None = None,
    group: str | None = None,
) -> Model:
    """Read and validate a model file in any language that jbspec knows."""
    from jbspec.readers import ReadOptions, read_model

    return read_model(Path(path), ReadOptions(allow_r, model, lavaan_defaults, group, data))


def growth(**keys: Any) -> Model:
    """Build a growth model from the keys of a spec's `growth:` block."""
    from jbspec.readers.spec import model_from_mapping

    return model_from_mapping({"jbspec": 1, "growth": keys})


def fit(model: Model, data: Any = None, *, estimator: str | None = None) -> Fit:
    """Fit a model to a DataFrame or a data file, or to the data that the model names."""
    from jbspec.data.prepare import prepare
    from jbspec.inference.fit import fit_sample

    return fit_sample(model, prepare(model, data), estimator)


def emit(model: Model, target: str) -> str:
    """The model as text for openmx, mplus, lavaan, semopy, onyx or yaml."""
    from jbspec import targets

    return targets.emit(model, target).text
