"""min ‖Kx − rhs‖ within bounds, for a dense K, exactly.

A round frees the unknowns that the gradient would move inwards, and goes to the minimiser of a
face, so the objective falls and no face recurs (Stark and Parker). Freeing many at once usually
ends in a few rounds from a nearby start. The columns are scaled, so their units do not matter.
"""

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from ..._core.blas import EPS, Mask, Matrix, Vector, norm
from ..._core.monitor import Interrupted, Monitor
from ..._core.result import Status
from ..problem import Box


def solve_box(K: Matrix, rhs: Vector, box: Box, start: Vector | None, monitor: Monitor) -> Vector:
    sizes = np.sqrt(np.einsum("ij,ij->j", K, K))
    sizes = np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))  # so the bounds stay exact
    K, lower, upper = K / sizes, box.lower * sizes, box.upper * sizes
    x = _cold_start(K, rhs, lower, upper) if start is None else start * sizes
    x = _descend(K, rhs, lower, upper, x, (lower < x) & (x < upper))
    refused, several = np.zeros(len(x), bool), True
    for _ in range(30 * len(x) + 100):
        monitor.check_time()
        residual = rhs - K @ x
        pull = residual @ K
        inwards = np.where(x <= lower, pull, np.where(x >= upper, -pull, 0.0))
        inwards[refused | (lower == upper)] = 0.0
        if inwards.max() <= 4 * EPS * norm(residual):
            return x / sizes
        freed = inwards > 0 if several else np.arange(len(x)) == inwards.argmax()
        trial = _descend(K, rhs, lower, upper, x, freed | ((lower < x) & (x < upper)))
        moved = not np.array_equal(trial[freed], x[freed])
        if moved and _decrease(K, residual, trial - x) > (4 * EPS * norm(rhs)) ** 2:
            x, refused[:] = trial, False
        elif several:
            several = False
        else:  # its gradient was rounding error
            refused |= freed
    raise Interrupted(Status.STALLED)


def _cold_start(K: Matrix, rhs: Vector, lower: Vector, upper: Vector) -> Vector:
    """Lawson and Hanson's compiled method, where every unknown has a lower bound."""
    x = np.clip(0.0, lower, upper)
    if np.isfinite(lower).all():
        try:
            x = np.minimum(lower + nnls(K, rhs - K @ lower, maxiter=10 * len(x))[0], upper)
        except RuntimeError:
            return x
    return x


def _descend(K: Matrix, rhs: Vector, lower: Vector, upper: Vector, x: Vector, free: Mask) -> Vector:
    """From x to the minimiser of some face within `free`, never uphill."""
    while free.any():  # each pass fixes another unknown
        residual, step = rhs - K @ x, np.zeros(len(x))
        step[free] = scipy.linalg.lstsq(K[:, free], residual, EPS, False, False, False, "gelsy")[0]
        target = np.clip(x + step, lower, upper)
        if not (blocked := target != x + step).any():
            return target
        reach = np.divide(target - x, step, np.ones(len(x)), where=blocked)
        if not reach.min():  # some that were freed would leave at once
            free = free & (reach > 0)
            continue
        first = np.where(
            reach == reach.min(), target, np.clip(x + reach.min() * step, lower, upper)
        )
        x = max(first, target, key=lambda end: _decrease(K, residual, end - x))
        free = free & ~(blocked & (x == target))
    return x


def _decrease(K: Matrix, residual: Vector, step: Vector) -> float:
    """The fall of ‖Kx − rhs‖², formed from the step so that it does not cancel."""
    image = K @ step
    return float(image @ (2 * residual - image))
