"""Difference matrices, the usual penalties on roughness."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core import checks
from ..._core.memory import require_memory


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
    sizes: Any = shape if np.ndim(shape) else [shape]
    sizes = [checks.count(size, "shape") for size in sizes]
    order, n = checks.count(order, "order", at_least=0), math.prod(sizes)
    if max(sizes, default=0) <= order:
        raise ValueError(f"differences of order {order} need {order + 1} points, got shape {shape}")
    require_memory(40.0 * n * len(sizes) * (order + 1), "the differences", "take a smaller shape")
    if order == 0:
        return sp.eye_array(n, format="csr")
    stencil = [(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    blocks = []
    for axis, size in enumerate(sizes):
        if size > order:
            along = sp.diags_array(stencil, offsets=range(order + 1), shape=(size - order, size))
            faster, slower = (sp.eye_array(math.prod(s)) for s in (sizes[:axis], sizes[axis + 1 :]))
            blocks.append(sp.kron(slower, sp.kron(along, faster, "csr"), "csr"))
    return sp.csr_array(sp.vstack(blocks, "csr"))
