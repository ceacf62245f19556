"""The change of variable x = Sz, with SᵀMS = I, that turns an ellipsoid into a ball."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._core.blas import Matrix, Vector
from .._core.operators import Operator, Product
from .._core.operators.factors import SparseLU
from .._krylov.lanczos import power_times
from .._multiplier.pencils import sparse_factors


class Substitution(NamedTuple):
    """The products with S and with Sᵀ, and M where it is explicit."""

    forward: Product
    transposed: Product
    matrix: Any = None

    def congruent(self, product: Product, v: Vector) -> Vector:
        """SᵀHSv, given the product with H."""
        return self.transposed(product(self.forward(v)))


def substitution(operator: Operator, inverted: bool) -> Substitution:
    """For M, or for M⁻¹ if `inverted`: by a factorisation if explicit, else as M^(−1/2)."""
    matrix, name = operator.matrix, operator.name
    if matrix is None or inverted:
        root = partial(power_times, operator.apply, exponent=0.5 if inverted else -0.5, name=name)
        return Substitution(root, root)
    products = _sparse(matrix) if sp.issparse(matrix) else _dense(matrix)
    if products is None:
        raise ValueError(f"{name} must be positive definite, but its factorisation fails")
    return Substitution(*products, matrix)


def _dense(matrix: Any) -> tuple[Product, Product] | None:
    upper, info = scipy.linalg.lapack.dpotrf(matrix)
    if info:
        return None
    return partial(_triangular_solve, upper, False), partial(_triangular_solve, upper, True)


def _triangular_solve(upper: Matrix, transposed: bool, v: Vector) -> Vector:
    return scipy.linalg.blas.dtrsv(upper, v, trans=transposed)


def _sparse(matrix: Any) -> tuple[Product, Product] | None:
    diagonal = matrix.diagonal()
    if diagonal.min() > 0 and matrix.nnz == len(diagonal):
        weights = diagonal**-0.5
        return weights.__mul__, weights.__mul__
    factors = sparse_factors(sp.csc_array(matrix, copy=True))
    if factors is None:
        return None
    S = _SparseRoot(factors)
    return S.forward, S.transposed


class _SparseRoot:
    """S = PᵀL⁻ᵀD^(−1/2), for M = PᵀLDLᵀP. Factoring L again buys SuperLU's triangular solves."""

    def __init__(self, factors: Any) -> None:
        self._lower = SparseLU(factors.L, triangular=True)
        self._root, self._order = np.sqrt(factors.U.diagonal()), factors.perm_c.copy()
        self._back = np.argsort(self._order)

    def forward(self, v: Vector) -> Vector:
        return self._lower.solve_transposed(v / self._root)[self._order]

    def transposed(self, v: Vector) -> Vector:
        return self._lower.solve(v[self._back]) / self._root
