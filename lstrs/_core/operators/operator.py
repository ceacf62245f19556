"""Adapting matrices, linear operators and functions to one counted product."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..blas import Matrix, Vector, all_finite
from ..memory import require_memory
from ..monitor import NO_CHANGE, Monitor
from . import products
from .folded import Folded
from .lazy import is_lazy_matrix, lazy_adjoint, lazy_product
from .products import Product
from .sweep import Sweep, find_sweep
from .symmetry import SymmetryWatch
from .threads import worker_count


class Operator:
    """A real linear map. Each product is a new array, and is charged to `monitor`.

    `matrix` is the array or CSR matrix where the user gave one, and otherwise None. `literal` is
    the pair of plain products with it, where `forward` and `adjoint` use its structure.
    """

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        forward: Product,
        adjoint: Product,
        monitor: Monitor | None = None,
        matrix: Any = None,
        literal: tuple[Product, Product] | None = None,
        workers: int = 1,
    ) -> None:
        self.name, self.shape, self.matrix, self._workers = name, shape, matrix, workers
        self.monitor = monitor or Monitor()
        self._forward, self._adjoint, self._literal = forward, adjoint, literal

    @property
    def noise(self) -> float:
        """The error that the products of a symmetric function have shown, as a share of ‖H‖."""
        return self._forward.noise if type(self._forward) is SymmetryWatch else 0.0

    def spend(self) -> None:
        self.monitor.spend()

    def apply(self, v: Vector) -> Vector:
        self.monitor.spend()
        return self._forward(v)

    def apply_transpose(self, u: Vector) -> Vector:
        self.monitor.spend()
        return self._adjoint(u)

    def anticipate(self, v: Vector) -> None:
        """A hint that `apply(v)` will follow the next product, so that one pass may take both."""
        if type(self._forward) is Folded:
            self._forward.anticipate(v)

    def sweep(self) -> Sweep | None:
        """Both products of a Golub-Kahan step at once, where that is faster."""
        if self._literal or not sp.issparse(self.matrix):
            return None
        return find_sweep(self.matrix, self._workers, self.spend)

    def literal(self) -> AbstractContextManager[None]:
        """Within this, products read the matrix itself, so that a check trusts no fast product."""
        return self._using(*self._literal) if self._literal else NO_CHANGE

    @contextmanager
    def _using(self, forward: Product, adjoint: Product) -> Iterator[None]:
        usual = self._forward, self._adjoint
        self._forward, self._adjoint = forward, adjoint
        try:
            yield
        finally:
            self._forward, self._adjoint = usual

    def dense(self, purpose: str, remedy: str, copies: int = 1) -> Matrix:
        """The array, at a product per column if need be, provided that `copies` of it fit."""
        m, n = self.shape
        require_memory(8.0 * copies * m * n, f"{purpose} on a {m} x {n} {self.name}", remedy)
        if self.matrix is not None:
            return self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()
        columns = np.empty((n, m))
        for j in range(n):
            columns[j] = self.apply(np.eye(1, n, j)[0])
        return columns.T


class _Explicit(Operator):
    """A matrix. A copy picks its products anew, as they hold kernels and threads of one process."""

    def __init__(
        self,
        pick: Callable[[Any, str, int], products.Products],
        value: Any,
        name: str,
        monitor: Monitor,
        workers: int,
    ) -> None:
        matrix, forward, adjoint, literal = pick(value, name, workers)
        super().__init__(name, matrix.shape, forward, adjoint, monitor, matrix, literal, workers)
        self._pick = pick

    def __reduce__(self) -> tuple[Any, ...]:
        return _Explicit, (self._pick, self.matrix, self.name, self.monitor, self._workers)


class Functions(NamedTuple):
    """An operator's own products, not yet checked or counted. `dtype` is float or complex.

    `probed` says that a product was taken to learn the shape, which `as_operator` then counts.
    """

    shape: tuple[int, int]
    matvec: Product
    rmatvec: Product
    dtype: type
    probed: bool = False


def is_operator(value: Any) -> bool:
    """Whether `value` gives only products: a function, two, a linear operator or a Dask matrix."""
    if type(value) is np.ndarray:
        return False
    return callable(value) or is_pair(value) or _is_implicit(value)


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
    monitor, workers = monitor or Monitor(), worker_count(workers)
    if not is_operator(value):
        explicit = _Explicit(products.general_products, value, name, monitor, workers)
        require_rows(explicit.shape, name, rows, rows_from)
        return explicit
    shape, forward, adjoint, dtype, probed = functions_of(value, name, rows)
    if probed:
        monitor.spend()
    checks.refuse_complex(dtype, name)
    require_rows(shape, name, rows, rows_from)
    forward = partial(_guarded, forward, name, shape[0])
    adjoint = partial(_guarded, adjoint, f"the transpose of {name}", shape[1])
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
    monitor, workers = monitor or Monitor(), worker_count(workers)
    if _is_implicit(value):
        shape, function, _, dtype, _ = functions_of(value, name)
        checks.refuse_complex(dtype, name)
        if shape[0] != shape[1]:
            raise ValueError(f"{name} must be square and symmetric, got shape {shape}")
    elif callable(value):
        shape, function = (size, size), value
    else:
        explicit = _Explicit(products.symmetric_products, value, name, monitor, workers)
        require_rows(explicit.shape, name, size, size_from)
        return explicit
    require_rows(shape, name, size, size_from)
    watch = SymmetryWatch(partial(_called, function, name, size), name)
    operator = Operator(name, shape, watch, watch, monitor)
    watch.spend = operator.spend
    return operator


def _called(
    function: Callable[[Vector], Any], name: str, size: int, v: Vector
) -> tuple[Vector, float]:
    """The checked product of a user's function, and the precision in which that came.

    A function may change its argument or reuse its output, so both are copied.
    """
    value = function(v.copy())
    return checked_product(value, name, size), checks.precision(value)


def checked_product(value: Any, name: str, size: int) -> Vector:
    """What a user's product returned, as a new flat array of float64."""
    out = checks.numeric_array(value, f"the product with {name}", "real numbers").flatten()
    if out.dtype.kind == "c":
        raise TypeError(
            f"the product with {name} is complex, but the problem is real; for tikhonov, lstr, "
            "lsrt or l2rt, give the operator a complex dtype or pass a complex b"
        )
    if out.size != size:
        raise ValueError(f"the product with {name} must have {size} entries, got {out.size}")
    if not all_finite(out):
        raise checks.NotFinite(f"the product with {name} returned NaN or infinity")
    return out


