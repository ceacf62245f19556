"""Unknowns that have run to where f no longer depends on them, as a large rate of decay has.

The gradient is zero there, however far the minimum, so only values of f can show a way off.
"""

from collections.abc import Iterator

import numpy as np

from .._core.blas import Mask, Vector, dot, norm
from .noise import probe_direction
from .residuals import Point, Residuals

_SINGLY = 8  # so many are tried one at a time, as well as all together
_HALVINGS = 12  # on each way off, which thus spans a factor of 4096
_SLOPE_STEP = 1e-5  # of an unknown's size: where a slope outweighs the curvature
_NEAR = 0.01  # of an unknown's size; within it, a vanishing column of a true minimum grows again


def faded(point: Point, sizes: Vector, residuals: Residuals) -> Mask:
    """The free unknowns that, by J, could move by their whole size and hardly change f."""
    flat: Mask = point.columns * sizes <= _slight(point, residuals)
    flat |= residuals.unmoved & (np.abs(point.x) > _NEAR * sizes)  # near zero, the step is to blame
    flat &= sizes > 0
    return flat if residuals.box is None else flat & (residuals.box.lower < residuals.box.upper)


def ways_off(x: Vector, start: Vector, unknowns: Mask) -> Iterator[Vector]:
    """Points that take these unknowns back towards the start, or scale the start down and up."""
    indices = np.flatnonzero(unknowns)
    groups = [indices, *indices[:, None]] if 1 < len(indices) <= _SINGLY else [indices]
    shares = 0.5 ** np.arange(_HALVINGS + 1)
    for group in groups:
        here, origin = x[group], start[group]
        values = [origin + share * (here - origin) for share in shares[1:]]
        values += [share * origin for share in shares]
        values += [origin / share for share in shares[1 : _HALVINGS // 2]]
        for value in np.unique(values, axis=0):
            trial = x.copy()
            trial[group] = value
            yield trial


def is_plateau(point: Point, sizes: Vector, residuals: Residuals, far_change: float) -> bool:
    """Whether f, which changed so much on the ways off, stays as it is near the point.

    `sizes` is zero but for the faded unknowns. It takes one evaluation.
    """
    if far_change <= 100 * _slight(point, residuals) and point.columns[sizes > 0].all():
        return False  # they are merely tiny
    near = residuals.inside(point.x - np.copysign(_NEAR * sizes, point.x))
    return norm((residuals(near) - point.raw) * point.root) <= _NEAR * _slight(point, residuals)


def hides_slope(point: Point, sizes: Vector, residuals: Residuals, least: float) -> bool:
    """Whether ‖f‖ has a slope along unknowns whose columns are zero. It takes two evaluations.

    `sizes` is zero for the others. A fall by under the share `least` of ‖f‖² does not count.
    """
    d = _SLOPE_STEP * probe_direction(point.x, sizes, None)
    moved = [residuals(residuals.inside(point.x + sign * d)) for sign in (1, -1)]
    changes = [(raw - point.raw) * point.root / point.size for raw in moved]
    down, up = sorted(dot(change, 2 * point.f / point.size + change) for change in changes)
    return down < -least and up > -down / 2  # at a saddle it falls both ways


def _slight(point: Point, residuals: Residuals) -> float:
    """A change of f whose square, which the cost feels, is little above rounding."""
    return float(residuals.precision ** (1 / 3) * point.size)
