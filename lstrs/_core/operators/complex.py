"""Complex problems as real ones, so that no solver need know of them.

A vector z is lifted to (Re z₀, Im z₀, Re z₁, ...), and an entry a of a matrix to the block
[[Re a, −Im a], [Im a, Re a]]. Norms are kept, and the conjugate transpose becomes the transpose.
A matrix that acts on real vectors keeps only the first column of each block.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import checks
from ..blas import Vector
from ..memory import require_memory
from . import matrices
from .operator import Functions, field_of, functions_of, is_operator, is_pair, require_rows
from .weights import diagonal_of, is_diagonal, require_columns


class Field:
    """Which spaces of Ax ≈ b are complex, and the way to the real problem and back.

    `others` are the remaining arguments that may be complex, and `rows` is the length of b.
    `unknowns` is true if anything is complex and x need not be `real`, and `data` if Ax − b is
    complex. `A` is for `as_operator`. Where nothing is complex, each method returns its argument.
    """

    def __init__(
        self,
        A: Any,
        b: Any,
        *,
        rows: int | None = None,
        real: bool = False,
        others: Iterable[Any] = (),
        rows_from: str = "b",
    ) -> None:
        if not isinstance(real, bool | np.bool_):
            raise TypeError(f"real must be True or False, got {real!r}")
        self.data = checks.is_complex(b)
        if is_pair(A):
            A = functions_of(A, "A", rows)
            # The transpose of a map from real x to complex data returns real vectors.
            A = A._replace(dtype=complex) if real and self.data else A
        self.data |= checks.is_complex(A)
        self._lifts = self.data or any(map(checks.is_complex, others))
        self.unknowns = self._lifts and not real
        self.data |= self.unknowns
        self.A = A
        if self.data:
            A = _adapted(A, "A")
            require_rows(A.shape, "A", rows, rows_from)
            self.A = _lifted(A, "A", self.unknowns)
        elif self._lifts and not is_operator(A):
            A = matrices.converted(A, "A")
        self._shape: Any = getattr(A, "shape", None)

    def lift_data(self, array: Any, name: str = "b") -> Any:
        """A vector like b, or several as columns. Entries need not be finite."""
        return _interleaved(_columns(array, name, self._shape[0])) if self.data else array

    def lift_unknowns(self, array: Any, name: str) -> Any:
        """A vector like x, several as columns, one number for all entries, or None."""
        if array is None or not self._lifts:
            return array
        if not self.unknowns:
            if checks.is_complex(array):
                raise TypeError(f"{name} is complex, but x is to be real; pass its real part")
            return array
        array, n = checks.numeric_array(array, name), self._shape[1]
        array = _columns(array if array.ndim else np.full(n, array), name, n)
        checks.require_finite(array, name)
        return _interleaved(array)

    def lift_weights(self, W: Any) -> Any:
        """For `as_weights`."""
        if W is None or not self._lifts:
            return W
        if is_diagonal(W, "weights", m := self._shape[0]):
            return _lifted_diagonal(W, "weights", m, self.data, invertible=False)
        return _acting_on(W, "weights", m, "one for each entry of b", self.data)

    def lift_scaling(self, S: Any, name: str) -> Any:
        """For `as_unscaling`, which needs a square matrix: a complex one needs a complex x."""
        if S is None or not self._lifts:
            return S
        if is_diagonal(S, name, n := self._shape[1]):
            return _lifted_diagonal(S, name, n, self.unknowns, invertible=True)
        if not self.unknowns:
            return self.lift_unknowns(S, name)
        # `scaling` is factored, so it needs its entries even if it is lazy.
        S = self.lift_on_unknowns(checks.native(S, name) if name == "scaling" else S, name)
        if (rows := S.shape[0] // 2) != n:
            raise ValueError(f"{name} must be {n} x {n}, got shape {rows, n}")
        return S

    def lift_on_unknowns(self, L: Any, name: str) -> Any:
        """A matrix, an operator or a pair of functions of any height that acts on x, or None."""
        if L is None or not self._lifts:
            return L
        return _acting_on(L, name, self._shape[1], "as A has", self.unknowns)

    def lower(self, x: Vector) -> Any:
        """The user's x, from a solution of the real problem or several as columns."""
        return as_complex(x) if self.unknowns else x


