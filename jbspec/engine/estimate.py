"""Finds the maximum likelihood estimates of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jbspec.data.sample import Array, Rows, Sample
from jbspec.engine.general import GeneralSearch, is_curved
from jbspec.engine.likelihood import Likelihood, compiled, group_data
from jbspec.engine.newton import SAME, Descent
from jbspec.engine.quadratic import Uncertainty
from jbspec.engine.reduction import MixedForm
from jbspec.engine.saturated import Saturated, fit_saturated, inverse, ridge
from jbspec.engine.shapes import roles
from jbspec.engine.solution import Solution
from jbspec.engine.starts import Target, match
from jbspec.model.equalities import substitute_equalities
from jbspec.model.ir import Model


def estimate(model: Model, sample: Sample, start: Mapping[str, float] | None = None) -> Solution:
    """The best optimum that can be found; with `start`, the nearest one, if there is one."""
    model = substitute_equalities(model)
    given = {p.name: p.start for p in model.parameters if p.start is not None}
    given |= {label: float(start[label]) for label in model.parameter_names if label in start} if start else {}
    with np.errstate(all="ignore"):
        fits = _fit_mixed_models(model, sample, given, quick=start is not None)
        solution = _as_solution(model, fits)
        if solution is not None and len(given) == len(model.parameters):
            at_given = Likelihood(model, sample).value(np.array([given[label] for label in model.parameter_names]))
            # On a ridge the model's own parameters carry fewer digits, so only a clear gain counts.
            solution = None if at_given < solution.minus2ll - 50 * SAME else solution
        return _with_ridge(solution or _search(model, sample, given, fits, quick=start is not None), fits)


@lru_cache(maxsize=64)
def _mixed_forms(model: Model) -> list[MixedForm | None]:
    """Where nothing varies by person and no path is curved, the search in the model's own terms does well."""
    curved = is_curved(model)
    return [each.mixed if curved or each.group.definition_variables else None for each in compiled(model)]


def _fit_mixed_models(model: Model, sample: Sample, given: Mapping[str, float], quick: bool) -> list[Saturated]:
    fits: list[Saturated] = []
    tied: dict[str, float] = {}
    for form, rows in zip(_mixed_forms(model), group_data(model, sample), strict=True):
        if form and isinstance(rows, Rows) and (fit := fit_saturated(form, rows, given, tied, quick)):
            fits.append(fit)
            tied |= zip(form.shapes, fit.descent.x[form.shape_part].tolist(), strict=True)
    return fits


def _as_solution(model: Model, fits: list[Saturated]) -> Solution | None:
    """The mixed models' optimum in the model's own parameters, if the two are the same model."""
    inverses = [inverse(fit.chart.form) for fit in fits]
    names = [label for each in inverses for label in each.names]
    same = len(fits) == len(model.groups) and len(names) == len(set(names)) == len(model.parameters)
    if not same or model.constraints or not all(each.exact for each in inverses):
        return None
    values, parts = np.empty(len(names)), []
    for fit, back in zip(fits, inverses, strict=True):
        entries, to_entries = fit.chart.entries(fit.descent.x)
        rows = [model.parameter_names.index(label) for label in back.names]
        values[rows] = back.values.values(entries)[:, 0]
        jacobian = np.zeros((len(names), len(entries)))
        jacobian[rows] = back.values.jacobian(entries)[0] @ to_entries
        parts.append(_uncertainty(model, fit.descent, bool(roles(fit.chart.form).kinked)).mapped(jacobian))
    if not all(p.bounds[0] < value < p.bounds[1] for p, value in zip(model.parameters, values.tolist(), strict=True)):
        return None
    minus2ll, lowest = sum(fit.descent.value for fit in fits), sum(fit.lowest for fit in fits)
    return Solution(
        model,
        values,
        minus2ll,
        Uncertainty(*map(np.hstack, zip(*parts, strict=True))),
        iterations=max(fit.descent.iterations for fit in fits),
        failure=next((fit.descent.failure for fit in fits if fit.descent.failure), None),
        lower_elsewhere=lowest if lowest < minus2ll - 0.01 else None,
    )


def _uncertainty(model: Model, descent: Descent, kinked: bool) -> Uncertainty:
    """At a corner of the likelihood the observed curvature may mean nothing; the expected one then stands in."""
    corner = kinked and descent.quadratic.least_curvature <= 0
    return descent.quadratic.uncertainty(model.information == "observed" and not corner)


def _search(model: Model, sample: Sample, given: Mapping[str, float], fits: list[Saturated], quick: bool) -> Solution:
    general = GeneralSearch(model, sample)
    shapes: dict[str, float] = {}
    everything: dict[str, float] = {}
    for fit in reversed(fits):
        form, entries = fit.chart.form, fit.chart.entries(fit.descent.x)[0]
        shapes |= zip(form.shapes, entries[form.shape_part].tolist(), strict=True)
        everything |= _parameters(form, entries)
    for known in filter(None, (given, everything, shapes)):
        if not general.converged or (known is everything and not quick):
            general.descend(known)
    if not (general.converged and (quick or fits)):
        general.descend({})
        general.restart(shapes, curved=not fits and is_curved(model))
    best = general.best
    if best is None:
        raise general.diagnosis(given)

    restrictions, active = general.search.restrictions, best.quadratic.active.tolist()
    bounds = zip(restrictions.bounded, active[len(model.constraints) :], strict=True) if restrictions else ()
    lowest = min(descent.value for descent in general.tried)
    return Solution(
        model,
        best.x,
        best.value,
        _uncertainty(model, best, general.has_kinks),
        best.iterations,
        best.failure,
        at_bound=tuple(label for label, on in bounds if on),
        active_constraints=tuple(
            c for c, on in zip(model.constraints, active, strict=False) if on and c.relation != "=="
        ),
        lower_elsewhere=lowest if lowest < best.value - 0.01 else None,
    )


def _parameters(form: MixedForm, entries: Array) -> dict[str, float]:
    """Parameters that give a form's entries, as nearly as they can."""
    if not np.isfinite(entries).all():
        return {}
    back = inverse(form)
    solved = dict(zip(back.names, back.values.values(entries)[:, 0].tolist(), strict=True))
    pairs = zip(form.entries, entries.tolist(), strict=True)
    targets = [Target(entry, value, abs(value) + 1e-6, "link") for entry, value in pairs]
    return match(targets, {label: value for label, value in solved.items() if np.isfinite(value)})


def _with_ridge(solution: Solution, fits: list[Saturated]) -> Solution:
    found: set[str] = set()
    for fit in fits:
        at = [solution.names.index(shape) for shape in fit.chart.form.shapes]
        found |= ridge(fit.chart, solution.values[at], np.linalg.norm(solution.root[at], axis=1))
    return replace(solution, ridge=tuple(name for name in solution.names if name in found)) if found else solution
