"""The fastest product for each kind of explicit matrix.

The kind is settled before the first product, since a second pass must repeat the first bit for bit.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemv, dsymv

from .. import checks
from ..blas import Matrix, Vector
from . import matrices
from .folded import folded
from .kernels import csr_product
from .stencil import find_stencil
from .symmetry import symmetrised
from .toeplitz import Toeplitz, toeplitz_edges

Product = Callable[[Vector], Vector]

_ENTRIES_PER_WORKER = 500_000  # below this, waking a thread costs more than it saves
_LARGE = 300  # the order from which a dense matrix goes to SciPy's BLAS, as our vectors do


class Products(NamedTuple):
    """A checked matrix, v ↦ Av and u ↦ Aᵀu."""

    matrix: Any
    forward: Product
    adjoint: Product
    literal: tuple[Product, Product] | None = None  # the plain pair, if those two use structure


def general_products(value: Any, name: str, workers: int) -> Products:
    matrix = matrices.converted(value, name)
    if edges := toeplitz_edges(matrix):
        literal = _unthreaded(matrix), _unthreaded(matrix.T)
        return Products(matrix, fast := Toeplitz(*edges), fast.transposed, literal)
    if isinstance(matrices.finite(matrix, name), np.ndarray):
        return Products(matrix, *_plain(matrix))
    if stencil := find_stencil(matrix):
        return Products(matrix, stencil.forward, stencil.transposed, _plain(matrix))
    return Products(matrix, *_plain(matrix, workers))


def symmetric_products(value: Any, name: str, workers: int) -> Products:
    matrix = matrices.explicit(value, name)
    dense = isinstance(matrix, np.ndarray)
    half = None if dense else folded(matrix)
    matrix = matrix if half else symmetrised(matrix, name, value)
    plain = _dense(matrix, symmetric=True) if dense else _by_rows(matrix, workers)
    if edges := toeplitz_edges(matrix):
        fast: Product = Toeplitz(*edges)
        plain = _unthreaded(matrix)
    elif not dense and (stencil := find_stencil(matrix)):
        fast = stencil.forward
    elif half and not isinstance(plain, _RowSplit):
        fast = half
    else:
        return Products(matrix, plain, plain)
    return Products(matrix, fast, fast, (plain, plain))


def _plain(matrix: Any, workers: int = 1) -> tuple[Product, Product]:
    if isinstance(matrix, np.ndarray):
        return _dense(matrix), _dense(matrix.T)
    forward = _by_rows(matrix, workers)
    if isinstance(forward, _RowSplit):  # threads need the transpose by rows; its sums are the same
        return forward, _by_rows(matrix.T.tocsr(), workers)
    return forward, matrix.T.__matmul__


def _dense(matrix: Matrix, symmetric: bool = False) -> Product:
    if matrix.size < _LARGE**2:
        return matrix.dot
    flip = not matrix.flags.f_contiguous
    columns = matrix.T if flip else matrix
    return partial(dsymv, 1.0, columns) if symmetric else partial(dgemv, 1.0, columns, trans=flip)


def _unthreaded(matrix: Matrix) -> Product:
    """For a single product, which takes less time than waking BLAS's threads can."""
    return partial(np.einsum, "ij,j->i", matrix)


def _by_rows(matrix: Any, workers: int) -> Product:
    parts = min(workers, matrix.nnz // _ENTRIES_PER_WORKER)
    return _RowSplit(matrix, parts) if parts > 1 else csr_product(matrix)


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
        self._pools: dict[int, ThreadPoolExecutor] = {}  # whose threads end when it is collected

    def __call__(self, v: Vector) -> Vector:
        # A forked process inherits a pool but not its threads, and would wait for them for ever.
        if (process := os.getpid()) not in self._pools:
            self._pools = {process: ThreadPoolExecutor(len(self._slices) - 1)}
        out = np.empty(self._size)

        def fill(rows: slice, block: Any) -> None:
            out[rows] = block @ v

        others = [self._pools[process].submit(fill, *part) for part in self._slices[1:]]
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
