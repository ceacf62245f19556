"""Whether a minimisation has succeeded. Each verdict is None if the search should go on.

A run succeeds when Newton's steps collapse, or when F cannot see them and the gradient is level. A
step that is merely small beside x shows neither. In each case the curvature is certified, and
values of F close by must bear the gradient out.
"""

import math
from enum import Enum, auto

import numpy as np

from .._core.blas import EPS, Vector, dot, norm
from .._krylov.cg import TruncatedCG
from .hessian import Hessian
from .loop import ULPS, Step, Stop
from .position import Position
from .stationarity import Neighbourhood
from .subproblem import Subproblem


class Convergence(Enum):
    """What the derivatives say."""

    GRADIENT = auto()  # it is within gtol
    COLLAPSED = auto()  # the steps have
    INVISIBLE = auto()  # the step is small, and F cannot see it


def claim_of(position: Position, step: Step, before: Vector, xtol: float) -> Convergence | None:
    """`before` is the step before, if that was full, and otherwise zero."""
    if not (step.full and xtol):
        return None
    if position.path.collapsed(step.d, before, xtol):
        return Convergence.COLLAPSED
    unseen = step.predicted <= position.rounding
    if unseen and position.path.settled(step.d, before, xtol, position.D):
        return Convergence.INVISIBLE
    return None


def misses_a_slope(position: Position, model: Subproblem, step: Step) -> bool:
    """A slope along which H is singular to rounding is missing from the step."""
    if model.definite:
        return False
    rows = model.point.H.row_sizes(np.abs(step.d) + EPS * position.path.reach)
    return bool((np.abs(position.point.gradient) > 1e3 * rows).any())


def has_vanished(position: Position) -> bool:
    """Whether F is zero, as a sum of squares is whose terms are the rounding of the first ones.

    Nothing less will do while F visibly falls: a valley can be too narrow for H, far from its end.
    """
    return abs(position.point.value) <= ULPS**2 * position.path.fall


def on_claim(position: Position, claim: Convergence, model: Subproblem) -> Stop | None:
    """See that F agrees. The `model` is certified, here or a negligible step away."""
    point = position.point._replace(H=model.point.H)
    if not model.definite and position.path.ran_away(point):
        return Stop.DIVERGED
    if not position.objective.noise and _gradient_was_misjudged(position):
        return None
    around = position.neighbourhood(point)
    evidence = around.confirm(position.hidden_noise)
    if evidence.contradicted and position.measure_noise():
        evidence = position.neighbourhood(point).examine()
    if evidence.contradicted:
        return Stop.MISMATCH
    if claim is Convergence.GRADIENT:
        return Stop.GRADIENT
    if claim is Convergence.COLLAPSED:
        return None if evidence.mismatch and not evidence.level else Stop.STEP
    if evidence.level and (model.definite or not _still_falling(position, around)):
        return Stop.ROUNDING
    return None


def on_standstill(position: Position, failure: Stop | None) -> Stop | None:
    """On a point that steps do not improve. Without a `failure`, they have not all been tried."""
    point, model = position.point, position.model
    if position.path.ran_away(point):
        return Stop.DIVERGED
    if _gradient_was_misjudged(position):
        return None
    around = position.neighbourhood(point)
    evidence = around.examine()
    if evidence.level and not evidence.contradicted and not _still_falling(position, around):
        # Where the minima form a valley, H is as far from semidefinite as x is from the valley.
        tolerance = 10 * max(math.sqrt(position.objective.precision), point.H.error)
        if model.semidefinite(tolerance) if failure else model.rests(tolerance):
            drifts = not model.definite and position.path.drifts(point)
            return Stop.DIVERGED if drifts else Stop.ROUNDING
    if failure is None or position.measure_noise() or position.assemble():
        return None
    return Stop.MISMATCH if evidence.mismatch else failure


def _still_falling(position: Position, around: Neighbourhood) -> bool:
    """Whether a fall that matters lies downhill, or further along the way that led here."""
    x, _, _, gradient, H = position.point
    lines = gradient, gradient / H.units**2, x - position.path.start
    if any(around.falls(line, position.slight_fall) for line in lines):
        return True
    # After a vast fall that bar is too high for a crawl along a narrow valley.
    if position.model.definite or position.slight_fall <= 1e3 * position.rounding:
        return False
    floor = _unbent(H, travel := lines[-1])
    if abs(position.point.value) * norm(floor) <= 1e-3 * abs(dot(gradient, floor)) * norm(travel):
        return False  # F would reach zero close by, as at a singular minimum
    # The valley's walls can pass for noise, so a fall near the last digits of F is tried too.
    amounts = 1e3 * position.rounding, 10 * position.rounding, 1e6 * EPS * abs(position.point.value)
    return any(around.falls(floor, amount) for amount in amounts)


def _unbent(H: Hessian, line: Vector) -> Vector:
    """The part of a direction along which H has no curvature, as far as a few products find it."""
    scaled, y = H.scaled(H.units), H.units * line
    cg = TruncatedCG(scaled.apply, scaled.apply(y), math.inf)
    first = cg.residual
    for _ in range(min(2 * len(y), 30)):
        if cg.blocked or cg.residual <= 1e3 * EPS * first:
            break
        cg.step()
    return (y + cg.x) / H.units


def _gradient_was_misjudged(position: Position) -> bool:
    """Differences of F are evidence only once their steps are known to suit its noise."""
    if position.objective.estimate is None:
        return False
    before = position.model
    position.measure_noise()
    return position.model is not before
