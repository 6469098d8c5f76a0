"""How bad input is reported."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Location:
    """A place in a user's file."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


@dataclass(frozen=True)
class Problem:
    """One fault: its cause and what to do about it, and where it is."""

    message: str
    where: Location | None = None

    def __str__(self) -> str:
        return self.message if self.where is None else f"{self.where}: {self.message}"


class JbspecError(ValueError):
    """Bad input. Holds every problem that was found, one per line of its text."""

    def __init__(self, problems: str | Iterable[Problem], where: Location | None = None) -> None:
        self.problems = (Problem(problems, where),) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def raise_if_any(problems: Iterable[Problem]) -> None:
    """Raise one error that lists the problems in the order of their files and lines."""
    if found := list(dict.fromkeys(problems)):
        found.sort(key=lambda p: (p.where.file, p.where.line or 0) if p.where else ("", 0))
        raise JbspecError(found)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, with a leading blank; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
