"""What a growth model's variables and parameters mean, for scores, simulation and reports."""

from __future__ import annotations

from collections.abc import Iterator

from jbspec.growth.build import level
from jbspec.growth.description import Growth, Process
from jbspec.growth.names import Names
from jbspec.model.expr import ONE, ZERO, Expr

Combination = tuple[Expr, dict[str, Expr]]  # an offset, and a weight for each of some variables


def process_names(growth: Growth, group: str) -> list[Names]:
    """`group` is the name of the model's group."""
    return [Names(growth, process, group) for process in growth.processes]


def shape_factors(growth: Growth, group: str) -> dict[str, str]:
    """Each latent that is a shape's deviation, and the parameter that is that shape's mean."""
    return {
        names.factor(shape): names.mean(shape).label
        for names in process_names(growth, group)
        for shape in names.process.random_shapes
    }


def true_score(names: Names, wave: int) -> Combination:
    if names.process.has_change_scores:
        return ZERO, {names.true_score(wave): ONE}
    intercept, loadings = level(names, wave)
    return intercept, {names.factor(term): loading for term, loading in loadings.items()}


def score_columns(growth: Growth, group: str) -> dict[str, Combination]:
    """Growth factors, shapes, true scores, rates, change per interval and change from baseline."""
    return {names.variable(stem): each for names in process_names(growth, group) for stem, each in _scores(names)}


def _scores(names: Names) -> Iterator[tuple[str, Combination]]:
    process = names.process
    for term in process.random_terms:
        yield term, (names.mean(term) if term in process.random_shapes else ZERO, {names.factor(term): ONE})
    scores = {wave: true_score(names, wave) for wave in process.waves}
    yield from ((f"ly{wave}", score) for wave, score in scores.items())
    later = process.waves[1:]
    for wave in later:
        average = _difference(scores[wave], scores[wave - 1], process.interval(wave))
        yield f"dy{wave}", (ZERO, {names.rate(wave): ONE}) if process.has_change_scores else average
    yield from ((f"change{wave}", _difference(scores[wave], scores[wave - 1])) for wave in later)
    yield from ((f"change_from_baseline{wave}", _difference(scores[wave], scores[1])) for wave in later)


def _difference(end: Combination, start: Combination, per: Expr = ONE) -> Combination:
    weights = {v: (end[1].get(v, ZERO) - start[1].get(v, ZERO)) / per for v in end[1] | start[1]}
    return (end[0] - start[0]) / per, weights


def ridge_remarks(growth: Growth, ridge: tuple[str, ...]) -> list[str]:
    """What the curves whose shapes are among these parameters say of a ridge."""
    everyone = (names for group, _ in growth.groups for names in process_names(growth, group))
    curves = (n.process.curve for n in everyone if any(n.mean(s).label in ridge for s in n.process.curve.shapes))
    return list(dict.fromkeys(curve.ridge for curve in curves if curve.ridge))


def in_words(growth: Growth) -> list[str]:
    """The model in sentences."""
    sentences = [sentence for process in growth.processes for sentence in _process_words(process)]
    if len(growth.processes) > 1:
        sentences.append("The processes covary in their growth factors, and in their residuals at each wave.")
    sentences += [f"The true score of {a} predicts the next rate of {b}." for a, b in growth.couplings]
    if growth.group_column:
        shared = f"They share {', '.join(growth.equal)}." if growth.equal else "They share no parameter."
        sentences.append(f"There are {len(growth.groups)} groups, by {growth.group_column}. {shared}")
    return sentences


_RULES = {
    "midpoint": "the curve's rate at the middle of the interval",
    "endpoint": "the curve's rate at the end of the interval",
    "exact": "the curve's average rate over the interval",
}


def _process_words(process: Process) -> Iterator[str]:
    form = "latent change score model" if process.has_change_scores else "latent growth curve model"
    times = "each person's own times" if isinstance(process.times[0], str) else "times that everyone shares"
    outcomes = f"{process.outcomes[0]} to {process.outcomes[-1]}"
    yield f"{outcomes}: a {form} with the curve {process.curve.label}, over {len(process.outcomes)} waves at {times}."
    if process.has_change_scores and not process.curve.free_rates:
        yield f"The change in each interval is its length times {_RULES[process.change]}."
    if shapes := " and ".join(process.curve.shapes):
        varies = "varies between people, to first order" if process.random_shape else "is the same for everyone"
        yield f"The shape ({shapes}) {varies}."
    if process.proportional:
        yield "The rate also has a part that is proportional to the previous true score."
    if process.covariates:
        yield f"The growth factors are regressed on {', '.join(process.covariates)}."
    if process.time_varying:
        yield f"Each outcome is regressed on that wave's {', '.join(label for label, _ in process.time_varying)}."
    yield f"Residuals are independent over time, with one variance{' per wave' * (process.residuals != 'equal')}."


def equations(growth: Growth, process: Process) -> list[str]:
    """One process in plain-text equations, for wave j."""
    start = "first time" if process.origin == "first" else f"{process.origin:g}"
    lines = [f"t = (time - {start}) / {process.unit:g}", f"f(t) = {process.curve.formula}"]
    varying = "".join(f" + kappa_{label} * {label}[j]" for label, _ in process.time_varying)
    lines.append(f"y[j] = ly[j]{varying} + e[j]")
    if not process.has_change_scores and not process.curve.free_rates:
        return [*lines, "ly[j] = f(t[j])"]
    rate = {
        "midpoint": "f'((t[j-1] + t[j]) / 2)",
        "endpoint": "f'(t[j])",
        "exact": "(f(t[j]) - f(t[j-1])) / (t[j] - t[j-1])",
    }[process.change]
    rate = "r[j] * eta1" if process.curve.free_rates else rate
    rate += " + pi * ly[j-1]" * process.proportional
    rate += "".join(f" + coupling_{a}_{b} * ly_{a}[j-1]" for a, b in growth.couplings if b == process.name)
    first = (process.has_change_scores and process.curve.intercept) or "f(t[1])"
    lines += [f"ly[1] = {first}", "ly[j] = ly[j-1] + dy[j] * (t[j] - t[j-1])", f"dy[j] = {rate}"]
    return lines + ["r[2] = 1"] * process.curve.free_rates
