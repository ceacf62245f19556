"""Sparse symmetric matrices that are a few nearly full diagonals, as on a line or a grid.

Their product reads no indices, and its loops are long enough for vector instructions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..blas import Vector
from .kernels import dia_product

# Below these orders the copy costs more than a solve saves. Above them the product, which passes
# over its result once for each diagonal, no longer finds that in cache.
_SMALLEST, _LARGEST = 500, 10_000
_LEAST_SHARE = 0.8  # of the places on those diagonals that hold an entry


def by_diagonals(matrix: Any) -> Callable[[Vector], Vector] | None:
    """The product with a symmetric CSR matrix, if two of its rows show all its diagonals."""
    starts, columns, entries = matrix.indptr, matrix.indices, len(matrix.data)
    if not _SMALLEST <= (n := len(starts) - 1) <= _LARGEST:
        return None
    rows = n // 2, int(0.618 * n)
    distances = {abs(j - i) for i in rows for j in columns[starts[i] : starts[i + 1]].tolist()}
    offsets = sorted(distances | {-k for k in distances})
    if not 0 < _LEAST_SHARE * len(offsets) * n <= entries <= len(offsets) * n:
        return None
    bands = np.zeros((len(offsets), n))  # each entry stays in its column
    for k in distances:
        bands[offsets.index(k), k:] = bands[offsets.index(-k), : n - k] = matrix.diagonal(k)
    if np.count_nonzero(bands != 0) != entries:
        return None
    return dia_product(np.array(offsets), bands)
