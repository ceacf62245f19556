"""Weights W and a scaling S: the solvers run on WAS⁻¹ and Wb (Cartis et al., section 5)."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, lu_solve
from scipy.sparse.linalg import splu

from .._core import checks
from .._core.blas import EPS, Vector
from .._core.operators import Product, as_operator, matrices
from .._krylov.golub_kahan import Request, Steps

T = TypeVar("T")
_Pair = tuple[Product, Product]  # a map and its transpose
_IDENTITY: _Pair = (lambda v: v, lambda v: v)
_SINGULAR = "scaling is singular to working precision; for a seminorm use tikhonov with L"


class Weighting:
    """W and S⁻¹ for an A of this shape. Products with them are not counted."""

    def __init__(
        self, shape: tuple[int, int], weights: Any, scaling: Any, scaling_inverse: Any
    ) -> None:
        if scaling is not None and scaling_inverse is not None:
            raise ValueError("give scaling or scaling_inverse, not both")
        self._plain = weights is None and scaling is None and scaling_inverse is None
        self.weigh, self._weigh_transposed = _map(weights, "weights", shape[0], invertible=False)
        self.unscale, self._unscale_transposed = (
            _map(scaling_inverse, "scaling_inverse", shape[1], invertible=True)
            if scaling is None
            else _inverse(scaling, shape[1])
        )

    def translate(self, steps: Steps[T]) -> Steps[T]:
        """Turn requests for products with WAS⁻¹ into requests for products with A."""
        return steps if self._plain else relay(steps, self._product)

    def _product(self, request: Request) -> Steps[Vector]:
        if request.transpose:
            product = yield Request(self._weigh_transposed(request.vector), True)
            return self._unscale_transposed(product)
        return self.weigh((yield Request(self.unscale(request.vector), False)))


def relay(steps: Steps[T], answer: Callable[[Request], Steps[Vector]]) -> Steps[T]:
    """Run `steps`, with each request served by the generator `answer(request)`."""
    product = None
    while True:
        try:
            request = steps.send(product)  # type: ignore[arg-type]
        except StopIteration as finished:
            return finished.value
        product = yield from answer(request)


def _is_operator(value: Any) -> bool:
    functions = isinstance(value, tuple | list) and any(map(callable, value))
    return functions or callable(value) or hasattr(value, "matvec")


def _diagonal(value: Any, name: str, size: int) -> Vector | None:
    """The diagonal that a number, or a flat or column vector, stands for; None for a matrix."""
    if _is_operator(value) or sp.issparse(value):
        return None
    shape = value.shape if hasattr(value, "shape") else checks.real_array(value, name).shape
    if len(shape) == 2 and shape != (size, 1):
        return None
    return checks.vector(value, name, size if shape else None).copy()


def _map(value: Any, name: str, size: int, invertible: bool) -> _Pair:
    if value is None:
        return _IDENTITY
    if (diagonal := _diagonal(value, name, size)) is not None:
        _require_sign(diagonal, name, invertible)
        return (partial(np.multiply, diagonal),) * 2
    operator = as_operator(value, name, rows=size if isinstance(value, tuple | list) else None)
    _require_shape(operator.shape, name, size, invertible)
    return operator.apply, operator.apply_transpose


def _inverse(scaling: Any, size: int) -> _Pair:
    if _is_operator(scaling):
        raise TypeError("scaling must be a vector or a matrix; pass an operator as scaling_inverse")
    if (diagonal := _diagonal(scaling, "scaling", size)) is not None:
        _require_sign(diagonal, "scaling", invertible=True)
        return (lambda v: v / diagonal,) * 2
    S = matrices.explicit(scaling, "scaling")
    _require_shape(S.shape, "scaling", size, invertible=True)
    if sp.issparse(S):
        try:
            factors = splu(S.tocsc())
        except RuntimeError:
            raise ValueError(_SINGULAR) from None
        _require_pivots(factors.U.diagonal())
        return factors.solve, partial(factors.solve, trans="T")
    lu, pivots, _ = lapack.dgetrf(S)
    _require_pivots(lu.diagonal())
    solve = partial(lu_solve, (lu, pivots), check_finite=False)
    return solve, partial(solve, trans=1)


def _require_sign(diagonal: Vector, name: str, invertible: bool) -> None:
    if (lowest := diagonal.min()) < 0 or (invertible and lowest == 0):
        demand = "be positive" if invertible else "not be negative"
        raise ValueError(f"{name} must {demand}, got {lowest:g}")


def _require_pivots(pivots: Vector) -> None:
    if abs(pivots).min() <= EPS * abs(pivots).max():
        raise ValueError(_SINGULAR)


def _require_shape(shape: tuple[int, int], name: str, size: int, invertible: bool) -> None:
    if shape[1] != size or (invertible and shape[0] != size):
        demand = (
            f"be {size} x {size}" if invertible else f"have {size} columns, one for each row of A"
        )
        raise ValueError(f"{name} must {demand}, got shape {shape}")
