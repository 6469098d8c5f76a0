"""Write a structural equation model once; fit it in Python; emit it for OpenMx, Mplus and others.

What this module exports is public. Everything else is internal.
"""

from importlib import import_module

__version__ = "0.1.0"

# The folder of the same name must be imported first: importing it later would replace the function `growth`.
import_module("jbspec.growth")

from jbspec.api import emit, fit, growth, load  # noqa: E402
from jbspec.model.errors import JbspecError  # noqa: E402

__all__ = ["JbspecError", "__version__", "emit", "fit", "growth", "load"]
