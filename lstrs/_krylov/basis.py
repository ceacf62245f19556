"""Stored vectors, and the orthogonalisation against them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dcopy, dscal

from .._core.blas import Matrix, Vector, accumulate, axpy, dot, project, scatter
from .._core.memory import total_memory
from .._core.pages import Pages
from .metric import EUCLIDEAN, Metric

_FIRST_BLOCK = 32
_CACHED = 2000  # up to this length two BLAS calls are quicker than one of NumPy's
_LONG = 2**19  # from this length a vector fills two huge pages
_WEIGHTS = tuple((scatter(1009) + np.sign(scatter(1009)) / 2).tolist())


def vector_limit(max_vectors: int | None, length: int) -> int:
    """How many vectors may be stored: `max_vectors`, or what 1 GiB holds but at least 128.

    The default never takes more than a quarter of the machine's memory.
    """
    if max_vectors is not None:
        return max_vectors
    return min(max(2**30 // (8 * length), 128), total_memory() // (32 * length))


def sweep_limit(length: int) -> int:
    """Against how many vectors a step can afford to reorthogonalise.

    A longer sweep costs more than the products it saves, so a long run gives up orthogonality.
    """
    return max(256, 2**21 // length)


class Remainder(NamedTuple):
    """What is left of an orthogonalised vector: its norm, its image under M⁻¹, and what went."""

    length: float
    primal: Vector
    removed: Vector


class Basis:
    """Up to `limit` vectors, in blocks, so that growth copies nothing."""

    def __init__(self, length: int, limit: int) -> None:
        self.length, self.limit, self.size = length, limit, 0
        self._blocks: list[Matrix] = []
        self._free: Iterator[Vector] = iter(())
        self._pages = Pages(length) if length >= _LONG else None

    def __getstate__(self) -> dict[str, Any]:
        """Without the rows that have yet to be written."""
        blocks = [rows for _, rows in self._leading(self.size)]
        return vars(self) | {"_blocks": blocks, "_free": iter(())}

    @classmethod
    def over(cls, rows: Matrix) -> "Basis":
        """A full basis that uses these rows as they are."""
        basis = cls(rows.shape[1], len(rows))
        basis._blocks, basis.size = [rows], len(rows)
        return basis

    def append(self, v: Vector, factor: float) -> Vector:
        """Store factor·v, and return the stored vector. The caller checks `size < limit`."""
        if (row := next(self._free, None)) is None:
            self._blocks.append(self._new_block())
            self._free = iter(self._blocks[-1])
            row = next(self._free)
        self.size += 1
        if self.length > _CACHED:
            return np.multiply(v, factor, row)
        return dscal(factor, dcopy(v, row))

    def _new_block(self) -> Matrix:
        room = self.limit - self.size
        if self._pages is None:
            return np.empty((min(max(self.size, _FIRST_BLOCK), room), self.length))
        return self._pages.take(room)

    def __getitem__(self, index: int) -> Vector:
        return self._leading(index + 1)[-1][1][-1]

    def project(self, v: Vector) -> Vector:
        """The inner product of each stored vector with v."""
        if len(self._blocks) == 1:
            return project(self._blocks[0][: self.size], v)
        return np.concatenate([project(rows, v) for _, rows in self._leading(self.size)])

    def accumulate(self, weights: Vector, out: Vector) -> None:
        """out += the first len(weights) vectors, weighted."""
        if len(self._blocks) == 1:
            return accumulate(weights, self._blocks[0][: len(weights)], out)
        for first, rows in self._leading(len(weights)):
            accumulate(weights[first : first + len(rows)], rows, out)

    def orthogonalise(
        self, v: Vector, metric: Metric = EUCLIDEAN, count: int | None = None
    ) -> Remainder:
        """Take the first `count` directions out of v, in place. The length is 0 if they span it.

        A pass is repeated while much of v cancels (Daniel, Gragg, Kaufman and Stewart). Near the
        numerical rank, twice is not enough.
        """
        removed, (length, primal) = np.zeros(self.size)[:count], metric.measure(v)
        for _ in range(4 if self.size else 0):
            overlap = self.project(primal)[:count]
            self.accumulate(-overlap, v)
            removed += overlap
            before, (length, primal) = length, metric.measure(v)
            if length > 0.7 * before:
                break
        else:
            length = 0.0 if self.size else length
        return Remainder(length, primal, removed)

    def _leading(self, count: int) -> list[tuple[int, Matrix]]:
        """The first `count` vectors by block, each block with the index of its first row."""
        parts, first = [], 0
        for block in self._blocks:
            if first < count:
                parts.append((first, block[: count - first]))
            first += len(block)
        return parts


class Sketch:
    """A sum of a basis with scattered signs: one inner product measures the loss against all."""

    def __init__(self, length: int) -> None:
        self.sum, self._count = np.zeros(length), -1

    def next_weight(self) -> float:
        self._count += 1
        return _WEIGHTS[self._count % len(_WEIGHTS)]

    def add(self, v: Vector) -> None:
        axpy(self.next_weight(), v, self.sum)

    def overlap(self, v: Vector) -> float:
        return abs(dot(self.sum, v))
