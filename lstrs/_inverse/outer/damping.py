"""Levenberg and Marquardt's damping: the linear problem with the added term ‖D(y − x)‖².

The penalty cannot restrain a step where L is zero, and it pulls towards the prior, not towards x.
The damping is posed as more data, Dy = Dx, so that every system and constraint serves it.
The other functions here measure a step, in ways that the units of x do not change.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..._core.blas import Vector, norm
from ..._core.operators import as_operator
from ..arguments import Block
from ..memo import Memo
from ..model import LinearModel, column_sizes, squared, typical
from .line_search import LONG

_STIFFEST = 1e16  # a multiplier, over the ratio of the squared columns, that stands for infinity


def damped(block: Block, x: Vector, D: Vector) -> Block:
    """`D` is the diagonal. The weights are folded into the new A, and a baseline is not damped."""
    model, A = block.model, _stacked(block.model, D)
    extra = None if model.extra is None else np.pad(model.weigh(model.extra), ((0, len(D)), (0, 0)))
    plain = as_operator(A, "jac", monitor=model.monitor)
    model = replace(model, given=A, plain=plain, W=None, extra=extra, unweighted=None, memo=Memo())
    return block._replace(model=model, B=np.vstack([block.B, (D * x)[:, None]]), start=x[:, None])


def _stacked(model: LinearModel, D: Vector) -> Any:
    """[WJ; D], in the form that J has."""
    matrix, (m, n) = model.bare.matrix, model.shape
    if sp.issparse(matrix):
        return sp.vstack([matrix, sp.diags_array(D)], "csr")
    if matrix is not None:
        return np.vstack([matrix, np.diag(D)])
    J, W = as_operator(model.given, "jac"), model.W  # its products are counted as the stack's

    def forward(v: Vector) -> Vector:
        return np.append(W.apply(J.apply(v)) if W else J.apply(v), D * v)

    def adjoint(u: Vector) -> Vector:
        return J.apply_transpose(W.apply_transpose(u[:m]) if W else u[:m]) + D * u[m:]

    return LinearOperator((m + n, n), forward, adjoint, dtype=float)


def finite(model: LinearModel, mu: float) -> float:
    """μ, or a stand-in for ∞. A free parameter has units of its own, and so no say in that."""
    if mu < math.inf:
        return mu
    of_A, of_L = column_sizes(model)
    return _STIFFEST * squared(typical(of_A[of_L > 0]) / typical(of_L))


def is_long(model: LinearModel, x: Vector, y: Vector) -> bool:
    """Whether the step is far longer than x, as the data see both. An x of zero sets no scale."""
    units = column_sizes(model)[0]
    return 0 < LONG * norm(units * x) < norm(units * (y - x))


def stretch(model: LinearModel, x: Vector, y: Vector) -> Vector:
    """The step of each unknown over its size, or 0 if it has none.

    Those that L ties together share both figures, and a free parameter has its own. The
    coefficients of a baseline keep pace with the farthest.
    """
    n, tied = model.shape[1], column_sizes(model)[1] > 0
    sizes, steps = (np.where(tied, norm(v[:n] * tied), abs(v[:n])) for v in (x, y - x))
    with np.errstate(over="ignore"):
        ratios = np.divide(steps, sizes, np.zeros(n), where=sizes > 0)
    return np.pad(ratios, (0, len(x) - n), constant_values=ratios.max())
