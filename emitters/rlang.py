"""R source text: literals that keep a user's text as text, comments, and calls wrapped to the line."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby

from jbspec.model.syntax import format_number

WIDTH = 100
INDENT = "  "
KEYWORDS = frozenset(
    "if else repeat while function for in next break TRUE FALSE NULL Inf NaN "
    "NA NA_integer_ NA_real_ NA_character_ NA_complex_".split()
)
Value = str | float | bool | None

_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"}
_SHORTEST_RUN = 4  # fewer read better written out
_STRING = r'"(?:[^"\\]|\\.)*"'


def string(text: str) -> str:
    """In ASCII, so that it means the same in every locale."""
    return '"' + "".join(map(_escaped, text)) + '"'


def _escaped(character: str) -> str:
    if character in _ESCAPES or " " <= character <= "~":
        return _ESCAPES.get(character, character)
    code = ord(character)
    if code == 0 or 0xD800 <= code <= 0xDFFF:  # R's strings cannot hold these
        code = 0xFFFD
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def literal(value: Value) -> str:
    """None and NaN are NA."""
    if isinstance(value, str):
        return string(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if value is None or math.isnan(value):
        return "NA"
    return format_number(value).replace("inf", "Inf")


def vector(values: Iterable[Value]) -> str:
    """The vector on one line, with runs as `paste0("y", 1:9)` or `rep(1, 9)`."""
    remaining = list(values)
    parts: list[str] = []
    position = 0
    while position < len(remaining):
        text, length = _run_at(remaining, position)
        parts.append(text)
        position += length
    return parts[0] if len(parts) == 1 else f"c({', '.join(parts)})"


def recycled(values: Sequence[Value]) -> str:
    """For an argument that R recycles: one value if all are the same."""
    return vector(values[:1] if len(set(map(literal, values))) == 1 else values)


def _run_at(values: Sequence[Value], start: int) -> tuple[str, int]:
    first = values[start]
    repeats = len(list(next(groupby(literal(values[i]) for i in range(start, len(values))))[1]))
    if repeats >= _SHORTEST_RUN:
        return f"rep({literal(first)}, {repeats})", repeats
    if isinstance(first, str):
        for number in re.finditer(r"(?<![0-9])(0|[1-9][0-9]{0,3})(?![0-9])", first):
            before, low, after = first[: number.start()], int(number[0]), first[number.end() :]
            length = 1
            while start + length < len(values) and values[start + length] == f"{before}{low + length}{after}":
                length += 1
            if length >= _SHORTEST_RUN:
                pieces = [string(before), f"{low}:{low + length - 1}", *([string(after)] if after else [])]
                return f"paste0({', '.join(pieces)})", length
    return literal(first), 1


def comment(text: str, indent: str = "") -> str:
    """Comment lines. Line breaks and other control characters in the text become blanks."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    prefix = indent + "# "
    # R reads "#line 5" as a directive, but never "# line 5".
    lines = textwrap.wrap(printable, WIDTH, initial_indent=prefix, subsequent_indent=prefix, break_on_hyphens=False)
    return "\n".join(lines) or prefix.rstrip()


def call(function: str, *positional: str, **named: str | None) -> str:
    """A call on one line, from R text. Named arguments that are None are left out."""
    arguments = [*positional, *(f"{key} = {value}" for key, value in named.items() if value is not None)]
    return f"{function}({', '.join(arguments)})"


def wrap(code: str, indent: str = "") -> str:
    """Break one line of R, without comments, so that it fits the width and means the same."""
    opening, closing, commas = _outer_brackets(code)
    if len(indent + code) <= WIDTH or opening is None:
        return indent + code
    cuts = [opening, *commas, closing]
    arguments = [code[cuts[i] + 1 : cuts[i + 1] + (i < len(commas))].strip() for i in range(len(cuts) - 1)]
    inner = indent + INDENT
    lines: list[str] = []
    open_line = False
    for argument in arguments:
        if open_line and len(lines[-1]) + 1 + len(argument) <= WIDTH:
            lines[-1] += " " + argument
        else:
            lines.append(_wrap_argument(argument, inner))
            open_line = "\n" not in lines[-1]
    return "\n".join([indent + code[: opening + 1], *lines, indent + code[closing:]])


def _wrap_argument(code: str, indent: str) -> str:
    """Inside brackets a formula may break at any blank. It does so after operators, the outermost if it can."""
    masked = _without_strings(code)
    is_call = re.fullmatch(r"([\w.]+ = )?[\w.]+\(.*\),?", masked) and _outer_brackets(code)[0] == masked.index("(")
    if len(indent + code) <= WIDTH or (is_call and _outer_brackets(code)[1] >= len(code) - 2):
        return wrap(code, indent)
    breaks, depth = [], 0
    for match in re.finditer(r"[()]|(?<= )(?:[-+*/<>]|==|%\S%)(?= )|,(?= )", masked):
        depth += (match[0] == "(") - (match[0] == ")")
        if match[0] not in "()":
            breaks.append((match.end(), 2 * depth + (match[0] not in "+-,")))
    lines, start, margin = [], 0, indent
    while len(margin) + len(code) - start > WIDTH:
        reach = start + WIDTH - len(margin)
        near = [(-rank, end) for end, rank in breaks if (start + reach) // 2 < end <= reach]
        end = max(near)[1] if near else next((end for end, _ in breaks if end > start), None)
        if end is None:
            break
        lines.append(margin + code[start:end])
        start, margin = end + 1, indent + INDENT
    return "\n".join([*lines, margin + code[start:]])


def _without_strings(code: str) -> str:
    return re.sub(_STRING, lambda match: "_" * len(match[0]), code)


def _outer_brackets(code: str) -> tuple[int | None, int, list[int]]:
    """The first round bracket that is inside no other, its partner, and the commas between them."""
    opening, depth = None, 0
    commas: list[int] = []
    for match in re.finditer(r"[][(),]", _without_strings(code)):
        depth += (match[0] in "([") - (match[0] in ")]")
        if opening is None:
            opening = match.start() if match[0] == "(" and depth == 1 else None
        elif depth == 0:
            return opening, match.start(), commas
        elif match[0] == "," and depth == 1:
            commas.append(match.start())
    return None, 0, []
