"""A Hessian at one point, as a matrix or by its products, and the sizes of its rows."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import Mask, Vector, dot, norm
from .._core.norms import column_norms
from .._core.operators import Product

_SWEEPS = 5
_PROBES = 4  # with fewer, chance cancellation makes some of very many rows look tiny
_UNSUITED = 1e6  # of a preconditioner's units. Its square brings an eigenvalue near rounding
_UNBALANCED = 1e3  # the ratio of units beyond which the unknowns are scaled


class Hessian:
    """`matrix` is an array or a CSR array, or None if `value` gives only products.

    `size` is ‖H‖ to within a modest factor, or as much of it as the products have shown.
    `error` is about that of an estimate, relative to its entries, and zero for the user's own.
    """

    def __init__(self, value: Any, n: int, seed: int | None, error: float = 0.0) -> None:
        self.matrix: Any = None if callable(value) else value
        self.n, self.seed, self.error = n, seed, error
        self.first_units: Vector | float = 1.0  # from which to balance it
        self._product: Product = value if callable(value) else value.__matmul__
        self.size = 0.0 if callable(value) or not n else float(column_norms(value).max())

    def apply(self, v: Vector) -> Vector:
        if not (length := norm(v)):
            return np.zeros(self.n)
        image = self._product(v)
        self.size = max(self.size, norm(image) / length)
        return image

    def scaled(self, D: Vector) -> "Hessian":
        """D⁻¹HD⁻¹."""
        if self.matrix is None:
            return Hessian(lambda v: self.apply(v / D) / D, self.n, self.seed, self.error)
        inverse = sp.diags_array(1 / D, format="csr")
        H = inverse @ self.matrix @ inverse
        return Hessian(H / 2 + H.T / 2, self.n, self.seed, self.error)

    def restricted(self, free: Mask) -> "Hessian":
        if free.all():
            return self
        indices = np.flatnonzero(free)
        if self.matrix is not None:
            return Hessian(self.matrix[indices][:, indices], len(indices), self.seed, self.error)
        return Hessian(
            lambda v: self.apply(spread(v, free))[free], len(indices), self.seed, self.error
        )

    def row_sizes(self, weights: Vector) -> Vector:
        """The norms of the rows of H·diag(weights), roughly."""
        if self.matrix is not None:
            return abs(self.matrix) @ np.abs(weights)
        rng = checks.generator(self.seed)
        probes = [self.apply(rng.standard_normal(self.n) * weights) for _ in range(_PROBES)]
        return np.abs(probes).max(axis=0)

    @cached_property
    def units(self) -> Vector:
        """A diagonal D that brings the rows of D⁻¹HD⁻¹ to about 1 (Ruiz)."""
        D = np.ones(self.n) * self.first_units
        for _ in range(_SWEEPS):
            rows = self.row_sizes(1 / D) / D
            rows = np.where(rows > 0, rows, rows.max() or 1.0)
            D *= np.sqrt(rows)
            if self.matrix is None and rows.max() <= _UNBALANCED * rows.min():
                break  # more sweeps are not worth their products
        return D

    def balance(self) -> Vector | None:
        """The units, from 1 up; None if they are even."""
        D = self.units
        return D / D.min() if D.max() > _UNBALANCED * D.min() else None

    def terms(self, v: Vector) -> float:
        """The size of the terms of vᵀHv, on which its error depends."""
        return dot(np.abs(v), self.row_sizes(v))


def suits(inverse: Product, H: Hessian, D: Vector | None) -> bool:
    """Whether a preconditioner's units are near enough to the balanced ones to hide no unknown."""
    M_inverse = Hessian(inverse, H.n, H.seed)
    units = (M_inverse if D is None else M_inverse.scaled(1 / D)).units
    return bool(units.max() <= _UNSUITED * units.min())


def spread(v: Vector, free: Mask) -> Vector:
    """The vector that has these free entries, and zero for the others."""
    whole = np.zeros(len(free))
    whole[free] = v
    return whole
