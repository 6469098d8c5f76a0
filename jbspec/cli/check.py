"""`jbspec check`."""

from __future__ import annotations

from jbspec.cli.options import DataArgument, InputFlags, ModelArgument, load_inputs, tell, with_input_flags
from jbspec.model.equalities import count_parameters


@with_input_flags
def command(model: ModelArgument, data: DataArgument = None, *, flags: InputFlags) -> None:
    """Check a model, and its data if there are any, without fitting it. Every problem is listed with its line.

    Example: jbspec check reading.yaml scores.csv
    """
    from jbspec.inference.wording import counted

    inputs = load_inputs(model, data, flags)
    groups = inputs.model.groups
    counts = {
        "observed variable": len({variable for group in groups for variable in group.observed}),
        "latent variable": len({variable for group in groups for variable in group.latent}),
        "predictor": len({variable for group in groups for variable in group.predictors}),
        "definition variable": len({column for group in groups for column in group.definition_variables}),
        "group": len(groups) if len(groups) > 1 else 0,
        "free parameter": count_parameters(inputs.model),
    }
    lines = [f"{model} is valid: {', '.join(counted(count, noun) for noun, count in counts.items() if count)}."]
    if inputs.has_data:
        sample = inputs.sample
        tell("note", sample.notices)
        tell("warning", sample.warnings)
        lines.append(f"The data are valid: N = {sample.n:,}, {counted(sample.n_left_out, 'row')} left out.")
    print("\n".join(lines))
