"""The noise norm, estimated from the residual of a smooth fit.

Under a penalty on the gradient, with μ chosen by GCV, the residual is (I − F)b, and
‖r‖²/tr(I − F) estimates the variance of a datum (Wahba). Where A blurs little, the edges of x
spoil that: they drive μ down, and still stand out of the residual. Then the median size of the
residual is compared with the one that white noise leaves in the same fit. That estimate ignores
a few edges, but scatters more, and is taken only where it is clearly the smaller, or where GCV
has left next to no residual.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.blas import Vector, norm
from ..._core.monitor import Interrupted, Monitor
from ..._core.result import Status
from ..arguments import Block, ModelArguments, RightHandSides
from ..goal import Goal, Task
from ..penalties.differences import difference_matrix
from ..report import Answer
from ..solver import Progress, regularise

_RTOL = 1e-4  # of the smooth fits
_ITERATIONS = 5000
_SHARP = 0.5  # the share of spare data below which A counts as blurring little
_STARVED = 0.05  # and that below which GCV has all but interpolated the noise
_ROUNDED = 1e-3  # and that below which the residual may be the error of the solve
_SCATTER = 3.3  # over √m: two standard deviations of the logarithm of a ratio of two medians
_FEW = 50  # spare data, with which the estimate has a standard deviation of 10 %
_SHORT = 0.75  # data per unknown, below which a smooth fit may miss much of the signal
_FATAL = Status.PRODUCT_LIMIT, Status.TIME_LIMIT, Status.WRONG_ADJOINT, Status.OUT_OF_RANGE


def estimate_noise(
    given: ModelArguments, b: Any, shape: tuple[int, ...], outer: Monitor
) -> tuple[float, list[str]]:
    """The estimate and the doubts about it. The work is charged to `outer`, and may end its run."""
    if outer.remaining < 1:
        raise Interrupted(Status.PRODUCT_LIMIT)
    monitor = Monitor(rtol=_RTOL, max_iterations=_ITERATIONS)
    monitor.max_products, monitor.deadline = outer.remaining, outer.deadline
    L = difference_matrix(shape) if math.prod(shape) > 1 else None
    try:
        smooth = replace(given, L=L, bounds=None, memos={})
        return _estimate(next(RightHandSides(smooth, b, None, monitor).blocks()))
    finally:
        outer.products += monitor.products


def _estimate(block: Block) -> tuple[float, list[str]]:
    model, reasons = block.model, []
    m, n = model.shape

    def smooth(b: Vector, kind: str, value: float = math.nan) -> tuple[Answer, Vector]:
        task, data = Task(Goal(kind, np.array([value]))), block._replace(B=b[:, None])
        (fit,) = regularise(iter([data]), task, Progress(model.monitor, 1))
        if (status := fit.statuses[0]) in _FATAL:
            raise Interrupted(status)
        if not status.success:
            reasons.append("the smooth fit behind it did not converge")
        return fit, b - model.fit(fit.X[0])[:, 0]

    fit, residual = smooth(block.B[:, 0], "gcv")
    curve, mu, misfit = fit.curve(0), float(fit.multiplier[0]), float(fit.misfit[0])
    if curve is None or curve.values is None or not residual.any():  # a constant explains all
        return norm(residual), []
    gcv = np.interp(mu, curve.multipliers, curve.values)
    spare = misfit / math.sqrt(gcv) if gcv > 0 else 1.0  # tr(I − F)/m
    noise = misfit / math.sqrt(spare)
    if spare < _SHARP:
        with np.errstate(invalid="ignore", divide="ignore"):
            clear = curve.multipliers[curve.misfits > _ROUNDED * np.sqrt(curve.values)]
        if clear.size and mu < clear[0]:
            fit, residual = smooth(block.B[:, 0], "multiplier", mu := float(clear[0]))
        reasons.append("a smooth fit follows most of the data, so edges may pass for noise")
        white = model.rng("noise").standard_normal(m)
        typical = float(np.median(abs(smooth(white, "multiplier", mu)[1])))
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
