"""The fastest product for each kind of explicit matrix.

The kind is settled before the first product, since a second pass must repeat the first bit for bit.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemv, dsymv

from .. import checks
from ..blas import Matrix, Vector
from . import matrices
from .matrices import sparsetools
from .stencil import find_stencil
from .toeplitz import toeplitz_products

Product = Callable[[Vector], Vector]

_ENTRIES_PER_WORKER = 500_000  # below this, waking a thread costs more than it saves
_MOST_DIAGONALS = 9  # each takes a pass over the matrix to extract
_LARGE = 300  # the order from which a dense matrix goes to SciPy's BLAS, as our vectors do


def general_products(value: Any, name: str, workers: int) -> tuple[Any, Product, Product]:
    """The checked matrix, v ↦ Av and u ↦ Aᵀu."""
    matrix = matrices.converted(value, name)
    if convolutions := toeplitz_products(matrix):
        return matrix, *convolutions
    if isinstance(matrices.finite(matrix, name), np.ndarray):
        return matrix, _dense(matrix), _dense(matrix.T)
    if stencil := find_stencil(matrix):
        return matrix, stencil.forward, stencil.transposed
    transposed = _by_rows(matrix.T.tocsr(), workers) if workers > 1 else matrix.T.__matmul__
    return matrix, _by_rows(matrix, workers), transposed


def symmetric_product(value: Any, name: str, workers: int) -> tuple[Any, Product]:
    """The checked matrix and its product."""
    matrix = matrices.explicit(value, name)
    if isinstance(matrix, np.ndarray):
        matrix = matrices.symmetrised(matrix, name, value)
        if convolutions := toeplitz_products(matrix):
            return matrix, convolutions[0]
        return matrix, _dense(matrix, symmetric=True)
    stencil = find_stencil(matrix)
    if not stencil and workers == 1 and (banded := _by_diagonals(matrix)):
        return matrix, banded
    even = matrices.symmetrised(matrix, name, value)
    return even, stencil.forward if stencil and even is matrix else _by_rows(even, workers)


def _dense(matrix: Matrix, symmetric: bool = False) -> Product:
    if matrix.size < _LARGE**2:
        return matrix.dot
    flip = not matrix.flags.f_contiguous
    columns = matrix.T if flip else matrix
    return partial(dsymv, 1.0, columns) if symmetric else partial(dgemv, 1.0, columns, trans=flip)


def _by_rows(matrix: Any, workers: int) -> Product:
    parts = min(workers, matrix.nnz // _ENTRIES_PER_WORKER)
    if parts > 1:
        return _RowSplit(matrix, parts)
    if sparsetools is None:
        return matrix.__matmul__
    return _from_kernel(
        sparsetools.csr_matvec, *matrix.shape, matrix.indptr, matrix.indices, matrix.data
    )


def _from_kernel(kernel: Callable[..., None], m: int, n: int, *arrays: Any) -> Product:
    add = partial(kernel, m, n, *arrays)

    def product(v: Vector) -> Vector:
        if len(v) != n:  # the kernel would read past its end
            raise ValueError(f"a product needs a vector of {n} entries, got {len(v)}")
        out = np.zeros(m)
        add(v, out)
        return out

    return product


def _by_diagonals(matrix: Any) -> Product | None:
    """A product without indices, if two rows show all the diagonals and these are symmetric."""
    (m, n), indptr, indices = matrix.shape, matrix.indptr, matrix.indices
    rows = n // 2, int(0.618 * n)
    if sparsetools is None or m != n or len(indices) > _MOST_DIAGONALS * n:
        return None
    seen = {j - i for i in rows for j in indices[indptr[i] : indptr[i + 1]].tolist()}
    offsets = sorted(seen | {-k for k in seen})
    if not 0 < len(offsets) * n <= 1.2 * len(indices):
        return None
    bands = np.zeros((len(offsets), n))
    for j, k in enumerate(offsets):
        band = bands[j, max(k, 0) : n + min(k, 0)]
        sparsetools.csr_diagonal(k, n, n, indptr, indices, matrix.data, band)
        if k > 0 and band.tobytes() != bands[-1 - j, : n - k].tobytes():
            return None
    if np.count_nonzero(bands.view(np.int64)) != len(indices):  # integers count faster
        return None
    return _from_kernel(sparsetools.dia_matvec, n, n, len(offsets), n, np.array(offsets), bands)


def worker_count(workers: int) -> int:
    """The number of threads, where −1 stands for one per processor."""
    if isinstance(workers, int) and workers == -1:
        return os.cpu_count() or 1
    return checks.count(workers, "workers")


class _RowSplit:
    """A CSR product in slices of equal work. SciPy releases the GIL during each."""

    def __init__(self, matrix: Any, parts: int) -> None:
        cuts = np.searchsorted(matrix.indptr, np.linspace(0, matrix.nnz, parts + 1))
        cuts[-1] = self._size = matrix.shape[0]
        self._slices = [(slice(a, b), _rows(matrix, a, b)) for a, b in pairwise(cuts)]
        self._pool = ThreadPoolExecutor(parts - 1)  # its threads end when it is collected

    def __call__(self, v: Vector) -> Vector:
        out = np.empty(self._size)

        def fill(rows: slice, block: Any) -> None:
            out[rows] = block @ v

        others = [self._pool.submit(fill, *part) for part in self._slices[1:]]
        fill(*self._slices[0])
        for other in others:
            other.result()
        return out


def _rows(matrix: Any, first: int, last: int) -> Any:
    """Rows of a CSR matrix as views, which both slicing and the constructor would copy."""
    block = sp.csr_array((last - first, matrix.shape[1]))
    start, stop = matrix.indptr[first], matrix.indptr[last]
    block.data, block.indices = matrix.data[start:stop], matrix.indices[start:stop]
    block.indptr = matrix.indptr[first : last + 1] - start
    return block
