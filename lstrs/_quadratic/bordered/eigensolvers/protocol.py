"""What an eigensolver is given, and what it must return."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...._core.blas import Vector, axpy, dot
from ...._core.operators import Product


class Bordered(LinearOperator):
    """B(α) = [[α, gᵀ], [g, H]]. Each product with it is one with H.

    `interval` is an estimate that should hold its spectrum, and `ceilings[j]` is an upper bound
    on its eigenvalue j + 1.
    """

    def __init__(
        self,
        alpha: float,
        g: Vector,
        product: Product,
        spread: tuple[float, float],
        ceilings: Sequence[float],
    ) -> None:
        super().__init__(float, (len(g) + 1, len(g) + 1))
        self.alpha, self.g, self._product, self.ceilings = alpha, g, product, ceilings
        # The extreme eigenvalues of [[α, ‖g‖], [‖g‖, δ]], for δ at each end of H's spectrum.
        border = math.sqrt(dot(g, g))
        self.interval = tuple(
            (alpha + end) / 2 + sign * math.hypot((alpha - end) / 2, border)
            for sign, end in zip((-1, 1), spread, strict=True)
        )

    def times(self, y: Vector) -> Vector:
        out = np.empty(len(y))
        out[0], out[1:] = self.alpha * y[0] + dot(self.g, y[1:]), self._product(y[1:])
        axpy(y[0], self.g, out[1:])
        return out

    def _matvec(self, y: Any) -> Vector:
        return self.times(np.ascontiguousarray(y, dtype=float).ravel())

    _rmatvec = _matvec


class Eigensolver(Protocol):
    """A function that `lstrs` calls for eigenpairs of its bordered matrix.

    Parameters
    ----------
    B : scipy.sparse.linalg.LinearOperator
        The symmetric matrix B(α) of order n + 1, rescaled unless `rescale` is false.
    k : int
        How many of the lowest pairs are wanted.
    start : ndarray
        A vector that is rich in them.
    tolerance : float
        The residual ‖By − λy‖ wanted for a unit y.

    Returns
    -------
    values, vectors : ndarray
        As `scipy.sparse.linalg.eigsh` returns them, one vector per column, in any order. Fewer
        than k will do. `lstrs` measures each pair again, and does not trust it to be the lowest.
    """

    def __call__(self, B: Any, k: int, start: Vector, tolerance: float, /) -> tuple[Any, Any]: ...
