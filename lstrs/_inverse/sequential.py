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
_STRIDE, _MARGIN = 10**0.5, 3  # a rule's grid, and the points that it keeps beyond the optimum


class SequentialPath:
    """`x` is the solution at `mu`, or the way there if a solve was interrupted."""

    free_traces = False

    def __init__(
        self, problem: Problem, b: Vector, prior: Vector, nonnegative: bool, options: Options
    ) -> None:
        self._problem, self._b, self._prior = problem, b, prior
        self._nonnegative, self._options = nonnegative, options
        self.x = np.maximum(prior, 0) if nonnegative else prior.copy()
        self.mu, self.rtol = math.inf, options.monitor.rtol
        self.points: dict[float, Point] = {}
        rng = checks.generator(options.seed)
        self.scale = (gain(problem.A, rng) / problem.L_norm) ** 2 or 1.0
        self._probe = rng.choice([-1.0, 1.0], len(b))
        self._probed, self._change = np.zeros(len(prior)), np.zeros(len(prior))
        self._traces: dict[float, Traces] = {}

    def solve(self, mu: float) -> None:
        monitor, problem = self._options.monitor, self._problem
        self.mu, K = mu, Stacked(problem, mu, self._options)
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

    def _norm(self) -> float:
        return norm(self._problem.penalised(self.x - self._prior))

    def retreat(self, radius: float) -> None:
        """Draw an unfinished x back towards the prior until it is within the radius."""
        size = self._norm()
        if size > radius:
            start = np.maximum(self._prior, 0) if self._nonnegative else self._prior
            self.x = start + (self.x - start) * (radius / size)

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
        K = Stacked(self._problem, mu, self._options)
        K.improve(x, K.stack(top, bottom) - K.apply(x), 10 * _ROUGH)
        return x


def sequential(path: SequentialPath, goal: Goal) -> Outcome:
    """Meet the goal. A search comes down from large μ, where a solve is cheap."""
    survey, inside, failure, rtol = Survey(path, None), True, None, path.rtol
    try:
        if goal.rule is not None:
            path.rtol, survey = max(rtol, _ROUGH), Survey(path, goal.rule)
            mu, inside = _walk(survey, path.scale)
            mu = survey.refine(mu, 0.05)
            path.rtol = rtol
        else:
            mu = goal.multiplier(path, path.scale / 100, max(rtol, 1e-14), (_LOWEST, _HIGHEST))
        if mu == math.inf:
            for large in path.scale * np.geomspace(1, _HIGHEST, 9):
                path.solve(float(large))
        elif goal.rule is not None or mu != path.mu:
            path.solve(mu)
    except Interrupted as stop:
        mu, failure = path.mu, stop.status
        if goal.kind == "radius":
            path.retreat(goal.value)
    if goal.rule is None:
        survey = Survey(path, None, path.points)
    return Outcome(path.x, mu, survey, failure, inside)


def _walk(survey: Survey, scale: float) -> tuple[float, bool]:
    """Widen a coarse grid until it reaches well beyond the best point on both sides."""
    low = high = scale / _STRIDE**_MARGIN
    survey.add(low)
    while True:
        best, inside = survey.best()
        margin = _STRIDE ** (_MARGIN - 0.5)
        if (best < low * margin or not inside) and low > _LOWEST * scale:
            survey.add(low := low / _STRIDE)
        elif best > high / margin and high < _HIGHEST * scale:
            survey.add(high := high * _STRIDE)
        else:
            return best, inside
