"""Explicit matrices: their checks, and the fastest product for each kind."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from . import checks
from .blas import EPS, Vector

Product = Callable[[Vector], Vector]

_ENTRIES_PER_WORKER = 500_000  # below this, waking a thread costs more than it saves


def explicit(value: Any, name: str) -> Any:
    """A finite float64 matrix, contiguous or CSR. It may share memory with `value`."""
    sparse = sp.issparse(value)
    matrix = value if sparse else checks.real_array(value, name)
    if matrix.ndim == 0:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty matrix, got shape {matrix.shape}")
    if not sparse:
        checks.require_finite(matrix, name)
        return matrix if matrix.flags.f_contiguous else np.ascontiguousarray(matrix)
    checks.refuse_complex(matrix.dtype, name)
    if not (isinstance(matrix, sp.csr_array) and matrix.dtype == float):
        matrix = sp.csr_array(matrix, dtype=float)
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        place = f"{name}[{entries.row[k]}, {entries.col[k]}]"
        raise ValueError(f"{name} must be finite, but {place} is {entries.data[k]}")
    return matrix


def symmetric(value: Any, name: str) -> Any:
    """As `explicit`, and exactly symmetric: asymmetry from rounding is averaged away."""
    matrix = explicit(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square and symmetric, got shape {matrix.shape}")
    if _exactly_symmetric(matrix):
        return matrix
    matrix = matrix.copy()  # sparse arithmetic may sort its operands in place
    dtype = np.dtype(getattr(value, "dtype", float))
    precision = max(float(np.finfo(dtype).eps), EPS) if dtype.kind == "f" else EPS
    skew = abs(matrix - matrix.T)
    if skew.max() > precision ** (2 / 3) * abs(matrix).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {matrix[i, j]:.12g} and "
            f"{name}[{j}, {i}] = {matrix[j, i]:.12g}; pass ({name} + {name}.T)/2 if that is meant"
        )
    return explicit((matrix + matrix.T) / 2, name)


def _exactly_symmetric(matrix: Any) -> bool:
    if not sp.issparse(matrix):
        return bool(scipy.linalg.issymmetric(matrix))
    columns = matrix.tocsc()
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(matrix, p), getattr(columns, p)) for p in parts)


def product(matrix: Any, workers: int) -> Product:
    """v ↦ matrix @ v, with a large sparse matrix split by rows over threads."""
    if not sp.issparse(matrix):
        return matrix.dot
    parts = min(workers, matrix.nnz // _ENTRIES_PER_WORKER)
    return _RowSplit(matrix.tocsr(), parts) if parts > 1 else matrix.__matmul__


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
