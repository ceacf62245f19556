"""Factors of K(μ) that leave a baseline out, since its columns would fill them.

Projecting the orthonormal Q out of A takes UUᵀ from K, where U = AᵀQ. Woodbury's formula mends
each solve, with Y = K⁻¹U and the small matrix C = I − UᵀY.
"""

from typing import Protocol

import numpy as np

from ..._core.blas import Matrix
from ..memo import kept
from ..model import LinearModel
from .system import Unsuitable

_LOST = 1e-28  # an eigenvalue of C that rounding alone may have left


class Factorisation(Protocol):
    logarithm: float  # of det K, up to a constant

    def solve(self, G: Matrix, aim: Matrix | None = None) -> tuple[Matrix, Matrix]:
        """X = K⁻¹(G + μLᵀ·aim), and LX − aim."""


@kept
def baseline_gradients(model: LinearModel) -> Matrix:
    """U."""
    assert model.baseline
    return model.bare.back(model.baseline.Q)


class BorderedFactor:
    """`least` is the least eigenvalue of C: how much of the baseline x cannot imitate."""

    def __init__(self, factor: Factorisation, model: LinearModel, mu: float) -> None:
        assert model.baseline
        self._factor, self._U = factor, baseline_gradients(model)
        self._Y, self._LY = factor.solve(self._U)
        # C is the Gram matrix of these, which does not cancel.
        unfitted = np.vstack([model.baseline.Q - model.bare.fit(self._Y), mu**0.5 * self._LY])
        _, s, Vt = np.linalg.svd(np.linalg.qr(unfitted, mode="r"))
        self.least = float(s[-1] ** 2)
        if not self.least > _LOST:
            raise Unsuitable
        self._root = Vt.T / s
        self.logarithm = factor.logarithm + 2 * float(np.log(s).sum())

    def solve(self, G: Matrix, aim: Matrix | None = None) -> tuple[Matrix, Matrix]:
        X, LX = self._factor.solve(G, aim)
        shares = self._root @ (self._root.T @ (self._U.T @ X))
        return X + self._Y @ shares, LX + self._LY @ shares


def with_baseline(factor: Factorisation, model: LinearModel, mu: float) -> Factorisation:
    return BorderedFactor(factor, model, mu) if model.absorbed else factor
