"""Numbers and names as a reader sees them."""

from __future__ import annotations

import math
import re
from numbers import Integral, Real

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """One line, without the control characters that XML cannot hold."""
    return _UNPRINTABLE.sub(" ", text)


def cell_text(value: object, decimals: int = 3) -> str:
    """A table cell: empty for a missing value, and never a small number rounded to 0."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "" if value is None or str(value) == "<NA>" else str(value)
    size = abs(float(value))
    if math.isnan(size):
        return ""
    if size >= 1e10 or 0 < size < 10.0 ** (1 - decimals):
        return f"{float(value):.3g}"
    return f"{float(value) + 0.0:.{decimals}f}"


def p_text(p: float) -> str:
    return "" if math.isnan(p) else "<0.0001" if p < 0.0001 else f"{p:.4f}"
