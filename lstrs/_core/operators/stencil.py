"""Sparse matrices whose rows are mostly one stencil, shifted: Laplacians, blurs, differences.

Their product is one `axpy` per stencil entry, which reads no matrix at all. The other rows, as
at the edge of a grid, go through a small sparse matrix.
"""

from typing import Any

import numpy as np

from ..acceleration import kernels
from ..blas import Vector, axpy

_FEWEST_ROWS = 4000  # below this the calls cost more than the entries
_LEAST_SHARE = 0.8  # of the rows


class Stencil:
    """Row i has `weights` in the columns i + `offsets`, unless it is among `others`."""

    def __init__(self, matrix: Any, offsets: Any, weights: Vector, others: Any) -> None:
        self._shape, self._others, self._rest = matrix.shape, others, matrix[others]
        m, n = matrix.shape
        # Each term: a weight, the number of rows that it reaches, and its first row and column.
        self._terms = [
            (weight, min(m, n - k) - max(-k, 0), max(-k, 0), max(k, 0))
            for k, weight in zip(offsets.tolist(), weights.tolist(), strict=True)
        ]
        self._offsets, self._weights = offsets.astype(np.int64), weights
        self._compiled = kernels(min(m, n), matrix.nnz // 4)

    def forward(self, v: Vector) -> Vector:
        v = np.ascontiguousarray(v, dtype=float)
        out = self._shifted_sum(v, False)
        out[self._others] = self._rest @ v
        return out

    def transposed(self, u: Vector) -> Vector:
        rest, u = self._rest.T @ u[self._others], u.astype(float)
        u[self._others] = 0.0
        return self._shifted_sum(u, True, rest)

    def _shifted_sum(self, v: Vector, transposed: bool, start: Vector | None = None) -> Vector:
        if self._compiled:
            out, offsets = np.empty(self._shape[transposed]), self._offsets * (1 - 2 * transposed)
            self._compiled.stencil_product(offsets, self._weights, v, out)
            return out if start is None else np.add(out, start, out)
        out = np.zeros(self._shape[0]) if start is None else start
        for weight, count, row, column in self._terms:
            source, target = (row, column) if transposed else (column, row)
            axpy(weight, v[source : source + count], out[target : target + count])
        return out


def find_stencil(matrix: Any) -> Stencil | None:
    """The stencil of a CSR matrix, if it has one. Saying no usually takes a glance at five rows."""
    m, starts = matrix.shape[0], matrix.indptr
    if m < _FEWEST_ROWS:
        return None
    # Multiples of the golden ratio do not line up with the edges of a grid.
    glances = [_row(matrix, int(m * (k * 0.6180339887 % 1))) for k in range(1, 6)]
    offsets, weights = commonest = max(glances, key=glances.count)
    if glances.count(commonest) < 3 or not offsets:
        return None
    # A row that is its predecessor shifted by one shares its verdict, so few need a real look.
    width, lengths = len(offsets), np.diff(starts)
    differs = matrix.data[width:] != matrix.data[:-width]
    differs |= matrix.indices[width:] - matrix.indices[:-width] != 1
    new = lengths != width
    new[1:] |= new[:-1].copy()
    new[0] = True
    changed = np.searchsorted(starts, np.flatnonzero(differs) + width, "right") - 1
    new[changed[changed < m]] = True
    heads = np.flatnonzero(new)
    fits = lengths[heads] == width
    entries = starts[heads[fits], None] + np.arange(width)
    same = matrix.indices[entries] - heads[fits, None] == offsets
    fits[fits] = (same & (matrix.data[entries] == weights)).all(axis=1)
    others = np.flatnonzero(~np.repeat(fits, np.diff(heads, append=m)))
    if len(others) > (1 - _LEAST_SHARE) * m:
        return None
    return Stencil(matrix, np.array(offsets), np.array(weights), others)


def _row(matrix: Any, i: int) -> tuple[list[int], list[float]]:
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return (matrix.indices[span] - i).tolist(), matrix.data[span].tolist()
