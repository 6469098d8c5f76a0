"""`jbspec fit`."""

from __future__ import annotations

import json
import math
import sys
from typing import Annotated, Any

import typer

from jbspec.cli.options import DataArgument, InputFlags, ModelArgument, load_inputs, tell, with_input_flags

NOT_CONVERGED = 1


@with_input_flags
def command(
    model: ModelArgument,
    data: DataArgument = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    *,
    flags: InputFlags,
) -> None:
    """Fit a model by maximum likelihood, and print the estimates.

    Example: jbspec fit model.yaml data.csv
    """
    from jbspec.inference.fit import fit_sample
    from jbspec.inference.wald import COLUMNS

    inputs = load_inputs(model, data, flags)
    fit = fit_sample(inputs.model, inputs.sample)
    if as_json:
        result = {key: getattr(fit, key) for key in ("converged", "minus2ll", "n", "n_parameters", "aic", "bic")}
        result["estimates"] = {label: dict(zip(COLUMNS, row)) for label, row in zip(fit.values, fit.wald.tolist())}
        result["warnings"] = fit.warnings
        print(json.dumps(_strict(result), indent=2, allow_nan=False))
    else:
        print(fit.summary())
    if not sys.stdout.isatty():
        tell("warning", fit.warnings)
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
