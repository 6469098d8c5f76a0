"""`jbspec check`."""

from __future__ import annotations

from jbspec.cli.options import DataArgument, InputFlags, ModelArgument, load_inputs, tell, with_input_flags


@with_input_flags
def command(model: ModelArgument, data: DataArgument = None, *, flags: InputFlags) -> None:
    """Check a model, and its data if there are any, without fitting. Lists every problem with its line.

    Example: jbspec check model.yaml data.csv
    """
    from jbspec.inference.wording import counted
    from jbspec.model.equalities import count_parameters

    inputs = load_inputs(model, data, flags)
    groups = inputs.model.groups
    facts = [
        counted(len({variable for group in groups for variable in group.observed}), "observed variable"),
        counted(len({variable for group in groups for variable in group.latent}), "latent variable"),
        counted(count_parameters(inputs.model), "free parameter"),
        *([f"{len(groups)} groups"] if len(groups) > 1 else []),
    ]
    if inputs.has_data:
        tell("note", inputs.sample.notices)
        tell("warning", inputs.sample.warnings)
        facts.append(f"N = {inputs.sample.n}")
    print(f"{model} is valid: {', '.join(facts)}.")