def _guarded(function: Callable[[Vector], Any], name: str, size: int, v: Vector) -> Vector:
    return _called(function, name, size, v)[0]


def is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(map(callable, value))


def _is_implicit(value: Any) -> bool:
    if type(value) is np.ndarray:
        return False
    return (hasattr(value, "matvec") and hasattr(value, "shape")) or is_lazy_matrix(value)


def field_of(value: Any) -> type:
    return complex if checks.is_complex(value) else float


def functions_of(value: Any, name: str, rows: int | None = None) -> Functions:
    """From anything that `is_operator`. A pair is called once, for its shape and type."""
    if isinstance(value, Functions):
        return value
    if is_pair(value):
        if rows is None:
            raise TypeError(f"the shape of {name} is unknown; pass a LinearOperator")
        forward, transposed = value
        image = transposed(np.zeros(rows))
        image = checks.numeric_array(image, f"the product with the transpose of {name}")
        return Functions((rows, image.size), forward, transposed, field_of(image), probed=True)
    if not _is_implicit(value):
        raise TypeError(f"{name} needs its transpose too; pass a pair of functions (A, Aᵀ)")
    value = checks.unlabelled(value)
    if len(value.shape) != 2 or not all(size >= 1 for size in value.shape):
        raise ValueError(f"{name} must be a non-empty matrix of known shape, got {value.shape}")
    shape, dtype = (int(value.shape[0]), int(value.shape[1])), field_of(value)
    if not hasattr(value, "matvec"):
        forward = partial(lazy_product, value, name)
        return Functions(shape, forward, partial(lazy_adjoint, value.T, name), dtype)
    return Functions(shape, value.matvec, partial(_rmatvec, value, name), dtype)


def _rmatvec(value: Any, name: str, u: Vector) -> Vector:
    try:
        if hasattr(value, "rmatvec"):
            return value.rmatvec(u)
    except NotImplementedError:
        pass
    raise TypeError(f"{name} needs its transpose too; give the operator an rmatvec")


def require_rows(shape: tuple[int, int], name: str, rows: int | None, rows_from: str) -> None:
    if rows is not None and shape[0] != rows:
        raise ValueError(
            f"{name} is {shape[0]} x {shape[1]} but {rows_from} has {rows} entries; "
            f"{rows_from} needs {shape[0]}"
        )
