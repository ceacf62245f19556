"""min ‖Kx − rhs‖ with x ≥ 0, by an active-set method that changes many bounds at once.

A round frees every unknown that the gradient would raise, and solves on that face. Whatever turns
negative is fixed at zero and the smaller face is solved, until the solution is feasible. The
matrix of a face keeps the clustered spectrum of an ill-posed problem, which an interior-point
method's diagonal would smear, so each solve is short. A round that fails to lower the objective
is taken again, with a projected search towards each face's solution as in Moré and Toraldo's GPCG.
"""

from collections.abc import Callable

import numpy as np

from ..._core.blas import EPS, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Status
from .stacked import Stacked

_REDUCTION = 1e-2  # of the gradient on a face that may not be the last
_POLISHES = 3


def solve_nonnegative(
    K: Stacked, x: Vector, rhs: Vector, rtol: float, report: Callable[[], None]
) -> None:
    """Move x ≥ 0 to the minimiser, and `report` after each round, which may interrupt it."""
    reduction, polishes = _REDUCTION, 0
    while True:  # the monitor bounds the rounds
        residual = rhs - K.apply(x)
        descent = K.apply_transpose(residual)
        free = ((x > 0) | (descent > 0)).astype(float)
        slope, noise = norm(free * descent), K.rounding(x, rhs)
        if slope <= K.negligible(x, rtol) or polishes == _POLISHES:
            return
        # The error of a gradient squares the condition of K, and that of a full solve does not.
        if polishing := slope <= noise:
            free[descent > -noise] = 1
            reduction, polishes = 0.0, polishes + 1
        K.options.monitor.check_limits()
        first = x.copy()
        K.improve(first, residual, rtol / 2, free, reduction)
        trial = first
        while trial.min() < 0:  # each pass fixes at least one more unknown
            trial = np.maximum(trial, 0)
            K.improve(trial, rhs - K.apply(trial), rtol / 2, np.sign(trial), reduction)
        if polishing and norm(trial - x) <= rtol * norm(x):
            return
        if _decrease(K, trial - x, descent) <= 0:
            reduction /= 10  # the faces are too ill-conditioned for rough solves
            trial = _descend(K, x, first, rhs, rtol, reduction)
            if np.array_equal(trial, x) and not polishing:
                raise Interrupted(Status.STALLED)
        x[:] = trial
        report()


def _descend(
    K: Stacked, x: Vector, target: Vector, rhs: Vector, rtol: float, reduction: float
) -> Vector:
    """Go from x to the minimiser of some face, never uphill; `target` minimises the first."""
    for _ in range(len(x) + 1):  # a pass nearly always fixes another unknown
        if target.min() >= 0:
            return target
        x = _search(K, x, target - x, K.apply_transpose(rhs - K.apply(x)))
        target = x.copy()
        K.improve(target, rhs - K.apply(x), rtol / 2, np.sign(x), reduction)
    return x


def _search(K: Stacked, x: Vector, step: Vector, descent: Vector) -> Vector:
    """A lower point on the projected ray, no nearer than the first bound that it meets."""
    step = np.where((x > 0) | (step > 0), step, 0)
    reach = np.divide(x, -step, out=np.full(len(x), np.inf), where=step < 0)
    length = 1.0
    while length > max(min(reach.min(), 1.0), EPS):
        trial = np.where(reach <= length, 0, np.maximum(x + length * step, 0))
        if _decrease(K, trial - x, descent) > 0:
            return trial
        length /= 4
    # Up to that bound the objective is a parabola.
    length = min(reach.min(), max(dot(descent, step), 0) / (norm(K.apply(step)) ** 2 or 1.0))
    return np.where(reach <= length, 0, np.maximum(x + length * step, 0))


def _decrease(K: Stacked, step: Vector, descent: Vector) -> float:
    """The fall of ½‖Kx − rhs‖², formed from the step so that it does not cancel."""
    return dot(descent, step) - norm(K.apply(step)) ** 2 / 2
