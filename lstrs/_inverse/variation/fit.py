"""The two ways to hold x to the data, each a convex function F of the residual r = Ax − b.

The problem is min TV(x) + F(r). At its solution the dual variable of r is q = 2r/μ.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.blas import EPS, Vector, dot, norm
from ..._multiplier.search import Search
from ..._multiplier.targets import Ball


class Penalised(NamedTuple):
    """F(r) = ‖r‖²/μ."""

    mu: float

    def multiplier(self, q: Vector) -> float:
        return self.mu

    def cost(self, misfit: float) -> float:
        return misfit / self.mu * misfit

    def excess(self, misfit: float) -> float:
        return 0.0

    def conjugate(self, size: float) -> float:
        """F*(q), where ‖q‖ = size."""
        return size and self.mu * size * size / 4

    def prox(self, v: Vector, step: float | Vector) -> Vector:
        """The q that minimises F*(q) + ½Σ(q − v)²/step."""
        return v / (1 + step * self.mu / 2)


class Constrained(NamedTuple):
    """F(r) = 0 where ‖r‖ ≤ noise_norm, and ∞ elsewhere."""

    noise_norm: float

    def multiplier(self, q: Vector) -> float:
        return 2 * self.noise_norm / norm(q) if q.any() else math.inf

    def cost(self, misfit: float) -> float:
        return 0.0

    def excess(self, misfit: float) -> float:
        return max(misfit - self.noise_norm, 0.0)

    def conjugate(self, size: float) -> float:
        return size and self.noise_norm * size

    def prox(self, v: Vector, step: float | Vector) -> Vector:
        """q = ρ·v/(ρ + cut) with ρ = ‖q‖, which is a secular equation if the steps differ."""
        size, cut = norm(v), step * self.noise_norm
        if not isinstance(cut, np.ndarray):
            return v * (1 - cut / size if size > cut else 0.0)
        if not (size and self.noise_norm):
            return v

        def direction(rho: float) -> _Direction:
            unit = v / (rho + cut)
            length = norm(unit)
            return _Direction(length, dot(unit, unit / (rho + cut)) / length**2)

        if direction(0.0).x_norm <= 1:
            return np.zeros(len(v))
        search = Search(direction, Ball(1.0), EPS * cut.min(), size, 1e-10)
        search.run(0.0)
        return v * (search.mu / (search.mu + cut))


class _Direction(NamedTuple):
    """‖q‖/ρ, and minus the derivative of its logarithm."""

    x_norm: float
    decay: float
