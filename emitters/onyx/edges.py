"""An equivalent diagram whose every edge is a number, a parameter or a data column, which is all that Onyx has.

Paths in a row multiply and paths side by side add, so extra latent variables can spell out any polynomial.
"""

from __future__ import annotations

from dataclasses import replace

from jbspec.model.expr import ONE, ZERO, Expr, data, number, walk
from jbspec.model.ir import Covariance, Group, Mean, Path
from jbspec.model.naming import fresh_name

_HIGHEST_POWER = 8
_MOST_EDGES = 200  # for one cell


def can_be_drawn(value: Expr) -> bool:
    edges: dict[Expr, float] = {}
    for node in walk([value]):
        edges[node] = sum(edges[arg] for arg in node.args) or 1
        if node.kind == "call" or (node.kind == "/" and not node.args[1].is_number):
            return False
        if node.kind == "^":
            base, power = node.args
            if not (power.is_number and power.value in range(2, _HIGHEST_POWER + 1)):
                return False
            edges[node] = edges[base] * power.value
    return edges[value] <= _MOST_EDGES


def with_plain_edges(group: Group) -> Group:
    """A predictor becomes a latent variable with no variance, whose mean is its data column."""
    drawing = _Drawing(group)
    for predictor in group.predictors:
        drawing.connect(None, predictor, data(predictor))
    for path in group.paths:
        drawing.connect(path.source, path.target, path.value)
    for mean in group.means:
        drawing.connect(None, mean.variable, mean.value)
    for covariance in group.covariances:
        drawing.covary(covariance)
    return replace(
        group,
        latent=(*group.latent, *group.predictors, *drawing.extra),
        predictors=(),
        paths=tuple(drawing.paths),
        means=tuple(drawing.means),
        covariances=tuple(drawing.covariances),
    )


class _Drawing:
    def __init__(self, group: Group) -> None:
        self.paths: list[Path] = []
        self.means: list[Mean] = []
        self.covariances: list[Covariance] = []
        self.extra: list[str] = []
        self._taken = {*group.columns, *group.latent}

    def connect(self, source: str | None, target: str, value: Expr) -> None:
        """Uses the direct edge at most once. The source None is the constant."""
        if value is ZERO:
            return
        if not value.args:
            if source is None:
                self.means.append(Mean(target, value))
            else:
                self.paths.append(Path(source, target, value))
            return
        first, last = value.args[0], value.args[-1]
        if value.kind in ("+", "-"):
            self.connect(source, target, first)
            first, last = last, ONE if value.kind == "+" else -ONE
        elif value.kind == "neg":
            last = -ONE
        elif value.kind == "/":
            last = number(1 / last.value)
        elif value.kind == "^":
            last = first ** (last.value - 1)
        between = self._new_variable()
        self.connect(source, between, first)
        self.connect(between, target, last)

    def covary(self, cell: Covariance) -> None:
        if not cell.value.args:
            self.covariances += [] if cell.value is ZERO else [cell]
            return
        weighted, unit = self._new_variable(), self._new_variable()
        self.covariances.append(Covariance(weighted, unit, ONE))
        self.connect(unit, cell.second, ONE)
        if cell.is_variance:  # 1 + 2 * (value - 1) / 2
            self.covariances.append(Covariance(unit, unit, ONE))
        self.connect(weighted, cell.first, (cell.value - 1) / 2 if cell.is_variance else cell.value)

    def _new_variable(self) -> str:
        self.extra.append(fresh_name(f"p{len(self.extra) + 1}", self._taken))
        self._taken.add(self.extra[-1])
        return self.extra[-1]
