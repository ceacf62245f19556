"""Jacobians by finite differences.

The step in xⱼ is relative to |xⱼ|, and so the same in any units. Near zero such a step is lost in
the rounding of f. A column for which that may have happened climbs a ladder of longer steps, and
keeps the estimate that agrees best with the next: rounding errors fall on the way up, and
truncation errors rise.
"""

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

SCHEMES = ("2-point", "3-point", "cs")

_RUNG = 100.0
_MAX_RUNGS = 24
_LOWEST = 1e-12  # where the ladder starts from zero, as a share of the typical size
_BLIND = 1e-2  # how high it goes without a sign of change in f, likewise, until `refine`


class Differences:
    """Estimates of the Jacobian of `fun`, whose values have the relative error `precision`.

    Forward differences become central ones after `refine`.
    """

    def __init__(
        self,
        fun: Callable[[Vector], Vector],
        shape: tuple[int, int],
        *,
        scheme: str,
        sparsity: Any,
        step: Vector | None,
        typical: Vector | float,
        precision: float,
    ) -> None:
        self._fun, self._scheme, self._step = fun, scheme, step
        self._typical, self._precision = typical, precision
        self._layout = _Dense(shape) if sparsity is None else _Grouped(sparsity, shape)
        self._refined, self._reach = False, np.zeros(shape[1])

    @property
    def _central(self) -> bool:
        return self._refined or self._scheme == "3-point"

    def refine(self) -> bool:
        """Take more care from now on; false if there is no more to take."""
        before, self._refined = self._refined, True
        return not before and self._scheme != "cs"

    def __call__(self, x: Vector, f: Vector) -> Any:
        layout, size = self._layout, np.abs(x)
        relative = self._precision ** (1 / 3 if self._central else 1 / 2)
        h = (relative if self._step is None else self._step) * size
        h = np.where(h > 1e-300, h, relative * _LOWEST * self._typical)
        if self._scheme == "cs":
            return layout.matrix(self._complex_step(x, 1e-8 * h))
        values = self._estimate(x, f, h, None)
        norms = column_norms(layout.matrix(values))
        # An unknown that has shrunk far may be added to a constant that f does not show.
        self._reach = np.maximum(self._reach, size)
        noise = self._precision * layout.term_sizes(f, norms * size)
        doubtful = (norms * h <= noise * self._precision**-0.35) | (size <= 1e-4 * self._reach)
        if doubtful.any():
            values = self._climb(x, f, h, doubtful, values, noise)
        return layout.matrix(values)

    def _climb(self, x: Vector, f: Vector, h: Vector, active: Mask, best: Any, noise: Any) -> Any:
        """Improve the active columns of `best`. A change in f below `noise` goes unseen."""
        layout, lower, best_error = self._layout, best, np.full(len(x), np.inf)
        size = np.maximum(np.abs(x), self._typical)
        unseen = column_norms(layout.matrix(best)) * h <= noise
        for _ in range(_MAX_RUNGS):
            top = size * np.where(unseen & (not self._refined), _BLIND, 1 / _LOWEST)
            active = active & (h < top)
            if not active.any():
                break
            leap = np.maximum(h * _RUNG**2, _LOWEST * self._typical)
            h = np.minimum(np.where(unseen, leap, h * _RUNG), top)
            upper = self._estimate(x, f, h, active)
            norms = column_norms(layout.matrix(upper))
            error = column_norms(layout.matrix(upper - lower)) / norms
            # At the top of the ladder a first sign of life is better than none.
            last = active & (h >= top) & (error == 1) & (not self._refined)
            best = np.where(layout.spread(active & (error < best_error)), lower, best)
            best = np.where(layout.spread(last), upper, best)
            improving = (error > self._precision**0.35) & (error < best_error / 2)
            active &= np.isfinite(norms) & (unseen | improving)
            lower, best_error, unseen = upper, np.fmin(error, best_error), norms * h <= noise
        return best

    def _estimate(self, x: Vector, f: Vector, h: Vector, wanted: Mask | None) -> Any:
        """The quotients for the wanted columns; one-sided where f is not finite on the other."""
        ahead, behind = x + h, x - h

        def at(end: Vector, columns: Any) -> Vector:
            moved = x.copy()
            moved[columns] = end[columns]
            return self._fun(moved)

        def changes(end: Vector) -> Any:
            return self._layout.gather(lambda columns: at(end, columns) - f, wanted)

        spread, rise = self._layout.spread, changes(ahead)
        forward = rise / spread(ahead - x)
        if not self._central and np.isfinite(forward).all():
            return forward
        fall = changes(behind)
        one_sided = np.where(np.isfinite(forward), forward, fall / spread(behind - x))
        if not self._central:
            return one_sided
        both = (rise - fall) / spread(ahead - behind)
        return np.where(np.isfinite(both), both, one_sided)

    def _complex_step(self, x: Vector, h: Vector) -> Any:
        def change(columns: Any) -> Vector:
            moved = x.astype(complex)
            moved[columns] += 1j * h[columns]
            return self._fun(moved).imag

        return self._layout.gather(change, None) / self._layout.spread(h)


class _Dense:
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


class _Grouped:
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
