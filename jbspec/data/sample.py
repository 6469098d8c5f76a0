"""Checked arrays: what the estimator and the emitters get from a data file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Rows:
    """One group's people. Only observed variables may be NaN, and everyone has at least one of those."""

    columns: tuple[str, ...]  # the model group's `columns`, in that order
    values: Array  # columns by people
    positions: NDArray[np.intp]  # each person's row in the wide input table, from 0

    @property
    def n(self) -> int:
        return int(self.values.shape[1])

    def take(self, columns: Sequence[str]) -> Array:
        return self.values[[self.columns.index(column) for column in columns]]

    def select(self, people: NDArray[np.intp] | slice) -> Rows:
        return Rows(self.columns, self.values[:, people], self.positions[people])


@dataclass(frozen=True, eq=False)
class Moments:
    """One group's summary data."""

    columns: tuple[str, ...]  # in a Sample: the model group's `columns`, in that order
    covariance: Array  # with divisor n, the maximum likelihood estimate
    means: Array | None
    n: int


@dataclass(frozen=True, eq=False)
class Sample:
    """The data of one model, group by group in the model's order."""

    groups: tuple[Rows | Moments, ...]
    n_left_out: int = 0
    ids: Sequence[object] | None = None  # the id of every input row, if the model names an id column
    notices: tuple[str, ...] = ()  # what was done: rows left out and why, times filled, codings
    warnings: tuple[str, ...] = ()  # what the user should check
    index: Any = None  # of the DataFrame, if its rows are the people

    @property
    def n(self) -> int:
        return sum(group.n for group in self.groups)
