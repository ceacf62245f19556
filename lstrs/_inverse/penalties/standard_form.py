"""Eldén's transformation to the standard form min ‖Āy − b̄‖² + μ‖y‖².

Let N span the null space of L, let L# be a right inverse, and let P project away from the range
of AN, which is fitted without penalty. Then

    Ā = PAL#,    b̄ = P(b − A·prior),    x = prior + L#y + N(AN)⁺(b − A(prior + L#y)),

and the multiplier, the residual and ‖y‖ = ‖L(x − prior)‖ carry over.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.blas import EPS, ROUNDING, Vector, norm
from ..._core.decomposition import Decomposition, decompose, svd
from ..._core.operators import Operator
from ..problem import InverseProblem, gain
from .factor import Factor


class StandardForm:
    """Ā as the operator `A`. `free` counts the directions fitted without penalty.

    `ambiguous` says that A and L share a null vector, which is then left out of x − prior.
    `vanishes` says that the null space of L fits all that A can, so that Ā is only rounding error.
    `condition` is roughly the most by which a relative error in y grows in L#y.
    """

    def __init__(
        self, problem: InverseProblem, factor: Factor | None, rng: np.random.Generator
    ) -> None:
        self._problem, self._factor = problem, factor
        self.A, self.free, self.ambiguous, self.vanishes = problem.A, 0, False, False
        self.condition, self.plain = 1.0, factor is None
        if factor is None:
            return
        A = problem.A
        inverse = Operator("L", (A.shape[1], factor.size), factor.inverse, factor.inverse_transpose)
        self.condition = max(problem.L_norm * gain(inverse, rng), 1.0)
        if factor.null.size:
            Q, s, Zt = svd(np.column_stack([A.apply(v.copy()) for v in factor.null.T]))
            noise = ROUNDING * max(s[0], gain(A, rng))
            self.free = free = int(np.sum(s > noise))
            self.ambiguous = free < factor.null.shape[1]
            self._range, self._fit = Q[:, :free], factor.null @ (Zt[:free].T / s[:free])
            x = factor.inverse(rng.standard_normal(factor.size))
            self.vanishes = norm(self.project(A.apply(x))) <= noise * norm(x)
        self.A = Operator(
            "A",
            (A.shape[0], factor.size),
            lambda y: self.project(A.apply(factor.inverse(y))),
            lambda u: factor.inverse_transpose(A.apply_transpose(self.project(u))),
        )

    def project(self, u: Any) -> Any:
        """Pu."""
        if not self.free:
            return u
        if self.free == len(u):
            return np.zeros_like(u)
        return u - self._range @ (self._range.T @ u)

    def data(self, b: Vector, prior: Vector) -> Vector:
        """b̄. It is projected twice, since what P removes may be nearly all of b."""
        return self.project(self.project(b - self._problem.A.apply(prior) if prior.any() else b))

    def solution(self, y: Vector, b: Vector, prior: Vector) -> Vector:
        x = prior + (y if self._factor is None else self._factor.inverse(y))
        if self.free:
            x += self._fit @ (self._range.T @ (b - self._problem.A.apply(x)))
        return x

    @cached_property
    def decomposition(self) -> Decomposition:
        if self._problem.kronecker is not None and self._factor is None:
            return decompose(self._problem.kronecker)
        A = self._problem.dense()
        if self._factor is None:
            return decompose(A)
        A = self._factor.inverse_transpose(A.T).T
        factors = decompose(self.project(self.project(A)))
        # What P cancels leaves its rounding error behind.
        return replace(factors, rounding=max(factors.rounding, 16 * EPS * norm(A.ravel())))
