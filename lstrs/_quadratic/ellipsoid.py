"""The change of variable x = Sz, with SᵀMS = I, that turns an ellipsoid into a ball."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._core.operators import Operator, Product
from .._krylov.lanczos import power_times
from .._multiplier.pencils import sparse_factors


class Substitution(NamedTuple):
    """The products with S and with Sᵀ, and M where it is explicit."""

    forward: Product
    transposed: Product
    matrix: Any = None


def substitution(operator: Operator, inverted: bool) -> Substitution:
    """For M, or for M⁻¹ if `inverted`: by a factorisation if explicit, else as M^(−1/2)."""
    matrix, name = operator.matrix, operator.name
    if matrix is None or inverted:

        def root(v: Any) -> Any:
            return power_times(operator.apply, v, 0.5 if inverted else -0.5, name)

        return Substitution(root, root)
    products = _sparse(matrix) if sp.issparse(matrix) else _dense(matrix)
    if products is None:
        raise ValueError(f"{name} must be positive definite, but its factorisation fails")
    return Substitution(*products, matrix)


def _dense(matrix: Any) -> tuple[Product, Product] | None:
    upper, info = scipy.linalg.lapack.dpotrf(matrix)
    if info:
        return None
    solve = scipy.linalg.blas.dtrsv
    return lambda v: solve(upper, v), lambda v: solve(upper, v, trans=1)


def _sparse(matrix: Any) -> tuple[Product, Product] | None:
    diagonal = matrix.diagonal()
    if diagonal.min() > 0 and matrix.nnz == len(diagonal):
        weights = diagonal**-0.5
        return weights.__mul__, weights.__mul__
    factors = sparse_factors(sp.csc_array(matrix, copy=True))
    if factors is None:
        return None
    # M = PᵀLDLᵀP gives S = PᵀL⁻ᵀD^(−1/2). Factoring L again buys SuperLU's triangular solves.
    lower = splu(factors.L, "NATURAL", diag_pivot_thresh=0.0)
    root, order = np.sqrt(factors.U.diagonal()), factors.perm_c.copy()
    back = np.argsort(order)
    return lambda v: lower.solve(v / root, "T")[order], lambda v: lower.solve(v[back]) / root
