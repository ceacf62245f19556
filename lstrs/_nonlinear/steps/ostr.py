"""OSTR: the optimal step, to within a tenth of the radius (Moré and Sorensen)."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.lapack import dgesdd, dpbtrf, dpbtrs

from ..._core.blas import EPS, Matrix, Vector, norm
from ..._krylov.pencils import Explicit, Pencil, Solve, Tridiagonal, scatter
from .model import Model, Stepper, find_shift

_SMALL_SVD = 4000  # up to this m·n², an SVD costs less than the attempt to avoid it
_MAX_CONDITION = 1e10  # of AᵀA, if it is to be factored in place of A


def ostr(model: Model) -> Stepper:
    """Factor AᵀA + μI; but where forming AᵀA would lose a dense A's accuracy, use its SVD."""
    A, g, V = model.A.value, model.g, None
    B = model.A.transpose @ A
    pencil: Pencil = Banded(B) if not model.A.dense and is_narrow(A) else Explicit(B)
    if model.A.dense and (A.size * len(g) <= _SMALL_SVD or not _well_conditioned(pencil, len(g))):
        U, s, Vt = _svd(A)
        rank = np.count_nonzero(s > EPS * len(s) * s[0])
        s, V = s[:rank], Vt[:rank].T
        pencil, g = Tridiagonal(s * s, np.zeros(rank - 1), pencil.scale), s * (model.f @ U)[:rank]

    def step(radius: float) -> tuple[Vector, bool]:
        start = max(norm(g) / radius - pencil.scale, 0.0)
        y, _, full = find_shift(pencil, g, radius, 1.1 * radius, 50, start)
        return (y if V is None else V @ y), full

    return step


def is_narrow(A: Any) -> bool:
    """Whether the band of AᵀA, for a sorted CSR array, takes storage of the order of A's."""
    filled = np.diff(A.indptr) > 0
    spans = A.indices[A.indptr[1:][filled] - 1] - A.indices[A.indptr[:-1][filled]]
    return int(spans.max(initial=0)) * A.shape[1] <= 10 * A.nnz


class Banded:
    """A pencil in LAPACK's band storage."""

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
        return float(self._band[0].min()), 0.0


def _well_conditioned(pencil: Pencil, n: int) -> bool:
    """By two steps of inverse iteration."""
    if (solve := pencil.factor(0.0)) is None:
        return False
    z = solve(scatter(n))
    return norm(solve(z / norm(z))) * pencil.scale <= _MAX_CONDITION


def _svd(A: Matrix) -> tuple[Matrix, Vector, Matrix]:
    if A.size * A.shape[1] <= _SMALL_SVD:  # SciPy's wrapper would double the time
        U, s, Vt, info = dgesdd(A, full_matrices=False)
        if not info:
            return U, s, Vt
    try:
        return np.linalg.svd(A, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(A, full_matrices=False, lapack_driver="gesvd")
