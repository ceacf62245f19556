"""A solve for each trial multiplier, each begun from the last.

This serves what has no standard form: x ≥ 0, or a large L that is not banded.
"""

import math

import numpy as np

from .._core import checks
from .._core.blas import Vector, dot, norm
from .._core.monitor import Interrupted
from .goal import Goal, Outcome
from .nonnegative import solve_nonnegative
from .path import Derivative, Point, Traces
from .problem import Options, Problem, gain
from .stacked import Stacked
from .survey import Survey

_ROUGH = 1e-3  # the error in x that will do for a rule's criterion
_LOWEST, _HIGHEST = 1e-16, 1e16  # relative to ‖A‖²/‖L‖²
_WALK = 1e8  # how far from that a rule looks, either way
_STRIDE, _MARGIN = 10**0.5, 3  # a rule's grid, and the points that it keeps beyond the optimum


class SequentialPath:
    """`x` is the solution at `mu`, or the way there if a solve was interrupted."""

    free_traces = False

    def __init__(
        self, problem: Problem, b: Vector, prior: Vector, nonnegative: bool, options: Options
    ) -> None:
        self._problem, self._b, self._prior = problem, b, prior
        self._nonnegative, self._options = nonnegative, options
        self.x, self.radius = self._start(), -math.inf
        self._within: tuple[float, Vector] | None = None
        self.mu, self.rtol = math.inf, options.monitor.rtol
        self.points: dict[float, Point] = {}
        rng = checks.generator(options.seed)
        self.scale = (gain(problem.A, rng) / problem.L_norm) ** 2 or 1.0
        self._probe = rng.choice([-1.0, 1.0], len(b))
        self._probed, self._change = np.zeros(len(prior)), np.zeros(len(prior))
        self._traces: dict[float, Traces] = {}

    def solve(self, mu: float) -> None:
        monitor, problem = self._options.monitor, self._problem
        self.mu, K = mu, Stacked(problem, mu, self.scale, self._options)
        rhs = K.stack(self._b, problem.penalised(self._prior))

        def report() -> None:
            monitor.record(mu, self._norm())

        if self._nonnegative:
            solve_nonnegative(K, self.x, rhs, self.rtol, report)
        else:
            monitor.check_limits()
            K.improve(self.x, rhs - K.apply(self.x), self.rtol)
            report()
        self._residual = self._b - problem.A.apply(self.x)
        self.points[mu] = Point(norm(self._residual), self._norm())
        if self.points[mu].norm <= self.radius:
            self._within = mu, self.x.copy()

    def _norm(self) -> float:
        return norm(self._problem.penalised(self.x - self._prior))

    def limit(self) -> None:
        """Go to μ = ∞, by stages since the null space of L is fitted while μ is moderate."""
        if self._problem.L is None:
            self.x = self._start()
            return
        for mu in self.scale * np.geomspace(1, _HIGHEST, 9):
            self.solve(float(mu))

    def retreat(self) -> None:
        """Go back to the latest solution within the radius; failing that, to the start."""
        if self._within is not None:
            self.mu, self.x = self._within
        elif self._norm() > self.radius:
            self.mu, self.x = math.inf, self._start()

    def _start(self) -> Vector:
        return np.maximum(self._prior, 0) if self._nonnegative else self._prior.copy()

    def point(self, mu: float) -> Point:
        if mu not in self.points:
            self.solve(mu)
        return self.points[mu]

    def residual(self, mu: float) -> Vector:
        if mu != self.mu:
            self.solve(mu)
        return self._residual

    def derivative(self, mu: float) -> Derivative:
        """−dx/d ln μ solves the same problem, with no data and x − prior as its prior."""
        top = 0 * self.residual(mu)
        y = self._problem.penalised(self.x - self._prior)
        change = self._problem.penalised(self._auxiliary(self._change, mu, top, y))
        return Derivative(dot(y, change) / dot(y, y), norm(change))

    def traces(self, mu: float) -> Traces:
        """From one random probe z, whose fit is Fz."""
        if mu not in self._traces:
            z, bottom = self._probe, 0 * self._problem.penalised(self._prior)
            fit = self._problem.A.apply(self._auxiliary(self._probed, mu, z, bottom))
            self._traces[mu] = Traces(dot(z, z - fit) / len(z), dot(fit, fit) / len(z))
        return self._traces[mu]

    def _auxiliary(self, x: Vector, mu: float, top: Vector, bottom: Vector) -> Vector:
        K = Stacked(self._problem, mu, self.scale, self._options)
        K.improve(x, K.stack(top, bottom) - K.apply(x), 10 * _ROUGH)
        return x


def sequential(path: SequentialPath, goal: Goal) -> Outcome:
    """Meet the goal. A search comes down from large μ, where a solve is cheap."""
    survey, inside, failure, rtol = Survey(path, goal.rule), True, None, path.rtol
    if goal.kind == "radius":
        path.radius = goal.value
    try:
        if goal.rule is None:
            mu = goal.multiplier(path, path.scale / 100, max(rtol, 1e-14), (_LOWEST, _HIGHEST))
        else:
            path.rtol = max(rtol, _ROUGH)
            mu, inside = _walk(survey, path.scale)
            mu, path.rtol = survey.refine(mu, 0.05), rtol
        if mu == math.inf:
            path.limit()
        elif goal.kind != "radius" or mu == 0:
            path.solve(mu)
    except Interrupted as stop:
        mu, failure = path.mu, stop.status
    if goal.kind == "radius" and (failure or mu < math.inf):
        path.retreat()
        mu = path.mu
    if goal.rule is None:
        survey = Survey(path, None, path.points)
    return Outcome(path.x, mu, survey, failure, inside)


def _walk(survey: Survey, scale: float) -> tuple[float, bool]:
    """Widen a coarse grid, downwards first, until it reaches well beyond the best point."""
    low = high = 10 * scale
    before, margin = math.inf, _STRIDE ** (_MARGIN - 0.5)
    value = survey.add(low)
    while True:
        best, inside = survey.best()
        if inside:
            deeper = best < low * margin or survey.promising_below(best)
        else:
            deeper = value < before or low > 1e-4 * scale
        if deeper and low > scale / _WALK:
            before, value = value, survey.add(low := low / _STRIDE)
        elif best > high / margin and high < scale * _WALK:
            survey.add(high := high * _STRIDE)
        else:
            return best, inside
