"""Dense matrices that are a convolution, as many integral equations give.

Cut into square blocks, such a matrix repeats one block along each diagonal. So a product is one
small matrix-matrix product per diagonal of blocks, from cache rather than from memory. It
multiplies the matrix's own entries, and is as accurate in each entry as the plain product. An FFT
is not: it spreads the rounding of the largest entry over all.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dgemm

from ..blas import Matrix, Vector, all_finite

_BLOCK = 64  # a block stays in the fastest cache
_SMALLEST = 12 * _BLOCK  # with fewer blocks to a side, each is reused too little to gain


class Toeplitz:
    """v ↦ Av, for the matrix with this first column and first row."""

    def __init__(self, column: Vector, row: Vector) -> None:
        self._m, self._n, p = len(column), len(row), _BLOCK
        self._down, self._across = down, across = -(-self._m // p), -(-self._n // p)
        # Entry (i, j) of the matrix, padded to whole blocks, is diagonals[i − j + across·p − 1].
        padding = across * p - self._n, down * p - self._m
        diagonals = np.pad(np.concatenate([row[:0:-1], column]), padding)
        strip = sliding_window_view(diagonals, p)[:, ::-1]
        # Each term: a block, and the pieces of v and of the product that it joins.
        self._terms: list[tuple[Matrix, slice, slice]] = []
        blocks = strip.reshape(-1, p, p).transpose(0, 2, 1)
        for index in np.flatnonzero(sliding_window_view(diagonals, 2 * p - 1)[::p].any(axis=1)):
            k = int(index) + 1 - across
            first, last = max(-k, 0), min(across, down - k)
            self._terms.append(
                (blocks[index].copy().T, slice(first, last), slice(first + k, last + k))
            )

    def __call__(self, v: Vector) -> Vector:
        pieces, sums, out = _in_blocks(v, self._across, self._down)
        for block, source, target in self._terms:
            dgemm(1.0, block, pieces[:, source], 1.0, sums[:, target], 0, 0, 1)  # in place
        return out[: self._m]

    def transposed(self, u: Vector) -> Vector:
        pieces, sums, out = _in_blocks(u, self._down, self._across)
        for block, target, source in self._terms:
            dgemm(1.0, block, pieces[:, source], 1.0, sums[:, target], 1, 0, 1)
        return out[: self._n]


def _in_blocks(v: Vector, pieces: int, sums: int) -> tuple[Matrix, Matrix, Vector]:
    """v and a zero product with a block in each column, and that product as a vector."""
    padded, out = np.zeros(pieces * _BLOCK), np.zeros(sums * _BLOCK)
    padded[: len(v)] = v
    return padded.reshape(-1, _BLOCK).T, out.reshape(-1, _BLOCK).T, out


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
