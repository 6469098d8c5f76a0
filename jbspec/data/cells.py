"""What the text of a cell means: a number in some country's spelling, a missing value, or a word."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from jbspec.data.sample import Array
from jbspec.data.text import plain_punctuation

Cell = str | float
# A table's decimal mark. None: nothing speaks against the point. "?": 1.234 could be either.
Decimal = Literal[".", ",", "?"] | None

_EXCEL_NOT_AVAILABLE = "#N/A #NV #N/D #N/B #I/T #SAKNAS! #PUUTTUU! #\u041d/\u0414"
MISSING_WORDS = frozenset(["", *f". NA N/A <NA> NaN nan NaT NULL #NULL! {_EXCEL_NOT_AVAILABLE}".split()])
# Among numbers, these can mean nothing else either. Stata and SAS write .a to .z and ._
_MISSING_AMONG_NUMBERS = {word.casefold() for word in MISSING_WORDS} | {f".{c}" for c in "abcdefghijklmnopqrstuvwxyz_"}


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<thousands>[{other} '])\d{{3}}(?:(?P=thousands)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_OTHER_MARK = {".": ",", ",": "."}
_SPELLINGS = {mark: _spelling(mark, other) for mark, other in _OTHER_MARK.items()}
_INFINITE = re.compile(r"[+-]?(inf|infinity|\u221e)", re.IGNORECASE)


class CellError(ValueError):
    """The cells of one column that cannot be read. `reason` follows the word "which"."""

    def __init__(self, rows: Sequence[int], reason: str) -> None:
        super().__init__(reason)
        self.rows, self.reason = rows, reason


class Parsed(NamedTuple):
    values: Array
    assumption: str | None = None  # what the column itself did not settle


def tidy(text: str) -> str:
    """A name or a word without stray blanks, and with its accents in one form."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


def readings(text: str) -> dict[str, float]:
    """The number that the text spells, under each decimal mark that allows it."""
    text = plain_punctuation(text).strip()
    return {
        mark: float(re.sub(f"[{_OTHER_MARK[mark]} ']", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def is_word(cell: Cell) -> bool:
    """Neither a number nor missing."""
    if not isinstance(cell, str) or (text := plain_punctuation(tidy(cell))) in MISSING_WORDS:
        return False
    return not (_SPELLINGS["."].fullmatch(text) or _SPELLINGS[","].fullmatch(text))


def as_code(cell: Cell) -> Cell:
    """A group's value or a missing code in the form in which it is compared: 1, "1" and "1,0" are the same."""
    if not isinstance(cell, str):
        return float(cell)
    return next(iter(readings(cell).values()), plain_words(cell))


def plain_words(text: str) -> str:
    return " ".join(plain_punctuation(tidy(text)).split())


def show(cell: object) -> str:
    """A value for a message: short, and on one line."""
    text = repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)
    text = "".join(letter if letter.isprintable() else " " for letter in text[:61]).strip()
    return text if len(text) <= 60 else text[:57] + "..."


def decimal_mark(cells: Iterable[Cell]) -> Decimal:
    """The mark that most of the numbers call for, if any does."""
    found = (readings(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell))
    votes = Counter(mark for each in found if len(each) == 1 for mark in each)
    return None if not votes else "," if votes[","] > votes["."] else "."


def parse_numbers(cells: Sequence[Cell], missing: Iterable[str], usual: Decimal, declared: str | None) -> Parsed:
    """Exact floats, NaN where missing. `usual` is the table's decimal mark, and `declared` the user's."""
    absent = dict.fromkeys((*MISSING_WORDS, *missing), "nan")
    with suppress(TypeError, ValueError):
        return Parsed(_parse_plain(cells, absent, declared or usual))  # type: ignore[arg-type]
    texts = [cell for cell in dict.fromkeys(cells) if isinstance(cell, str)]
    value: dict[Cell, float] = {}
    spelled = {}
    for text in texts:
        plain = plain_punctuation(tidy(text))
        if tidy(text) in absent or plain.casefold() in _MISSING_AMONG_NUMBERS:
            value[text] = math.nan
        elif _INFINITE.fullmatch(plain):
            value[text] = math.inf
        elif found := readings(plain):
            spelled[text] = found
    reason = "is not a number. Correct it, or if it means missing, declare it with --missing or `data: missing:`."
    _refuse(cells, set(texts) - value.keys() - spelled.keys(), reason)
    mark, assumption = (declared, None) if declared else _choose_mark(cells, spelled, usual)
    other = {text for text, found in spelled.items() if mark not in found}
    _refuse(cells, other, f"does not have the column's decimal mark, '{mark}'. Use one mark throughout.")
    value.update((text, found[mark]) for text, found in spelled.items())
    return Parsed(np.array([value.get(cell, cell) for cell in cells], dtype=np.float64), assumption)


def _parse_plain(cells: Sequence[str], absent: dict[str, str], mark: str | None) -> Array:
    """The usual column, at the speed of `float`. Raises for anything that needs a closer look."""
    joined = "\0".join(map(absent.get, cells, cells))
    if "_" in joined or (mark in (",", "?") and "." in joined):
        raise ValueError
    texts = (joined.replace(",", ".") if mark == "," else joined).split("\0")
    if len(texts) != len(cells):
        raise ValueError
    return np.fromiter(map(float, texts), np.float64, len(texts))


def _choose_mark(cells: Sequence[Cell], spelled: dict[str, dict[str, float]], usual: Decimal) -> tuple[str, str | None]:
    own = decimal_mark(spelled)
    mark = own or usual or "."
    doubtful = [text for text, found in spelled.items() if len(set(found.values())) > 1]
    reason = "could have a decimal mark or a thousands separator. Say which with --decimal point or --decimal comma."
    if mark == "?" and len(doubtful) < len(spelled):
        _refuse(cells, set(doubtful), reason)
    if mark == "?":
        # Three digits after a point in every cell is what rounding gives.
        return ".", _assumed(doubtful[0], spelled[doubtful[0]]["."]) if doubtful else None
    thousands = [text for text in doubtful if mark not in plain_punctuation(text)]
    if not thousands or any(list(found) == [mark] and _OTHER_MARK[mark] in text for text, found in spelled.items()):
        return mark, None
    # Among decimals, a lone 1,234 is as likely a slip of the hand.
    if usual != mark or any(mark in text for text in spelled):
        _refuse(cells, set(thousands), reason)
    return mark, _assumed(thousands[0], spelled[thousands[0]][mark])


def _assumed(text: str, value: float) -> str:
    read_as = "a whole number" if value.is_integer() and value >= 1000 else "a decimal"
    return f"'{show(text)}' was read as {read_as}, {show(value)}. If that is wrong, say so with --decimal."


def _refuse(cells: Sequence[Cell], bad: set[str], reason: str) -> None:
    if bad:
        raise CellError([row for row, cell in enumerate(cells) if cell in bad], reason)
