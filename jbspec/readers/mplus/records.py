"""Mplus's data files: numbers without a header, in free or fixed format, or summary statistics."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from jbspec.data.cells import MISSING_WORDS
from jbspec.data.sample import Array, Moments
from jbspec.model import limits
from jbspec.model.errors import JbspecError, Location
from jbspec.readers.mplus.source import shown

Record = tuple[int, list[str]]  # its first line, and its values
_RECORDS_AT_ONCE = 10_000
_DESCRIPTOR = re.compile(r"(\d{0,6})(?:([FIED])(\d{1,4})(?:\.(\d{1,2}))?|(X)|T(\d{1,6})|(/)|(\())|(\))|\S")
_EMPTY_FIELD = re.compile(r"^\s*,|,\s*,")


class Field(NamedTuple):
    line: int  # within a record, from 0
    start: int
    width: int
    decimals: int  # implied where the field has no point


def read_format(text: str, where: Location) -> tuple[Field, ...]:
    """FORMAT, as in `3F4.1, 2X, T20, 2(F1.0, 1X), /, F8.3`."""
    open_groups: list[tuple[int, list[re.Match[str]]]] = [(1, [])]
    for item in _DESCRIPTOR.finditer(text.upper().replace(",", " ")):
        repeats = int(item[1] or 1)
        if item[8]:
            open_groups.append((repeats, []))
            continue
        if not any(item.groups()[1:]) or (item[9] and len(open_groups) == 1):
            raise JbspecError(f"cannot read '{shown(text[item.start() :])}' in FORMAT. It takes F, X, T and /.", where)
        repeats, members = open_groups.pop() if item[9] else (repeats, [item])
        limits.ELEMENTS.check(len(open_groups[-1][1]) + repeats * len(members), where)
        open_groups[-1][1].extend(members * repeats)
    if len(open_groups) > 1:
        raise JbspecError("a '(' in FORMAT is never closed. Add the ')'.", where)
    fields, line, column = [], 0, 0
    for item in open_groups[0][1]:
        if item[2]:
            fields.append(Field(line, column, int(item[3]), int(item[4] or 0)))
            column += int(item[3])
        elif item[7]:
            line, column = line + 1, 0
        else:
            column = column + 1 if item[5] else max(int(item[6]) - 1, 0)
    return tuple(fields)


def fixed_records(text: str, fields: Sequence[Field], blank: str, file: str) -> Iterator[Record]:
    lines, height = text.removesuffix("\n").split("\n"), fields[-1].line + 1
    while lines and not lines[-1].strip():
        lines.pop()
    if len(lines) % height:
        message = f"FORMAT takes {height} lines a person, but the file has {len(lines)}. Check its end."
        raise JbspecError(message, Location(file, len(lines)))
    for first in range(0, len(lines), height):
        values = []
        for field in fields:
            value = lines[first + field.line][field.start : field.start + field.width].strip()
            implied = field.decimals and value.lstrip("+-").isdecimal()
            values.append(f"{value}e-{field.decimals}" if implied else value or blank)
        yield first + 1, values


class FreeFormat:
    """Each record starts on a new line and runs on until it is full. The rest of its last line is skipped."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.skipping: list[int] = []  # lines whose end was not read
        self._lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())

    def record(self, size: int) -> Record | None:
        first, values = 0, []
        for number, line in self._lines:
            first = first or number
            values += self._split(line, number) if "," in line else line.split()
            if len(values) > size:
                self.skipping.append(number)
            if len(values) >= size:
                return first, values[:size]
        if values:
            message = f"the file ends within a record, after {len(values)} of its {size} values."
            raise JbspecError(f"{message} Check that NAMES lists every column and no more.", Location(self.file, first))
        return None

    def records(self, size: int) -> Iterator[Record]:
        return iter(lambda: self.record(size), None)

    def _split(self, line: str, number: int) -> list[str]:
        if _EMPTY_FIELD.search(line):
            message = "this line has an empty field, which would shift the values after it. Write a missing value flag."
            raise JbspecError(message, Location(self.file, number))
        if re.search(r"\d,\d", line) and re.search(r"\d[\s;]+[-.\d]", line):
            message = "this line seems to have decimal commas, which Mplus reads as separators. Use decimal points."
            raise JbspecError(message, Location(self.file, number))
        return line.replace(",", " ").split()


def numbers(
    records: Iterable[Record], positions: Mapping[str, int], symbols: Iterable[str], file: str
) -> tuple[Array, list[int]]:
    """The named columns by records, NaN for a missing value symbol; and each record's line."""
    absent = dict.fromkeys((*MISSING_WORDS, *symbols), "nan")
    blocks, lines, remaining = [np.empty((len(positions), 0))], [], iter(records)
    while chunk := list(islice(remaining, _RECORDS_AT_ONCE)):
        lines += [line for line, _ in chunk]
        blocks.append(block := np.empty((len(positions), len(chunk))))
        for column, (name, position) in zip(block, positions.items(), strict=True):
            texts = [absent.get(values[position], values[position]) for _, values in chunk]
            try:
                column[:] = list(map(float, texts))
            except ValueError:
                column[:] = list(map(_fortran_number, texts))
            if np.isinf(column).any():
                row = int(np.argmax(np.isinf(column)))
                message = f"the value of {name} is '{shown(texts[row])}', which is not a finite number."
                raise JbspecError(f"{message} Correct it, or declare it in MISSING.", Location(file, chunk[row][0]))
    return np.concatenate(blocks, axis=1), lines


def _fortran_number(text: str) -> float:
    """Infinite where the text is no number, which is reported alike."""
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return math.inf


@dataclass(frozen=True)
class SummaryLayout:
    """For each group: means, standard deviations, then the matrix, each starting on a new line."""

    means: bool
    deviations: bool
    full: bool  # the whole matrix, and not its lower triangle
    correlations: bool
    sizes: tuple[int, ...]

    def read(self, texts: Mapping[str, str], names: tuple[str, ...]) -> tuple[Moments, ...]:
        """`texts` has one file for all groups, or one for each."""
        files = [FreeFormat(text, file) for file, text in texts.items()]
        groups = tuple(self._group(files[index % len(files)], names, n) for index, n in enumerate(self.sizes))
        for file in files:
            if line := file.skipping[0] if file.skipping else (file.record(1) or [0])[0]:
                message = "the file holds more numbers than TYPE and NAMES call for. Check both."
                raise JbspecError(message, Location(file.file, line))
        return groups

    def _group(self, file: FreeFormat, names: tuple[str, ...], n: int) -> Moments:
        def take(count: int) -> Array:
            line, values = file.record(count) or (None, [""])
            found = np.array(list(map(_fortran_number, values)))
            if not np.isfinite(found).all():
                cause = (
                    f"'{shown(values[int(np.argmin(np.isfinite(found)))])}' is no number"
                    if line
                    else "it ends too soon"
                )
                raise JbspecError(f"cannot read the summary data: {cause}.", Location(file.file, line))
            return found

        size = len(names)
        means = take(size) if self.means else None
        scale = take(size) if self.deviations else np.ones(size)
        if self.full:
            matrix = take(size * size).reshape(size, size)
        else:
            triangle = take(size * (size + 1) // 2)
            matrix = np.zeros((size, size))
            matrix[np.tril_indices(size)] = triangle
            matrix += np.tril(matrix, -1).T
        if self.correlations:
            matrix *= np.outer(scale, scale)
        return Moments(names, matrix * (n - 1) / n, means, n)
