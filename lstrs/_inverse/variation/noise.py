"""The noise norm, estimated from the residual of a smooth fit.

Under a penalty on the gradient, with μ chosen by GCV, the residual is (I − F)b, and
‖r‖²/tr(I − F) estimates the variance of a datum (Wahba). Where A blurs little, the edges of x
spoil that: they drive μ down, and still stand out of the residual. Then the median size of the
residual is compared with the one that white noise leaves in the same fit. That estimate ignores
a few edges, but scatters more, and is taken only where it is clearly the smaller, or where GCV
has left next to no residual.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core import checks
from ..._core.blas import Vector, norm
from ..._core.monitor import Interrupted, Monitor
from ..._core.result import Status
from ..._core.run import run
from ..arguments import pose
from ..goal import Goal
from ..penalties.differences import difference_matrix
from ..problem import Resources
from ..solver import Regulariser, Structure
from ..verdict import TikhonovProblem

_RTOL = 1e-4  # of the smooth fits
_ITERATIONS = 5000
_SHARP = 0.5  # the share of spare data below which A counts as blurring little
_STARVED = 0.05  # and that below which GCV has all but interpolated the noise
_SCATTER = 3.3  # over √m: two standard deviations of the logarithm of a ratio of two medians
_FEW = 50  # spare data, with which the estimate has a standard deviation of 10 %
_SHORT = 0.75  # data per unknown, below which a smooth fit may miss much of the signal
_FATAL = Status.PRODUCT_LIMIT, Status.TIME_LIMIT, Status.WRONG_ADJOINT, Status.OUT_OF_RANGE


def estimate_noise(
    given: Mapping[str, Any], shape: tuple[int, ...], seed: int | None, outer: Monitor
) -> tuple[float, list[str]]:
    """The estimate and the doubts about it. The work is charged to `outer`, and may end its run."""
    if outer.remaining < 1:
        raise Interrupted(Status.PRODUCT_LIMIT)
    monitor = Monitor(rtol=_RTOL, max_iterations=_ITERATIONS)
    monitor.max_products, monitor.deadline = outer.remaining, outer.deadline
    L = difference_matrix(shape) if math.prod(shape) > 1 else None
    try:
        return _estimate({**given, "L": L, "bounds": None}, Resources(monitor, None, seed))
    finally:
        outer.products += monitor.products


def _estimate(given: Mapping[str, Any], options: Resources) -> tuple[float, list[str]]:
    (column,), field = pose(given, options)
    A, structure = column.problem.A, Structure(column.problem, "auto", options)
    (m, n), reasons = A.shape, []

    def smooth(b: Vector, goal: Goal) -> tuple[Any, Vector]:
        columns = [column._replace(b=b)]
        method = Regulariser(columns, [structure], goal, options, stopped=False)
        fit = run("tikhonov", TikhonovProblem(columns, goal, field), method)
        if fit.status in _FATAL:
            raise Interrupted(fit.status)
        if not fit.success:
            reasons.append("the smooth fit behind it did not converge")
        return fit, b - A.apply(fit.x)

    fit, residual = smooth(column.b, Goal("gcv"))
    if fit.curve is None or not residual.any():  # a constant explains all that A can
        return norm(residual), []
    gcv = np.interp(fit.multiplier, fit.curve.multipliers, fit.curve.values)
    spare = fit.misfit / math.sqrt(gcv) if gcv > 0 else 1.0  # tr(I − F)/m
    noise = fit.misfit / math.sqrt(spare)
    if spare < _SHARP:
        reasons.append("a smooth fit follows most of the data, so edges may pass for noise")
        white = checks.generator(options.seed).standard_normal(m)
        typical = float(np.median(abs(smooth(white, Goal("multiplier", fit.multiplier))[1])))
        robust = norm(white) * float(np.median(abs(residual))) / typical if typical else noise
        if spare < _STARVED or robust < noise * math.exp(-_SCATTER / math.sqrt(m)):
            noise = robust
    if spare * m < _FEW:
        reasons.append("few data are to spare")
    if m < _SHORT * n:
        reasons.append("with fewer data than unknowns, signal may pass for noise")
    doubt = (
        f"the noise norm was estimated as {noise:.4g}, which is doubtful: "
        f"{'; '.join(dict.fromkeys(reasons))}. Give noise_norm if you know it"
    )
    return noise, [doubt] if reasons else []
