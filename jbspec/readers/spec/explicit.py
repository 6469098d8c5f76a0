"""The explicit form: variables and cells, for one group or several."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product

from jbspec.model import limits
from jbspec.model.expr import ZERO, Expr, name
from jbspec.model.ir import Cell, Covariance, Group, Mean, Model, Path
from jbspec.model.naming import fresh_name, name_of
from jbspec.model.validate import describe
from jbspec.readers.spec import keys
from jbspec.readers.spec.fields import QUOTED, Field, expand_range, split_names

_ARROWS = {"paths": "->", "covariances": "<->"}
_FREE = name("\0free")
UNREADABLE = name("\0unreadable")  # stands for a value that was refused, so that its cell causes no further complaint


def read_explicit(root: Field, top: Mapping[str, Field], title: str) -> Model:
    shared = _cells(top)
    sections = top["groups"].fields() if "groups" in top else {}
    column = None
    with root.noting():
        column = top["group"].text() if "group" in top else None
    if "group" in top and not sections:
        top["group"].note("`group` needs `groups`, with a name and a `value` for each.")
    limits.GROUPS.check(len(sections), root.where)
    groups = [_named_group(section, top, shared, column) for section in sections.values()]
    model = Model(title, _with_free_names(groups or [_group(root, top, shared)]), group_column=column, where=root.where)
    with root.noting():
        model = replace(model, meanstructure=top["meanstructure"].flag()) if "meanstructure" in top else model
    if not model.meanstructure and any(group.means for group in model.groups):
        top["meanstructure"].note("this model lists means, but has no mean structure. Remove one or the other.")
    if model.meanstructure and not any(group.means for group in model.groups):
        notice = "the spec lists no means, so all are 0. List `means`, or set `meanstructure: false` to leave them out."
        model = replace(model, notices=(notice,))
    return model


def _named_group(section: Field, top: Mapping[str, Field], shared: list[Cell], column: str | None) -> Group:
    own = section.fields(keys.GROUP)
    cells = _cells(own)
    replaced = set(map(describe, cells))
    group = _group(section, {**top, **own}, [cell for cell in shared if describe(cell) not in replaced] + cells)
    code: float | str = section.key
    with suppress(ValueError):
        code = float(code) if code[-1:].isdigit() else code
    with section.noting():
        code = own["value"].code() if "value" in own else code
    return replace(group, name=section.key, code=code if column or "value" in own else None)


def _group(section: Field, fields: Mapping[str, Field], cells: list[Cell]) -> Group:
    variables: dict[str, tuple[str, ...]] = {"observed": (), "latent": (), "predictors": ()}
    for key in variables.keys() & fields.keys():
        with fields[key].noting():
            variables[key] = fields[key].names()
    return Group(
        variables["observed"],
        variables["latent"],
        variables["predictors"],
        tuple(cell for cell in cells if isinstance(cell, Path)),
        tuple(cell for cell in cells if isinstance(cell, Covariance)),
        tuple(cell for cell in cells if isinstance(cell, Mean)),
        where=fields.get("observed", section).where,
    )


def _cells(fields: Mapping[str, Field]) -> list[Cell]:
    cells: list[Cell] = []
    for section in (key for key in ("paths", "means", "variances", "covariances") if key in fields):
        for line in fields[section].fields().values():
            with line.noting():
                empty = list(_places(section, line))
                values = [UNREADABLE] * len(empty)
                with line.noting():
                    values = _values(line, len(empty))
                cells += [replace(cell, value=v, where=line.where) for cell, v in zip(empty, values, strict=True)]
            limits.ELEMENTS.check(len(cells), line.where)
    return cells


def _places(section: str, line: Field) -> Iterator[Cell]:
    parts = re.split(f"({QUOTED}|<->|->|<-)", line.key)
    arrows = [index for index in range(1, len(parts), 2) if not parts[index].startswith("`")]
    arrow = _ARROWS.get(section)
    if [parts[index] for index in arrows] != ([arrow] if arrow else []):
        form = f"a {arrow} b" if arrow else "a"
        raise line.error(f"'{line.key}' cannot stand under `{section}`, whose lines read `{form}: value`.")
    sides = [parts[: arrows[0]], parts[arrows[0] + 1 :]] if arrow else [parts]
    ends = [split_names("".join(side), line.where) for side in sides]
    if not all(ends):
        raise line.error(f"'{line.key}' lacks a variable. Name one{' on each side' if arrow else ''}.")
    if not arrow:
        yield from (Mean(v, ZERO) if section == "means" else Covariance(v, v, ZERO) for v in ends[0])
        return
    limits.ELEMENTS.check(len(ends[0]) * len(ends[1]), line.where)
    seen = set()
    for first, second in product(*ends):
        if section == "paths":
            yield Path(first, second, ZERO)
        elif (first != second or len(ends[0]) == len(ends[1]) == 1) and (second, first) not in seen:
            seen.add((first, second))
            yield Covariance(first, second, ZERO)


def _values(line: Field, count: int) -> list[Expr]:
    if isinstance(line.value, str) and " " not in line.value and len(expand_range(line.value, line.where)) == count > 1:
        raise line.error(
            f"'{line.value}' may be a range or a difference. For a name each, list them in brackets or write "
            f"`{keys.FREE}`; for a difference, put blanks round the minus."
        )
    values = [_FREE if str(item.value) == keys.FREE else item.expression() for item in line.items()]
    if line.is_scalar:
        return values * count
    if len(values) != count:
        raise line.error(f"'{line.key}' has {count} cells but {len(values)} values. Give one value, or one for each.")
    return values


def _with_free_names(groups: list[Group]) -> tuple[Group, ...]:
    taken = {label for group in groups for cell in group.cells for label in cell.value.names}

    def value(cell: Cell, group: Group) -> Expr:
        if cell.value is not _FREE:
            return cell.value
        taken.add(label := fresh_name(name_of(cell, group.name if len(groups) > 1 else ""), taken))
        return name(label)

    return tuple(
        replace(
            group,
            paths=tuple(replace(cell, value=value(cell, group)) for cell in group.paths),
            covariances=tuple(replace(cell, value=value(cell, group)) for cell in group.covariances),
            means=tuple(replace(cell, value=value(cell, group)) for cell in group.means),
        )
        for group in groups
    )
