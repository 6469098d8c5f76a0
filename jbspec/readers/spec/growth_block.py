"""The `growth:` block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import pairwise, permutations
from typing import Any

from jbspec.growth.build import build
from jbspec.growth.curves import find_curve
from jbspec.growth.description import CHANGES, FORMS, RESIDUALS, Growth, Process
from jbspec.model import limits
from jbspec.model.errors import suggest
from jbspec.model.ir import Model
from jbspec.model.recipe import DataRecipe
from jbspec.model.syntax import format_number
from jbspec.readers.spec import keys
from jbspec.readers.spec.fields import Field

Fields = Mapping[str, Field]
_SETTINGS: dict[str, Callable[[Field], Any]] = {
    "origin": lambda field: "first" if str(field.value) == "first" else field.number(),
    "unit": Field.number,
    "form": lambda field: field.choice(FORMS),
    "change": lambda field: field.choice(CHANGES),
    "random_shape": Field.flag,
    "residuals": lambda field: field.choice(RESIDUALS),
    "proportional": Field.flag,
    "covariates": Field.names,
    "shape": Field.names,
}


class GrowthReader:
    """The data are looked at only for what the block leaves to them: the waves of long data, and the groups."""

    def __init__(self, block: Field, recipe: DataRecipe, source: Any) -> None:
        self.block, self.recipe, self.source = block, recipe, source

    def model(self, title: str) -> Model | None:
        """None if the block has faults, which are then noted."""
        block, before = self.block, len(self.block.problems)
        fields = block.fields(keys.GROWTH)
        sections = fields["processes"].fields() if "processes" in fields else {}
        parts = [(label, each, {**fields, **each.fields(keys.PROCESS)}) for label, each in sections.items()]
        processes = [self._process(*part) for part in parts or [("", block, fields)]]
        growth = Growth(tuple(filter(None, processes)))
        with block.noting():
            growth = replace(growth, **self._groups(fields))
        if all(processes):
            with block.noting():
                growth = replace(growth, couplings=_couplings(fields.get("coupling"), growth.processes))
            if len({len(process.outcomes) for process in growth.processes}) > 1:
                fields["processes"].note("parallel processes need the same number of waves. Give each as many.")
        if len(block.problems) > before:
            return None
        variables = sum(len(p.outcomes) * (3 if p.has_change_scores else 1) for p in growth.processes)
        limits.VARIABLES.check(variables, block.where)
        limits.ELEMENTS.check(variables * len(growth.groups), block.where)
        if growth.equal:
            _check_ties(fields["equal"], growth)
        return build(growth, title, block.where)

    def _process(self, label: str, section: Field, fields: Fields) -> Process | None:
        before, settings = len(section.problems), {}
        for key in (key for key in _SETTINGS if key in fields):
            with fields[key].noting():
                settings[key] = _SETTINGS[key](fields[key])
        shapes = settings.pop("shape", ())
        if "curve" not in fields and settings.get("proportional"):
            fields = {**fields, "curve": replace(section, value="constant")}
        required: dict[str, Callable[[Field], Any]] = {
            "outcome": self._columns,
            "time": self._times,
            "curve": lambda field: find_curve(field.text().strip(), shapes),
        }
        found = {}
        for key, read in required.items():
            with fields.get(key, section).noting():
                if key not in fields:
                    raise section.error(f"`{section.key}` needs `{key}`. {keys.PROCESS[key]['description']}")
                found[key] = read(fields[key])
        if "time_varying" in fields:
            with fields["time_varying"].noting():
                settings["time_varying"] = tuple(self._time_varying(fields["time_varying"]))
        outcomes, times, curve = found.get("outcome", ()), found.get("time", ()), found.get("curve")
        if "outcome" in found and "time" in found and len(outcomes) != len(times):
            fields["time"].note(f"there are {len(outcomes)} outcomes but {len(times)} times. Give one time for each.")
        if curve is None or "outcome" not in found:
            return None
        settings["random_shape"] = settings.get("random_shape", True) and bool(curve.shapes)
        settings.setdefault("change", "exact" if curve.has_corner else "midpoint")
        process = Process(label, outcomes, times, curve, **settings)
        for key, message in _conflicts(process):
            fields.get(key, section).note(message)
        return process if len(section.problems) == before else None

    def _columns(self, field: Field) -> tuple[str, ...]:
        names = field.names()
        if self.recipe.long and len(names) == 1:
            return tuple(f"{names[0]}{wave}" for wave in range(1, self._waves + 1))
        return names

    @cached_property
    def _waves(self) -> int:
        from jbspec.data.prepare import wave_count

        if self.source is None and self.recipe.file is None:
            raise self.block.error("the number of waves comes from the long data. Give the data, or write ranges.")
        return wave_count(self.source, self.recipe)

    def _times(self, field: Field) -> tuple[str, ...] | tuple[float, ...]:
        if not any(item.is_number for item in field.items()):
            names = self._columns(field)
            try:
                times = tuple(map(float, names))
            except ValueError:
                if len(set(names)) < len(names):
                    raise field.error("a time column is listed twice. Give each wave its own.") from None
                return names
        else:
            times = tuple(item.number() for item in field.items())
        for earlier, later in pairwise(times):
            if not earlier < later:
                raise field.error(f"the times run backwards or stand still: {later:g} follows {earlier:g}.")
        return times

    def _time_varying(self, field: Field) -> Iterator[tuple[str, tuple[str, ...]]]:
        if field.is_block:
            yield from ((label, self._columns(each)) for label, each in field.fields().items())
            return
        series = [self._columns(item) for item in field.items()]
        # A list of single columns is one covariate, wave by wave.
        for columns in [tuple(each[0] for each in series)] if {len(each) for each in series} == {1} else series:
            yield "".join(columns[:1]).rstrip("0123456789").rstrip("_."), columns

    def _groups(self, fields: Fields) -> dict[str, Any]:
        if "group" not in fields:
            for key in fields.keys() & {"groups", "equal"}:
                fields[key].note(f"`{key}` needs `group`, the column that holds each person's group.")
            return {}
        column, listed = fields["group"].text(), fields.get("groups")
        if listed is not None and listed.is_block:
            groups = [(label, each.code()) for label, each in listed.fields().items()]
        else:
            codes = [item.code() for item in listed.items()] if listed else self._codes(fields["group"])
            groups = [(code if isinstance(code, str) else format_number(code), code) for code in codes]
        limits.GROUPS.check(len(groups), fields["group"].where)
        equal = fields["equal"].names() if "equal" in fields else ()
        return {"group_column": column, "groups": tuple(groups), "equal": equal}

    def _codes(self, field: Field) -> list[float | str]:
        from jbspec.data.prepare import group_codes

        if self.source is None and self.recipe.file is None:
            raise field.error("without data, the groups are not known. List their values, as in `groups: [1, 2]`.")
        return sorted(group_codes(self.source, self.recipe, field.text()), key=lambda code: (type(code) is str, code))


def _conflicts(process: Process) -> Iterator[tuple[str, str]]:
    curve, waves = process.curve, len(process.outcomes)
    needed = max(2, len(curve.factors) + len(curve.shapes))
    if waves < needed:
        yield "outcome", f"too few waves: the curve {curve.label} needs at least {needed}, and there are {waves}."
    if process.unit <= 0:
        yield "unit", "`unit` must be above 0."
    if process.has_change_scores and curve.has_corner and process.change != "exact":
        yield "change", "this curve has a corner, and its rate at one moment cannot place that. Use `change: exact`."
    if process.proportional and not process.has_change_scores:
        yield "proportional", "proportional change needs true scores. Use `form: change-score`."
    for label, columns in process.time_varying:
        if len(columns) != waves:
            yield "time_varying", f"'{label}' has {len(columns)} columns, but there are {waves} waves. Give one each."
    if len(dict(process.time_varying)) < len(process.time_varying):
        yield "time_varying", "two of these would have one name. Name them, as in `{stress: s1-s4, sleep: s5-s8}`."


def _couplings(field: Field | None, processes: tuple[Process, ...]) -> tuple[tuple[str, str], ...]:
    by_name = {process.name: process for process in processes}
    if field is None or field.value is False:
        return ()
    if len(processes) < 2:
        raise field.error("`coupling` needs two or more `processes`.")
    pairs = list(permutations(by_name, 2))
    if field.value is not True:
        written = {f"{a}->{b}".replace(" ", ""): (a, b) for a, b in pairs}
        asked = [item.text().replace(" ", "") for item in field.items()]
        for text in (text for text in asked if text not in written):
            raise field.error(f"'{text}' is no coupling of these processes. They are: {', '.join(written)}.")
        pairs = [written[text] for text in asked]
    if not all(by_name[label].has_change_scores for pair in pairs for label in pair):
        raise field.error("coupling needs true scores. Use `form: change-score`.")
    return tuple(pairs)


def _check_ties(field: Field, growth: Growth) -> None:
    alone = build(replace(growth, groups=(("", None),)))
    known = {label for cell in alone.cells() for label in cell.value.names}
    for pattern in growth.equal:
        if not any(fnmatchcase(label, pattern) for label in known):
            field.note(f"'{pattern}' is not a parameter of the model.{suggest(pattern, known)}")
