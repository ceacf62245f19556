"""Singular value decompositions, and the one decision of numerical rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.lapack import dgejsv, dgesdd

from .blas import EPS, Mask, Matrix, Vector
from .memory import require_memory
from .norms import column_norms
from .operators.structured import Kronecker, two_sided

COPIES = 8
"""How many times its own size a matrix takes while it is decomposed."""

NEGLIGIBLE = 1e-12
"""A relative singular value a hundred times above any at which a library leaves a zero."""

_GAP = 100.0  # between two singular values, which then lie on either side of the rank
_GRADED = 1e6  # a ratio of two columns' norms that costs the smaller one six digits


@dataclass(frozen=True)
class Decomposition:
    """A = U·diag(values)·Vᵀ with thin U and V, which are given by their products.

    The values are in no particular order.
    """

    values: Vector
    U: Callable[[Vector], Vector]
    Ut: Callable[[Vector], Vector]
    V: Callable[[Vector], Vector]


def decompose(A: Matrix | Kronecker) -> Decomposition:
    if not isinstance(A, Kronecker):
        U, s, Vt = svd(A)
        return Decomposition(s, U.dot, U.T.dot, Vt.T.dot)
    (U1, s1, V1t), (U2, s2, V2t) = factor_svds(A)
    return Decomposition(
        np.outer(s2, s1).ravel(),
        lambda c: two_sided(U1, U2, c),
        lambda b: two_sided(U1.T, U2.T, b),
        lambda c: two_sided(V1t.T, V2t.T, c),
    )


def factor_svds(A: Kronecker) -> tuple[Any, Any]:
    """Those of the vertical factor and of the horizontal one."""
    down, across = A.vertical, A.horizontal
    largest = max(down.shape[0] * down.shape[1], across.shape[0] * across.shape[1])
    require_memory(8 * COPIES * largest, "the SVD of this blur", "use an iterative method")
    down, across = (side.toarray() if sp.issparse(side) else side for side in (down, across))
    first = svd(down)
    return first, first if np.array_equal(down, across) else svd(across)


def svd(A: Matrix, full: bool = False) -> Any:
    if 0 < A.size <= 1000:  # a wrapper would double the time
        U, s, Vt, info = dgesdd(A, full_matrices=full)
        if not info:
            return U, s, Vt
    try:
        return np.linalg.svd(A, full_matrices=full)
    except np.linalg.LinAlgError:  # divide and conquer fails, rarely, where QR does not
        return scipy.linalg.svd(A, full_matrices=full, lapack_driver="gesvd")


def tall_svd(A: Matrix) -> Any:
    """The thin SVD by matrix products, several times faster if the condition is below about 1e7.

    The eigenvectors of AᵀA turn the columns until they are nearly orthogonal. Cholesky QR is then
    as stable as Householder's, which takes over otherwise.
    """
    with np.errstate(all="ignore"):
        gram = A.T @ A
        if A.size and np.isfinite(gram).all():
            W = np.linalg.eigh(gram).eigenvectors[:, ::-1]
            turned = A @ W
            gram = turned.T @ turned
            sizes = np.sqrt(gram.diagonal())
            cosines = gram / sizes / sizes[:, None]
            if sizes.min() > 1e-100 and abs(cosines).sum(axis=0).max() < 1.5:
                R = np.linalg.cholesky(cosines).T
                U, s, Vt = svd(R * sizes)
                return turned @ (np.linalg.solve(R, U) / sizes[:, None]), s, Vt @ W.T
    return svd(A)


def significant(values: Any, size: int, largest: float = 0.0) -> Mask:
    """Which singular values of a matrix of this size are not a zero that rounding has moved.

    How far it moves one depends on the library. So values that are negligible, and that a gap
    parts from the rest, are all zero. Where they fall away with no gap, the rank makes little
    difference, and they count down to rounding level. `largest` is the norm of a matrix from
    which this one was formed.
    """
    largest = max(largest, values.max(initial=0.0))
    clear = values > NEGLIGIBLE * largest
    least = values.min(where=clear, initial=np.inf)
    if least > _GAP * values.max(where=~clear, initial=0.0):
        return clear
    return values > EPS * (4 + size**0.5) * largest


def nullity(L: Matrix) -> int:
    """The dimension of the null space, whatever the units of the rows."""
    sizes = column_norms(L.T)
    values = np.linalg.svd(L[sizes > 0] / sizes[sizes > 0, None], compute_uv=False)
    return L.shape[1] - int(significant(values, max(L.shape)).sum())


def graded_svd(A: Matrix) -> tuple[Matrix, Vector, Matrix]:
    """The thin SVD, with zeros for the values beyond the rank, whatever the units of the columns.

    If only those units make A look singular, Jacobi's method finds the small values to full
    relative accuracy (Drmač and Veselić, SIMAX 29, 2008).
    """
    U, s, Vt = svd(A)
    kept = significant(s, max(A.shape))
    if s[-1] * _GRADED < s[0] and (rank := _graded_rank(A)):
        tall = A.shape[0] >= A.shape[1]
        values, left, right, work, _, info = dgejsv(A if tall else A.T, joba=2, jobr=0)
        if not info:
            U, Vt = (left, right.T) if tall else (right, left.T)
            s, kept = values * (work[0] / work[1]), np.arange(len(s)) < rank
    return U, np.where(kept, s, 0.0), Vt


def _graded_rank(A: Matrix) -> int:
    """The rank if the columns differ widely, and it is plain once they are scaled; otherwise 0."""
    sizes = column_norms(A)
    used = sizes > 0
    if sizes.max() <= _GRADED * sizes[used].min():
        return 0
    values = np.linalg.svd(A[:, used] / sizes[used], compute_uv=False)
    values = values[significant(values, max(A.shape))]
    return len(values) if values[-1] > _GAP * NEGLIGIBLE * values[0] else 0
