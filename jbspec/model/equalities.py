"""Turns equality constraints into substitutions wherever one can be solved for a parameter."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from jbspec.model.calculus import derivative, is_affine, is_zero, solve, substitute, value_at
from jbspec.model.errors import JbspecError
from jbspec.model.expr import Expr, name, number
from jbspec.model.ir import Constraint, Derived, Model


@lru_cache(maxsize=64)
def _solved(model: Model) -> Model:
    while step := next(filter(None, (_solution(model, c) for c in model.constraints)), None):
        model = _eliminate(model, *step)
    for constraint in model.constraints:
        gap = value_at(constraint.slack, {})
        if gap < -1e-12 or (constraint.relation == "==" and gap > 1e-12):
            message = "this constraint can never hold, given the others and the bounds. Remove one of them."
            raise JbspecError(message, constraint.where)
    binding = (c for c in model.constraints if c.slack.names and not is_zero(c.slack))
    return replace(model, constraints=tuple(binding))


def substitute_equalities(model: Model) -> Model:
    """The same model with fewer parameters: each one that is solved for becomes a derived quantity.

    Constraints that then hold by themselves are dropped, and those that cannot be solved stay.
    """
    if not model.constraints:
        return model
    # The cache matches on equality, which ignores these.
    return replace(_solved(model), data=model.data, notices=model.notices, where=model.where)


def count_parameters(model: Model) -> int:
    """The number of free parameters, net of equalities."""
    model = substitute_equalities(model)
    return len(model.parameters) - sum(c.relation == "==" for c in model.constraints)


def _solution(model: Model, constraint: Constraint) -> tuple[str, Expr] | None:
    """Only a constant slope will do: dividing by a parameter would rule out its being 0."""
    if constraint.relation != "==":
        return None
    zero = constraint.slack
    in_order = [label for label in model.parameter_names if label in zero.names]
    alone = [side.label for side in (constraint.left, constraint.right) if side.kind == "name"]
    for label in alone + in_order:
        if is_affine([zero], label) and derivative(zero, label).is_number and (value := solve(zero, label)):
            return label, value
    return None


def _eliminate(model: Model, label: str, value: Expr) -> Model:
    gone = next(parameter for parameter in model.parameters if parameter.name == label)
    bounds = []
    if gone.lower is not None:
        bounds.append(Constraint(value, ">", number(gone.lower), where=gone.where))
    if gone.upper is not None:
        bounds.append(Constraint(value, "<", number(gone.upper), where=gone.where))
    model = model.map_values(lambda expr: substitute(expr, {name(label): value}) if label in expr.names else expr)
    return replace(
        model,
        parameters=tuple(parameter for parameter in model.parameters if parameter is not gone),
        derived=(Derived(label, value, where=gone.where), *model.derived),
        constraints=(*model.constraints, *bounds),
    )
