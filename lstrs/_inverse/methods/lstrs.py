"""A norm bound by LSTRS, with the settings that section 5 of its paper advises.

The correction for the hard case would add an oscillating eigenvector, and an interior solution is
not regularised, so both are turned off.
"""

import math
import time

from ..._core.blas import ROUNDING, norm
from ..._core.monitor import Interrupted
from ..._core.result import Iteration, Status
from ..._quadratic import lstrs
from ..goal import Found, Goal
from ..penalties.standard_form import Posed
from ..problem import Resources, squared

_TIGHTER = 1e-4  # LSTRS tests the gradient, which understates the error in x by ‖A‖²/μ


def by_lstrs(posed: Posed, goal: Goal, options: Resources) -> Found | None:
    """Solve the standard form; None if Aᵀb = 0, so that y = 0 whatever the multiplier."""
    A, b, monitor = posed.A, posed.data, options.monitor
    cost = 2 * len(posed.columns)
    g = -A.apply_transpose(b / norm(b))
    if not squared(norm(g)):
        return None
    g *= norm(b)
    if monitor.remaining < cost + posed.reserve:
        raise Interrupted(Status.PRODUCT_LIMIT)

    def relay(row: Iteration) -> bool:
        try:
            monitor.record(row.multiplier, row.x_norm, row.kkt, alpha=row.alpha)
        except Interrupted:
            return True
        return False

    monitor.check_limits()
    result = lstrs(
        lambda v: A.apply_transpose(A.apply(v)),
        g,
        goal.value,
        eigensolver=options.eigensolver,
        correction=False,
        interior=False,
        certify=False,  # the problem is convex
        rtol=max(_TIGHTER * monitor.rtol, ROUNDING),
        max_products=None
        if monitor.remaining == math.inf
        else int(monitor.remaining - posed.reserve) // cost,
        max_iterations=int(monitor.max_iterations) - len(monitor.history),
        time_limit=max(monitor.deadline - time.monotonic(), 0),
        max_vectors=options.max_vectors,
        seed=options.seed,
        callback=relay,
    )
    return Found(
        posed.solution(result.x),
        result.multiplier,
        failure=None if result.success else result.status,
    )
