"""Difference matrices, the usual penalties on roughness."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core import checks
from ..._core.blas import Vector, norm
from ..._core.memory import require_memory
from ..._core.operators.portable import PortableOperator


def difference_matrix(shape: int | tuple[int, ...], order: int = 1) -> sp.csr_array:
    """The sparse L for which ‖Lx‖² sums the squared differences of x along every axis of a grid.

    Parameters
    ----------
    shape : int or tuple of int
        The length of a signal, or the shape of an image stacked by columns (``order="F"``).
    order : int
        1 gives the rows (−1, 1), 2 the rows (1, −2, 1), and so on; 0 gives the identity. They
        are not divided by the grid's spacing, and none reaches beyond the grid.

    Returns
    -------
    scipy.sparse.csr_array
        For a signal of length n it is (n − order) × n.

    Examples
    --------
    >>> lstrs.difference_matrix(4, order=2).toarray()
    array([[ 1., -2.,  1.,  0.],
           [ 0.,  1., -2.,  1.]])
    """
    sizes, order = _checked(shape, order)
    n = math.prod(sizes)
    require_memory(40.0 * n * len(sizes) * (order + 1), "the differences", "take a smaller shape")
    if order == 0:
        return sp.eye_array(n, format="csr")
    stencil = [(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    blocks = []
    for axis, size in enumerate(sizes):
        if size > order:
            grid = np.arange(n, dtype=np.int32 if n * len(stencil) < 2**31 else int)
            first = grid.reshape(-1, size, step := math.prod(sizes[:axis]))[
                :, : size - order
            ].ravel()
            columns = np.column_stack([first + k * step for k in range(order + 1)]).ravel()
            starts = np.arange(0, len(columns) + 1, order + 1, dtype=grid.dtype)
            entries = np.tile(stencil, len(first))
            blocks.append(sp.csr_array((entries, columns, starts), shape=(len(first), n)))
    return blocks[0] if len(blocks) == 1 else sp.csr_array(sp.vstack(blocks, "csr"))


class GridDifferences(PortableOperator):
    """`difference_matrix` without its entries, which for a photograph outweigh the pixels."""

    def __init__(self, shape: tuple[int, ...], order: int) -> None:
        sizes, self.order = _checked(shape, order)
        self.grid, n = tuple(sizes[::-1]), math.prod(sizes)  # in C order
        self._axes = [axis for axis, size in enumerate(self.grid) if size > order][::-1]
        self._ends = np.cumsum([n - n // self.grid[axis] * order for axis in self._axes])
        self.gain = 2.0**order * math.sqrt(len(self._axes))
        super().__init__((int(self._ends[-1]), n))

    def _along(self, x: Vector, axis: int) -> Any:
        return np.diff(x.reshape(self.grid), self.order, axis)

    def _add_transposed(self, part: Any, axis: int, total: Any) -> None:
        for left in reversed(range(self.order)):
            longer = np.add(part.shape, np.arange(part.ndim) == axis)
            out = np.zeros(longer) if left else total
            out.swapaxes(0, axis)[1:] += part.swapaxes(0, axis)
            out.swapaxes(0, axis)[:-1] -= part.swapaxes(0, axis)
            part = out

    def _matvec(self, x: Vector) -> Vector:
        return np.concatenate([self._along(x, axis).ravel() for axis in self._axes])

    def _rmatvec(self, y: Vector) -> Vector:
        total = np.zeros(self.grid)
        for axis, part in zip(self._axes, np.split(y.ravel(), self._ends[:-1]), strict=True):
            sides = np.subtract(self.grid, self.order * (np.arange(total.ndim) == axis))
            self._add_transposed(part.reshape(sides), axis, total)
        return total.ravel()

    def length(self, x: Vector) -> float:
        """‖Lx‖."""
        return math.hypot(*(norm(self._along(x, axis).ravel()) for axis in self._axes))

    def stiffness(self, x: Vector) -> Vector:
        """LᵀLx."""
        total = np.zeros(self.grid)
        for axis in self._axes:
            self._add_transposed(self._along(x, axis), axis, total)
        return total.ravel()


def _checked(shape: Any, order: int) -> tuple[list[int], int]:
    sizes = [checks.count(size, "shape") for size in (shape if np.ndim(shape) else [shape])]
    order = checks.count(order, "order", at_least=0)
    if max(sizes, default=0) <= order:
        raise ValueError(f"differences of order {order} need {order + 1} points, got shape {shape}")
    return sizes, order
