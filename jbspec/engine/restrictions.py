"""Bounds and constraints as the optimizer sees them: slacks that are 0 for an equality and never negative otherwise."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jbspec.data.sample import Array
from jbspec.engine.program import Smooth
from jbspec.model.expr import name
from jbspec.model.ir import Model

Mask = NDArray[np.bool_]
ON_BOUNDARY = 1e-8  # in standard errors, roughly


class Restrictions:
    """The model's constraints, then its bounds."""

    def __init__(self, model: Model) -> None:
        self.lower, self.upper = np.array([p.bounds for p in model.parameters]).T
        bounds = [(p.name, name(p.name) - p.lower) for p in model.parameters if p.lower is not None]
        bounds += [(p.name, p.upper - name(p.name)) for p in model.parameters if p.upper is not None]
        self.bounded = [label for label, _ in bounds]
        self.equal: Mask = np.array([c.relation == "==" for c in model.constraints] + [False] * len(bounds))
        self.slacks = Smooth([c.slack for c in model.constraints] + [s for _, s in bounds], model.parameter_names)

    @classmethod
    def of(cls, model: Model) -> Restrictions | None:
        bounded = any(p.lower is not None or p.upper is not None for p in model.parameters)
        return cls(model) if bounded or model.constraints else None

    def linearised(self, x: Array, scale: Array) -> tuple[Array, Array, Array]:
        """Signed distances to the boundaries and their unit normals, in units of `scale`, and the normals' lengths."""
        normals = self.slacks.jacobian(x)[0] * scale
        lengths = np.linalg.norm(normals, axis=1)
        lengths[lengths == 0] = 1
        return self.slacks.values(x)[:, 0] / lengths, normals / lengths[:, None], lengths

    def broken(self, distances: Array) -> Mask:
        return ~(np.where(self.equal, -np.abs(distances), distances) > -ON_BOUNDARY / 10)

    def restore(self, x: Array, scale: Array, metric: Array, kept: Mask) -> Array | None:
        """The nearest point that satisfies everything and lies on the kept boundaries; None if none was found."""
        give = np.linalg.inv(metric + 1e-9 * np.eye(len(x)))
        for _ in range(40):
            distances, normals, _ = self.linearised(x, scale)
            if not np.isfinite(distances.sum() + normals.sum()):
                return None
            broken = self.broken(distances)
            if not broken.any() and (np.abs(distances[kept]) < ON_BOUNDARY / 10).all():
                return np.clip(x, self.lower, self.upper)
            # One more at a time: mending the worst often mends the rest.
            if (broken & ~kept).any():
                kept = kept | (np.arange(len(kept)) == np.argmax(np.abs(distances) * (broken & ~kept)))
            moves = give @ normals[kept].T
            x = x - scale * (moves @ np.linalg.lstsq(normals[kept] @ moves, distances[kept], rcond=1e-14)[0])
        return None
