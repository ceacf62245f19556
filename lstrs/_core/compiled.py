"""Kernels for Numba. Only `acceleration` imports this, and each has a plain counterpart.

Indices are unsigned, which spares a test for a negative one at every entry.
"""

from typing import Any

import numpy as np
from numba import njit

_exact = njit(cache=True, nogil=True)
_reordered = njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})  # sums in SIMD lanes
_BLOCK = 1024  # entries, which stay in the fastest cache


@_exact
def fold(starts: Any, columns: Any, entries: Any, diagonal: Any, pairs: Any, values: Any) -> int:
    """List the entries below the diagonal of a CSR matrix; −1 unless those above mirror them.

    If the rows are sorted, the mirror images of a column's entries come up in their own order.
    """
    waiting, count = np.empty_like(starts), 0
    for i in range(len(diagonal)):
        k, end = np.int64(starts[i]), np.int64(starts[i + 1])
        while k < end and columns[k] < i:
            j = columns[k]
            image = waiting[j]
            if image == starts[j + 1] or columns[image] != i or entries[image] != entries[k]:
                return -1
            pairs[count, 0], pairs[count, 1], values[count] = i, j, entries[k]
            waiting[j] += 1
            count, k = count + 1, k + 1
        on_diagonal = k < end and columns[k] == i
        diagonal[i], waiting[i] = entries[k] if on_diagonal else 0.0, k + on_diagonal
    return count if (waiting[:-1] == starts[1:]).all() else -1


@_exact
def folded_product(diagonal: Any, pairs: Any, values: Any, v: Any, out: Any) -> None:
    """Each entry is read once for both triangles, and no branch depends on a row's length."""
    for i in range(len(out)):
        out[i] = diagonal[i] * v[i]
    for k in range(len(values)):
        i, j, value = pairs[k, 0], pairs[k, 1], values[k]
        out[i] += value * v[j]
        out[j] += value * v[i]


@_reordered
def stencil_product(offsets: Any, weights: Any, v: Any, out: Any) -> None:
    for first in range(0, len(out), _BLOCK):
        last = min(first + _BLOCK, len(out))
        out[first:last] = 0.0
        for k in range(len(offsets)):
            low, high = max(first, -offsets[k]), min(last, len(v) - offsets[k])
            if low < high:
                target, source = out[low:high], v[low + offsets[k] : high + offsets[k]]
                weight = weights[k]
                for i in range(len(target)):
                    target[i] += weight * source[i]


@_reordered
def three_term(
    w: Any, v: Any, previous: Any, last: float, sketch: Any, weight: float
) -> tuple[float, float, float]:
    """w −= last·previous + αv, and sketch += weight·v, in two passes. Returns α, ‖w‖², sketchᵀw."""
    alpha = square = overlap = 0.0
    for i in range(len(w)):
        w[i] -= last * previous[i]
        alpha += v[i] * w[i]
    for i in range(len(w)):
        w[i] -= alpha * v[i]
        sketch[i] += weight * v[i]
        square += w[i] * w[i]
        overlap += sketch[i] * w[i]
    return alpha, square, overlap
