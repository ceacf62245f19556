"""A symmetric sparse matrix with short rows, held as one triangle for the compiled product.

Each entry of a product is summed in one order, whatever the threads, and alone or in a pair.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from ..acceleration import kernels, operand, unsigned
from ..blas import Vector
from .threads import Team, row_ranges

_LONGEST_ROWS = 16  # on average. With longer ones, a sum in a register beats half the reads


class Folded:
    """`pairs` holds the row and the column of each of the `values` below the diagonal, by rows."""

    def __init__(
        self,
        compiled: Any,
        diagonal: Vector,
        pairs: Any,
        values: Vector,
        ranges: list[tuple[int, int]],
    ) -> None:
        self._product, self._pair = compiled.folded_product, compiled.folded_pair
        self._diagonal, self._entries = diagonal, (pairs, values)
        self._team = Team([self._part(*rows) for rows in ranges])
        self._awaited: Vector | None = None
        self._ready: Vector | None = None  # its product

    def _part(self, first: int, last: int) -> tuple[Any, ...]:
        """A range of rows, their entries, and the entries of later rows in those columns."""
        pairs, values = self._entries
        start, stop = (bisect_left(pairs[:, 0], row) for row in (first, last))
        columns = pairs[stop:, 1]
        later = stop + np.flatnonzero((first <= columns) & (columns < last))
        return first, last, pairs[start:stop], values[start:stop], pairs[later], values[later]

    @property
    def scattered(self) -> bool:
        """Whether threads read so many entries twice that whole rows would serve them better."""
        return sum(len(part[-1]) for part in self._team.parts) > len(self._entries[1]) / 4

    def anticipate(self, v: Vector) -> None:
        """Multiply v too in the next pass over the matrix. It must not change until it is used."""
        if v is not self._awaited and len(self._team.parts) == 1:
            self._awaited, self._ready = v, None

    def __call__(self, v: Vector) -> Vector:
        if v is self._awaited:
            ready, self._awaited, self._ready = self._ready, None, None
            if ready is not None:
                return ready
        diagonal, n = self._diagonal, len(self._diagonal)
        v, out = operand(v, n), np.empty(n)
        if self._awaited is not None and self._ready is None:
            w, ready = operand(self._awaited, n), np.empty(n)
            self._pair(diagonal, *self._entries, v, out, w, ready)
            self._ready = ready
        else:
            self._team.map(lambda part: self._product(diagonal, *part, v, out))
        return out


def folded(matrix: Any, workers: int = 1) -> Folded | None:
    """For a CSR matrix that is exactly symmetric, which this proves on the way."""
    (m, n), count = matrix.shape, len(matrix.data)
    if m != n or count > min(_LONGEST_ROWS * n, 2**31) or not (compiled := kernels(n, count)):
        return None
    diagonal, values = np.empty(n), np.empty(count // 2)  # each that is listed has its image
    pairs = np.empty((len(values), 2), np.uint32)
    if (below := compiled.fold(*unsigned(matrix), diagonal, pairs, values)) < 0:
        return None
    return Folded(compiled, diagonal, pairs[:below], values[:below], row_ranges(matrix, workers))
