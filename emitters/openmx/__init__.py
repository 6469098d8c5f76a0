"""An R script that builds the model as an OpenMx RAM model, fits it, and leaves the result in `fit`."""

from __future__ import annotations

from dataclasses import replace

from jbspec.data.sample import Moments
from jbspec.model.equalities import count_parameters, substitute_equalities
from jbspec.model.errors import Problem
from jbspec.model.expr import data, number
from jbspec.model.ir import Covariance, Group, Mean, Model
from jbspec.targets import Context, Emitted

from .. import rlang
from ..names import renamed
from .algebra import Algebras, column_matrix
from .data_section import data_section, summary_data
from .paths import Diagram
from .spelling import Spelling
from .starts import run_lines, start_lines

SUFFIX = ".R"
Part = tuple[str, list[str]]  # a comment, and the arguments of mxModel below it


def refusals(model: Model, context: Context) -> list[Problem]:
    if len(model.groups) > 1 and model.group_column is None and not summary_data(context.sample):
        return [Problem("an OpenMx script needs the data of groups that no column tells apart. Give the data.")]
    return []


def emit(model: Model, context: Context) -> Emitted:
    # OpenMx counts a parameter that a constraint fixes, and often finds no standard errors under one.
    model = substitute_equalities(model)
    spelling = Spelling(model)
    section = data_section(model, context, spelling)
    blocks = [
        _header(model, context, spelling),
        _settings(model),
        [_heading("Data"), *section.lines],
        [_heading("Model"), "\n\n".join(_models(model, context, spelling, section.mx_data))],
        [_heading("Start values"), *start_lines(model, context.sample, spelling)] if model.parameters else [],
        [_heading("Fit"), *run_lines(model, spelling), *_report(context)],
        _derived(model, spelling),
    ]
    text = "\n\n".join("\n".join(block) for block in blocks if block) + "\n"
    notices = section.notices
    if model.estimator != "ML" or model.information != "observed":
        notices += ("the script gives the same estimates, with plain standard errors from the observed information.",)
    return Emitted(text, section.files, renamed(spelling.labels), notices)


def _heading(title: str) -> str:
    return f"# {title} ----"


def _header(model: Model, context: Context, spelling: Spelling) -> list[str]:
    lines = [f"{model.name or 'Model'}: a RAM path model for OpenMx, written by jbspec."]
    lines.append("Run it with Rscript in its own folder. The fitted model is left in `fit`.")
    if context.sample is not None:
        optimum = "" if context.minus2ll is None else f", -2LL = {context.minus2ll:.3f}"
        lines.append(f"Expect N = {context.sample.n}, {count_parameters(model)} free parameters{optimum}.")
    if unsolved := len(model.parameters) - count_parameters(model):
        lines.append(f"OpenMx reports {unsolved} more, as it does not subtract equality constraints.")
    if legend := spelling.legend():
        lines.append(f"Names that OpenMx cannot take: {legend}.")
    return [rlang.comment(line) for line in lines]


def _settings(model: Model) -> list[str]:
    options: dict[str, rlang.Value] = {"Default optimizer": "SLSQP"}
    if model.constraints:
        options["Feasibility tolerance"] = 1e-6
    if any(each.start == 0 for each in model.parameters):
        options["Nudge zero starts"] = "No"
    settings = (rlang.call("mxOption", "NULL", rlang.string(key), rlang.literal(v)) for key, v in options.items())
    return ["library(OpenMx)", "set.seed(1)", *settings]


def _models(model: Model, context: Context, spelling: Spelling, mx_data: list[str]) -> list[str]:
    summaries = summary_data(context.sample)
    housed: set[str] = set()
    bodies = []
    for index, group in enumerate(model.groups):
        moments = summaries[index] if summaries else None
        has_means = moments is None or (model.meanstructure and moments.means is not None)
        group = group if model.meanstructure else replace(group, means=())
        algebras = Algebras(spelling)
        bodies.append(_ram(group, moments, has_means, mx_data[index], spelling, algebras))
        housed |= algebras.housed | {cell.value.label for cell in group.cells if cell.value.kind == "name"}
    shared = _shared(model, housed, spelling)
    if len(bodies) == 1:
        return [_mx_model("model", spelling.model, [*bodies[0], *shared])]
    variables = [f"group_{title}" for title in spelling.groups]
    joined = [*variables, rlang.call("mxFitFunctionMultigroup", rlang.vector(spelling.groups))]
    container = [("The groups share the parameters that have the same label", joined), *shared]
    return [*map(_mx_model, variables, spelling.groups, bodies), _mx_model("model", spelling.model, container)]


