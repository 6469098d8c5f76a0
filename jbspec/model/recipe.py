"""What a model says about its data: where they are, and how a table becomes its sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Visits:
    """Outcome columns and the time column of each, wave by wave. Lets the time of a missed visit be filled."""

    outcomes: tuple[str, ...]
    times: tuple[str, ...]


@dataclass(frozen=True)
class LongFormat:
    """One row per visit. Widening turns a column `y` into `y1`, `y2`, ..., one per wave."""

    id: str
    time: str
    wave: str | None = None


@dataclass(frozen=True)
class DataRecipe:
    file: str | None = None  # already resolved against the model file's folder
    sheet: str | None = None  # a workbook's sheet, or an object in an .RData file
    missing: tuple[float | str, ...] = ()
    id: str | None = None
    long: LongFormat | None = None
    listwise: bool = False
    visits: tuple[Visits, ...] = ()
    # For a language with its own data rules (Mplus's NAMES and DEFINE, the data inside an OpenMx object). It takes
    # what the user gave as data, or None, and returns a table or summary data that `data.prepare` accepts.
    loader: Callable[[Any], Any] | None = field(default=None, compare=False, repr=False)
