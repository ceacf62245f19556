"""Weights W on the data and a scaling S of the unknowns, as operators that are not counted."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, lu_solve

from .. import checks
from ..blas import Vector
from . import matrices
from .factors import SparseLU
from .operator import Operator, as_operator, is_operator, is_pair

_SINGULAR = "scaling is singular to working precision; for a seminorm use tikhonov with L"
# Well above what rounding leaves of a zero pivot, as a share of the terms that cancelled in it.
_CANCELLED = 1e-12


def as_weights(value: Any, rows: int) -> Operator | None:
    """From a number, a vector or an operator. A datum of zero weight is dropped."""
    if value is None:
        return None
    if is_diagonal(value, "weights", rows):
        value = sp.diags_array(diagonal_of(value, "weights", rows, invertible=False), format="csr")
    W = acting_on(value, "weights", rows, "one for each entry of b")
    if W.matrix is None:
        return W
    used = np.flatnonzero(abs(W.matrix).sum(axis=1))
    return as_operator(W.matrix[used], "weights") if 0 < len(used) < W.shape[0] else W


def as_unscaling(scaling: Any, inverse: Any, size: int) -> Operator | None:
    """S⁻¹, from whichever of the two is given."""
    if scaling is not None and inverse is not None:
        raise ValueError("give scaling or scaling_inverse, not both")
    name, value = ("scaling", scaling) if inverse is None else ("scaling_inverse", inverse)
    if value is None:
        return None
    if is_diagonal(value, name, size):
        diagonal = diagonal_of(value, name, size, invertible=True)
        times = (diagonal if scaling is None else 1 / diagonal).__mul__
        return Operator(name, (size, size), times, times)
    if scaling is not None and is_operator(scaling) and not checks.is_lazy(scaling):
        raise TypeError("scaling must be a vector or a matrix; pass an operator as scaling_inverse")
    S = as_operator(value, name, rows=size if is_pair(value) else None)
    if S.shape != (size, size):
        raise ValueError(f"{name} must be {size} x {size}, got shape {S.shape}")
    return S if scaling is None else _inverse(matrices.explicit(scaling, name))


def acting_on(value: Any, name: str, columns: int, reason: str) -> Operator:
    """An operator of any height."""
    rows = checks.real_array(value[0](np.zeros(columns)), name).size if is_pair(value) else None
    operator = as_operator(value, name, rows=rows)
    require_columns(operator.shape, name, columns, reason)
    return operator


def require_columns(shape: tuple[int, int], name: str, columns: int, reason: str) -> None:
    if shape[1] != columns:
        raise ValueError(f"{name} must have {columns} columns, {reason}; got {shape}")


def is_diagonal(value: Any, name: str, size: int) -> bool:
    """Whether `value` is a number, or a flat or column vector, and so stands for a diagonal."""
    if is_operator(value) and getattr(value, "shape", None) != (size, 1):
        return False
    if hasattr(value, "matvec") or sp.issparse(value := checks.native(value, name)):
        return False
    shape = checks.numeric_array(value, name).shape
    return len(shape) != 2 or shape == (size, 1)


def diagonal_of(value: Any, name: str, size: int, invertible: bool) -> Vector:
    array = checks.real_array(value, name)
    diagonal = np.resize(checks.vector(array, name, size if array.ndim else None), size)
    if (lowest := diagonal.min()) < 0 or (invertible and lowest == 0):
        demand = "be positive" if invertible else "not be negative"
        raise ValueError(f"{name} must {demand}, got {lowest:g}")
    return diagonal


def _inverse(S: Any) -> Operator:
    if sp.issparse(S):
        try:
            sparse = SparseLU(S.tocsc())
        except RuntimeError:
            raise ValueError(_SINGULAR) from None
        lower, upper = sparse.factors.L, sparse.factors.U
        solve, transposed = sparse.solve, sparse.solve_transposed
    else:
        lu, order, _ = lapack.dgetrf(S)
        lower, upper = np.tril(lu, -1) + np.eye(len(lu)), np.triu(lu)
        solve = partial(lu_solve, (lu, order), check_finite=False)
        transposed = partial(solve, trans=1)
    terms = abs(sp.csr_array(lower).multiply(upper.T) if sp.issparse(S) else lower * upper.T)
    if (abs(upper.diagonal()) <= _CANCELLED * terms.sum(axis=1)).any():
        raise ValueError(_SINGULAR)
    return Operator("scaling", S.shape, solve, transposed)
