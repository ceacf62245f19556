"""A solve for each trial multiplier, each begun from the last.

This serves what has no standard form: x ≥ 0, or a large L that is not banded.
"""

import copy
import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core import checks
from ..._core.blas import Vector, dot, norm
from ..._core.monitor import Interrupted, Monitor
from ..._core.operators import Operator
from ..._core.result import Status
from ..goal import Found, Goal
from ..problem import InverseProblem, Resources, gain, squared
from ..rules.path import CurvePoint, Derivative, Traces
from ..rules.survey import Survey
from .nonnegative import solve_nonnegative
from .stacked import Stacked

_ROUGH = 1e-3  # the error in x that will do for a rule's criterion
_NEAR = 3e-2  # the error in x and in ln μ that will do for a first look at a root
_ROUNDS = 50  # of the search for a point within the radius
_LOWEST, _HIGHEST = 1e-16, 1e16  # relative to ‖A‖²/‖L‖²
_WALK = 1e8  # how far from that a rule looks, either way
_STRIDE, _MARGIN = 10**0.5, 3  # a rule's grid, and the points that it keeps beyond the optimum


class RepeatedPath:
    """`x` is the solution at `mu`, or the way there if a solve was interrupted."""

    free_traces = False

    def __init__(
        self,
        problem: InverseProblem,
        b: Vector,
        prior: Vector,
        nonnegative: bool,
        options: Resources,
    ) -> None:
        self._problem, self._b, self._prior = problem, b, prior
        self._nonnegative, self._options = nonnegative, options
        self.x, self._radius, self._futile_growth = self._start(), -math.inf, math.inf
        self._within: tuple[float, Vector] | None = None
        self.mu, self.rtol = math.inf, options.monitor.rtol
        self.points: dict[float, CurvePoint] = {}
        self._errors: dict[float, float] = {}  # the rtol of each point
        self._latest: list[tuple[float, Vector]] = []  # two solutions, with their ln μ
        self._explored = math.inf, 0.0  # a multiplier, and the least eigenvalue there
        self._rng = checks.generator(options.seed)
        self._probe = self._rng.choice([-1.0, 1.0], len(b))
        self._probed, self._change = np.zeros(len(prior)), np.zeros(len(prior))
        self._traces: dict[float, Traces] = {}

    @cached_property
    def scale(self) -> float:
        return squared(gain(self._problem.A, self._rng) / self._problem.L_norm) or 1.0

    def solve(self, mu: float) -> None:
        monitor, problem = self._options.monitor, self._problem
        K = self._stacked(mu)
        self._predict(mu)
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
        self.points[mu] = CurvePoint(norm(self._residual), self._norm())
        self._errors[mu] = self.rtol
        if self.points[mu].x_norm <= self._radius:
            self._within = mu, self.x.copy()
        if mu:
            self._latest = [*self._latest[-1:], (math.log(mu), self.x.copy())]

    def _stacked(self, mu: float) -> Stacked:
        """K at mu, whose least eigenvalue is known if the solve is to be an accurate one."""
        K, monitor = Stacked(self._problem, mu, self.scale, self._options), self._options.monitor
        if self._problem.L is not None and mu and self.rtol == monitor.rtol:
            if not 0.1 < mu / self._explored[0] < 10:
                monitor.check_limits()
                K.explore()
                self._explored = mu, K.least
            K.least = self._explored[1] * min(mu / self._explored[0], 1)
        return K

    def _predict(self, mu: float) -> None:
        """Start on the line through the last two solutions, if mu is close to them."""
        self.mu = mu
        if mu and len(self._latest) == 2:
            (s, older), (t, newer) = self._latest
            if abs(math.log(mu) - t) < min(4 * abs(t - s), 1):
                self.x = newer + (math.log(mu) - t) / (t - s) * (newer - older)
                self.x = np.maximum(self.x, 0) if self._nonnegative else self.x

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
        """Go back to the latest solution within the radius; failing that, to any such point."""
        if self._within is not None:
            self.mu, self.x = self._within
        elif self._norm() > self._radius:
            self.mu, self.x = math.inf, self._start()
            if self._problem.L is not None and self._norm() > self._radius:
                with suppress(Interrupted):
                    self._approach()

    def _approach(self) -> None:
        """Lower ‖L(x − prior)‖ over x ≥ 0 until it is within the radius, without using A."""
        blind, n = copy.copy(self._problem), len(self.x)
        blind.A = Operator("A", (1, n), lambda _: np.zeros(1), lambda _: np.zeros(n))
        monitor = Monitor(max_iterations=_ROUNDS, callback=lambda row: row.x_norm <= self._radius)
        monitor.deadline = self._options.monitor.deadline
        K = Stacked(blind, 1.0, 1.0, replace(self._options, monitor=monitor))
        rhs = K.stack(np.zeros(1), blind.penalised(self._prior))
        solve_nonnegative(K, self.x, rhs, _ROUGH, lambda: monitor.record(math.inf, self._norm()))

    def _start(self) -> Vector:
        return np.maximum(self._prior, 0) if self._nonnegative else self._prior.copy()

    def point(self, mu: float) -> CurvePoint:
        if self._errors.get(mu, math.inf) > self.rtol:
            lowest = min(self.points, default=0.0)
            if mu < lowest and self.survey().corner_before(lowest, self._futile_growth):
                raise Interrupted(Status.ITERATION_LIMIT)
            self.solve(mu)
        return self.points[mu]

    def survey(self) -> Survey:
        """The L-curve of the solves so far, rough or not."""
        survey = Survey(self, None)
        survey.points.update(self.points)
        return survey

    def root(self, goal: Goal) -> float:
        """The μ of a radius or a noise norm: by rough solves, then by accurate ones close by."""
        rtol, span = self.rtol, (_LOWEST, _HIGHEST)
        self._radius = goal.value if goal.kind == "radius" else -math.inf
        self.rtol, self._futile_growth = max(rtol, _NEAR), self._options.futile_growth
        goal.multiplier(self, self.scale, _NEAR, span)
        self.rtol, self._futile_growth = rtol, math.inf
        return goal.multiplier(self, self.mu, max(rtol, 1e-14), span, _NEAR)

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


def repeated(path: RepeatedPath, goal: Goal) -> Found:
    """Meet the goal. A search comes down from large μ, where a solve is cheap."""
    survey, inside, failure, rtol = Survey(path, goal.rule), True, None, path.rtol
    try:
        if goal.rule is None:
            mu = path.root(goal) if goal.is_bound else goal.value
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
        survey = path.survey()
    return Found(path.x, mu, survey, failure, inside)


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
