"""The norms of the columns of a matrix."""

from typing import Any

import numpy as np

from .blas import Vector


def column_norms(matrix: Any) -> Vector:
    """Of an array or CSR array; the slower sum runs only where squares may leave the range."""
    dense = isinstance(matrix, np.ndarray)
    if dense:
        squares = np.einsum("ij,ij->j", matrix, matrix)
    else:
        squares = np.bincount(matrix.indices, matrix.data**2, matrix.shape[1])
    if squares[squares.argmin()] > 1e-280 and squares[squares.argmax()] < 1e280:
        return np.sqrt(squares)
    if dense:
        return np.hypot.reduce(matrix, axis=0, initial=0.0)
    norms = np.zeros(matrix.shape[1])
    np.hypot.at(norms, matrix.indices, matrix.data)
    return norms
