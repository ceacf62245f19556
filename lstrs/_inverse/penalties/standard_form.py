"""Eldén's transformation to the standard form min ‖Āy − b̄‖² + μ‖y‖².

Let N span the null space of L, let L# be a right inverse, and let P project away from the range
of AN, which is fitted without penalty. Then

    Ā = PAL#,    b̄ = P(b − A·prior),    x = prior + L#y + N(AN)⁺(b − A(prior + L#y)),

and the multiplier, the residual and ‖y‖ = ‖L(x − prior)‖ carry over.
"""

from typing import Any

import numpy as np

from ..._core.blas import EPS, Matrix, norm
from ..._core.decomposition import NEGLIGIBLE, significant, svd
from ..._core.operators import Operator
from ..memo import kept, kept_with_penalty
from ..model import LinearModel, gain
from .factor import Factor, factorise, narrow_band

_WORST = 1e13  # a condition of L at which Ā has lost all but its few largest singular values


class StandardForm:
    """x − prior = lift(y) + offset(b). `free` counts the directions fitted without penalty.

    `ambiguous` says that A and L share a null vector, which is then left out of x − prior.
    `vanishes` says that the null space of L fits all that A can, so that Ā is only rounding error.
    `condition` is roughly the most by which a relative error in y grows in L#y.
    """

    def __init__(self, model: LinearModel, factor: Factor | None) -> None:
        (m, n), self.factor = model.shape, factor
        self.free, self.ambiguous, self.vanishes, self.condition = 0, False, False, 1.0
        self.range, self.fit, self._pull = np.zeros((m, 0)), np.zeros((n, 0)), np.zeros((n, 0))
        if factor is None:
            return
        rng = model.rng("standard form")
        inverse = Operator("L", (n, factor.size), factor.inverse, factor.inverse_transpose)
        self.condition = max(model.L_norm * gain(inverse, rng), 1.0)
        if not factor.null.size:
            return
        Q, s, Zt = svd(model.fit(factor.null))
        x = factor.inverse(rng.standard_normal(factor.size))
        image = model.A.apply(x)
        size = model.gain
        seen = significant(s, max(m, n), size)
        if model.baseline:  # it may leave nothing of a null vector but that vector's own error
            seen &= s > 16 * EPS * self.condition * size
        self.free = free = int(seen.sum())
        self.ambiguous = free < factor.null.shape[1]
        self.range, self.fit = Q[:, :free], factor.null @ (Zt[:free].T / s[:free])
        self._pull = model.back(self.range) if free else self._pull
        self.vanishes = norm(self.project(image)) <= NEGLIGIBLE / 10 * max(size, s[0]) * norm(x)

    def operator(self, A: Operator) -> Operator:
        """Ā."""
        if (factor := self.factor) is None:
            return A
        return Operator(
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
        return u - self.range @ (self.range.T @ u)

    def lift(self, y: Any) -> Any:
        if self.factor is None:
            return y
        x = self.factor.inverse(y)
        fitted = self.fit.dot(self._pull.T @ x)
        return np.subtract(x, fitted, out=fitted)

    def lower(self, g: Any) -> Any:
        """The transpose of `lift`."""
        if self.factor is None:
            return g
        return self.factor.inverse_transpose(g - self._pull @ (self.fit.T @ g))

    def offset(self, b: Matrix) -> Any:
        return self.fit @ (self.range.T @ b)

    def precondition(self, g: Any, mu: float) -> Any:
        """K⁻¹g, with AᵀA left out except on the null space of L."""
        return self.lift(self.lower(g)) / mu + self.fit @ (self.fit.T @ g)


@kept_with_penalty
def narrow_penalty(model: LinearModel) -> Any:
    """The entries of L, if it is a narrow band."""
    return None if model.L is None else narrow_band(model.L, model.rng("factor"))


@kept
def standard_form(model: LinearModel) -> StandardForm | None:
    """None unless L is absent, small or banded."""
    if model.L is None:
        return StandardForm(model, None)
    factor = factorise(model.L, model.rng("factor"), insist=False)
    form = factor and StandardForm(model, factor)
    return form if form and form.condition < _WORST else None
