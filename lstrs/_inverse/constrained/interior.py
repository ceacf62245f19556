"""Mehrotra's predictor-corrector for a convex quadratic subject to Gx ≥ h.

It finds the face of the solution in a few dozen factorisations, where an active set would take a
round for each step that a point of contact moves.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import Mask, Vector

_STEPS = 60

Newton = Callable[[Vector], Callable[[Vector, Vector], Vector]]
"""Given a weight for each row, it factors H + Gᵀ·diag(weights)·G. Given x and a force, its result
solves that system for the force less the gradient at x."""


class Iterate(NamedTuple):
    x: Vector
    active: Mask  # the rows that seem to hold with equality at the solution
    gap: float  # the duality gap, over the first


def iterates(
    newton: Newton,
    G: Any,
    h: Vector,
    x: Vector,
    margin: float,
    curvature: float,
    heaviest: float = math.inf,
) -> Iterator[Iterate]:
    """The slacks s start at `margin` or more, and the multipliers z at what moves x so far.

    No weight exceeds `heaviest`. That damps the step in z, and keeps H from being lost in rounding.
    """
    s, transposed = np.maximum(G @ x - h, margin), G.T
    z = curvature * margin * (margin / s)
    first = s @ z
    for _ in range(_STEPS):
        padded = s + z / heaviest
        step, gap = newton(z / padded), s @ z
        excess, aim = G @ x - h - s, np.zeros(len(s))
        for _ in range(2):  # the predictor sets the aim of the corrector
            change = (aim - z * (s + excess)) / padded  # of z, if x stayed
            dx = step(x, transposed @ (z + change))
            dz = change - z / padded * (rise := G @ dx)
            ds = rise + excess + dz / heaviest
            length = 1 / max(1.0, np.max(-ds / s) / 0.99, np.max(-dz / z) / 0.99)
            left = (s + length * ds) @ (z + length * dz)
            aim = (left / gap) ** 3 * gap / len(s) - length * ds * dz
        x, s, z = x + length * dx, s + length * ds, z + length * dz
        # Of each pair, the one that vanishes falls faster.
        yield Iterate(x, dz / z > ds / s, left / first)
