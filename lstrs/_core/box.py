"""Bounds on the unknowns, in the forms that users give them."""

from typing import Any, NamedTuple

import numpy as np

from . import checks
from .blas import Mask, Vector


class Box(NamedTuple):
    lower: Vector
    upper: Vector

    def interior(self, x: Vector) -> Mask:
        """Which entries are at neither bound."""
        return (self.lower < x) & (x < self.upper)

    def inwards(self, x: Vector, descent: Vector) -> Vector:
        """The part of a direction that the bounds allow at x."""
        return np.where(np.where(descent > 0, x < self.upper, x > self.lower), descent, 0.0)


def as_box(bounds: Any, n: int, nonnegative: bool = False) -> Box | None:
    """None if nothing is bounded."""
    if bounds is None and not nonnegative:
        return None
    pair = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    pair = (None, None) if pair is None else pair
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise TypeError("bounds must be a pair (lower, upper) of numbers or vectors")
    lower, upper = (_bound(*side, n) for side in zip(pair, (-np.inf, np.inf), strict=True))
    lower = np.maximum(lower, 0.0) if nonnegative else lower
    for j in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        raise ValueError(f"bounds leave x[{j}] no room: from {lower[j]:g} to {upper[j]:g}")
    return Box(lower, upper) if np.isfinite([lower, upper]).any() else None


def _bound(value: Any, default: float, n: int) -> Vector:
    array = checks.real_array(default if value is None else value, "bounds")
    if array.size not in (1, n) or array.size != max(array.shape, default=1):
        raise ValueError(f"each of bounds must be a number or have {n} entries, got {array.shape}")
    if np.isnan(array).any():
        raise ValueError("bounds must not hold NaN; write inf or -inf where there is no bound")
    return np.full(n, array.ravel())
