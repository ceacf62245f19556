"""SciPy's private sparse kernels, since for a small matrix its dispatch costs more than they do.

Each is tried once on a known case. If it is missing or has changed, the public call serves.
"""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..blas import Matrix, Vector


def csr_product(matrix: Any) -> Callable[[Vector], Vector]:
    """v ↦ Av for a float64 CSR matrix."""
    return _product(matrix) if _works(_try_product) else matrix.__matmul__


def dia_product(offsets: Any, bands: Matrix) -> Callable[[Vector], Vector] | None:
    """v ↦ Av for a square matrix in SciPy's storage by diagonals; None without the kernel."""
    return _diagonal_product(offsets, bands) if _works(_try_diagonals) else None


def equals_transpose(matrix: Any) -> bool:
    """Whether a square CSR matrix is stored just as its transpose would be, bit for bit."""
    # The kernel writes one type of index.
    if matrix.indptr.dtype == matrix.indices.dtype and _works(_try_transpose):
        return _transposed(matrix) == [part.data for part in _parts(matrix)]
    return all(map(np.array_equal, _parts(matrix), _parts(matrix.tocsc())))


def _parts(matrix: Any) -> tuple[Any, Any, Any]:
    return matrix.indptr, matrix.indices, matrix.data


@cache
def _kernels() -> Any:
    return import_module("scipy.sparse._sparsetools")


def _product(matrix: Any) -> Callable[[Vector], Vector]:
    m, n = matrix.shape
    return _from_zero(partial(_kernels().csr_matvec, m, n, *_parts(matrix)), m, n)


def _diagonal_product(offsets: Any, bands: Matrix) -> Callable[[Vector], Vector]:
    count, n = bands.shape
    return _from_zero(partial(_kernels().dia_matvec, n, n, count, n, offsets, bands), n, n)


def _from_zero(add: Callable[[Vector, Vector], None], m: int, n: int) -> Callable[[Vector], Vector]:
    """The product, from a kernel that adds it to a vector."""

    def product(v: Vector) -> Vector:
        if len(v) != n:  # the kernel would read past its end
            raise ValueError(f"a product needs a vector of {n} entries, got {len(v)}")
        out = np.zeros(m)
        add(v, out)
        return out

    return product


def _transposed(matrix: Any) -> list[bytearray]:
    """The three arrays of the transpose, as buffers, which compare as one block of memory."""
    rows = _parts(matrix)
    buffers = [bytearray(part.nbytes) for part in rows]
    columns = map(np.frombuffer, buffers, [part.dtype for part in rows])
    _kernels().csr_tocsc(*matrix.shape, *rows, *columns)
    return buffers


@cache
def _works(trial: Callable[[Any], bool]) -> bool:
    example = sp.csr_array([[1.0, 2.0], [0.0, 3.0]])
    try:
        return trial(example)
    except Exception:  # a private function may come to fail in any way
        return False


def _try_product(example: Any) -> bool:
    return _product(example)(np.array([1.0, 10.0])).tolist() == [21, 30]


def _try_diagonals(example: Any) -> bool:
    stored = example.todia()
    return _diagonal_product(stored.offsets, stored.data)(np.array([1.0, 10.0])).tolist() == [
        21,
        30,
    ]


def _try_transpose(example: Any) -> bool:
    return _transposed(example) == [part.data for part in _parts(example.tocsc())]
