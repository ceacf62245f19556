"""The fastest product for each kind of explicit matrix.

The kind is settled before the first product, since a second pass must repeat the first bit for bit.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dgemv, dsymv

from ..blas import Matrix, Vector, sum_of_rows
from . import matrices
from .diagonals import by_diagonals
from .folded import folded
from .kernels import csr_product
from .stencil import find_stencil
from .symmetry import symmetrised
from .threads import RowSplit, row_ranges
from .toeplitz import Toeplitz, toeplitz_edges

Product = Callable[[Vector], Vector]

_LARGE = 300  # the order from which a dense matrix goes to SciPy's BLAS, as our vectors do
_ROWS_LEARNT = 20_000  # a processor learns the lengths of fewer rows by heart
_WRONG_GUESS = 12  # the entries that it takes to make up for one row whose end it did not foresee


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
        return Products(matrix, _dense(matrix), _dense(matrix.T))
    if stencil := find_stencil(matrix):
        literal = csr_product(matrix), matrix.T.__matmul__
        return Products(matrix, stencil.forward, stencil.transposed, literal)
    forward = _by_rows(matrix, workers)
    if isinstance(forward, RowSplit):  # threads need the transpose by rows; its sums are the same
        return Products(matrix, forward, _by_rows(matrix.T.tocsr(), workers))
    return Products(matrix, forward, _ragged_transpose(matrix) or matrix.T.__matmul__)


def symmetric_products(value: Any, name: str, workers: int) -> Products:
    matrix = matrices.explicit(value, name)
    if isinstance(matrix, np.ndarray):
        matrix = symmetrised(matrix, name, value)
        if edges := toeplitz_edges(matrix):
            return _both_ways(matrix, Toeplitz(*edges), _unthreaded(matrix))
        return _both_ways(matrix, _dense(matrix, symmetric=True))
    half = folded(matrix, workers)
    matrix = matrix if half else symmetrised(matrix, name, value)
    plain = _by_rows(matrix, workers)
    if stencil := find_stencil(matrix):
        return _both_ways(matrix, stencil.forward, plain)
    if diagonals := by_diagonals(matrix):
        return _both_ways(matrix, diagonals, plain)
    if half and not half.scattered:
        return _both_ways(matrix, half, plain)
    ragged = None if isinstance(plain, RowSplit) else _ragged_transpose(matrix)
    return _both_ways(matrix, ragged or plain)


def _both_ways(matrix: Any, product: Product, literal: Product | None = None) -> Products:
    return Products(matrix, product, product, (literal, literal) if literal else None)


def _dense(matrix: Matrix, symmetric: bool = False) -> Product:
    if matrix.size < _LARGE**2:
        return matrix.dot
    flip = not matrix.flags.f_contiguous
    columns = matrix.T if flip else matrix
    return partial(dsymv, 1.0, columns) if symmetric else partial(dgemv, 1.0, columns, trans=flip)


def _unthreaded(matrix: Matrix) -> Product:
    """For a single product, which takes less time than waking BLAS's threads can."""
    if matrix.flags.c_contiguous:
        return partial(np.vecdot, matrix)
    return partial(sum_of_rows, matrix.T)


def _by_rows(matrix: Any, workers: int) -> Product:
    ranges = row_ranges(matrix, workers)
    return RowSplit(matrix, ranges) if len(ranges) > 1 else csr_product(matrix)


def _ragged_transpose(matrix: Any) -> Product | None:
    """u ↦ Aᵀu in one loop over all entries, if short rows of changing length make that faster.

    It stores one more index for each entry.
    """
    if matrix.shape[0] < _ROWS_LEARNT:
        return None
    changes = np.count_nonzero(np.diff(matrix.indptr, 2))
    return matrix.T.tocoo(copy=False).__matmul__ if matrix.nnz < _WRONG_GUESS * changes else None
