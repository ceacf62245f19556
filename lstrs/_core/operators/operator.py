"""Adapting matrices, linear operators and functions to one counted product."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..blas import Matrix, Vector, all_finite, dot, norm
from ..memory import require_memory
from ..monitor import Monitor
from . import products
from .products import Product

_ASYMMETRY = 1e-4  # passes products in single precision and from finite differences
_PRODUCTS_WATCHED = 4


class Operator:
    """A real linear map. Each product is a new array, and is charged to `monitor`.

    `matrix` is the array or CSR matrix where the user gave one, and otherwise None.
    """

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        forward: Product,
        adjoint: Product,
        monitor: Monitor | None = None,
        matrix: Any = None,
    ) -> None:
        self.name, self.shape, self.matrix = name, shape, matrix
        self.monitor = monitor or Monitor()
        self._forward, self._adjoint = forward, adjoint

    def apply(self, v: Vector) -> Vector:
        self.monitor.spend()
        return self._forward(v)

    def apply_transpose(self, u: Vector) -> Vector:
        self.monitor.spend()
        return self._adjoint(u)

    def dense(self, purpose: str, remedy: str, copies: int = 1) -> Matrix:
        """The array, at a product per column if need be, provided that `copies` of it fit."""
        m, n = self.shape
        require_memory(8.0 * copies * m * n, f"{purpose} on a {m} x {n} {self.name}", remedy)
        if self.matrix is not None:
            return self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix
        columns = np.empty((n, m))
        for j in range(n):
            columns[j] = self.apply(np.eye(1, n, j)[0])
        return columns.T


def as_operator(
    value: Any,
    name: str,
    *,
    rows: int | None = None,
    rows_from: str = "b",
    monitor: Monitor | None = None,
    workers: int = 1,
) -> Operator:
    """Adapt a matrix, a linear operator, a Dask array, or a pair of functions (A, Aᵀ).

    `rows` is the length of the vector called `rows_from`. A pair of functions needs it, and
    costs one product to learn the number of columns.
    """
    monitor, workers = monitor or Monitor(), products.worker_count(workers)
    if isinstance(value, tuple | list) and len(value) == 2 and all(map(callable, value)):
        if rows is None:
            raise TypeError(f"the shape of {name} is unknown; pass a LinearOperator")
        monitor.spend()
        shape, (forward, adjoint) = (rows, np.size(value[1](np.zeros(rows)))), value
    elif _is_implicit(value):
        shape, forward, adjoint = _implicit(value, name)
    elif callable(value):
        raise TypeError(f"{name} needs its transpose too; pass a pair of functions (A, Aᵀ)")
    else:
        matrix, forward, adjoint = products.general_products(value, name, workers)
        _require_rows(matrix.shape, name, rows, rows_from)
        return Operator(name, matrix.shape, forward, adjoint, monitor, matrix)
    _require_rows(shape, name, rows, rows_from)
    forward = _guarded(forward, name, shape[0])
    adjoint = _guarded(adjoint, f"the transpose of {name}", shape[1])
    return Operator(name, shape, forward, adjoint, monitor)


def as_symmetric(
    value: Any,
    name: str,
    size: int,
    *,
    size_from: str = "g",
    monitor: Monitor | None = None,
    workers: int = 1,
) -> Operator:
    """Adapt a symmetric matrix, linear operator, Dask array or function of order `size`."""
    matrix, workers = None, products.worker_count(workers)
    if _is_implicit(value):
        shape, function, _ = _implicit(value, name)
        if shape[0] != shape[1]:
            raise ValueError(f"{name} must be square and symmetric, got shape {shape}")
    elif callable(value):
        shape, function = (size, size), value
    else:
        matrix, function = products.symmetric_product(value, name, workers)
        shape = matrix.shape
    _require_rows(shape, name, size, size_from)
    if matrix is None:
        function = _SymmetryWatch(_guarded(function, name, size), name)
    return Operator(name, shape, function, function, monitor, matrix)


def checked_product(value: Any, name: str, size: int) -> Vector:
    """A private float64 copy of what a user's product returned."""
    out = checks.real_array(value, f"the product with {name}").flatten()
    if out.size != size:
        raise ValueError(f"the product with {name} must have {size} entries, got {out.size}")
    if not all_finite(out):
        raise ValueError(f"the product with {name} returned NaN or infinity")
    return out


def _guarded(function: Callable[[Vector], Any], name: str, size: int) -> Product:
    # Copies on both sides: a function may change its argument or reuse its output.
    return lambda v: checked_product(function(v.copy()), name, size)


def _is_implicit(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__") or (
        hasattr(value, "matvec") and hasattr(value, "shape")
    )


def _implicit(value: Any, name: str) -> tuple[tuple[int, int], Product, Product]:
    checks.refuse_complex(getattr(value, "dtype", None), name)
    if len(value.shape) != 2 or not all(size >= 1 for size in value.shape):
        raise ValueError(f"{name} must be a non-empty matrix of known shape, got {value.shape}")
    shape = int(value.shape[0]), int(value.shape[1])
    if not hasattr(value, "matvec"):  # Dask: only vectors travel
        return shape, lambda v: (value @ v).compute(), lambda u: (value.T @ u).compute()

    def adjoint(u: Vector) -> Vector:
        try:
            if hasattr(value, "rmatvec"):
                return value.rmatvec(u)
        except NotImplementedError:
            pass
        raise TypeError(f"{name} needs its transpose too; give the operator an rmatvec")

    return shape, value.matvec, adjoint


def _require_rows(shape: tuple[int, int], name: str, rows: int | None, rows_from: str) -> None:
    if rows is not None and shape[0] != rows:
        raise ValueError(
            f"{name} is {shape[0]} x {shape[1]} but {rows_from} has {rows} entries; "
            f"{rows_from} needs {shape[0]}"
        )


class _SymmetryWatch:
    """Compares uᵀHv with vᵀHu over the first products that a solver takes anyway."""

    def __init__(self, product: Product, name: str) -> None:
        self._product, self._name = product, name
        self._left, self._gain = _PRODUCTS_WATCHED, 0.0
        self._last: tuple[Vector, Vector] | None = None

    def __call__(self, v: Vector) -> Vector:
        out = self._product(v)
        if self._left and (length := norm(v)):
            self._watch(v / length, out / length)
        return out

    def _watch(self, v: Vector, Hv: Vector) -> None:
        self._left -= 1
        self._gain = max(self._gain, norm(Hv))
        # One direction twice shows nothing, and if it is a null vector the gain is mere rounding.
        if self._last is not None and abs(dot(self._last[0], v)) < 1 - _ASYMMETRY:
            u, Hu = self._last
            skew = abs(dot(u, Hv) - dot(v, Hu))
            if skew > _ASYMMETRY * self._gain:
                raise ValueError(
                    f"{self._name} must be symmetric, but uᵀ{self._name}v and vᵀ{self._name}u "
                    f"differ by {skew / self._gain:.1e} of its norm"
                )
        self._last = (v, Hv) if self._left else None
