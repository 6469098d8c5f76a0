"""A fitted model. Everything past the engine's solution is worked out when it is first asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from jbspec.data.sample import Array, Sample
from jbspec.engine.estimate import estimate
from jbspec.engine.program import evaluate, jacobian
from jbspec.engine.solution import Solution
from jbspec.inference.cautions import cautions
from jbspec.inference.summary import summary_blocks
from jbspec.inference.tables import as_html, as_text
from jbspec.inference.wald import COLUMNS, wald_table
from jbspec.model.calculus import substitute_all
from jbspec.model.equalities import count_parameters
from jbspec.model.expr import Expr, name
from jbspec.model.ir import Model

if TYPE_CHECKING:
    import pandas as pd


def fit_sample(model: Model, sample: Sample) -> Fit:
    return Fit(model, sample, estimate(model, sample))


class Fit:
    """The result of `jbspec.fit`: estimates, tests, intervals and scores."""

    def __init__(self, model: Model, sample: Sample, solution: Solution) -> None:
        self.model = model
        self.sample = sample
        self.solution = solution

    @property
    def converged(self) -> bool:
        """Whether the estimates are at a checked optimum."""
        return bool(self.solution.converged)

    @property
    def minus2ll(self) -> float:
        """-2 times the log-likelihood, with its constant, conditional on any predictors."""
        return float(self.solution.minus2ll)

    @property
    def n(self) -> int:
        """The number of people in the fit."""
        return self.sample.n

    @cached_property
    def n_parameters(self) -> int:
        """The number of free parameters, net of equalities."""
        return count_parameters(self.model)

    @property
    def aic(self) -> float:
        return self.minus2ll + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        return self.minus2ll + math.log(self.n) * self.n_parameters

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Parameters and derived quantities by name: estimate, se, z, p, and the 95% limits lower and upper."""
        import pandas as pd

        index, columns = _labels(tuple(self.values))
        return pd.DataFrame(self.wald, index=index.view(), columns=columns.view(), copy=True)

    @cached_property
    def warnings(self) -> list[str]:
        """What to know before trusting the results."""
        return list(cautions(self))

    def summary(self) -> str:
        """The results as text, as `jbspec fit` prints them."""
        return as_text(summary_blocks(self))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Fit {self.model.name!r}: {state}, -2LL {self.minus2ll:.3f}, N {self.n}>"

    def _repr_html_(self) -> str:
        return as_html(summary_blocks(self))

    # The members below, like `model`, `sample` and `solution`, are internal.

    @cached_property
    def values(self) -> dict[str, float]:
        """Every parameter and derived quantity, in the model's order."""
        known = dict(zip(self.solution.names, self.solution.values.tolist(), strict=True))
        if derived := self.solution.model.expanded_derived:
            known.update(zip(derived, evaluate(tuple(derived.values()), known)[:, 0].tolist(), strict=True))
        return {label: known[label] for label in (*self.model.parameter_names, *self.model.expanded_derived)}

    @cached_property
    def wald(self) -> Array:
        """The numbers of `estimates`, without pandas."""
        ses = dict(zip(self.solution.names, self.standard_errors().tolist(), strict=True))
        if derived := self.solution.model.expanded_derived:
            slopes = jacobian(tuple(derived.values()), self.solution.names, self.values)
            ses.update(zip(derived, self.standard_errors(slopes).tolist(), strict=True))
        ses.update(dict.fromkeys(self.solution.at_bound, math.nan))
        return wald_table(np.array(list(self.values.values())), np.array([ses[label] for label in self.values]))

    def standard_errors(self, slopes: Array | None = None) -> Array:
        """Of the solution's parameters, or of quantities with these derivatives by them."""
        if not self.converged:
            return np.full(len(self.solution.names if slopes is None else slopes), np.nan)
        return self.solution.standard_errors(slopes)

    def delta(self, exprs: Sequence[Expr]) -> tuple[Array, Array]:
        """Estimates and delta-method standard errors of expressions in parameters and derived quantities."""
        derived = self.solution.model.expanded_derived
        free = tuple(substitute_all(exprs, {name(label): value for label, value in derived.items()}))
        slopes = jacobian(free, self.solution.names, self.values)
        return evaluate(free, self.values)[:, 0], self.standard_errors(slopes)


@lru_cache(maxsize=16)
def _labels(names: tuple[str, ...]) -> tuple[pd.Index[str], pd.Index[str]]:
    """Building these takes longer than building the table."""
    import pandas as pd

    return pd.Index(names, name="name"), pd.Index(COLUMNS)
