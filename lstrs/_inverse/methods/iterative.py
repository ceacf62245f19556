"""Paths on which each point takes an iteration, begun from the last point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ..._core.blas import Vector, dot, norm
from ..._core.monitor import Interrupted
from ..goal import Found, Goal
from ..problem import Column
from ..rules.choice import conclude, walk
from ..rules.path import CurvePoint, Derivative, SolutionPath, Traces, combined
from ..rules.survey import Survey


class Fit(ABC):
    """One right-hand side. `x` is the solution at the latest μ, or the way there."""

    x: Vector
    residual: Vector

    def __init__(self, column: Column) -> None:
        self.column, self.problem = column, column.problem

    @abstractmethod
    def solve(self, mu: float, rtol: float | None) -> None:
        """To this relative error in x; for None, well enough for a rule's criterion."""

    @abstractmethod
    def traces(self, mu: float) -> Traces: ...

    @abstractmethod
    def tangent(self, mu: float) -> Vector:
        """−dx/d ln μ, which solves the same problem with the residual as its data."""

    def retreat(self, radius: float) -> None:
        """Bring x within the radius, without a product."""
        if (size := self.point().x_norm) > radius:
            self.x = self.column.prior + (self.x - self.column.prior) * (radius / size)

    def point(self) -> CurvePoint:
        return CurvePoint(norm(self.residual), norm(self._penalised()))

    def derivative(self, mu: float) -> Derivative:
        y, change = self._penalised(), self.problem.penalised(self.tangent(mu))
        return Derivative(dot(y, change) / (dot(y, y) or 1.0), norm(change))

    def _penalised(self) -> Vector:
        return self.problem.penalised(self.x - self.column.prior)


F = TypeVar("F", bound=Fit)


class IterativePath(SolutionPath, Generic[F]):
    """The fits of one or more right-hand sides, kept at one μ."""

    free_traces, cheap, resolution = False, False, 0.1

    def __init__(self, fits: Sequence[F]) -> None:
        self.fits, self.mu, self.monitor = fits, math.inf, fits[0].problem.monitor
        self.visited: dict[float, CurvePoint] = {}
        self._solutions: dict[float, tuple[Vector, Vector]] = {}  # for a rule: x and r
        self._traces: dict[float, Traces] = {}
        self._derivatives: dict[float, Derivative] = {}
        self.describe([fit.column for fit in fits])

    @cached_property
    def scale(self) -> float:
        return self.fits[0].problem.scale

    @property
    def x(self) -> Vector:
        return np.concatenate([fit.x for fit in self.fits])

    @abstractmethod
    def meet(self, goal: Goal) -> float:
        """Go to the μ of a radius or a noise norm, and return it; unless it is 0 or ∞."""

    def move(self, mu: float, rtol: float | None) -> None:
        self.mu = mu
        for fit in self.fits:
            fit.solve(mu, rtol)
        self.visited[mu] = combined([fit.point() for fit in self.fits])

    def limit(self) -> None:
        """Go to μ = ∞, by stages since the null space of L is fitted while μ is moderate."""
        stages = round(math.log10(self.span[1]) / 2) + 1 if self.general else 0
        for mu in self.scale * np.geomspace(1, self.span[1], stages):
            self.move(float(mu), self.monitor.rtol)
        for fit in self.fits if not self.general else ():
            fit.x = fit.column.nearest()

    def salvage(self, radius: float) -> None:
        size = math.hypot(*(fit.point().x_norm for fit in self.fits))
        for fit in self.fits if size > radius else ():
            fit.retreat(fit.point().x_norm * (radius / size))

    def point(self, mu: float) -> CurvePoint:
        if mu not in self._solutions:
            self.move(mu, None)
            self._solutions[mu] = self.x, np.concatenate([fit.residual for fit in self.fits])
        return self.visited[mu]

    def solution(self, mu: float) -> Vector:
        self.point(mu)
        return self._solutions[mu][0]

    def residual(self, mu: float) -> Vector:
        self.point(mu)
        return self._solutions[mu][1]

    def traces(self, mu: float) -> Traces:
        if mu not in self._traces:
            self._traces[mu] = Traces.of([fit.traces(mu) for fit in self._at(mu)], self.columns)
        return self._traces[mu]

    def derivative(self, mu: float) -> Derivative:
        if mu not in self._derivatives:
            sizes = [fit.point().x_norm for fit in self._at(mu)]
            self._derivatives[mu] = Derivative.of([fit.derivative(mu) for fit in self.fits], sizes)
        return self._derivatives[mu]

    def _at(self, mu: float) -> Sequence[F]:
        if mu != self.mu:
            self.move(mu, None)
        return self.fits

    def curve(self) -> Survey:
        """The L-curve of the solves so far, rough or not."""
        survey = Survey(self, None)
        survey.points.update(self.visited)
        return survey


def iterate(path: IterativePath[F], goal: Goal) -> Found:
    choice, radius = None, goal.value if goal.kind == "radius" else math.inf
    try:
        if goal.rule is not None:
            choice = conclude(path, walk(path, goal.rule))
            mu = choice.multiplier
        else:
            mu = path.meet(goal) if goal.is_bound and radius else goal.value if radius else math.inf
        if mu == math.inf:
            path.limit()
        elif not (goal.is_bound and mu):
            path.move(mu, path.monitor.rtol)
    except Interrupted as stop:
        path.salvage(radius)
        return Found(path.x, path.mu, path.curve(), stop.status)
    if choice is None:
        return Found(path.x, mu, path.curve())
    choice.survey.include(mu, path.visited[mu])
    return Found.of(choice, path.x)
