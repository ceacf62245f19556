"""In-place vector kernels. Vectors are contiguous float64; a basis holds one per row.

NumPy and SciPy each ship a BLAS with its own threads, and a loop that alternates between them
waits on the other's spinning pool. Hot loops therefore take all their kernels from here. A vector
goes to BLAS in pieces that are too short for threads: waking them can take longer than the
operation, and they then spin, which slows the next product by as much as half.
"""

from functools import lru_cache
from math import isfinite, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import daxpy, ddot, dgemv, dnrm2
from scipy.linalg.lapack import dgeqrf, dorgqr

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)
ROUNDING = 500 * EPS
"""What a long recurrence can promise, relative to the norm of its operator."""

# With vectors up to this length SciPy uses no threads, and the user's product may well be a dense
# NumPy call. So a basis that is large enough for threads goes through NumPy too.
_SHORT, _THREADED = 10_000, 400_000
_STRIP = 2048  # stays in cache, and is too small a product for BLAS to use threads


@lru_cache(64)
def pieces(length: int) -> tuple[tuple[int, int], ...]:
    """The size and the start of each part of a vector that goes to BLAS in one call."""
    return tuple((min(_SHORT, length - k), k) for k in range(0, length, _SHORT))


def dot(x: Vector, y: Vector) -> float:
    if len(x) <= _SHORT:
        return ddot(x, y)
    x, y = np.ascontiguousarray(x, float), np.ascontiguousarray(y, float)
    return sum([ddot(x, y, n, k, 1, k, 1) for n, k in pieces(len(x))])


def norm(v: Vector) -> float:
    """The Euclidean norm; the slower scaled sum runs only where squares leave the range."""
    square = ddot(v, v) if len(v) <= _SHORT else dot(v, v)
    return sqrt(square) if 1e-280 < square < 1e280 else float(dnrm2(v))


def all_finite(array: Vector) -> bool:
    """Whether no entry is NaN or infinite. A finite sum of squares shows it fastest."""
    flat = array.ravel("K")
    if 0 < len(flat) < 2**31 and isfinite(dot(flat, flat)):
        return True
    return bool(np.isfinite(flat).all())


def scatter(n: int) -> Vector:
    """A fixed vector with no pattern for anything to be orthogonal to."""
    turns = np.arange(1.0, n + 1) ** 2 / (2 * np.pi)
    turns -= np.rint(turns)  # sin k², but the sine of a huge angle is slow
    return np.sin(2 * np.pi * turns)


def axpy(a: float, x: Vector, y: Vector) -> None:
    """y += a x."""
    if (n := len(y)) <= _SHORT:
        daxpy(x, y, n, a)
        return
    x = np.ascontiguousarray(x, float)  # or each call would convert all of it
    for n, k in pieces(len(y)):
        daxpy(x, y, n, a, k, 1, k, 1)


def three_term(
    w: Vector, v: Vector, primal: Vector, previous: Vector, last: float, sketch: Any, weight: float
) -> tuple[float, float, float]:
    """w −= last·previous + αv, leaving w ⟂ primal, and sketch += weight·v unless that is None.

    Returns α, wᵀw and sketchᵀw. The pieces of a long vector meet all their operations in cache.
    """
    if (n := len(w)) <= _SHORT:
        alpha = ddot(primal, daxpy(previous, w, n, -last))
        square = ddot(w, daxpy(v, w, n, -alpha))
        return alpha, square, 0.0 if sketch is None else ddot(w, daxpy(v, sketch, n, weight))
    alpha = square = overlap = 0.0
    for n, k in (parts := pieces(len(w))):
        alpha += ddot(primal, daxpy(previous, w, n, -last, k, 1, k, 1), n, k, 1, k, 1)
    for n, k in parts:
        square += ddot(w, daxpy(v, w, n, -alpha, k, 1, k, 1), n, k, 1, k, 1)
        if sketch is not None:
            overlap += ddot(w, daxpy(v, sketch, n, weight, k, 1, k, 1), n, k, 1, k, 1)
    return alpha, square, overlap


def _by_numpy(rows: Matrix) -> bool:
    return not rows.size or (rows.size > _THREADED and rows.shape[1] <= _SHORT)


def project(rows: Matrix, v: Vector) -> Vector:
    """The inner product of each row with v."""
    if _by_numpy(rows):
        return rows.dot(v)
    return dgemv(1.0, rows.T, v, 0.0, None, 0, 1, 0, 1, 1)  # transposed; keywords are slow


def accumulate(weights: Vector, rows: Matrix, out: Vector) -> None:
    """out += the sum of the weighted rows."""
    if _by_numpy(rows):
        out += weights.dot(rows)
    else:
        dgemv(1.0, rows.T, weights, 1.0, out, 0, 1, 0, 1, 0, 1)  # in place


def sum_of_rows(rows: Matrix, weights: Vector) -> Vector:
    """The sum of the weighted rows, in bands that are too small for BLAS to use threads."""
    out, band = np.zeros(rows.shape[1]), max(_THREADED // rows.shape[1], 1)
    for first in range(0, len(rows), band):
        accumulate(weights[first : first + band], rows[first : first + band], out)
    return out


def recombine(rows: Matrix, weights: Matrix) -> None:
    """Replace the leading rows by weightsᵀ·rows, in strips so that no copy of them is made."""
    old, new = weights.shape
    for first in range(0, rows.shape[1], _STRIP):
        strip = rows[:, first : first + _STRIP]
        strip[:new] = weights.T @ strip[:old]


def orthonormal(columns: Matrix) -> Matrix:
    """The Q of a small QR factorisation, without the overhead of SciPy's `qr`."""
    factors, reflectors, _, _ = dgeqrf(columns[:, : len(columns)])
    return dorgqr(factors, reflectors)[0]
