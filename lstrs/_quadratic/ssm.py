"""Hager's sequential subspace method (SIAM J. Optim. 12, 2001).

Each iteration minimises over the span of the iterate, the gradient, an estimate of the lowest
eigenvector, and a step of sequential quadratic programming found by MINRES.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from .._core.blas import Matrix, Vector, dot, norm
from .._core.operators import Product
from .restarted import RestartedMethod

_STARTUP = 10  # Krylov steps, for a multiplier worth starting Newton's method from


class SequentialSubspace(RestartedMethod):
    # SciPy's MINRES stops on a backward error, which for an ill-conditioned system says little
    # of the residual. Its tolerance is lowered by this factor whenever a step disappoints.
    _caution = 1.0
    _promised = math.inf

    def keep(self, y: Vector) -> Matrix:
        return np.column_stack([y, self.ritz_vectors[:, 0]])

    def refill(self, y: Vector, multiplier: float, residual: Vector) -> None:
        space = self.space
        if len(self.monitor.history) == 1:
            for _ in range(min(_STARTUP, space.capacity - space.size)):
                if not space.add(
                    self.precondition(space.HV[-1] + multiplier * space.V[-1], multiplier)
                ):
                    break
            if space.size > 1:
                return
        step = self._sqp_step(y, multiplier, residual)
        space.add(step)
        if not space.full:
            space.add(residual)

    def _sqp_step(self, y: Vector, mu: float, residual: Vector) -> Vector:
        """Solve P(H + μI)P z = −Pr, where P projects out x if the constraint is active."""
        problem, size = self.problem, norm(residual)
        unit = self.space.combine(y / norm(y)) if mu else np.zeros(problem.size)
        scale = problem.scale + mu  # MINRES's tests are absolute in places

        def tangential(product: Product, normal: float) -> LinearOperator:
            def apply(v: Vector) -> Vector:
                along = dot(unit, v)
                out = product(v - along * unit)
                return out + (normal * along - dot(unit, out)) * unit

            return LinearOperator((problem.size,) * 2, apply, dtype=float)

        def shifted(v: Vector) -> Vector:
            self.monitor.check_time()
            return (problem.product(v) + mu * v) / scale

        right = (dot(unit, residual) * unit - residual) / size
        gain = norm(self.precondition(right, mu)) or 1.0
        inverse = tangential(lambda v: self.precondition(v, mu) / gain, normal=1.0)
        # The forcing term makes the convergence superlinear, and stops short of waste.
        forcing = max(min(0.03, (size / problem.g_norm) ** 0.5), 0.3 * self.goal(y, mu) / size)
        if size > self._promised:
            self._caution = max(self._caution / 4, 1e-12)
        self._promised = max(0.5, forcing) * size
        forcing *= self._caution
        steps = min(2 * problem.size, 1000)
        return minres(tangential(shifted, 0.0), right, rtol=forcing, maxiter=steps, M=inverse)[0]
