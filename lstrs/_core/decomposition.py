"""Singular value decompositions: of an array, or of a Kronecker operator through its factors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.lapack import dgesdd

from .blas import Matrix, Vector
from .memory import require_memory
from .operators.structured import Kronecker, two_sided

COPIES = 8
"""How many times its own size a matrix takes while it is decomposed."""


@dataclass(frozen=True)
class Decomposition:
    """A = U·diag(values)·Vᵀ with thin U and V, which are given by their products.

    The values are in no particular order. Those up to `rounding` cannot be told from zero.
    For a Kronecker operator, `diagonal(d)` is that of V·diag(d)·Vᵀ.
    """

    values: Vector
    rounding: float
    U: Callable[[Vector], Vector]
    Ut: Callable[[Vector], Vector]
    V: Callable[[Vector], Vector]
    diagonal: Callable[[Vector], Vector] | None = None


def decompose(A: Matrix | Kronecker) -> Decomposition:
    if not isinstance(A, Kronecker):
        U, s, Vt = svd(A)
        return Decomposition(s, rounding_level(s, A.shape), U.dot, U.T.dot, Vt.T.dot)
    down, across = A.vertical, A.horizontal
    largest = max(down.shape[0] * down.shape[1], across.shape[0] * across.shape[1])
    require_memory(8 * COPIES * largest, "the SVD of this blur", "use an iterative method")
    down, across = (side.toarray() if sp.issparse(side) else side for side in (down, across))
    U1, s1, V1t = svd(down)
    U2, s2, V2t = (U1, s1, V1t) if np.array_equal(down, across) else svd(across)
    values = np.outer(s2, s1).ravel()
    return Decomposition(
        values,
        rounding_level(values, down.shape + across.shape),
        lambda c: two_sided(U1, U2, c),
        lambda b: two_sided(U1.T, U2.T, b),
        lambda c: two_sided(V1t.T, V2t.T, c),
        lambda d: two_sided(V1t.T**2, V2t.T**2, d),
    )


def svd(A: Matrix, full: bool = False) -> Any:
    if 0 < A.size <= 1000:  # a wrapper would double the time
        U, s, Vt, info = dgesdd(A, full_matrices=full)
        if not info:
            return U, s, Vt
    try:
        return np.linalg.svd(A, full_matrices=full)
    except np.linalg.LinAlgError:  # divide and conquer fails, rarely, where QR does not
        return scipy.linalg.svd(A, full_matrices=full, lapack_driver="gesvd")


def rounding_level(values: Vector, shape: tuple[int, ...]) -> float:
    return float(values.max(initial=0.0) * np.finfo(float).eps * (4 + max(shape) ** 0.5))
