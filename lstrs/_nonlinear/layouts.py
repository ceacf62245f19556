"""How the quotients of a differenced Jacobian are gathered and stored."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core import checks
from .._core.blas import Mask, Vector, norm
from .._core.memory import require_memory
from .._core.norms import column_norms


class EachColumn:
    """One evaluation for each column. The values are the matrix itself."""

    def __init__(self, shape: tuple[int, int]) -> None:
        what = "differences for a dense {} x {} Jacobian".format(*shape)
        require_memory(32.0 * shape[0] * shape[1], what, "pass jac_sparsity or jac")
        self._shape = shape

    def gather(self, change: Callable[[Any], Vector], wanted: Mask | None) -> Any:
        values = np.zeros(self._shape, order="F")
        for j in range(self._shape[1]) if wanted is None else np.flatnonzero(wanted):
            values[:, j] = change(j)
        return values

    def spread(self, by_column: Any) -> Any:
        return by_column

    def matrix(self, values: Any) -> Any:
        return values

    def term_sizes(self, f: Vector, effects: Vector) -> Any:
        """For each column, the size of the terms in its rows; `effects` holds ‖Jⱼxⱼ‖."""
        return norm(f) + effects.max()


class Grouped:
    """One evaluation for each group of columns that share no row. The values are CSR data."""

    def __init__(self, sparsity: Any, shape: tuple[int, int]) -> None:
        if not sp.issparse(sparsity):
            sparsity = np.atleast_2d(checks.real_array(sparsity, "jac_sparsity"))
        if sparsity.shape != shape:
            raise ValueError(f"jac_sparsity must have shape {shape}, got {sparsity.shape}")
        # Stored zeros count, so that a Jacobian at one point can serve as the pattern.
        self._pattern = pattern = sp.csr_array(sparsity, dtype=float, copy=True)
        pattern.sum_duplicates()
        self._rows = np.repeat(np.arange(shape[0]), np.diff(pattern.indptr))
        group = group_columns(pattern)
        self._columns = _members(group, group.max() + 1)
        self._entries = _members(group[pattern.indices], group.max() + 1)

    def gather(self, change: Callable[[Any], Vector], wanted: Mask | None) -> Any:
        values = np.zeros(len(self._rows))
        for columns, entries in zip(self._columns, self._entries, strict=True):
            moved = columns if wanted is None else columns[wanted[columns]]
            if moved.size:
                values[entries] = change(moved)[self._rows[entries]]
        return values

    def spread(self, by_column: Any) -> Any:
        return by_column[self._pattern.indices]

    def matrix(self, values: Any) -> Any:
        pattern = self._pattern
        return sp.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)

    def term_sizes(self, f: Vector, effects: Vector) -> Any:
        sizes = np.abs(f)
        np.maximum.at(sizes, self._rows, self.spread(effects))
        return column_norms(self.matrix(sizes[self._rows]))


def group_columns(pattern: Any) -> NDArray[np.intp]:
    """Put each column in the first group that has none of its rows (Curtis, Powell and Reid)."""
    by_column = sp.csc_array(pattern)
    indices, taken = by_column.indices.tolist(), [0] * pattern.shape[0]  # a bit for each group
    groups = []
    for start, stop in pairwise(by_column.indptr.tolist()):
        rows, clashes = indices[start:stop], 0
        for row in rows:
            clashes |= taken[row]
        free = ~clashes & (clashes + 1)
        for row in rows:
            taken[row] |= free
        groups.append(free.bit_length() - 1)
    return np.array(groups)


def _members(labels: NDArray[np.intp], count: int) -> list[NDArray[np.intp]]:
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])
