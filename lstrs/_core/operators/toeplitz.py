"""Dense matrices that are a convolution, as many integral equations give.

Cut into square blocks, such a matrix repeats one block along each diagonal. So a product is one
small matrix-matrix product per diagonal of blocks, from cache rather than from memory. It
multiplies the matrix's own entries, and is as accurate in each entry as the plain product. An FFT
is not: it spreads the rounding of the largest entry over all.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.blas import dgemm

from ..blas import Matrix, Vector, all_finite

_BLOCK = 64  # a block stays in the fastest cache
_SMALLEST = 12 * _BLOCK  # with fewer blocks to a side, each is reused too little to gain


class Toeplitz:
    """v ↦ Av, for the matrix with this first column and first row.

    Products work in two vectors of its own, so that the arguments of every call are made once.
    """

    def __init__(self, column: Vector, row: Vector) -> None:
        self._edges, m, n, p = (column, row), len(column), len(row), _BLOCK
        down, across = -(-m // p), -(-n // p)
        # Entry (i, j) of the matrix, padded to whole blocks, is diagonals[i − j + across·p − 1].
        diagonals = np.zeros((down + across) * p)
        diagonals[across * p - n :][: m + n - 1] = np.concatenate([row[:0:-1], column])
        blocks = as_strided(diagonals[p - 1 :], (down + across - 1, p, p), (8 * p, -8, 8))
        runs = diagonals.reshape(-1, p)  # a block holds one run, and all but the last of the next
        used = np.flatnonzero(runs[:-1].any(axis=1) | runs[1:, :-1].any(axis=1)).tolist()
        x, y, store = _aligned(across, p), _aligned(down, p), _aligned(len(used), p, p)
        self._x, self._y = x.ravel(), y.ravel()
        self._forward: list[Any] = []
        self._backward: list[Any] = []
        for index, block in zip(used, store, strict=True):
            block[:], k = blocks[index], index + 1 - across
            first, last = max(-k, 0), min(across, down - k)
            xs, ys = x[first:last].T, y[first + k : last + k].T
            self._forward.append((1.0, block.T, xs, 1.0, ys, 0, 0, 1))  # ys += block·xs, in place
            self._backward.append((1.0, block.T, ys, 1.0, xs, 1, 0, 1))

    def __reduce__(self) -> tuple[Any, ...]:
        return Toeplitz, self._edges  # copies of the views would no longer share their memory

    def __call__(self, v: Vector) -> Vector:
        return _multiply(self._forward, v, self._x, self._y)[: len(self._edges[0])]

    def transposed(self, u: Vector) -> Vector:
        return _multiply(self._backward, u, self._y, self._x)[: len(self._edges[1])]


def _multiply(calls: list[Any], v: Vector, source: Vector, target: Vector) -> Vector:
    source[: len(v)], source[len(v) :] = v, 0.0
    target.fill(0.0)
    for arguments in calls:
        dgemm(*arguments)
    return target.copy()


def _aligned(*shape: int) -> Matrix:
    """An array that starts on a cache line, which saves BLAS a tenth of its time."""
    room = np.empty((size := math.prod(shape)) + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)


def toeplitz_edges(matrix: Any) -> tuple[Vector, Vector] | None:
    """The first column and row of a large, dense and finite Toeplitz matrix; otherwise None."""
    m, n = matrix.shape
    if min(m, n) < _SMALLEST or not isinstance(matrix, np.ndarray):
        return None
    if not matrix.flags.c_contiguous:
        flipped = toeplitz_edges(matrix.T)
        return flipped and (flipped[1], flipped[0])
    if not np.array_equal(matrix[m // 2, 1:], matrix[m // 2 - 1, :-1]):
        return None
    # Each entry against the one above and to its left; in the first column that wraps around.
    column, row, flat = matrix[:, 0].copy(), matrix[0], matrix.ravel()
    if np.count_nonzero(flat[n + 1 :] != flat[: -n - 1]) > np.sum(column[2:] != matrix[:-2, -1]):
        return None
    return (column, row) if all_finite(column) and all_finite(row) else None
