"""A and L as arrays. A tall A is reduced once to the R of A = QR, wherever it is stored."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.lapack import dormqr

from ..._core.blas import Matrix, Vector
from ..._core.decomposition import COPIES
from ..._core.memory import require_memory
from ..._core.norms import column_norms
from ..._core.operators.lazy import LazyQR
from ..memo import kept, kept_with_data
from ..model import LinearModel, by_columns

TALL = 2
"""Rows for each column, beyond which reducing a matrix saves work."""


class Reduction(NamedTuple):
    """A = QR. `project` gives QᵀB and the norms of what Q leaves out, and `expand` is Q."""

    R: Matrix
    project: Callable[[Matrix], tuple[Matrix, Vector]]
    expand: Callable[[Matrix], Matrix]


def dense(model: LinearModel) -> Matrix:
    """The weighted A, which may be the user's own array. An operator takes min(m, n) products."""
    (m, n), A, monitor = model.shape, model.A, model.monitor
    if model.baseline:
        return model.baseline.remove(dense(model.bare))
    if isinstance(model.matrix, np.ndarray):
        return model.matrix
    require_memory(8.0 * COPIES * m * n, f"method='svd' on a {m} x {n} A", "use method='krylov'")
    if model.matrix is not None:
        return model.matrix.toarray()
    if model.explicit:
        return model.weigh(model.plain.dense("method='svd'", "use method='krylov'"))
    if model.unweighted:
        return model.weigh(shared_entries(model.unweighted))
    if (both := model.kronecker) and model.shape == both.shape:
        return model.weigh(sp.kron(both.horizontal, both.vertical).toarray())

    def line(k: int) -> Vector:
        monitor.check_time()
        unit = np.eye(1, min(m, n), k)[0]
        return A.apply_transpose(unit) if m < n else A.apply(unit)

    lines = np.array([line(k) for k in range(min(m, n))])
    return lines if m < n else lines.T


shared_entries = kept(dense)


@kept_with_data
def reduced(model: LinearModel) -> Reduction:
    (m, n), weighed = model.shape, model.W is None or model.weights is not None
    if m <= TALL * n:
        A = dense(model)
        found = Reduction(A.copy() if A is model.plain.matrix else A, _whole, np.asarray)
    elif model.lazy is not None and weighed:
        found = _remote(model)
    else:
        found = _householder(dense(model))
    model.memo.found["entries"] = found.R
    return found


def _whole(B: Matrix) -> tuple[Matrix, Vector]:
    return B, np.zeros(B.shape[1])


def _householder(A: Matrix) -> Reduction:
    """Q stays a product of reflections, since forming it would double the time."""
    (reflectors, tau), R = scipy.linalg.qr(A, mode="raw", check_finite=False)
    m, n = A.shape

    def times(B: Matrix, transpose: str) -> Matrix:
        return dormqr("L", transpose, reflectors, tau, B, 64 * B.shape[1] + 4160)[0]

    def project(B: Matrix) -> tuple[Matrix, Vector]:
        whole = times(B, "T")
        return whole[:n].copy(), column_norms(whole[n:])

    return Reduction(R, project, lambda C: times(np.pad(C, ((0, m - n), (0, 0))), "N"))


def _remote(model: LinearModel) -> Reduction:
    factors = LazyQR(model.lazy, "A", model.weights)
    if model.W is None or model.weights is None:
        return Reduction(factors.R, factors.project, factors.expand)
    # Between the rows that W keeps and all the rows.
    pick = model.W.matrix @ sp.diags_array(1 / np.where(model.weights, model.weights, 1.0))
    return Reduction(
        factors.R, lambda B: factors.project(pick.T @ B), lambda C: pick @ factors.expand(C)
    )


@kept
def dense_penalty(model: LinearModel) -> Matrix:
    """L without its zero rows. It is our own array."""
    L, n = model.L, model.shape[1]
    if L is None:
        return np.eye(n)
    require_memory(
        8.0 * COPIES * n * max(L.shape), f"the entries of L, {L.shape},", "use method='krylov'"
    )
    entries = by_columns(L.apply, np.eye(n)) if L.matrix is None else L.dense("", "")
    return entries[entries.any(axis=1)]
