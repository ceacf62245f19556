"""OSTR: the optimal step, to within a tenth of the radius (Moré and Sorensen)."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.blas import EPS, Matrix, Vector, norm, scatter
from ..._core.decomposition import svd
from ..._core.memory import require_memory
from ..._multiplier.pencils import Banded, Diagonal, Explicit, Pencil
from ..jacobian import Jacobian
from .model import Model, Stepper, find_shift

_SMALL_SVD = 4000  # up to this m·n², an SVD costs less than the attempt to avoid it
_MAX_CONDITION = 1e10  # of AᵀA, if it is to be factored in place of A
_SVD_ROUNDING = 64  # LAPACK may leave a zero singular value at 15 ε of the largest, however few
_MAX_ENTRIES = 1e8  # in the factors that "auto" may choose to form


def ostr(model: Model) -> Stepper:
    """Factor AᵀA + μI; but where forming AᵀA would lose a dense A's accuracy, use its SVD."""
    J, g, V = model.A, model.g, None
    pencil: Pencil
    if J.explicit and not J.dense and not _is_small(J):
        entries = min(_normal_entries(J.value), len(g) ** 2)
        require_memory(40.0 * entries, 'JᵀJ for method="ostr"', 'use method="lctr"')
        B = J.transpose @ J.value
        pencil = Banded(B) if _is_narrow(J.value) else Explicit(B)
    else:
        pencil, g, V = _dense_pencil(J.value if J.dense else J.array("ostr"), model)

    def step(radius: float) -> tuple[Vector, bool]:
        start = max(norm(g) / radius - pencil.scale, 0.0)
        y, _, full = find_shift(pencil, g, radius, 1.1 * radius, 50, start)
        return (y if V is None else V.dot(y)), full

    return step


def is_cheap(J: Jacobian) -> bool:
    """Whether `ostr` takes less time than a Krylov method even on an easy problem."""
    m, n = J.shape
    return J.dense or _is_small(J) or (J.explicit and n <= min(m, 2000) and _is_narrow(J.value))


def can_factor(J: Jacobian) -> bool:
    """Whether the factors are sure to be of moderate size."""
    if not J.explicit or J.dense:
        return math.prod(J.shape) <= _MAX_ENTRIES / 10
    A = J.value
    if _normal_entries(A) > max(_MAX_ENTRIES / 4, 30 * A.nnz):
        return False
    pattern = sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), A.shape)
    B = sp.csr_array(pattern.T @ pattern)
    order = reverse_cuthill_mckee(B, symmetric_mode=True)
    B = B[order][:, order]
    B.sort_indices()
    return bool(_spans(B).sum() / 2 <= max(_MAX_ENTRIES, 30 * A.nnz))  # about the envelope


def _dense_pencil(A: Matrix, model: Model) -> tuple[Pencil, Vector, Matrix | None]:
    """The pencil and the gradient, in the basis that comes last if that is not None."""
    m, n = A.shape
    if m >= n and m * n * n > _SMALL_SVD:
        pencil = Explicit(A.T @ A)
        if _well_conditioned(pencil, n):
            return pencil, model.g, None
    U, s, Vt = svd(A)
    if s[-1] <= (noise := EPS * (_SVD_ROUNDING + len(s)) * s[0]):
        U, s, Vt = U[:, s > noise], s[s > noise], Vt[s > noise]
    return Diagonal(s * s, float(s[0]) ** 2), s * model.f.dot(U), Vt.T


def _is_small(J: Jacobian) -> bool:
    m, n = J.shape
    return n <= 50 and m * n <= 1_000_000


def _is_narrow(A: Any) -> bool:
    """Whether the band of AᵀA takes storage of the order of A's."""
    return int(_spans(A).max(initial=0)) * A.shape[1] <= 10 * A.nnz


def _normal_entries(A: Any) -> float:
    """A bound on the entries of AᵀA, for a CSR array."""
    return float((np.diff(A.indptr) ** 2.0).sum())


def _spans(A: Any) -> Any:
    """The distance from the first to the last entry in each row of a sorted CSR array."""
    filled = np.diff(A.indptr) > 0
    return A.indices[A.indptr[1:][filled] - 1] - A.indices[A.indptr[:-1][filled]]


def _well_conditioned(pencil: Pencil, n: int) -> bool:
    """By two steps of inverse iteration."""
    if (solve := pencil.factor(0.0)) is None:
        return False
    z = solve(scatter(n))
    return norm(solve(z / norm(z))) * pencil.scale <= _MAX_CONDITION
