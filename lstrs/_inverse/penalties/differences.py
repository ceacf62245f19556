"""Difference matrices, the usual penalties on roughness."""

from __future__ import annotations

import math
from itertools import permutations
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..._core import checks
from ..._core.blas import Matrix, Vector, norm
from ..._core.memory import require_memory
from ..._core.operators.portable import PortableOperator


def difference_matrix(
    shape: int | tuple[int, ...],
    order: int = 1,
    points: ArrayLike | None = None,
    axis: int | None = None,
) -> sp.csr_array:
    """The sparse L for which ‖Lx‖² sums the squared differences of x along every axis of a grid.

    Parameters
    ----------
    shape : int or tuple of int
        The length of a signal, or the shape of an image stacked by columns (``order="F"``).
    order : int
        1 gives the rows (−1, 1), 2 the rows (1, −2, 1), and so on; 0 gives the identity. No row
        reaches beyond the grid.
    points : array_like, optional
        Where the entries of x lie, in increasing or decreasing order. ‖Lx‖² then approximates the
        integral of the squared derivative. The default is a spacing of 1. For a logarithmic grid,
        pass the logarithms if x is smooth in those. An image needs `axis` too.
    axis : int, optional
        Take differences along this axis alone.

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
    axes = _axes(sizes, order, axis)
    if points is not None and len(axes) > 1:
        raise ValueError(f"points lie along one axis, so give axis too for the shape {shape}")
    if order == 0 and points is None:
        return sp.eye_array(n, format="csr")
    blocks = [_along(sizes, k, _stencils(order, points, sizes[k])) for k in axes]
    return blocks[0] if len(blocks) == 1 else sp.csr_array(sp.vstack(blocks, "csr"))


def _axes(sizes: list[int], order: int, axis: int | None) -> list[int]:
    if axis is None:
        return [k for k, size in enumerate(sizes) if size > max(order, 1)] or [0]
    axis = checks.count(axis, "axis", at_least=-len(sizes))
    if axis >= len(sizes):
        raise ValueError(f"axis must be less than {len(sizes)} for this shape, got {axis}")
    if sizes[axis] <= order:
        raise ValueError(
            f"differences of order {order} need {order + 1} points, but axis {axis} has "
            f"{sizes[axis]}"
        )
    return [axis % len(sizes)]


def _stencils(order: int, points: Any, size: int) -> Matrix:
    """One row for all, or for each the divided difference times order!·√(its mean spacing)."""
    if points is None:
        return np.array([[(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]])
    t = _ordered(points, size)
    if order == 0:
        return np.sqrt(abs(np.gradient(t)) if size > 1 else np.ones(1))[:, None]
    windows = sliding_window_view(t, order + 1)
    spacing = abs(windows[:, -1:] - windows[:, :1]) / order
    stencils = np.full(windows.shape, float(math.factorial(order)))
    for i, j in permutations(range(order + 1), 2):
        stencils[:, i] *= spacing[:, 0] / (windows[:, i] - windows[:, j])
    with np.errstate(over="ignore"):
        stencils *= spacing ** (0.5 - order)
    if not (np.isfinite(stencils).all() and stencils.all()):
        raise ValueError("the spacing of points is out of range for this order; change their unit")
    return stencils


def _ordered(points: Any, size: int) -> Vector:
    t = checks.vector(points, "points", size)
    for i in np.flatnonzero(np.diff(t) * np.sign(t[-1] - t[0]) <= 0)[:1]:
        raise ValueError(
            f"points must increase or decrease strictly, but points[{i}] is {t[i]:g} and the next "
            f"is {t[i + 1]:g}. To sort them and merge repeats, take grid, places = "
            "np.unique(points, return_inverse=True); then x lies on grid, and its data are "
            "x[places], so A = scipy.sparse.eye_array(len(grid), format='csr')[places]"
        )
    return t


def _along(sizes: list[int], axis: int, stencils: Matrix) -> sp.csr_array:
    n, step, width = math.prod(sizes), math.prod(sizes[:axis]), stencils.shape[1]
    grid = np.arange(n, dtype=np.int32 if n * width < 2**31 else int)
    first = grid.reshape(-1, sizes[axis], step)[:, : sizes[axis] - width + 1]
    columns = np.column_stack([first.ravel() + k * step for k in range(width)]).ravel()
    starts = np.arange(0, len(columns) + 1, width, dtype=grid.dtype)
    entries = np.broadcast_to(stencils[:, None], (*first.shape, width)).flatten()
    return sp.csr_array((entries, columns, starts), shape=(first.size, n))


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
