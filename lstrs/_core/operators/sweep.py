"""Both products of a Golub-Kahan step in one compiled pass over a sparse matrix.

Entry i of Av − αu needs only row i, so that row adds its share to the transposed product while it
is still in cache. Each worker sums its own rows, so their number changes the rounding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..acceleration import kernels, operand, unsigned
from ..blas import Vector, axpy
from .threads import Team, row_ranges


class Sweep:
    """(v, α, u) ↦ r = Av − αu and Aᵀr/α, which has the size of A where Aᵀr could overflow."""

    def __init__(self, compiled: Any, matrix: Any, workers: int, spend: Callable[[], None]) -> None:
        self._kernel, self._arrays, self._shape = compiled.sweep, unsigned(matrix), matrix.shape
        self._team, self._spend = Team(row_ranges(matrix, workers)), spend
        self._arguments = matrix, workers, spend

    def __reduce__(self) -> tuple[Any, ...]:
        return find_sweep, self._arguments  # None, in a process that has no use for the kernels

    def __call__(self, v: Vector, alpha: float, u: Vector) -> tuple[Vector, Vector]:
        self._spend()
        self._spend()
        m, n = self._shape
        v, u, r = operand(v, n), operand(u, m), np.empty(m)

        def share(rows: tuple[int, int]) -> Vector:
            self._kernel(*self._arrays, *rows, v, alpha, u, r, out := np.zeros(n))
            return out

        total, *others = self._team.map(share)
        for other in others:
            axpy(1.0, other, total)
        return r, total


def find_sweep(matrix: Any, workers: int, spend: Callable[[], None]) -> Sweep | None:
    """For a CSR matrix, if the kernels are worth having. `spend` counts one product."""
    compiled = kernels(max(matrix.shape), matrix.nnz)
    return Sweep(compiled, matrix, workers, spend) if compiled else None
