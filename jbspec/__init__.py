"""Write a structural equation model once; fit it in Python; emit it for OpenMx, Mplus and others.

What this module exports is public. Everything else is internal.
"""

__version__ = "0.1.0"
