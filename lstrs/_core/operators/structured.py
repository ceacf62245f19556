"""Structured matrices that are applied without being formed. Images are stacked by columns."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..blas import Vector

_STRIP = 2**16  # entries


class Kernel(NamedTuple):
    """What a blur was made from. The centre of `psf` has the index size // 2 on each axis."""

    psf: Vector
    shape: tuple[int, ...]
    boundary: str


class Convolution(LinearOperator):
    """y_i = Σ_j kernel[i − j + centre] x_j on a grid of any dimension, by real FFTs.

    In one dimension this is a Toeplitz matrix. Beyond the grid x is zero.
    """

    def __init__(self, kernel: Vector, centre: tuple[int, ...], grid: tuple[int, ...]) -> None:
        super().__init__(float, (int(np.prod(grid)),) * 2)
        # Stacking by columns is C order on the transposed grid.
        kernel, centre, self._grid = kernel.T, centre[::-1], grid[::-1]
        # The period need only keep what wraps around away from the grid.
        self._period = [
            scipy.fft.next_fast_len(max(n + max(c, k - 1 - c), k), real=True)
            for n, k, c in zip(self._grid, kernel.shape, centre, strict=True)
        ]
        padded = np.zeros(self._period)
        padded[tuple(map(slice, kernel.shape))] = kernel
        centred = np.roll(padded, [-c for c in centre], tuple(range(kernel.ndim)))
        self._symbol = scipy.fft.rfftn(centred)

    def _filter(self, v: Vector, symbol: Any) -> Vector:
        spectrum = scipy.fft.rfftn(np.asarray(v, float).reshape(self._grid), self._period)
        spectrum *= symbol
        whole = scipy.fft.irfftn(spectrum, self._period, overwrite_x=True)
        return whole[tuple(map(slice, self._grid))].flatten()

    def _matvec(self, v: Vector) -> Vector:
        return self._filter(v, self._symbol)

    def _rmatvec(self, u: Vector) -> Vector:
        return self._filter(u, self._symbol.conj())


class Kronecker(LinearOperator):
    """vec(X) ↦ vec(vertical · X · horizontalᵀ), which is the matrix horizontal ⊗ vertical.

    The SVDs of the two sparse factors give that of the whole.
    """

    kernel: Kernel | None = None

    def __init__(self, vertical: Any, horizontal: Any) -> None:
        self.vertical, self.horizontal = sp.csr_array(vertical), sp.csr_array(horizontal)
        (m, n), (p, q) = vertical.shape, horizontal.shape
        super().__init__(float, (m * p, n * q))

    def _matvec(self, v: Vector) -> Vector:
        return two_sided(self.vertical, self.horizontal, v)

    def _rmatvec(self, u: Vector) -> Vector:
        return two_sided(self.vertical.T, self.horizontal.T, u)


def two_sided(vertical: Any, horizontal: Any, v: Vector) -> Vector:
    """vec(vertical · X · horizontalᵀ) for v = vec(X)."""
    transposed = np.asarray(v).reshape(horizontal.shape[1], vertical.shape[1])
    if transposed.size <= _STRIP or not sp.issparse(vertical):
        return (horizontal @ (vertical @ transposed.T).T).ravel()
    half = np.empty((len(transposed), vertical.shape[0]), np.result_type(v, float))
    rows = max(_STRIP // transposed.shape[1], 16)
    for first in range(0, len(half), rows):  # SciPy transposes each strip, in cache
        half[first : first + rows] = (vertical @ transposed[first : first + rows].T).T
    return (horizontal @ half).ravel()


def symmetric_operator(n: int, product: Any) -> LinearOperator:
    def flat(v: Vector) -> Vector:
        return product(np.ravel(v))

    return LinearOperator((n, n), flat, flat, dtype=float)
