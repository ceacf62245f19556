"""Sparse matrices whose rows are mostly one stencil, shifted: Laplacians, blurs, differences.

Their product is one `axpy` per stencil entry, which reads no matrix at all. The other rows, as
at the edge of a grid, go through a small sparse matrix.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy

from ..acceleration import kernels, operand
from ..blas import Vector, pieces
from .kernels import csr_product

_FEWEST_ROWS = 4000  # below this the calls cost more than the entries
_LEAST_SHARE = 0.8  # of the rows
_WIDE = 12  # so many terms in a row repay waking BLAS's threads, which then halve the time


class Stencil:
    """Row i has `weights` in the columns i + `offsets`, unless it is among `others`."""

    def __init__(self, matrix: Any, offsets: Any, weights: Vector, others: Any) -> None:
        (m, n), rest = matrix.shape, matrix[others]
        self._others, self._rest, self._rest_transposed = others, csr_product(rest), rest.T
        compiled = kernels(min(m, n), matrix.nnz // 4)
        self._forward = _ShiftedSum((m, n), offsets, weights, compiled)
        self._transposed = _ShiftedSum((n, m), -offsets, weights, compiled)

    def forward(self, v: Vector) -> Vector:
        out = self._forward(v)
        out[self._others] = self._rest(v)
        return out

    def transposed(self, u: Vector) -> Vector:
        rest, u = self._rest_transposed @ u[self._others], u.astype(float)
        u[self._others] = 0.0
        return self._transposed(u, rest)


class _ShiftedSum:
    """The product with a matrix that has `weights` all along the diagonals at `offsets`."""

    def __init__(
        self, shape: tuple[int, int], offsets: Any, weights: Vector, compiled: Any
    ) -> None:
        order = np.argsort(offsets)
        self._shape, self._terms = shape, (offsets[order].astype(np.int64), weights[order])
        self._kernel = compiled and compiled.stencil_product

    def __call__(self, v: Vector, start: Vector | None = None) -> Vector:
        """Added to `start`, in place, if that is given."""
        m, n = self._shape
        v = operand(v, n)
        out = (np.empty if self._kernel else np.zeros)(m) if start is None else start
        if self._kernel:
            self._kernel(*self._terms, v, out, start is None)
        else:
            for call in self._calls:
                daxpy(v, out, *call)
        return out

    @cached_property
    def _calls(self) -> list[tuple[int, float, int, int, int, int]]:
        """BLAS's arguments for each term, one piece of the product after another."""
        (m, n), (offsets, weights), calls = self._shape, self._terms, []
        for size, first in [(m, 0)] if len(weights) >= _WIDE else pieces(m):
            for k, weight in zip(offsets.tolist(), weights.tolist(), strict=True):
                low, high = max(first, -k), min(first + size, n - k)
                if low < high:
                    calls.append((high - low, weight, low + k, 1, low, 1))
        return calls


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
