"""Structured matrices that are applied without being formed. Images are stacked by columns."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse as sp

from ..blas import Vector
from .portable import PortableOperator

_STRIP = 2**16  # entries


class Kernel(NamedTuple):
    """What a blur was made from. The centre of `psf` has the index size // 2 on each axis."""

    psf: Vector
    shape: tuple[int, ...]
    boundary: str

    def scaled(self, factor: float) -> "Kernel":
        return self._replace(psf=factor * self.psf)


class Convolution(PortableOperator):
    """y_i = Σ_j kernel[i − j + centre] x_j on a grid of any dimension, by real FFTs.

    In one dimension this is a Toeplitz matrix. Beyond the grid x is zero.
    """

    def __init__(self, kernel: Vector, centre: tuple[int, ...], grid: tuple[int, ...]) -> None:
        super().__init__((math.prod(grid),) * 2)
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

    def _filter(self, v: Vector, symbol: Any) -> Any:
        if np.iscomplexobj(v):
            return self._filter(v.real, symbol) + 1j * self._filter(v.imag, symbol)
        spectrum = scipy.fft.rfftn(np.asarray(v, float).reshape(self._grid), self._period)
        spectrum *= symbol
        whole = scipy.fft.irfftn(spectrum, self._period, overwrite_x=True)
        return whole[tuple(map(slice, self._grid))].flatten()

    def _matvec(self, v: Vector) -> Vector:
        return self._filter(v, self._symbol)

    def _rmatvec(self, u: Vector) -> Vector:
        return self._filter(u, self._symbol.conj())

    def _scaled(self, factor: float) -> "Convolution":
        multiple = copy.copy(self)
        multiple._symbol = factor * self._symbol
        return multiple


class Kronecker(PortableOperator):
    """vec(X) ↦ vec(vertical · X · horizontalᵀ), which is the matrix horizontal ⊗ vertical.

    Each factor is an array or a CSR array. Their SVDs give that of the whole.
    """

    kernel: Kernel | None = None

    def __init__(self, vertical: Any, horizontal: Any) -> None:
        self.vertical, self.horizontal = (
            sp.csr_array(factor) if sp.issparse(factor) else factor
            for factor in (vertical, horizontal)
        )
        (m, n), (p, q) = vertical.shape, horizontal.shape
        super().__init__((m * p, n * q))

    def _matvec(self, v: Vector) -> Vector:
        return two_sided(self.vertical, self.horizontal, v)

    def _rmatvec(self, u: Vector) -> Vector:
        return two_sided(self.vertical.T, self.horizontal.T, u)

    def _matmat(self, V: Any) -> Any:
        return _two_sided_columns(self.vertical, self.horizontal, V)

    def _rmatmat(self, U: Any) -> Any:
        return _two_sided_columns(self.vertical.T, self.horizontal.T, U)

    def _scaled(self, factor: float) -> "Kronecker":
        root = math.sqrt(abs(factor))  # equal factors stay equal, and share their SVD
        multiple = Kronecker(math.copysign(root, factor) * self.vertical, root * self.horizontal)
        multiple.kernel = self.kernel and self.kernel.scaled(factor)
        return multiple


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


def _two_sided_columns(vertical: Any, horizontal: Any, V: Any) -> Any:
    """`two_sided` for each column of V; for small arrays, as many at once as stay in cache."""
    (m, n), (p, q), V = vertical.shape, horizontal.shape, np.asarray(V)
    out = np.empty((m * p, V.shape[1]), np.result_type(V, float))
    width = _STRIP // (max(m, n) * max(p, q))
    if width < 2:
        for j, v in enumerate(V.T):
            out[:, j] = two_sided(vertical, horizontal, v)
        return out
    for first in range(0, V.shape[1], width):
        block = V[:, first : first + width].reshape(q, n, -1).swapaxes(0, 1)
        half = (vertical @ block.reshape(n, -1)).reshape(m, q, -1).swapaxes(0, 1)
        out[:, first : first + width] = (horizontal @ half.reshape(q, -1)).reshape(m * p, -1)
    return out
