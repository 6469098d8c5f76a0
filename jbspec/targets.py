"""The contract between jbspec and its emitters, which are found through the entry points `jbspec.emitters`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Protocol

from jbspec.data.sample import Sample
from jbspec.model.errors import JbspecError, Problem, raise_if_any, suggest
from jbspec.model.ir import Model


@dataclass(frozen=True)
class Context:
    """What an emitter may know beside the model. Start values travel in the model's parameters."""

    stem: str = "model"  # the output's file name without its suffix; companion files are named after it
    sample: Sample | None = None
    minus2ll: float | None = None  # our optimum, for the user to compare with


@dataclass(frozen=True)
class Emitted:
    text: str
    files: Mapping[str, str] = field(default_factory=dict)  # companions to write beside it, by file name
    aliases: Mapping[str, str] = field(default_factory=dict)  # parameters that had to be renamed: ours to the target's
    notices: tuple[str, ...] = ()


class Target(Protocol):
    """An emitter: a module with these three members."""

    SUFFIX: str

    def refusals(self, model: Model, context: Context) -> list[Problem]:
        """Each feature of the model that the target cannot hold, by name."""

    def emit(self, model: Model, context: Context) -> Emitted:
        """An equivalent model. Called only when nothing was refused."""


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in sorted(entry_points(group="jbspec.emitters"), key=lambda e: e.name)}


def target_names() -> list[str]:
    return list(_entry_points())


def find_target(name: str) -> Target:
    entry = _entry_points().get(name.lower())
    if entry is None:
        known = target_names()
        raise JbspecError(f"unknown target '{name}'.{suggest(name, known)} The targets are {', '.join(known)}.")
    target: Target = entry.load()
    return target


def emit(model: Model, name: str, context: Context | None = None) -> Emitted:
    """Write the model for a target, or refuse and name the targets that can hold it."""
    context = context or Context()
    target = find_target(name)
    if refused := target.refusals(model, context):
        able = ", ".join(other for other in target_names() if not find_target(other).refusals(model, context))
        advice = f" Targets that can hold this model: {able}." if able else ""
        raise_if_any(Problem(problem.message + advice, problem.where or model.where) for problem in refused)
    return target.emit(model, context)