def _ram(
    group: Group, moments: Moments | None, has_means: bool, mx_data: str, spelling: Spelling, algebras: Algebras
) -> list[Part]:
    def spelled(variables: tuple[str, ...]) -> str:
        return rlang.vector(spelling.variables[variable] for variable in variables)

    manifest, latent = group.observed, group.latent + group.predictors
    conditioned = Group((), means=tuple(Mean(variable, data(variable)) for variable in group.predictors))
    how = "each is a constant whose value comes from the person's row"
    if moments is not None:
        manifest, latent = group.observed + group.predictors, group.latent
        conditioned, how = _at_sample_moments(group.predictors, moments), "their moments are fixed at the sample's"
    diagram, predictors = Diagram(group, spelling, algebras), Diagram(conditioned, spelling, algebras)
    parts = [
        ("", ['type = "RAM"']),
        ("", [f"manifestVars = {spelled(manifest)}", *([f"latentVars = {spelled(latent)}"] if latent else [])]),
        ("", [mx_data]),
        ("Paths", diagram.paths()),
        ("Means and intercepts", diagram.means() if has_means else []),
        ("Variances and covariances", diagram.covariances()),
        (f"Predictors are conditioned on: {how}", [*(predictors.means() * has_means), *predictors.covariances()]),
    ]
    by_person = "; data.x is each person's value of x" if group.definition_variables else ""
    return [*parts, (f"Computed cells: the label a[2,1] above is row 2 of the algebra a{by_person}", algebras.lines())]


def _at_sample_moments(predictors: tuple[str, ...], moments: Moments) -> Group:
    rows = {variable: moments.columns.index(variable) for variable in predictors}
    covariances = (
        Covariance(first, second, number(moments.covariance[rows[first], rows[second]]))
        for position, first in enumerate(predictors)
        for second in predictors[position:]
    )
    means = () if moments.means is None else (Mean(name, number(moments.means[row])) for name, row in rows.items())
    return Group((), covariances=tuple(covariances), means=tuple(means))


def _shared(model: Model, housed: set[str], spelling: Spelling) -> list[Part]:
    """What belongs to no one group."""
    homeless = [spelling.labels[label] for label in model.parameter_names if label not in housed]
    home = [column_matrix(spelling.fresh("parameters"), len(homeless), free="TRUE", labels=rlang.vector(homeless))]
    derived, constraints = Algebras(spelling), Algebras(spelling)
    for each in model.derived:
        derived.define(each.name, each.value)
    for constraint in model.constraints:
        constraints.constrain(constraint.left, constraint.relation, constraint.right)
    return [
        ("Parameters that appear only in formulas", home if homeless else []),
        ("Derived quantities", derived.lines()),
        ("Constraints", constraints.lines()),
    ]


def _mx_model(variable: str, title: str, parts: list[Part]) -> str:
    lines = [f"{variable} <- mxModel(", f"{rlang.INDENT}{rlang.string(title)},"]
    for remark, arguments in parts:
        if remark and arguments:
            lines += ["", rlang.comment(remark, rlang.INDENT)]
        lines += [rlang.wrap(f"{argument},", rlang.INDENT) for argument in arguments]
    return "\n".join(lines).removesuffix(",") + "\n)"


def _report(context: Context) -> list[str]:
    constant = " + constant" if summary_data(context.sample) else ""
    return [
        "if (!isTRUE(fit$output$status$code <= 1)) {",
        '  warning("OpenMx could not confirm an optimum: status code ", fit$output$status$code)',
        "}",
        "print(summary(fit))",
        rf'cat(sprintf("-2LL: %.3f\n", fit$output$fit{constant}))',
    ]


def _derived(model: Model, spelling: Spelling) -> list[str]:
    if not model.derived:
        return []
    return [
        _heading("Derived quantities, with delta-method standard errors"),
        rlang.wrap(f"quantities <- {rlang.vector(spelling.labels[each.name] for each in model.derived)}"),
        'stacked <- sprintf("rbind(%s)", toString(quantities))',
        "derived <- data.frame(",
        "  estimate = sapply(quantities, function(name) fit[[name]]$result),",
        "  se = if (is.null(fit$output$vcov)) NA else mxSE(stacked, fit, silent = TRUE)",
        ")",
        "print(derived)",
    ]
