"""Sparse products split by rows over threads. SciPy's kernels and ours release the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..blas import Vector

P = TypeVar("P")
T = TypeVar("T")

_ENTRIES_PER_WORKER = 500_000  # below this, waking a thread costs more than it saves


def worker_count(workers: int) -> int:
    """The number of threads, where −1 stands for one per processor."""
    if isinstance(workers, int) and workers == -1:
        return os.cpu_count() or 1
    return checks.count(workers, "workers")


def row_ranges(matrix: Any, workers: int) -> list[tuple[int, int]]:
    """Ranges of equal work in a CSR matrix, one for each worker that would pay."""
    rows, entries = matrix.shape[0], len(matrix.data)
    if (parts := min(workers, entries // _ENTRIES_PER_WORKER)) < 2:
        return [(0, rows)]
    cuts = np.searchsorted(matrix.indptr, np.linspace(0, matrix.nnz, parts + 1)[1:-1])
    return list(pairwise([0, *cuts.tolist(), rows]))


class Team(Generic[P]):
    """A thread for each part of a job. The caller's own takes the first."""

    def __init__(self, parts: Sequence[P]) -> None:
        self.parts = parts
        self._pools: dict[int, ThreadPoolExecutor] = {}  # whose threads end when it is collected

    def map(self, job: Callable[[P], T]) -> list[T]:
        first, *rest = self.parts
        # A forked process inherits a pool but not its threads, and would wait for them for ever.
        if rest and (process := os.getpid()) not in self._pools:
            self._pools = {process: ThreadPoolExecutor(len(rest))}
        others = [self._pools[process].submit(job, part) for part in rest]
        return [job(first), *(other.result() for other in others)]


class RowSplit:
    """SciPy's CSR product, a range of rows to each thread."""

    def __init__(self, matrix: Any, ranges: list[tuple[int, int]]) -> None:
        self._size = matrix.shape[0]
        self._team = Team([(slice(a, b), _rows(matrix, a, b)) for a, b in ranges])

    def __call__(self, v: Vector) -> Vector:
        out = np.empty(self._size)
        self._team.map(lambda part: np.copyto(out[part[0]], part[1] @ v))
        return out


def _rows(matrix: Any, first: int, last: int) -> Any:
    """Rows of a CSR matrix as views, which both slicing and the constructor would copy."""
    block = sp.csr_array((last - first, matrix.shape[1]))
    start, stop = matrix.indptr[first], matrix.indptr[last]
    block.data, block.indices = matrix.data[start:stop], matrix.indices[start:stop]
    block.indptr = matrix.indptr[first : last + 1] - start
    return block
