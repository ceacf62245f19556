"""Truncated conjugate gradients as a solver."""

import math
from typing import Any, Unpack

from .._core.blas import dot
from .._core.monitor import Interrupted
from .._core.result import Result, Status
from .problem import Options, Point, Quadratic, working_radius


def steihaug(H: Any, g: Any, radius: float, **options: Unpack[Options]) -> Result:
    """Reduce ½xᵀHx + gᵀx within ‖x‖ ≤ radius, by conjugate gradients stopped at the boundary.

    This is the cheap step of a trust-region method, in four vectors. For a convex problem it
    gains at least half of the best decrease; it is never certified. On the boundary the
    multiplier is the one that leaves the least residual.

    Parameters
    ----------
    H, g, radius, **options
        As for `solve`.

    Returns
    -------
    Result
    """
    radius = working_radius(radius)
    problem = Quadratic(H, g, True, **options)
    if not radius:
        return problem.result_at_zero_radius("steihaug")
    monitor, cg = problem.monitor, problem.cg(radius)
    monitor.cap_iterations(20 * problem.size + 1000)
    try:
        while not cg.blocked and cg.residual > problem.tolerance(0, cg.length, cg.scale, aim=True):
            monitor.check_limits()
            cg.step()
            objective = (dot(cg.x, cg.gradient) + dot(cg.x, problem.g)) / 2
            monitor.record(0.0, cg.length, cg.residual / problem.g_norm, objective)
        if not cg.blocked:
            point = problem.point(cg.dual_x, 0.0) if cg.length else problem.origin()
            status = Status.INTERIOR if problem.solves(point, cg.scale) else Status.STALLED
            if radius == math.inf and problem.is_null(point, cg.scale):
                status = Status.UNBOUNDED
            return problem.result("steihaug", point, status)
        status = Status.STEIHAUG_TOINT if radius < math.inf else Status.UNBOUNDED
    except Interrupted as stop:
        status = stop.status
    point = Point(cg.dual_x, cg.gradient - problem.g, 0.0)
    if status is Status.STEIHAUG_TOINT:
        point = problem.with_best_multiplier(point.x, point.Hx)
    return problem.result("steihaug", point, status)
