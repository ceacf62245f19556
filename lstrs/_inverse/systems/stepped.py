"""Paths on which each point takes a factorisation or an iteration of its own."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import Matrix, Vector
from ..._core.norms import column_norms
from ..model import measured
from .path import STRIDE, Need, Samples, SolutionPath, distinct
from .system import System

ALL = slice(None)

ROUGH_OBJECTIVE = 1e-4
"""A relative decrease that is still to come, and that no rule would notice."""

_NOTHING = 0.02  # degrees of freedom, left to the penalty at the end of the path


class Solved(NamedTuple):
    """At one multiplier: x − prior, the residuals, and ‖L(x − prior)‖."""

    D: Matrix
    R: Matrix
    x_norm: Vector


class SteppedPath(SolutionPath, ABC):
    """It starts at a large μ, where a solve is cheap, and a rule widens it by strides.

    Figures are kept by multiplier, so each point is solved once.
    """

    smooth, free_traces, grows = False, False, True

    depth = 1e8
    """How far below `scale` a rule may look."""

    memory = math.inf
    """How many of the latest solutions are kept."""

    def __init__(self, system: System, B: Matrix, scale: float) -> None:
        self.system, self.model, self.B, self.scale = system, system.model, B, scale
        self.rows, self.count = B.shape
        self.channels, self.general = self.model.channels, self.model.L is not None
        self.ends = [2, 0]  # of the multipliers, in strides from `scale`
        self.visited: dict[float, tuple[Vector, Vector]] = {}
        self._searched = np.full((3, self.count), math.nan)  # μ and the two norms
        self._points: dict[float, Solved] = {}
        self._traces: dict[float, Matrix] = {}
        self._tangents: dict[float, tuple[Vector, Vector]] = {}
        self._distances: dict[tuple[float, float], tuple[Vector, Vector]] = {}

    @abstractmethod
    def solve(self, mu: float, columns: Any, rtol: float | None) -> Solved:
        """To this relative error in x; for None, well enough for a rule."""

    @abstractmethod
    def traces(self, mu: float) -> tuple[Any, ...]:
        """`spare`, `squares`, `null` and `idle` of `Samples`, for each b or for all."""

    @abstractmethod
    def tangent(self, mu: float, point: Solved) -> Matrix:
        """−dx/d ln μ, which solves the same problem with the residual as its data."""

    def multipliers(self) -> Vector:
        return np.array([self.at(step) for step in range(self.ends[0], self.ends[1] - 1, -1)])

    def at(self, step: int) -> float:
        return self.scale * STRIDE**step

    def widen(self, downwards: bool) -> bool:
        lowest = self.visited.get(self.at(self.ends[1]))
        if downwards and lowest and lowest[0].max() < self.system.task.least_misfit:
            return False
        if downwards and self.at(self.ends[1]) > 1.01 * self.scale / self.depth:
            self.ends[1] -= 1
            return True
        top = self.at(self.ends[0])
        if downwards or top > self.scale * self.span[1] / 101:
            return False
        if top in self._traces:
            spare, _, null, idle = self._traces[top]
            if np.max(self.rows - idle - spare - null) < _NOTHING:
                return False
        self.ends[0] += 1
        return True

    def point(self, mu: float) -> Solved:
        if mu not in self._points:
            while len(self._points) >= self.memory:
                del self._points[next(iter(self._points))]
            self._points[mu] = self.visit(mu, ALL, None)
        return self._points[mu]

    def visit(self, mu: float, columns: Any, rtol: float | None) -> Solved:
        solved = self.solve(mu, columns, rtol)
        if isinstance(columns, slice):
            self.visited[mu] = column_norms(solved.R), solved.x_norm
        return solved

    def sample(self, mu: Matrix, need: Need = Need.NORMS) -> Samples:
        mus, norms, secants = mu[:, 0].tolist(), [], []
        for i, value in enumerate(mus):
            if value not in self.visited:
                self.point(value)
            norms.append(self.visited[value])
            if Need.TANGENT in need and value not in self._tangents:
                self._tangents[value] = self._rates(value)
            if Need.SECANT in need and i:  # about the one before
                secants.append(self._distance(mus[max(i - 2, 0)], value))
        samples = Samples(mu, *np.swapaxes(norms, 0, 1))
        if Need.TRACES in need:
            traces = np.array([self.kept_traces(value) for value in mus])
            samples.spare, samples.squares, samples.null, samples.idle = traces.swapaxes(0, 1)
        if Need.TANGENT in need:
            samples.decay, samples.drift = np.swapaxes([self._tangents[m] for m in mus], 0, 1)
        if Need.SECANT in need:
            both = np.array([*secants, self._distance(mus[-2], mus[-1])])
            both[[0, -1]] *= 2  # at the ends they span one stride
            samples.change, samples.response = both.swapaxes(0, 1)
        return samples

    def kept_traces(self, mu: float) -> Matrix:
        if mu not in self._traces:
            self._traces[mu] = np.array([np.broadcast_to(t, self.count) for t in self.traces(mu)])
        return self._traces[mu]

    def _rates(self, mu: float) -> tuple[Vector, Vector]:
        point = self.point(mu)
        Y, change = self.model.penalise(point.D), self.model.penalise(self.tangent(mu, point))
        sizes = np.where(point.x_norm, point.x_norm, 1.0)
        return np.einsum("ij,ij->j", Y / sizes, change) / sizes, column_norms(change)

    def _distance(self, mu: float, other: float) -> tuple[Vector, Vector]:
        if (mu, other) not in self._distances:
            first, second, seen = self.point(mu), self.point(other), measured(self.model)
            change = column_norms((first.D - second.D)[seen])
            self._distances[mu, other] = change, column_norms(first.R - second.R)
        return self._distances[mu, other]

    def norms(self, mu: Vector) -> tuple[Vector, Vector]:
        before, misfit, size = self._searched
        moved = np.flatnonzero(
            (mu != before) | (self.count == 1)
        )  # the others' searches have ended
        for value, columns in distinct(mu[moved]) if len(moved) else ():
            columns = columns if len(moved) == self.count else moved[columns]
            solved = self.visit(value, columns, self.accuracy)
            misfit[columns], size[columns] = column_norms(solved.R), solved.x_norm
        before[:] = mu
        return misfit, size

    @property
    def accuracy(self) -> float:
        """Of the solves in a target's search."""
        return self.model.monitor.rtol

    def solutions(self, mu: Vector) -> Matrix:
        D, rtol = np.empty((self.model.shape[1], self.count), order="F"), self.model.monitor.rtol
        for value, columns in distinct(mu):
            solved = (
                self.limit(columns) if value == math.inf else self.visit(value, columns, rtol).D
            )
            D[:, columns] = solved
        return D

    def limit(self, columns: Any) -> Matrix:
        """At μ = ∞, by stages since the null space of L is fitted while μ is moderate."""
        if not self.general:
            return np.zeros((self.model.shape[1], 1))
        stages = round(math.log10(self.span[1]) / 2) + 1
        for mu in self.scale * np.geomspace(1, self.span[1], stages):
            solved = self.visit(float(mu), columns, self.model.monitor.rtol)
        return solved.D

    def estimates(self, mu: Vector) -> Matrix:
        return self._gathered(mu, 0)

    def residuals(self, mu: Vector) -> Matrix:
        return self._gathered(mu, 1)

    def _gathered(self, mu: Vector, part: int) -> Matrix:
        """From the nearest of the `multipliers`, for each column."""
        steps = np.round(np.log(mu / self.scale) / math.log(STRIDE)).clip(
            self.ends[1], self.ends[0]
        )
        out = np.empty((self.model.shape[1 - part], self.count))
        for step, columns in distinct(steps):
            out[:, columns] = self.point(self.at(int(step)))[part][:, columns]
        return out

    def curve(self, mu: Vector) -> Samples | None:
        mus = sorted((value for value in self.visited if value), reverse=True)
        return self.sample(np.array(mus)[:, None]) if mus else None
