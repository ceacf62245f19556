"""The Gauss-Newton step where a few rows of J dwarf the rest, as when a weight imposes a condition.

The step methods then resolve only those rows, and the tests of convergence see only them. But a QR
factorisation with sorted rows and pivoted columns is accurate in each row by itself (Cox and
Higham, 1998), so its step shows what the other rows still have to gain.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._core.blas import ROUNDING, Mask, Vector
from .._core.norms import column_norms
from .jacobian import Jacobian

_STIFF = 1e5  # its square is the reciprocal of the forcing term of an accurate step
_MOST_WORK = 1e10  # m·n², which takes about a second


def stiff_step(J: Jacobian, f: Vector, free: Mask) -> Vector | None:
    """In the free unknowns. None if no row is huge, or J is an operator or too large to factor."""
    m, n = J.shape
    if not J.explicit or n < 2 or m * n * n > _MOST_WORK:
        return None
    sizes = column_norms(J.value.T if J.dense else sp.csr_array(J.value.T))
    if not sizes.max() > _STIFF * sizes.min():
        return None
    order = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    # Rows that merely fade, as in the tail of a peak, leave no gap among the n largest.
    leading = sizes[order[:n]]
    if not (leading[:-1] > _STIFF * leading[1:]).any() or not free.any():
        return None
    A = J.value[order] if J.dense else J.value[order].toarray()
    Qtf, R, pivots = scipy.linalg.qr_multiply(A[:, free], f[order], pivoting=True)
    resolved = np.abs(R.diagonal()) > ROUNDING * sizes[order[: len(R)]]
    rank = len(R) if resolved.all() else int(resolved.argmin())
    if not rank:
        return None
    d = np.zeros(n)
    d[np.flatnonzero(free)[pivots[:rank]]] = scipy.linalg.solve_triangular(
        R[:rank, :rank], -Qtf[:rank]
    )
    return d
