"""The `data:` block."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jbspec.data.sample import Moments
from jbspec.model.recipe import TEXT_OPTIONS, DataRecipe, LongFormat, Visits
from jbspec.readers.spec import keys
from jbspec.readers.spec.fields import Field


@dataclass(frozen=True)
class SummaryData:
    """Summary data written in the spec. Data that the user gives take their place."""

    groups: tuple[Moments, ...]

    def __call__(self, source: Any) -> Any:
        return self.groups if source is None else source


def read_recipe(block: Field | None) -> DataRecipe:
    if block is None:
        return DataRecipe()
    fields = {"file": block} if block.is_scalar else block.fields(keys.DATA)
    if "file" in fields and "summary" in fields:
        block.note("give either `file` or `summary`, not both.")
    settings = {}
    for key, field in fields.items():
        with field.noting():
            settings["loader" if key == "summary" else key] = _setting(key, field)
    return DataRecipe(**settings)


def _setting(key: str, field: Field) -> Any:
    match key:
        case "file":
            return str(Path(field.where.file).parent / field.text()) if field.where else field.text()
        case "missing":
            return tuple(item.code() for item in field.items())
        case "listwise":
            return field.flag()
        case "long":
            return LongFormat(**{key: each.text() for key, each in _with(field, keys.LONG, "id", "time").items()})
        case "visits":
            return tuple(map(_visits, field.items()))
        case "summary":
            return SummaryData(tuple(map(_moments, [field] if field.is_block else field.items())))
    choices = TEXT_OPTIONS[key].choices
    return field.choice(choices) if choices else field.text()


def _with(block: Field, known: Mapping[str, Any], *required: str) -> dict[str, Field]:
    fields = block.fields(known)
    if lacking := [key for key in required if key not in fields]:
        raise block.error(f"`{block.key}` needs {' and '.join(f'`{key}`' for key in lacking)}.")
    return fields


def _visits(block: Field) -> Visits:
    fields = _with(block, keys.VISITS, "outcome")
    visits = Visits(fields["outcome"].names(), fields["time"].names() if "time" in fields else ())
    if len(visits.times) not in (0, len(visits.outcomes)):
        raise block.error(f"there are {len(visits.outcomes)} outcomes but {len(visits.times)} times. Give one each.")
    return visits


def _moments(block: Field) -> Moments:
    fields = _with(block, keys.SUMMARY, "variables", "n", "covariances")
    variables, n = fields["variables"].names(), fields["n"].number()
    if n < 2 or not n.is_integer():
        raise fields["n"].error("`n` must be a whole number of 2 or more.")
    rows, size = [[each.number() for each in row.items()] for row in fields["covariances"].items()], len(variables)
    if [len(row) for row in rows] not in ([size] * size, list(range(1, size + 1))):
        raise fields["covariances"].error(f"give {size} rows: the whole matrix, or its lower triangle.")
    matrix = np.array([[rows[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]).reshape(size, size)
    if any(row != matrix[i, : len(row)].tolist() for i, row in enumerate(rows)):
        raise fields["covariances"].error("this matrix is not symmetric. Correct it, or give its lower triangle.")
    means = np.array([each.number() for each in fields["means"].items()]) if "means" in fields else None
    if means is not None and len(means) != size:
        raise fields["means"].error(f"there are {size} variables but {len(means)} means. Give one each.")
    unbiased = "divisor" not in fields or fields["divisor"].choice(keys.DIVISORS) == "n-1"
    return Moments(variables, matrix * ((n - 1) / n) if unbiased else matrix, means, int(n))
