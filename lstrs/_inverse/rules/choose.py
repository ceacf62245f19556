"""From a path and a goal to the multipliers, for all columns at once and on any system."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.blas import Matrix, Vector
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..._multiplier.search import HIGHEST, MOST_TRIALS, Search
from ..._multiplier.targets import Ball, Misfit
from ..goal import Goal
from ..systems.path import Need, SolutionPath
from .automatic import automatic
from .criteria import CRITERIA
from .optima import Optimum, is_amplified, local_optimum
from .reml import reml
from .residuals import cycles

_LIKELIHOODS = {"auto": automatic, "reml": reml}
_MOST_ROUNDS = 10_000  # of a rule. Each adds a multiplier or a share of the steps, so few are used


class Choice(NamedTuple):
    """`optimum` is None unless a rule chose."""

    multipliers: Vector
    optimum: Optimum | None = None


def choose(
    path: SolutionPath, goal: Goal, gives_up: bool = False, data: Matrix | None = None
) -> Choice:
    """An iterative path is refined until the choice holds. The monitor bounds its steps.

    `data` are the right-hand sides, in which a rule may look for a cycle that it has missed.
    """
    if path.fixed is not None:
        return Choice(path.fixed)
    if goal.is_rule:
        return _by_rule(path, goal.kind, data)
    if not goal.is_target:
        return Choice(goal.values)
    mu = meet_target(path, goal, np.full(path.count, math.nan))
    while path.refine(mu):
        mu = meet_target(path, goal, mu)
        curve = path.curve(mu) if gives_up and path.is_long() else None
        if curve and is_amplified(curve, mu, *path.norms(mu), path.general).all():
            raise Interrupted(Status.ITERATION_LIMIT)
    return Choice(mu)


class CurvePoint(NamedTuple):
    """Of the L-curve. A slope may cost products, so the search does without."""

    misfit: float
    x_norm: float
    decay: float = math.nan


def meet_target(path: SolutionPath, goal: Goal, guesses: Vector) -> Vector:
    """The μ of each radius or noise norm; 0 or ∞ if it lies beyond the path's span.

    The searches advance together, since one look at the path serves all columns. Each ends on the
    side where its bound holds.
    """
    kind, side = (Ball, 1) if goal.kind == "radius" else (Misfit, -1)
    low, high = max(path.span[0] * path.scale, 1 / HIGHEST), min(path.span[1] * path.scale, HIGHEST)
    pinned = (goal.values == 0) & (kind is Ball)
    mu = np.where(np.isnan(guesses), path.scale, guesses).clip(low, high)
    if path.smooth:  # a look at the middle costs nothing, where the ends have no slope
        mu = np.where((low < mu) & (mu < high), mu, path.scale)
    searches = {}
    for j in np.flatnonzero(~pinned).tolist():
        target, curve = kind(float(goal.values[j])), partial(_curve_point, path, j)
        searches[j] = Search(curve, target, low, high, path.tolerance, side, path.first_step)
        searches[j].mu = float(mu[j])
    active = list(searches)
    for _ in range(MOST_TRIALS):
        if not active:
            break
        misfit, size = (figure.tolist() for figure in path.norms(mu))
        active = [j for j in active if not searches[j].take(CurvePoint(misfit[j], size[j]))]
        mu[active] = [searches[j].mu for j in active]
    for j, search in searches.items():
        mu[j] = 0.0 if search.high == low else math.inf if search.low == high else mu[j]
    return np.where(pinned, math.inf, mu)


def _curve_point(path: SolutionPath, column: int, mu: float) -> CurvePoint:
    misfit, size = path.norms(np.full(path.count, mu))
    return CurvePoint(float(misfit[column]), float(size[column]))


def _by_rule(path: SolutionPath, name: str, data: Matrix | None) -> Choice:
    with np.errstate(all="ignore"):  # a criterion may have no value at the ends of the range
        for _ in range(_MOST_ROUNDS):
            found = _optimum(path, name)
            if _holds(path, found, data):
                break
        else:
            raise Interrupted(Status.ITERATION_LIMIT)
    # Without a gradient x is the prior at every μ.
    stationary = ~found.samples.x_norm.any(axis=0)
    found.inside &= ~stationary
    return Choice(np.where(stationary, math.inf, found.multiplier), found)


def _optimum(path: SolutionPath, name: str) -> Optimum:
    if name in CRITERIA:
        return local_optimum(CRITERIA[name], path)
    return _LIKELIHOODS[name](path, path.survey(path.multipliers()[:, None], Need.TRACES))


def _holds(path: SolutionPath, found: Optimum, data: Matrix | None) -> bool:
    """Whether the path has nothing more to learn around this optimum, which is then polished."""
    if (depth := float(found.depth.min())) < math.inf and path.resolve_traces(depth):
        return False
    if path.grows and _widened(path, found, data):
        return False
    if found.polish:
        found.polish(found)
    return not path.refine(found.multiplier)


def _widened(path: SolutionPath, found: Optimum, data: Matrix | None) -> bool:
    """Whether the path has grown, for an optimum that may lie beyond it."""
    mus = found.samples.multipliers[:, 0]
    if found.deeper.any() and path.widen(downwards=True):
        return True
    if (found.multiplier >= mus[1]).any() and path.widen(downwards=False):
        return True
    if data is None or not (found.inside | (found.depth < math.inf)).any():
        return False
    missed = cycles(path.residuals(found.multiplier), data, path.channels)
    return bool(missed) and path.widen(downwards=True)
