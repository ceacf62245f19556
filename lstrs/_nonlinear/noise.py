"""The noise in a computed function, from a table of differences (Moré and Wild, SISC 33, 2011).

The differences of a smooth function shrink with their order. Those of noise with deviation σ have
the mean square σ²·(2k)!/(k!)² at order k, so their estimates of σ agree.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.blas import Vector, norm
from .._core.box import Box

_SPACINGS = 1e-13, 1e-10, 1e-7, 1e-4  # a coarse precision shows only at a spacing well above it
_POINTS, _ORDERS = 8, (3, 4, 5)
_AGREEMENT = 4.0
_CLEAR = 0.03  # of the function's own change. More may be a feature that the spacing misses

EVALUATIONS = _POINTS * len(_SPACINGS)


class Noise(NamedTuple):
    deviations: Vector  # of each entry
    precision: float  # their size beside that of f and of its change along the whole direction


def probe_direction(x: Vector, sizes: Vector, box: Box | None) -> Vector:
    """Of about these sizes, and such that a thousandth of it stays well within the bounds."""
    spread = np.sin(np.arange(1, len(x) + 1) ** 2.0)
    direction = sizes * (spread + np.copysign(1.0, spread)) / 2
    if box is None:
        return direction
    up, down = box.upper - x, x - box.lower
    inwards = np.where(up >= down, 1.0, -1.0) * np.minimum(sizes, 500 * np.maximum(up, down))
    return np.where(500 * np.minimum(up, down) >= sizes, direction, inwards * (1 + abs(spread)) / 2)


def measure_noise(
    fun: Callable[[Vector], Vector], x: Vector, f: Vector, direction: Vector
) -> Noise:
    """Along a direction of the size of x. It goes one way only, so a kink at x is no noise."""
    found = Noise(np.zeros(len(f)), 0.0)
    for spacing in _SPACINGS:
        step = (x + spacing * direction) - x  # exact, so that the points are evenly spaced
        table = np.array([fun(x + k * step) - f for k in range(1, _POINTS + 1)])
        change = norm(table[-1] - table[0]) / (_POINTS - 1)
        if not 0 < change < math.inf:
            continue
        estimates = [
            np.sqrt(np.mean(np.diff(table / change, k, axis=0) ** 2, axis=0) / math.comb(2 * k, k))
            for k in _ORDERS
        ]
        sizes = [norm(estimate) for estimate in estimates]
        level = max(sizes) <= min(_AGREEMENT * min(sizes), _CLEAR)
        if level and sizes[1] * change > norm(found.deviations):
            found = Noise(estimates[1] * change, sizes[1] / (norm(f) / change + 1 / spacing))
    return found
