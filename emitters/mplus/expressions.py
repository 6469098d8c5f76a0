"""Numbers and expressions in the part of MODEL CONSTRAINT's language whose meaning is beyond doubt."""

from __future__ import annotations

import re
from collections.abc import Callable
from decimal import Decimal

from jbspec.model.expr import Expr, walk

WIDTH = 80
_LONGEST_NUMBER = 40

# Mplus lacks these functions. The term in `sign` makes sign(0) = 0, and is lost in rounding beside any other value.
_SPELLED_OUT = {
    "abs": "SQRT({0}**2)",
    "sign": "({0}/(SQRT({0}**2) + (10**(-100))))",
    "min": "(({0} + {1} - SQRT(({0} - {1})**2))/2)",
    "max": "(({0} + {1} + SQRT(({0} - {1})**2))/2)",
    "sinh": "((EXP({0}) - EXP(0 - {0}))/2)",
    "cosh": "((EXP({0}) + EXP(0 - {0}))/2)",
    "tanh": "(1 - (2/(EXP(2*{0}) + 1)))",
}


def plain_decimal(value: float) -> str | None:
    """The exact value without an exponent, unless that is too long for a line."""
    text = format(Decimal(repr(float(value))), "f").removesuffix(".0")
    return text if len(text) <= _LONGEST_NUMBER else None


def written_size(expr: Expr) -> int:
    """Terms in the text. A function that is spelled out repeats its arguments, which multiplies when they nest."""
    sizes: dict[Expr, int] = {}
    for node in walk([expr]):
        repeats = _SPELLED_OUT.get(node.label, "{0}").count("{0}") if node.args else 1
        sizes[node] = 1 + repeats * sum(sizes[arg] for arg in node.args)
    return sizes[expr]


def expression_text(expr: Expr, spelling: Callable[[Expr], str]) -> str:
    """Each operand that is itself an operation has parentheses, but for a run of sums or of products."""
    bare: dict[Expr, str] = {}

    def operand(node: Expr) -> str:
        text = bare[node]
        return text if node.kind in ("name", "data", "call") or re.fullmatch(r"[\d.]+", text) else f"({text})"

    for node in walk([expr]):
        if node.is_number:
            bare[node] = _number(node.value)
        elif not node.args:
            bare[node] = spelling(node)
        elif node.label in _SPELLED_OUT:
            bare[node] = _SPELLED_OUT[node.label].format(*map(operand, node.args))
        elif node.kind == "call":
            bare[node] = f"{node.label.upper()}({bare[node.args[0]]})"
        elif node.kind == "neg":
            bare[node] = f"0 - {operand(node.args[0])}"
        else:
            left, right = node.args
            continues = (node.kind in "+-" and left.kind in ("+", "-")) or node.kind == left.kind == "*"
            sign = {"+": " + ", "-": " - ", "^": "**"}.get(node.kind, node.kind)
            bare[node] = (bare[left] if continues else operand(left)) + sign + operand(right)
    return operand(expr) if expr.is_number else bare[expr]


def _number(value: float) -> str:
    if text := plain_decimal(value):
        return text
    digits, exponent = repr(value).split("e")
    return f"({digits})*(10**({int(exponent)}))"


def statement(text: str) -> list[str]:
    """An indented statement with its semicolon, on as many lines as it needs. Not for MODEL, where lines count."""
    lines = ["  "]
    for word in f"{text};".split(" "):
        fits_a_line = len(word) < WIDTH // 2
        for index, piece in enumerate([word] if fits_a_line else re.findall(r"[\w.]+|\*\*|.", word)):
            blank = " " if index == 0 and lines[-1].strip() else ""
            if len(lines[-1]) + len(blank) + len(piece) > WIDTH:
                lines.append("    " + piece)
            else:
                lines[-1] += blank + piece
    return lines
