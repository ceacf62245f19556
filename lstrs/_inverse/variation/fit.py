"""The two ways to hold x to the data, each a convex function F of the residual r = Ax − b.

The problem is min TV(x) + F(r). At its solution the dual variable of r is q = 2r/μ.
"""

import math
from typing import NamedTuple

from ..._core.blas import Vector, norm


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

    def prox(self, v: Vector, step: float) -> Vector:
        """The q that minimises step·F*(q) + ½‖q − v‖²."""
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

    def prox(self, v: Vector, step: float) -> Vector:
        size, cut = norm(v), step * self.noise_norm
        return v * (1 - cut / size if size > cut else 0.0)
