"""Stored Krylov vectors."""

import numpy as np

from regtools._memory import total_memory

from .._core import checks
from .._core.blas import Matrix, Vector, accumulate, project

_FIRST_BLOCK = 32


def vector_limit(max_vectors: int | None, length: int) -> int:
    """How many vectors may be stored: `max_vectors`, or what 1 GiB holds but at least 128.

    The default never takes more than a quarter of the machine's memory.
    """
    if max_vectors is not None:
        return checks.count(max_vectors, "max_vectors", at_least=0)
    return min(max(2**30 // (8 * length), 128), total_memory() // (32 * length))


class Basis:
    """Up to `limit` vectors, in blocks of doubling size so that growth copies nothing."""

    def __init__(self, length: int, limit: int) -> None:
        self.length, self.limit, self.size = length, limit, 0
        self._blocks: list[Matrix] = []
        self._free = 0

    def append(self, v: Vector, factor: float) -> Vector:
        """Store factor·v, and return the stored vector. The caller checks `size < limit`."""
        if not self._free:
            self._free = min(max(self.size, _FIRST_BLOCK), self.limit - self.size)
            self._blocks.append(np.empty((self._free, self.length)))
        row = self._blocks[-1][-self._free]
        self._free -= 1
        self.size += 1
        return np.multiply(v, factor, row)

    def __getitem__(self, index: int) -> Vector:
        return self._leading(index + 1)[-1][1][-1]

    def project(self, v: Vector) -> Vector:
        """The inner product of each stored vector with v."""
        return np.concatenate([project(rows, v) for _, rows in self._leading(self.size)])

    def accumulate(self, weights: Vector, out: Vector) -> None:
        """out += the first len(weights) vectors, weighted."""
        for first, rows in self._leading(len(weights)):
            accumulate(weights[first : first + len(rows)], rows, out)

    def _leading(self, count: int) -> list[tuple[int, Matrix]]:
        """The first `count` vectors by block, each block with the index of its first row."""
        parts, first = [], 0
        for block in self._blocks:
            if first < count:
                parts.append((first, block[: count - first]))
            first += len(block)
        return parts
