"""What an eigensolver is given, and what it must return."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...._core import checks
from ...._core.blas import Vector, axpy, dot, norm
from ...._core.operators import Product


class Bordered(LinearOperator):
    """B(α) = [[α, gᵀ], [g, H]]. Each product with it is one with H.

    `interval` is an estimate that should hold its spectrum, and `ceilings[j]` is an upper bound
    on its eigenvalue j + 1. `known` is a vector with its product, should that be asked for first.
    """

    known: tuple[Vector, Callable[[], Vector]] | None = None

    def __init__(
        self,
        alpha: float,
        g: Vector,
        product: Product,
        spread: tuple[float, float],
        ceilings: Sequence[float],
        unit: float,
    ) -> None:
        super().__init__(float, (len(g) + 1, len(g) + 1))
        self.alpha, self._product, self.ceilings = alpha, product, ceilings
        self._g, self._unit = g, unit  # the border is g/unit
        # The extreme eigenvalues of [[α, ‖g‖], [‖g‖, δ]], for δ at each end of H's spectrum.
        border = norm(g) / unit
        self.interval = tuple(
            (alpha + end) / 2 + sign * math.hypot((alpha - end) / 2, border)
            for sign, end in zip((-1, 1), spread, strict=True)
        )

    def times(self, y: Vector) -> Vector:
        known, self.known = self.known, None
        if known and np.array_equal(y, known[0]):
            return known[1]()
        image = self._product(y[1:])
        axpy(y[0] / self._unit, self._g, image)
        out = np.empty(len(y))
        out[0], out[1:] = self.alpha * y[0] + dot(self._g, y[1:]) / self._unit, image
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


def unit_vectors(answer: tuple[Any, Any], B: Bordered) -> list[Vector]:
    """The usable vectors in what an eigensolver returned, the lowest by its own account first."""
    values, vectors = (checks.real_array(part, "what the eigensolver returns") for part in answer)
    if not vectors.size:
        return []
    if vectors.ndim > 2 or len(vectors) != B.shape[0]:
        raise ValueError(
            f"the eigensolver must return columns of {B.shape[0]} entries, "
            f"got shape {vectors.shape}"
        )
    columns = list(vectors.reshape(B.shape[0], -1).T)
    if values.size == len(columns):
        columns = [columns[j] for j in np.argsort(values.ravel())]
    return [column / length for column in columns if 0 < (length := norm(column)) < math.inf]
