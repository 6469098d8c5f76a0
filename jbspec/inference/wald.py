"""Tests and intervals from an estimate and its standard error."""

from __future__ import annotations

import math

import numpy as np

from jbspec.data.sample import Array

Z_95 = 1.959963984540054
COLUMNS = ("estimate", "se", "z", "p", "lower", "upper")


def wald_table(estimates: Array, ses: Array) -> Array:
    """A row of COLUMNS for each estimate. What cannot vary has no test."""
    z = estimates / np.where(ses > 0, ses, np.nan)
    p = [math.erfc(abs(each) / math.sqrt(2)) for each in z.tolist()]
    return np.array([estimates, ses, z, p, estimates - Z_95 * ses, estimates + Z_95 * ses]).T
