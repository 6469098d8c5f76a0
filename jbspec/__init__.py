"""Write a structural equation model once; fit it in Python; emit it for OpenMx, Mplus and others.

What this module exports is public. Everything else is internal.
"""

from importlib import import_module

__version__ = "0.1.0"

# These folders must be imported first: importing them later would replace the functions of the same names.
import_module("jbspec.growth")
import_module("jbspec.report")

from jbspec.api import change, compare, diagram, emit, fit, growth, load, plot, report, simulate  # noqa: E402
from jbspec.model.errors import JbspecError  # noqa: E402

__all__ = [
    "JbspecError",
    "__version__",
    "change",
    "compare",
    "diagram",
    "emit",
    "fit",
    "growth",
    "load",
    "plot",
    "report",
    "simulate",
]
