"""Singular value decompositions: of A, of its Kronecker factors, and of the pair A and L.

The generalised SVD comes from [A; L] = QR and the CS decomposition of Q (Van Loan, Numer. Math.
46, 1985). It never inverts L, so a tiny singular value of L does no harm.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrcon, dtrtri

from ..._core.blas import EPS, Mask, Matrix, Vector
from ..._core.decomposition import NEGLIGIBLE, factor_svds, graded_svd, nullity, significant, svd
from ..._core.norms import column_norms
from ..._core.operators.structured import Kronecker
from ..goal import Task
from ..memo import kept
from ..model import LinearModel, measured, squared, typical
from .diagonal import DiagonalForm, DiagonalSystem, StructuredForm
from .entries import Reduction, dense_penalty, reduced

_CLEAR = 1e-9  # a relative singular value that is surely not zero


class DenseForm(DiagonalForm):
    """U and X are arrays, and U is that of the reduced A. As it stands, X is orthonormal."""

    def __init__(self, A: Reduction, rows: int, U: Matrix, c: Vector, s: Vector, X: Matrix) -> None:
        self._A, self._U, self.X = A, U, X
        self.rows, self.gains, self.penalty = rows, c, s * s

    def analyse(self, B: Matrix) -> tuple[Matrix, Vector]:
        C, outside = self._A.project(B)
        beta = self._U.T @ C
        return beta, np.hypot(outside, column_norms(C - self._U @ beta))

    def fitted(self, coefficients: Matrix) -> Matrix:
        return self._A.expand(self._U @ coefficients)

    def synthesise(self, coefficients: Matrix) -> Matrix:
        return self.X @ coefficients

    def adjoint(self, G: Matrix) -> Matrix:
        return self.X.T @ G

    def diagonal(self, d: Vector) -> Vector:
        return self._entries_squared @ d

    @cached_property
    def _entries_squared(self) -> Matrix:
        return self.X * self.X

    @property
    def _partial(self) -> bool:
        return self.metric is None and self.X.shape[1] < len(self.X)

    def unseen(self, G: Matrix) -> Matrix | None:
        return G - self.X @ (self.X.T @ G) if self._partial else None

    def unseen_diagonal(self) -> Vector | None:
        return np.maximum(1 - self._entries_squared.sum(axis=1), 0.0) if self._partial else None


def standard_svd(A: Reduction, rows: int) -> DenseForm:
    U, c, Vt = graded_svd(A.R)
    squared(c[0])
    form = DenseForm(A, rows, U, c, np.ones(len(c)), Vt.T)
    if 0 < (least := c.min(where=c > 0, initial=c[0])) < 1e-15 * c[0]:  # the columns are graded
        form.bottom = 1e16 * least * least
    return form


def generalised_svd(A: Reduction, rows: int, L: Matrix, seen: Any) -> DenseForm:
    """`seen` picks the unknowns outside the gaps."""
    sizes = column_norms(A.R)
    squared(sizes.max())
    balance = typical(sizes) / typical(column_norms(L))
    bottom = 1e8 * squared(balance)  # stops here if μ is out of range, before anything overflows
    Q, root = stacked_qr(A.R, balance * L)
    U, c, s, W = _cosines_and_sines(Q[: len(A.R)], Q[len(A.R) :])
    shared, null = L.shape[1] - len(c), max(L.shape[1] - len(L), 0)
    if np.count_nonzero(s < _CLEAR) + shared > null:  # more than its shape accounts for
        null = nullity(L)
    s[np.argsort(s)[: max(null - shared, 0)]] = 0.0
    c[~significant(c, max(Q.shape), 1.0)] = 0.0
    form = DenseForm(A, rows, U, c, s / balance, root @ W)
    form.metric, form.ambiguous, form.bottom = form.X[seen], shared > 0, bottom
    return form


def stacked_qr(top: Matrix, bottom: Matrix) -> tuple[Matrix, Matrix]:
    """An orthonormal Q = [top; bottom]·root, where the root leaves out the null space of both."""
    stacked = np.vstack([top, bottom])
    Q, R = np.linalg.qr(stacked)
    root, _, turn = _root_of_triangle(R)
    return Q if turn is None else Q @ turn, root


def inverse_root(M: Matrix) -> tuple[Matrix, Mask]:
    """A root with root·rootᵀ = (MᵀM)⁺, and the unknowns that M does not determine."""
    return _root_of_triangle(np.linalg.qr(M, mode="r"))[:2]


def _root_of_triangle(R: Any) -> tuple[Matrix, Mask, Matrix | None]:
    """Those two, and R·root unless that is the identity. The columns' units do not matter."""
    sizes = column_norms(R)[:, None]
    sizes[sizes == 0] = 1.0
    if len(R) == len(sizes) and dtrcon(scaled := R / sizes.T)[0] > _CLEAR:
        return dtrtri(scaled)[0] / sizes, np.zeros(len(sizes), bool), None
    sizes = np.maximum(sizes, NEGLIGIBLE * sizes.max())  # or the least norm would be lost
    U, s, Vt = svd(R / sizes.T, full=True)
    rank = int(significant(s, max(R.shape)).sum())
    root, null = Vt[:rank].T / s[:rank] / sizes, np.linalg.qr(Vt[rank:].T / sizes).Q
    return root - null @ (null.T @ root), np.sum(Vt[rank:] ** 2, axis=0) > EPS, U[:, :rank]