def as_complex(x: Vector) -> Any:
    """From interleaved parts."""
    return np.array(x.T, float, order="C").view(complex).T


def _columns(value: Any, name: str, length: int) -> Any:
    array = np.atleast_1d(checks.numeric_array(value, name))
    if array.size == length == max(array.shape):
        return array.ravel()
    if array.ndim > 2 or len(array) != length:
        raise ValueError(f"{name} must have {length} entries or rows, got shape {array.shape}")
    return array


def _interleaved(array: Any) -> Vector:
    return np.array(array.T, complex, order="C").view(float).T


def _lifted_diagonal(value: Any, name: str, size: int, double: bool, invertible: bool) -> Any:
    if checks.is_complex(value):  # a norm sees only the moduli
        value = abs(checks.numeric_array(value, name))
    return np.repeat(diagonal_of(value, name, size, invertible), 1 + double)


def _acting_on(value: Any, name: str, columns: int, reason: str, from_complex: bool) -> Any:
    if is_pair(value):
        image = checks.numeric_array(value[0](np.zeros(columns)), f"the product with {name}")
        value = Functions((image.size, columns), value[0], value[1], field_of(image))
    if not (from_complex or checks.is_complex(value)):
        return value
    value = _adapted(value, name)
    require_columns(value.shape, name, columns, reason)
    return _lifted(value, name, from_complex)


def _adapted(value: Any, name: str) -> Any:
    if is_operator(value):
        return functions_of(value, name)
    return matrices.explicit(value, name, real=False)


def _lifted(A: Any, name: str, from_complex: bool) -> Any:
    """The real form of a map into a complex space, from a complex or a real one."""
    (m, n), parts = A.shape, 1 + from_complex
    if isinstance(A, Functions):
        forward = partial(_product, A.matvec, A.dtype, name, m)
        adjoint = partial(_product, A.rmatvec, A.dtype, f"the transpose of {name}", n)
        return A._replace(
            shape=(2 * m, parts * n),
            matvec=partial(_between, forward, from_complex, True),
            rmatvec=partial(_between, adjoint, True, from_complex),
            dtype=float,
        )
    if sp.issparse(A):
        one, i = np.eye(2)[:, :parts], np.array([[0.0, -1.0], [1.0, 0.0]])[:, :parts]
        return sp.csr_array(sp.kron(A.real, one, "csr") + sp.kron(A.imag, i, "csr"))
    remedy = f"pass scipy.sparse.linalg.aslinearoperator({name})"
    require_memory(16.0 * parts * m * n, f"the real form of a {m} x {n} {name}", remedy)
    blocks = np.empty((m, 2, n, parts))
    blocks[:, 0, :, 0], blocks[:, 1, :, 0] = A.real, A.imag
    if from_complex:
        blocks[:, 0, :, 1], blocks[:, 1, :, 1] = -A.imag, A.real
    return blocks.reshape(2 * m, parts * n)


def _between(product: Callable[[Any], Any], from_complex: bool, to_complex: bool, v: Vector) -> Any:
    out = product(np.ascontiguousarray(v).view(complex) if from_complex else v)
    return _interleaved(out) if to_complex else out.real


def _product(function: Callable[[Any], Any], dtype: Any, name: str, size: int, z: Any) -> Any:
    """A function that is not known to be complex is given one part at a time."""

    def call(v: Any) -> Any:
        out = checks.numeric_array(function(v), f"the product with {name}").flatten()
        if out.size != size:
            raise ValueError(f"the product with {name} must have {size} entries, got {out.size}")
        return out

    if dtype is complex or not np.iscomplexobj(z):
        return call(z)
    first, second = call(z.real.copy()), call(z.imag.copy())
    with np.errstate(invalid="ignore"):  # an infinite product is reported by the operator
        return first + 1j * second
