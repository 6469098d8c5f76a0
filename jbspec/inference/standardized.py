"""Estimates in units of standard deviations, and the share of each variable's variance that the model explains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jbspec.data.sample import Array, Moments, Rows
from jbspec.engine.program import evaluate, jacobian
from jbspec.inference.indices import require_common_moments
from jbspec.inference.meanings import Record, cell_record
from jbspec.inference.patterns import model_normal, patterns_of
from jbspec.inference.wald import COLUMNS, wald_table
from jbspec.model.expr import ZERO
from jbspec.model.ir import Cell, Covariance, Group, Mean, Path

if TYPE_CHECKING:
    from jbspec.inference.fit import Fit

# A quantity is held as one vector: its value, then its derivative by each free parameter.


@dataclass(frozen=True, eq=False)
class _Scales:
    """One group's cells, and each variable's total and residual variance."""

    cells: dict[Cell, Array]
    total: dict[str, Array]
    residual: dict[str, Array]


def standardized(fit: Fit) -> list[Record]:
    """Every cell that is not fixed at 0, with all variables scaled to variance 1."""
    records, quantities = [], []
    for group, scales in _scales_by_group(fit, "Standardized estimates"):
        for cell, value in scales.cells.items():
            if isinstance(cell, Path):
                powers = [(scales.total[cell.source], 0.5), (scales.total[cell.target], -0.5)]
            elif isinstance(cell, Mean):
                powers = [(scales.total[cell.variable], -0.5)]
            elif cell.is_variance:
                powers = [(scales.total[cell.first], -1.0)]
            else:
                powers = [(scales.residual[cell.first], -0.5), (scales.residual[cell.second], -0.5)]
            records.append(cell_record(group, cell))
            quantities.append(_times_powers(value, powers))
    return _with_tests(fit, records, quantities)


def r_squared(fit: Fit) -> list[Record]:
    """For each variable that paths lead to, 1 less its residual variance's share of its variance."""
    records: list[Record] = []
    quantities = []
    for group, scales in _scales_by_group(fit, "R-squared values"):
        explained = {cell.target for cell in scales.cells if isinstance(cell, Path)}
        for variable in (each for each in scales.total if each in explained):
            records.append({"group": group.name, "variable": variable})
            total = scales.total[variable]
            quantities.append(_times_powers(total - scales.residual[variable], [(total, -1.0)]))
    return _with_tests(fit, records, quantities)


def _scales_by_group(fit: Fit, what: str) -> Iterator[tuple[Group, _Scales]]:
    require_common_moments(fit, what, identified=False)
    for group, solved, people in zip(fit.model.groups, fit.solution.model.groups, fit.sample.groups, strict=True):
        yield group, _scales(fit, group, solved, people)


def _scales(fit: Fit, group: Group, solved: Group, people: Rows | Moments) -> _Scales:
    moments, normal = model_normal(group, fit.values, patterns_of(people, group.observed[:1], group.predictors))
    exprs = [cell.value for cell in solved.cells]
    values = np.hstack([evaluate(exprs, fit.values), jacobian(exprs, fit.solution.names, fit.values)])
    cells = {cell: value for cell, value in zip(group.cells, values, strict=True) if cell.value is not ZERO}
    at = {variable: index for index, variable in enumerate(moments.variables)}
    effects, covariance = moments.total[0], normal.total_covariance
    total, residual = np.zeros((2, len(at), values.shape[1]))
    for cell, value in cells.items():
        if isinstance(cell, Path):
            total += np.outer(2 * effects[:, at[cell.target]] * covariance[at[cell.source]], value)
        elif isinstance(cell, Covariance):
            total += np.outer((2 - cell.is_variance) * effects[:, at[cell.first]] * effects[:, at[cell.second]], value)
            residual[at[cell.first]] += value * cell.is_variance
    total[:, 0] = covariance.diagonal()
    return _Scales(cells, dict(zip(at, total, strict=True)), dict(zip(at, residual, strict=True)))


def _times_powers(quantity: Array, powers: list[tuple[Array, float]]) -> Array:
    """Undefined unless each variance that is raised to a power is positive."""
    for variance, power in powers:
        if not variance[0] > 0:
            return np.full_like(quantity, np.nan)
        slopes = quantity[1:] + quantity[0] * power * (variance[1:] / variance[0])
        # Terms that cancel, as for the variance of a variable that nothing explains, leave no trace of rounding.
        slopes[abs(slopes) < 1e-12 * abs(quantity[1:])] = 0
        quantity = np.append(quantity[0], slopes) * variance[0] ** power
    return quantity


def _with_tests(fit: Fit, records: list[Record], quantities: list[Array]) -> list[Record]:
    if not records:
        return []
    table = np.array(quantities)
    ses = np.where(np.isnan(table[:, 0]), np.nan, fit.standard_errors(np.nan_to_num(table[:, 1:])))
    tests = wald_table(table[:, 0], ses).tolist()
    return [record | dict(zip(COLUMNS, row, strict=True)) for record, row in zip(records, tests, strict=True)]
