"""From SciPy's `LinearConstraint` and the bounds to one polytope, which must not be empty."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, linprog

from ..._core import checks
from ..._core.blas import Vector
from ..._core.box import Box
from ..._core.norms import column_norms
from ..._core.operators import matrices
from ..._core.operators.weights import require_columns
from .polytope import Polytope

MOST_UNKNOWNS = 2000
"""The method is dense. At this size each multiplier takes several seconds."""

_MISSED = 1e-9  # a relative violation that is no rounding


def as_polytope(constraints: Any, box: Box | None, n: int) -> Polytope | None:
    """None if the constraints demand nothing."""
    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    parts = [_checked(one, n) for one in given]
    if not any(np.isfinite(sides).any() for _, *sides in parts):
        return None
    if n > MOST_UNKNOWNS:
        raise ValueError(
            f"constraints can be met for up to {MOST_UNKNOWNS} unknowns, but A has {n}; use a "
            "coarser grid, or bounds, which serve any size"
        )
    parts += [(sp.eye_array(n, format="csr"), *box)] if box else []
    rows, lower, upper = zip(*parts, strict=True)
    polytope = _one_sided(sp.vstack(rows, "csr"), np.concatenate(lower), np.concatenate(upper))
    point = _feasible(polytope, box)
    return replace(polytope, point=point) if len(polytope.h) else None


def _checked(constraint: Any, n: int) -> tuple[Any, Vector, Vector]:
    if not isinstance(constraint, LinearConstraint):
        raise TypeError(
            "constraints must be a scipy.optimize.LinearConstraint, or a list of them; got "
            f"{type(constraint).__name__}"
        )
    G = sp.csr_array(matrices.explicit(constraint.A, "constraints"), copy=True)
    require_columns(G.shape, "constraints", n, "as A has")
    G.sum_duplicates()
    G.eliminate_zeros()
    sides = (checks.real_array(side, "constraints") for side in (constraint.lb, constraint.ub))
    lower, upper = (np.broadcast_to(side, G.shape[0]) for side in sides)
    if np.isnan([lower, upper]).any():
        raise ValueError("constraints must not hold NaN; write inf or -inf where there is no limit")
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    empty |= (np.diff(G.indptr) == 0) & ((lower > 0) | (upper < 0))
    for i in np.flatnonzero(empty)[:1]:
        raise ValueError(f"no x puts row {i} of constraints between {lower[i]:g} and {upper[i]:g}")
    return G, lower, upper


def _one_sided(G: Any, lower: Vector, upper: Vector) -> Polytope:
    lengths = column_norms(sp.csr_array(G.T))
    below = np.flatnonzero(np.isfinite(lower) & (lengths > 0))
    above = np.flatnonzero(np.isfinite(upper) & (lengths > 0) & (lower < upper))
    rows = np.append(below, above)
    divisors = np.append(lengths[below], -lengths[above])
    G = sp.csr_array(G[rows])
    G.data /= np.repeat(divisors, np.diff(G.indptr))
    h = np.append(lower[below], upper[above]) / divisors
    return Polytope(G, h, (lower == upper)[rows], np.zeros(G.shape[1]), abs(h))


def _feasible(polytope: Polytope, box: Box | None) -> Vector:
    """By linear programming, whose tolerance is absolute: so a second pass mends the first."""
    G, equal = polytope.G, polytope.equal
    x = np.clip(polytope.point, *box) if box else polytope.point
    for _ in range(3):
        slack = polytope.slack(x)
        if not polytope.violated(x).any():
            return x
        unit = np.where(equal, abs(slack), -slack).max()
        right = np.minimum(slack / unit, 1e15)
        rows = -G[~equal], right[~equal], -G[equal], right[equal]
        found = linprog(np.zeros(len(x)), *rows, bounds=(None, None))
        if found.x is None:
            break
        x = np.clip(x + unit * found.x, *box) if box else x + unit * found.x
    if polytope.violated(x, _MISSED).any():
        what = "each other or the bounds" if box else "each other"
        raise ValueError(f"no x meets all the constraints: they contradict {what}")
    return x
