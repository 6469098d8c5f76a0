"""Writes the spec's explicit form."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from jbspec.data.export import csv_text, sample_columns
from jbspec.data.sample import Moments, Rows, Sample
from jbspec.data.text import plain_punctuation
from jbspec.model.errors import Problem
from jbspec.model.expr import Expr
from jbspec.model.ir import Group, Model
from jbspec.model.recipe import TEXT_OPTIONS, DataRecipe
from jbspec.model.syntax import format_number, quote, to_text
from jbspec.readers.spec.data_block import SummaryData
from jbspec.readers.spec.fields import expand_range
from jbspec.readers.spec.keys import FREE, VERSION
from jbspec.targets import Context, Emitted

SUFFIX = ".yaml"
_YAML_WORDS = {"true", "false", "null", "yes", "no", "on", "off"}
_LONGEST_KEY = 1000  # YAML's limit on a key that stands on one line with its value


def refusals(model: Model, context: Context) -> list[Problem]:
    return []


def emit(model: Model, context: Context) -> Emitted:
    data, files, notices = _data(model, context)
    spec: dict[str, Any] = {"jbspec": VERSION, "name": model.name, "data": data}
    if model.group_column is None and len(model.groups) == 1:
        spec |= _diagram(model.groups[0])
    else:
        spec["group"] = model.group_column
        spec["groups"] = {group.name: {"value": group.code} | _diagram(group) for group in model.groups}
    spec |= {
        "meanstructure": None if model.meanstructure else False,
        "parameters": {quote(p.name): _Inline(start=p.start, lower=p.lower, upper=p.upper) for p in model.parameters},
        "derived": {each.name: _value(each.value) for each in model.derived},
        "constraints": [f"{to_text(c.left)} {c.relation} {to_text(c.right)}" for c in model.constraints],
        "estimator": None if model.estimator == "ML" else model.estimator,
        "information": None if model.information == "observed" else model.information,
    }
    return Emitted("\n".join(_lines(spec)) + "\n", files, notices=notices)


def _diagram(group: Group) -> dict[str, Any]:
    covariances = [cell for cell in group.covariances if not cell.is_variance]
    return {
        "observed": _names(group.observed),
        "latent": _names(group.latent),
        "predictors": _names(group.predictors),
        "paths": {f"{quote(cell.source)} -> {quote(cell.target)}": _value(cell.value) for cell in group.paths},
        "means": {quote(cell.variable): _value(cell.value) for cell in group.means},
        "variances": {quote(cell.first): _value(cell.value) for cell in group.covariances if cell.is_variance},
        "covariances": {f"{quote(cell.first)} <-> {quote(cell.second)}": _value(cell.value) for cell in covariances},
    }


def _names(names: Sequence[str]) -> tuple[str, ...]:
    """With ranges in place of runs of numbered names."""
    runs: list[list[str]] = []
    for label in names:
        if runs and quote(label) == label and _range(runs[-1][0], label) == [*runs[-1], label]:
            runs[-1].append(label)
        else:
            runs.append([label])
    return tuple(word for run in runs for word in ([f"{run[0]}-{run[-1]}"] if len(run) > 2 else map(quote, run)))


def _range(first: str, last: str) -> list[str]:
    try:
        return expand_range(f"{first}-{last}", None)
    except ValueError:
        return []


def _value(expr: Expr) -> float | str:
    text = to_text(expr)
    return expr.value if expr.is_number else f"`{FREE}`" if text == FREE else text


def _data(model: Model, context: Context) -> tuple[dict[str, Any], dict[str, str], tuple[str, ...]]:
    """The data block, the files that it names, and notices."""
    recipe, sample = model.data, context.sample
    if sample is None and isinstance(recipe.loader, SummaryData):
        sample = Sample(recipe.loader.groups)
    if sample is None:
        notice = "the source's rules for its data are not part of this spec. Convert with the data to keep them."
        own = replace(recipe, file=None) if recipe.loader else recipe
        return _recipe(own), {}, (notice,) if recipe.loader else ()
    summaries = [_summary(group) for group in sample.groups if isinstance(group, Moments)]
    if summaries:
        return {"summary": summaries}, {}, ()
    people = [group for group in sample.groups if isinstance(group, Rows)]
    columns: dict[str, Any] = {}
    if recipe.id and sample.ids is not None:
        ids = list(sample.ids)
        columns[recipe.id] = [ids[position] for rows in people for position in rows.positions]
    columns |= sample_columns(model, sample)
    if model.group_column and any(isinstance(group.code, str) for group in model.groups):
        columns[model.group_column] = [
            g.code for g, rows in zip(model.groups, people, strict=True) for _ in range(rows.n)
        ]
    # The file is wide and clean. The missing codes stay, so that the spec still reads the user's own file rightly.
    file = f"{context.stem}_data.csv"
    kept = DataRecipe(file=file, id=recipe.id, missing=recipe.missing, listwise=recipe.listwise, visits=recipe.visits)
    return _recipe(kept), {file: csv_text(columns)}, ()


def _recipe(recipe: DataRecipe) -> dict[str, Any]:
    return {
        "file": recipe.file,
        "missing": tuple(dict.fromkeys(recipe.missing)),
        "listwise": recipe.listwise or None,
        "long": recipe.long and _Inline(asdict(recipe.long)),
        "visits": [_Inline(outcome=_names(each.outcomes), time=_names(each.times)) for each in recipe.visits],
    } | {key: getattr(recipe, key) for key in TEXT_OPTIONS}


def _summary(moments: Moments) -> dict[str, Any]:
    return {
        "variables": _names(moments.columns),
        "n": moments.n,
        "means": None if moments.means is None else tuple(moments.means.tolist()),
        "divisor": "n",
        "covariances": [tuple(row[: index + 1]) for index, row in enumerate(moments.covariance.tolist())],
    }


class _Inline(dict[str, Any]):
    """A mapping that is written on one line, as a tuple is."""


def _present(mapping: dict[str, Any]) -> Iterable[tuple[str, Any]]:
    return ((k, v) for k, v in mapping.items() if isinstance(v, _Inline) or v not in (None, (), [], {}))


def _lines(block: dict[str, Any] | list[Any]) -> Iterator[str]:
    entries = [(None, item) for item in block] if isinstance(block, list) else _present(block)
    for key, value in entries:
        lead = "-" if key is None else f"{_inline(key)}:"
        if len(lead) > _LONGEST_KEY:
            yield f"? {lead[:-1]}"
            lead = ":"
        if isinstance(value, _Inline) or not isinstance(value, dict | list):
            yield f"{lead} {_inline(value)}"
        elif (inner := list(_lines(value))) and key is None:
            yield from (f"{' ' if index else '-'} {line}" for index, line in enumerate(inner))
        elif inner:
            yield from (lead, *(f"  {line}" for line in inner))


def _inline(value: Any, in_brackets: bool = False) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(each, True)}" for key, each in _present(value)) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(_inline(each, True) for each in value) + "]"
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, bool) else format_number(value)
    plain = (
        r"[A-Za-z][\w.-]*"
        if in_brackets
        else r"(?:[A-Za-z(]|-[A-Za-z(]|-?[0-9][\w.]* [-+*/<>=])[\w .,+*/^()<>=-]*(?<! )"
    )
    if re.fullmatch(plain, value, re.ASCII) and value.lower() not in _YAML_WORDS:
        return value
    # The reader straightens typographic marks unless they are escaped.
    return json.dumps(value, ensure_ascii=not value.isprintable() or plain_punctuation(value) != value).replace(
        "\x7f", "\\x7f"
    )
