"""Kernels for Numba. Only `acceleration` imports this, and each has a plain counterpart."""

from functools import partial
from typing import Any

import numpy as np

from .kernel_cache import compile_cached

_exact = partial(compile_cached, nogil=True)
_reordered = partial(_exact, fastmath={"reassoc", "contract"})  # sums in SIMD lanes
_fused = partial(_exact, fastmath={"contract"})  # a·b + c in one rounding
_ONE, _TWO = np.uint64(1), np.uint64(2)  # with a plain 1, an unsigned sum would turn signed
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
    for i in range(len(diagonal)):
        if waiting[i] != starts[i + 1]:
            return -1
    return count


@_exact
def folded_product(
    diagonal: Any,
    first: int,
    last: int,
    pairs: Any,
    values: Any,
    later_pairs: Any,
    later_values: Any,
    v: Any,
    out: Any,
) -> None:
    """Rows `first` to `last`. An entry serves both triangles, and no loop has a row's length."""
    for i in range(np.uint64(first), np.uint64(last)):
        out[i] = diagonal[i] * v[i]
    for k in range(len(values)):
        i, j, value = pairs[k, 0], pairs[k, 1], values[k]
        along, across = value * v[j], value * v[i]
        out[i] += along
        if j >= first:
            out[j] += across
    for k in range(len(later_values)):
        out[later_pairs[k, 1]] += later_values[k] * v[later_pairs[k, 0]]


@_exact
def folded_pair(diagonal: Any, pairs: Any, values: Any, v: Any, Hv: Any, w: Any, Hw: Any) -> None:
    for i in range(len(diagonal)):
        Hv[i], Hw[i] = diagonal[i] * v[i], diagonal[i] * w[i]
    for k in range(len(values)):
        i, j, value = pairs[k, 0], pairs[k, 1], values[k]
        Hv[i] += value * v[j]
        Hv[j] += value * v[i]
        Hw[i] += value * w[j]
        Hw[j] += value * w[i]


@_fused
def sweep(
    starts: Any,
    columns: Any,
    entries: Any,
    first: int,
    last: int,
    v: Any,
    alpha: float,
    u: Any,
    r: Any,
    out: Any,
) -> None:
    """r = Av − αu and out += Aᵀr/α in those rows. Two entries at a time overlap their latency."""
    factor = 1 / alpha
    for i in range(np.uint64(first), np.uint64(last)):
        k, end = np.uint64(starts[i]), np.uint64(starts[i + _ONE])
        start, even, odd = k, 0.0, 0.0
        while k + _ONE < end:
            even += entries[k] * v[columns[k]]
            odd += entries[k + _ONE] * v[columns[k + _ONE]]
            k += _TWO
        if k < end:
            even += entries[k] * v[columns[k]]
        r[i] = even + odd - alpha * u[i]
        k, weight = start, factor * r[i]
        while k + _ONE < end:
            out[columns[k]] += entries[k] * weight
            out[columns[k + _ONE]] += entries[k + _ONE] * weight
            k += _TWO
        if k < end:
            out[columns[k]] += entries[k] * weight


@_fused
def stencil_product(offsets: Any, weights: Any, v: Any, out: Any, fresh: bool) -> None:
    """out[i] += Σ weights[k]·v[i + offsets[k]], from zero if `fresh`. The offsets must ascend."""
    for first in range(0, len(out), _BLOCK):
        last = min(first + _BLOCK, len(out))
        block, k = out[first:last], 0
        for i in range(len(block) if fresh else 0):
            block[i] = 0.0
        while k < len(offsets):
            low, high = max(first, -offsets[k]), min(last, len(v) - offsets[k])
            if k + 4 <= len(offsets) and low == first and last + offsets[k + 3] <= len(v):
                # Four terms to each store, since none overhangs.
                a, b = v[first + offsets[k] :], v[first + offsets[k + 1] :]
                c, d = v[first + offsets[k + 2] :], v[first + offsets[k + 3] :]
                p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
                for i in range(len(block)):
                    block[i] = block[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]
                k += 4
            else:
                target, a, p = out[low:], v[low + offsets[k] :], weights[k]
                for i in range(high - low):
                    target[i] += p * a[i]
                k += 1


@_reordered
def three_term(
    w: Any, v: Any, primal: Any, previous: Any, last: float, sketch: Any, weight: float
) -> tuple[float, float, float]:
    """As in `blas`, in two passes. The sketch must be there."""
    alpha = square = overlap = 0.0
    for i in range(len(w)):
        w[i] -= last * previous[i]
        alpha += primal[i] * w[i]
    for i in range(len(w)):
        w[i] -= alpha * v[i]
        sketch[i] += weight * v[i]
        square += w[i] * w[i]
        overlap += sketch[i] * w[i]
    return alpha, square, overlap
