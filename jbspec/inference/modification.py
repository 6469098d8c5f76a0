"""Modification indices: the score test for freeing one cell, with the expected information.

A change in one cell moves the observed covariance matrix by a b' + b a', and the mean by a times a function of the
design. So thousands of cells are tested without a model that holds them all, and without their joint information.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, permutations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jbspec.data.sample import Array, Moments, Rows
from jbspec.engine.implied import Implied
from jbspec.engine.program import jacobian
from jbspec.inference.indices import chi_square_p, require_common_moments
from jbspec.inference.meanings import Record, cell_record
from jbspec.inference.patterns import Normal, model_normal, patterns_of
from jbspec.model.expr import ZERO
from jbspec.model.ir import Cell, Covariance, Group, Mean, Path
from jbspec.model.validate import describe

if TYPE_CHECKING:
    from jbspec.inference.fit import Fit

# With less of its information left than this, a freed cell would only repeat what the free parameters do.
LEAST_NEW_INFORMATION = 1e-7


class _Directions(NamedTuple):
    """A column for each cell."""

    a: Array
    b: Array
    mean: Array


class _Slopes(NamedTuple):
    """Derivatives of one group's -2LL by its candidate cells, and by the free directions of the parameters."""

    gradient: Array
    own: Array
    shared: Array  # candidates by free directions
    moves: Array  # of a tied cell along each free direction
    free: Array


def modification_indices(fit: Fit) -> list[Record]:
    """Every fixed or tied cell that could be freed, the largest index first."""
    require_common_moments(fit, "Modification indices")
    model = fit.solution.model
    uses = Counter(label for cell in model.cells() for label in cell.value.names)
    uses.update(label for constraint in model.constraints for label in constraint.slack.names)
    candidates = [list(_candidates(group, uses, model.meanstructure)) for group in model.groups]
    slopes = [_slopes(fit, *each) for each in zip(model.groups, fit.sample.groups, candidates, strict=True)]
    inverse = np.linalg.pinv(sum(each.free for each in slopes), hermitian=True)
    records = []
    for group, cells, (gradient, own, shared, moves, _) in zip(model.groups, candidates, slopes, strict=True):
        follows = shared @ inverse  # how the free parameters give way
        new = own - _dots(follows.T, shared.T)
        for at in np.flatnonzero(new > LEAST_NEW_INFORMATION * own):
            index = float(gradient[at] ** 2 / new[at] / 2 / fit.indices.get("scaling", fit.scaling))
            change = float(-gradient[at] / new[at] * (1 - moves[at] @ follows[at]))
            test = {"mi": index, "p": chi_square_p(index, 1), "expected_change": change}
            records.append(cell_record(group, cells[at]) | test)
    return sorted(records, key=lambda record: -record["mi"])


def _candidates(group: Group, uses: Counter[str], meanstructure: bool) -> Iterator[Cell]:
    modelled = (*group.observed, *group.latent)
    possible: list[Cell] = [
        *(Path(source, target, ZERO) for source, target in permutations(modelled, 2)),
        *(Path(source, target, ZERO) for source in group.predictors for target in modelled),
        *(Covariance(first, second, ZERO) for first, second in combinations_with_replacement(modelled, 2)),
        *(Mean(variable, ZERO) for variable in modelled if meanstructure),
    ]
    listed = {describe(cell): cell for cell in group.cells}
    for cell in (listed.get(describe(cell), cell) for cell in possible):
        if cell.value.kind != "name" or uses[cell.value.label] > 1:
            yield cell


def _directions(cells: Sequence[Cell], moments: Implied, normal: Normal, outcomes: int) -> _Directions:
    at = {variable: index for index, variable in enumerate(moments.variables)}
    effects = moments.total[0, :outcomes]
    a, b = np.zeros((2, outcomes, len(cells)))
    mean = np.zeros((len(normal.coefficients), len(cells)))
    for column, cell in enumerate(cells):
        if isinstance(cell, Path):
            a[:, column], b[:, column] = effects[:, at[cell.target]], normal.covariance[:outcomes, at[cell.source]]
            mean[:, column] = normal.coefficients[:, at[cell.source]]
        elif isinstance(cell, Covariance):
            a[:, column], b[:, column] = (
                effects[:, at[cell.first]],
                effects[:, at[cell.second]] / (1 + cell.is_variance),
            )
        else:
            a[:, column], mean[0, column] = effects[:, at[cell.variable]], 1
    return _Directions(a, b, mean)


def _slopes(fit: Fit, group: Group, people: Rows | Moments, candidates: Sequence[Cell]) -> _Slopes:
    patterns, outcomes = patterns_of(people, group.observed, group.predictors), len(group.observed)
    moments, normal = model_normal(group, fit.values, patterns)
    free = [cell for cell in group.cells if cell.value.names]
    a, b, mean = _directions([*free, *candidates], moments, normal, outcomes)
    observed = Normal(normal.coefficients[:, :outcomes].copy(), normal.covariance[:outcomes, :outcomes])
    if not fit.model.meanstructure:
        mean[0], observed.coefficients[0] = 0, patterns.means
    gradient, own = np.zeros((2, a.shape[1]))
    shared, count = np.zeros((a.shape[1], len(free))), len(free)
    for batch in patterns.batches:
        for precision, weighted, n, design in zip(*batch.under(observed)[:2], batch.counts, batch.design, strict=True):
            ka, kb, zm = precision @ a, precision @ b, design.T @ design @ mean
            gradient += _dots(a, n * kb - weighted.T @ weighted @ b - weighted.T @ design @ mean)
            own += _dots(a, ka) * (n * _dots(b, kb) + _dots(mean, zm)) + n * _dots(a, kb) ** 2
            shared += (a.T @ ka[:, :count]) * (n * b.T @ kb[:, :count] + mean.T @ zm[:, :count])
            shared += n * (a.T @ kb[:, :count]) * (b.T @ ka[:, :count])
    exprs = [cell.value for cell in (*free, *candidates)]
    directions, moves = np.split(jacobian(exprs, fit.solution.names, fit.values) @ fit.solution.root, [count])
    shared = 2 * shared @ directions
    return _Slopes(2 * gradient[count:], 2 * own[count:], shared[count:], moves, directions.T @ shared[:count])


def _dots(left: Array, right: Array) -> Array:
    return np.asarray((left * right).sum(axis=0))
