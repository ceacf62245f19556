"""Eldén's transformation to the standard form min ‖Āy − b̄‖² + μ‖y‖².

Let N span the null space of L, let L# be a right inverse, and let P project away from the range
of AN, which is fitted without penalty. Then

    Ā = PAL#,    b̄ = P(b − A·prior),    x = prior + L#y + N(AN)⁺(b − A(prior + L#y)),

and the multiplier, the residual and ‖y‖ = ‖L(x − prior)‖ carry over.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core.blas import EPS, ROUNDING, Vector, norm
from ..._core.decomposition import Decomposition, decompose, svd
from ..._core.operators import Operator, Product
from ..problem import Column, InverseProblem, gain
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
        self.condition = 1.0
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

    def solution(self, y: Vector, b: Vector, prior: Vector) -> Vector:
        x = prior + (y if self._factor is None else self._factor.inverse(y))
        if self.free:
            x += self._fit @ (self._range.T @ (b - self._problem.A.apply(x)))
        return x

    def precondition(self, r: Vector, mu: float) -> Vector:
        """(AᵀA + μLᵀL)⁻¹r, with AᵀA left out except on the null space of L."""
        assert self._factor is not None
        if self.free:
            fitted = self._fit.T @ r
            r = r - self._pull @ fitted
        x = self._factor.inverse(self._factor.inverse_transpose(r)) / mu
        return x + self._fit @ (fitted - self._pull.T @ x) if self.free else x

    @cached_property
    def _pull(self) -> Any:
        return np.column_stack([self._problem.A.apply_transpose(u.copy()) for u in self._range.T])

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


class Posed:
    """Right-hand sides in standard form, as one problem: several make Ā block diagonal."""

    radius = math.inf
    """To which y is cut back, as a basis may have lost orthogonality."""

    patience = math.inf
    """The products after which an SVD is the better way to a rule's traces."""

    def __init__(self, forms: list[StandardForm], columns: list[Column]) -> None:
        self._forms, self.columns = forms, columns
        rows, sizes = zip(*(form.A.shape for form in forms), strict=True)
        self._rows, self._sizes = rows, sizes
        forward = _blockwise([form.A.apply for form in forms], sizes)
        adjoint = _blockwise([form.A.apply_transpose for form in forms], rows)
        shape = sum(rows), sum(sizes)
        self.A = forms[0].A if len(forms) == 1 else Operator("A", shape, forward, adjoint)
        self.project = _blockwise([form.project for form in forms], rows)
        # Projected twice, since what P removes may be nearly all of b.
        self.data = self.project(self.project(np.concatenate([c.start() for c in columns])))
        self.free, self.condition = sum(f.free for f in forms), max(f.condition for f in forms)
        self.vanishes = all(form.vanishes for form in forms)
        self.ambiguous = any(form.ambiguous for form in forms)
        self.reserve = sum(bool(form.free) for form in forms)  # the products of `solution`

    def solution(self, y: Vector) -> Vector:
        if (length := norm(y)) > self.radius:
            y = y * (self.radius / length)
        pairs = zip(self._forms, self.columns, strict=True)
        return _blockwise(
            [partial(f.solution, b=c.b, prior=c.prior) for f, c in pairs], self._sizes
        )(y)

    def decomposition(self) -> Decomposition:
        parts = [form.decomposition for form in self._forms]
        ranks = [len(part.values) for part in parts]
        return Decomposition(
            np.concatenate([part.values for part in parts]),
            max(part.rounding for part in parts),
            U=_blockwise([part.U for part in parts], ranks),
            Ut=_blockwise([part.Ut for part in parts], self._rows),
            V=_blockwise([part.V for part in parts], ranks),
        )


def _blockwise(maps: Sequence[Product], sizes: Sequence[int]) -> Product:
    if len(maps) == 1:
        return maps[0]
    ends = np.cumsum(sizes)[:-1]
    return lambda v: np.concatenate(
        [f(part) for f, part in zip(maps, np.split(v, ends), strict=True)]
    )
