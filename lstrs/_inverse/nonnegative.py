"""min ‖Kx − rhs‖ with x ≥ 0, by an active-set method that changes many bounds at once.

A round frees every unknown that the gradient would raise, and solves on that face. Whatever turns
negative is fixed at zero and the smaller face is solved, until the solution is feasible. The
matrix of a face keeps the clustered spectrum of an ill-posed problem, which an interior-point
method's diagonal would smear, so each solve is short. If a round fails to lower the objective, a
projected search along its first step does, as in Moré and Toraldo's GPCG.
"""

from collections.abc import Callable

import numpy as np

from .._core.blas import Vector, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .stacked import Stacked

_REDUCTION = 1e-2  # of the gradient on a face that may not be the last


def solve_nonnegative(
    K: Stacked, x: Vector, rhs: Vector, rtol: float, report: Callable[[], None]
) -> None:
    """Move x ≥ 0 to the minimiser, and `report` after each round, which may interrupt it."""
    while True:
        residual = rhs - K.apply(x)
        descent = K.apply_transpose(residual)
        free = ((x > 0) | (descent > 0)).astype(float)
        if norm(free * descent) <= max(K.negligible(x, rtol), K.rounding(x, rhs)):
            return
        K.options.monitor.check_limits()
        first = x.copy()
        K.improve(first, residual, rtol / 2, free, _REDUCTION)
        trial = first
        while trial.min() < 0:  # each pass fixes at least one more unknown
            trial = np.maximum(trial, 0)
            K.improve(trial, rhs - K.apply(trial), rtol / 2, np.sign(trial), _REDUCTION)
        if _decrease(K, trial - x, descent) <= 0:
            trial = _search(K, x, first - x, descent)
        x[:] = trial
        report()


def _decrease(K: Stacked, step: Vector, descent: Vector) -> float:
    """The fall of ½‖Kx − rhs‖², formed from the step so that it does not cancel."""
    return dot(descent, step) - norm(K.apply(step)) ** 2 / 2


def _search(K: Stacked, x: Vector, step: Vector, descent: Vector) -> Vector:
    for halvings in range(60):
        trial = np.maximum(x + step / 2**halvings, 0)
        if _decrease(K, trial - x, descent) > 1e-4 * abs(dot(descent, trial - x)):
            return trial
    raise Interrupted(Status.STALLED)
