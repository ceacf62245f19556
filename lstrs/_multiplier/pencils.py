"""Symmetric matrices H that can factor H + μI: diagonal, tridiagonal, banded, dense and sparse."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import (
    dlange,
    dpbtrf,
    dpbtrs,
    dpotrf,
    dpotrs,
    dpttrf,
    dpttrs,
    dstebz,
    dstein,
)
from scipy.sparse.linalg import splu

from .._core.blas import Matrix, Vector, dot, norm

Solve = Callable[[Vector], Vector]

_ones = lru_cache(16)(np.ones)


class Pencil(Protocol):
    scale: float
    """An upper bound on ‖H‖."""

    def factor(self, shift: float) -> Solve | None:
        """The solver for H + shift·I, or None if that is not positive definite."""

    def lowest(self) -> tuple[float, float]:
        """An upper bound on the lowest eigenvalue, and a guess at its error."""


class Shifted:
    """y = −(H + μI)⁻¹g, with the norms that a target reads."""

    def __init__(self, solve: Solve, g: Vector) -> None:
        self.solve, self.y = solve, solve(-g)
        self.x_norm = norm(self.y)
        self._slope: tuple[Vector, float] | None = None  # a `cached_property` is slow for this

    @property
    def tangent(self) -> Vector:
        """−dy/dμ, over ‖y‖."""
        return (self._slope or self._differentiate())[0]

    @property
    def decay(self) -> float:
        return (self._slope or self._differentiate())[1]

    def _differentiate(self) -> tuple[Vector, float]:
        tangent = self.solve(unit := self.y / self.x_norm)
        self._slope = tangent, dot(unit, tangent)
        return self._slope


class Diagonal:
    def __init__(self, entries: Vector, scale: float) -> None:
        self._entries, self._least, self.scale = entries, float(entries.min()), scale

    def factor(self, shift: float) -> Solve | None:
        return (self._entries + shift).__rtruediv__ if self._least + shift > 0 else None

    def lowest(self) -> tuple[float, float]:
        return self._least, 0.0


class Tridiagonal:
    def __init__(self, diagonal: Vector, off_diagonal: Vector, scale: float) -> None:
        self.diagonal, self.off_diagonal, self.scale = diagonal, off_diagonal, scale

    def factor(self, shift: float) -> Solve | None:
        d = self.diagonal + shift
        if len(d) == 1:  # LAPACK's wrappers refuse an empty off-diagonal
            return (lambda v: v / d) if d[0] > 0 else None
        d, e, info = dpttrf(d, self.off_diagonal, 1)
        return None if info else lambda v: dpttrs(d, e, v)[0]

    def lowest(self) -> tuple[float, float]:
        return self.lowest_pair(vector=False)[0], 0.0

    def lowest_pair(self, vector: bool = True) -> tuple[float, Vector]:
        if len(self.diagonal) == 1 or not self.scale:
            return float(self.diagonal[0]), np.eye(1, len(self.diagonal))[0]
        d, e = self.diagonal / self.scale, self.off_diagonal / self.scale
        _, values, blocks, splits, _ = dstebz(d, e, 2, 0.0, 0.0, 1, 1, 0.0, "B")
        s = dstein(d, e, values[:1], blocks, splits)[0][:, 0] if vector else np.zeros(0)
        return float(values[0]) * self.scale, s

    def eigh(self) -> tuple[Vector, Matrix]:
        return scipy.linalg.eigh_tridiagonal(self.diagonal, self.off_diagonal)

    def times(self, y: Vector) -> Vector:
        out = self.diagonal * y
        out[1:] += self.off_diagonal * y[:-1]
        out[:-1] += self.off_diagonal * y[1:]
        return out


class Explicit:
    """A dense or sparse matrix."""

    def __init__(self, matrix: Any) -> None:
        self._order, self._dense = matrix.shape[0], isinstance(matrix, np.ndarray)
        if self._dense:  # by columns, which LAPACK takes without a copy
            self._matrix = matrix if matrix.flags.f_contiguous else matrix.T
            self.scale = dlange("1", self._matrix)
        else:
            self._matrix = sp.csc_array(matrix)
            self.scale = float(abs(self._matrix).sum(axis=0).max())

    def factor(self, shift: float) -> Solve | None:
        n = self._order
        if not self._dense:
            return definite_solver(self._matrix + shift * sp.eye_array(n, format="csc"))
        shifted = self._matrix.copy("F")
        daxpy(_ones(n), shifted.ravel("F"), n, shift, 0, 1, 0, n + 1)  # along the diagonal
        return _cholesky(shifted)

    def lowest(self) -> tuple[float, float]:
        return float(self._matrix.diagonal().min()), 0.01 * self.scale


class Banded:
    """A sparse matrix, in LAPACK's band storage."""

    def __init__(self, matrix: Any) -> None:
        entries = sp.coo_array(matrix)
        below = entries.row >= entries.col
        columns = entries.col[below]
        offsets = entries.row[below] - columns
        self._band = np.zeros((offsets.max(initial=0) + 1, matrix.shape[0]), order="F")
        self._band[offsets, columns] = entries.data[below]
        self.scale = float(np.bincount(entries.col, np.abs(entries.data), 1).max())

    def factor(self, shift: float) -> Solve | None:
        band = self._band.copy(order="F")
        band[0] += shift
        lower, info = dpbtrf(band, lower=True, overwrite_ab=True)
        return None if info else lambda v: dpbtrs(lower, v, lower=True)[0]

    def lowest(self) -> tuple[float, float]:
        return float(self._band[0].min()), 0.01 * self.scale


def definite_solver(matrix: Any) -> Solve | None:
    """Factor a symmetric matrix, which is overwritten; None if it is not positive definite."""
    if sp.issparse(matrix):
        factors = sparse_factors(sp.csc_array(matrix))
        return None if factors is None else factors.solve
    return _cholesky(matrix if matrix.flags.f_contiguous else matrix.T)


def _cholesky(columns: Matrix) -> Solve | None:
    lower, info = dpotrf(columns, 1, 0, 1)  # lower, not cleaned, in place; keywords are slow
    return None if info else lambda v: dpotrs(lower, v, 1)[0]


def sparse_factors(matrix: Any) -> Any:
    """SuperLU's factors PᵀLDLᵀP, with U = DLᵀ, or None if the matrix is not positive definite."""
    if matrix.diagonal().min() <= 0:
        return None
    try:
        factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # exactly singular
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and factors.U.diagonal().min() > 0 else None
