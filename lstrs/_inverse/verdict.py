"""A solution's figures and status, recomputed from the problem as it was given."""

import math
from typing import NamedTuple

import numpy as np

from .._core.blas import ROUNDING, Vector, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .goal import Goal, Outcome
from .methods.projection import SKEW
from .problem import Problem
from .rules.path import Point

PRODUCTS = 4
"""The most that `measure` takes."""

_MISS = 1e-4  # by how much, relatively, a radius or a noise norm may be missed


class Figures(NamedTuple):
    misfit: float
    x_norm: float
    kkt: float = math.nan
    objective: float = math.nan
    fault: Status | None = None
    uncertainty: Point = Point(0.0, 0.0)  # of the misfit and the norm


def measure(
    problem: Problem, b: Vector, prior: Vector, found: Outcome, nonnegative: bool, rtol: float
) -> Figures:
    """The figures of x, and a fault if its gradient belies the method's own estimate."""
    A, x, mu = problem.A, found.x, found.multiplier
    y = problem.penalised(x - prior)
    try:
        residual = b - A.apply(x)
        start = b - A.apply(prior) if prior.any() else b
        descent, first = A.apply_transpose(residual), A.apply_transpose(start)
    except Interrupted:
        return Figures(math.nan, norm(y), fault=Status.PRODUCT_LIMIT)
    misfit, size = norm(residual), norm(y)
    vague = Point(
        ROUNDING * (norm(b) + norm(start)), max(rtol, ROUNDING) * problem.L_norm * norm(x)
    )
    if mu == math.inf:
        return Figures(misfit, size, math.nan if found.failure else 0.0, misfit**2, None, vague)
    pairs = ((descent, misfit), (first, norm(start)), (b - residual, norm(x)))
    gain = max(norm(image) / (length or 1.0) for image, length in pairs)
    skew = abs(dot(x, first) - dot(b - residual, start))
    descent -= mu * problem.penalised_transpose(y)
    gradient = norm(np.where((x > 0) | (descent > 0), descent, 0) if nonnegative else descent)
    stiffness = mu * problem.L_norm
    terms = gain * norm(b) + (gain * gain + stiffness * problem.L_norm) * (norm(x) + norm(prior))
    fault = None
    if skew > SKEW * gain * norm(x) * norm(start) + ROUNDING * norm(b) * norm(start):
        fault = Status.WRONG_ADJOINT
    elif gradient > 10 * rtol * (norm(first) + stiffness * size) + 10 * ROUNDING * terms:
        fault = Status.STALLED
    return Figures(
        misfit, size, gradient / (norm(first) or 1.0), misfit**2 + mu * size**2, fault, vague
    )


def judge(goal: Goal, found: Outcome, figures: Figures, rtol: float) -> Status:
    """The status, or an error if the goal cannot be met."""
    if failure := found.failure or figures.fault:
        return failure
    if not goal.is_bound:
        return Status.CONVERGED
    mu, bounded = found.multiplier, goal.kind == "radius"
    excess = (figures.x_norm if bounded else figures.misfit) - goal.value
    slack = figures.uncertainty.norm if bounded else figures.uncertainty.misfit
    slack += max(_MISS, 10 * rtol) * goal.value
    if 0 < mu < math.inf and abs(excess) > slack:
        return Status.STALLED
    if excess > slack and bounded:
        raise ValueError(
            f"no x ≥ 0 lies within radius = {goal.value:.6g} of the prior; the smallest radius "
            f"possible is {figures.x_norm:.6g}"
        )
    if excess > slack:
        raise ValueError(
            f"noise_norm = {goal.value:.6g} cannot be reached: the smallest misfit possible is "
            f"{figures.misfit:.6g}"
        )
    return Status.CONVERGED if not bounded else Status.BOUNDARY if mu else Status.INTERIOR