def _cosines_and_sines(top: Matrix, bottom: Matrix) -> tuple[Matrix, Vector, Vector, Matrix]:
    """top·W = U·diag(c), and bottom·W has orthogonal columns with the norms s.

    Cosines near 1 cannot be told apart, so their vectors come from the sines.
    """
    size = top.shape[1]
    U, c, Wt = svd(top, full=len(top) < size)
    U, c, W = np.pad(U, ((0, 0), (0, size - len(c)))), np.pad(c, (0, size - len(c))), Wt.T
    near = int(np.count_nonzero(c > math.sqrt(0.5)))
    s = np.sqrt(1 - np.minimum(c, 1.0) ** 2)
    if near:
        _, sines, Zt = svd(bottom @ W[:, :near], full=len(bottom) < near)
        s[:near], W[:, :near] = np.pad(sines, (0, near - len(sines))), W[:, :near] @ Zt.T
        c[:near] = np.sqrt(1 - s[:near] ** 2)
        U[:, :near] = top @ W[:, :near] / c[:near]
    return U, c, s, W


class KroneckerForm(StructuredForm):
    """The singular vectors are Kronecker products too, and are never formed."""

    def __init__(self, A: Kronecker, weight: float) -> None:
        (U1, s1, V1t), (U2, s2, V2t) = factor_svds(A)
        self._U, self._V, self.rows = Kronecker(U1, U2), Kronecker(V1t.T, V2t.T), A.shape[0]
        self.gains = weight * np.outer(s2, s1).ravel()
        self.gains[~significant(self.gains, max(A.vertical.shape + A.horizontal.shape))] = 0.0
        self.penalty = np.broadcast_to(1.0, len(self.gains))

    def analyse(self, B: Matrix) -> tuple[Matrix, Vector]:
        beta = self.coefficients(B)
        if len(beta) == len(B):
            return beta, np.zeros(B.shape[1])
        return beta, column_norms(B - self._U @ beta)

    def coefficients(self, B: Matrix) -> Matrix:
        return self._U.T @ B

    def toeplitz(self, lags: Vector) -> Vector:
        lags = lags[: len(self._U.vertical)]
        return 2 * lags @ self._autocorrelations[: len(lags)] - lags[0]

    @cached_property
    def _autocorrelations(self) -> Matrix:
        """Of the vertical singular vectors, with a row for each lag."""
        U = self._U.vertical
        return np.fft.irfft(abs(np.fft.rfft(U, 2 * len(U), axis=0)) ** 2, axis=0)[: len(U)]

    def fitted(self, coefficients: Matrix) -> Matrix:
        return self._U @ coefficients

    def synthesise(self, coefficients: Matrix) -> Matrix:
        return self._V @ coefficients

    def adjoint(self, G: Matrix) -> Matrix:
        return self._V.T @ G

    def diagonal(self, d: Vector) -> Vector:
        return Kronecker(self._V.vertical**2, self._V.horizontal**2) @ d

    def unseen(self, G: Matrix) -> Matrix | None:
        return G - self._V @ (self._V.T @ G) if len(self.gains) < len(G) else None

    def unseen_diagonal(self) -> Vector | None:
        n, rank = self._V.shape
        return np.maximum(1 - self.diagonal(np.ones(rank)), 0.0) if rank < n else None


@kept
def decomposed(model: LinearModel) -> DiagonalForm:
    if model.kronecker and model.L is None and model.common_weight is not None:
        return KroneckerForm(model.kronecker, model.common_weight)
    A = reduced(model)
    if model.L is None:
        return standard_svd(A, model.shape[0])
    return generalised_svd(A, model.shape[0], dense_penalty(model), measured(model))


class SvdSystem(DiagonalSystem):
    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        self.form = decomposed(model)
