"""The checks on an explicit matrix."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .. import checks
from ..blas import EPS, all_finite

try:  # SciPy's kernels, since for a small matrix its dispatch costs more than they do
    from scipy.sparse import _sparsetools as sparsetools
except ImportError:
    sparsetools = None


def explicit(value: Any, name: str) -> Any:
    """A finite float64 matrix, contiguous or CSR. It may share memory with `value`."""
    return finite(converted(value, name), name)


def converted(value: Any, name: str) -> Any:
    """As `explicit`, without a look at the entries."""
    sparse = sp.issparse(value)
    matrix = value if sparse else checks.real_array(value, name)
    if matrix.ndim == 0:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty matrix, got shape {matrix.shape}")
    if not sparse:
        return matrix if matrix.flags.f_contiguous else np.ascontiguousarray(matrix)
    checks.refuse_complex(matrix.dtype, name)
    if not (isinstance(matrix, sp.csr_array) and matrix.dtype == float):
        matrix = sp.csr_array(matrix, dtype=float)
    return matrix


def finite(matrix: Any, name: str) -> Any:
    if isinstance(matrix, np.ndarray):
        checks.require_finite(matrix, name)
    elif not all_finite(matrix.data):
        entries = matrix.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        place = f"{name}[{entries.row[k]}, {entries.col[k]}]"
        raise ValueError(f"{name} must be finite, but {place} is {entries.data[k]}")
    return matrix


def symmetric(value: Any, name: str) -> Any:
    """As `explicit`, and exactly symmetric."""
    return symmetrised(explicit(value, name), name, value)


def symmetrised(matrix: Any, name: str, source: Any) -> Any:
    """`matrix` itself, or without the asymmetry that the precision of `source` explains."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square and symmetric, got shape {matrix.shape}")
    if _exactly_symmetric(matrix):
        return matrix
    matrix = matrix.copy()  # sparse arithmetic may sort its operands in place
    dtype = np.dtype(getattr(source, "dtype", float))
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
    if sparsetools is None:
        return False
    rows = matrix.indptr, matrix.indices, matrix.data
    if matrix.indptr.dtype != matrix.indices.dtype:  # the kernel writes one type of index
        return False
    buffers = [bytearray(part.nbytes) for part in rows]  # which compare as one block of memory
    columns = map(np.frombuffer, buffers, [part.dtype for part in rows])
    sparsetools.csr_tocsc(*matrix.shape, *rows, *columns)
    return buffers == [part.data for part in rows]
