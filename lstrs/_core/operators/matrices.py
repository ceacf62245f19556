"""The checks on an explicit matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..blas import all_finite
from .symmetry import symmetrised


def explicit(value: Any, name: str, *, real: bool = True) -> Any:
    """A finite float64 matrix, contiguous or CSR. It may share memory with `value`.

    Unless it must be `real`, a complex matrix becomes complex128.
    """
    return finite(converted(value, name, real=real), name)


def converted(value: Any, name: str, *, real: bool = True) -> Any:
    """As `explicit`, without a look at the entries."""
    value = checks.native(value, name)
    sparse = type(value) is not np.ndarray and sp.issparse(value)  # a slow test when it fails
    convert = checks.real_array if real else checks.numeric_array
    matrix = value if sparse else convert(value, name)
    if matrix.ndim == 0:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty matrix, got shape {matrix.shape}")
    if not sparse:
        return matrix if matrix.flags.f_contiguous else np.ascontiguousarray(matrix)
    return checks.real_sparse(matrix, name) if real else checks.numeric_sparse(matrix)


def finite(matrix: Any, name: str) -> Any:
    if isinstance(matrix, np.ndarray):
        checks.require_finite(matrix, name)
    elif not all_finite(np.ascontiguousarray(matrix.data).view(float)):
        entries = matrix.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        place = f"{name}[{entries.row[k]}, {entries.col[k]}]"
        raise ValueError(f"{name} must be finite, but {place} is {entries.data[k]}")
    return matrix


def symmetric(value: Any, name: str) -> Any:
    """As `explicit`, and exactly symmetric."""
    return symmetrised(explicit(value, name), name, value)
