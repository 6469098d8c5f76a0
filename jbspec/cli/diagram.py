"""`jbspec diagram`."""

from pathlib import Path
from typing import Annotated

import typer

from jbspec.cli.options import DataArgument, InputFlags, ModelArgument, load_inputs, tell, with_input_flags
from jbspec.model.errors import JbspecError


@with_input_flags
def command(
    model: ModelArgument,
    data: DataArgument = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.svg", help="Where to write. Default: stdout.")
    ] = None,
    *,
    flags: InputFlags,
) -> None:
    """Draw a model's path diagram as SVG. DATA is needed only where it decides the groups or the waves.

    Example: jbspec diagram model.yaml -o model.svg
    """
    from jbspec.data.output import write_files
    from jbspec.report.diagram.svg import diagram_svg

    if output is not None and output.suffix.lower() not in ("", ".svg"):
        raise JbspecError(f"a diagram is written as SVG, not as {output.suffix}. Use -o {output.with_suffix('.svg')}.")
    inputs = load_inputs(model, data, flags)
    svg = diagram_svg(inputs.model)
    if output is None:
        print(svg, end="")
    else:
        write_files({output: svg}, inputs.files)
        tell("note", [f"wrote {output}."])
