"""The base of our linear operators, whose pickles hold nothing of SciPy's.

What SciPy keeps inside a `LinearOperator` or a sparse array changes between its releases. So only
our own attributes are stored, and SciPy's constructors make the rest again.
"""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..blas import Vector


class CsrParts(NamedTuple):
    data: Vector
    indices: Any
    indptr: Any
    shape: tuple[int, int]


class PortableState:
    """Pickles each attribute that is a CSR array as plain arrays."""

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self).copy()
        for name, value in state.items():
            if type(value) is sp.csr_array:
                state[name] = CsrParts(value.data, value.indices, value.indptr, value.shape)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            if isinstance(value, CsrParts):
                value = sp.csr_array((value.data, value.indices, value.indptr), value.shape)
            vars(self)[name] = value


class PortableOperator(PortableState, LinearOperator):
    """A real operator. A subclass gives `_matvec` and `_rmatvec`, and `_scaled` if it can."""

    def __init__(self, shape: tuple[int, int]) -> None:
        LinearOperator.__init__(self, float, (int(shape[0]), int(shape[1])))

    def __getstate__(self) -> dict[str, Any]:
        return _ours(super().__getstate__()) | {"shape": self.shape}

    def __setstate__(self, state: dict[str, Any]) -> None:
        PortableOperator.__init__(self, state["shape"])
        super().__setstate__(_ours(state))

    def _transpose(self) -> "PortableOperator":
        return Transposed(self)

    def _adjoint(self) -> "PortableOperator":
        return self._transpose()

    # SciPy's own would go through `_adjoint`, and so come back here.
    def _rmatmat(self, U: Any) -> Any:
        return np.column_stack([self._rmatvec(u) for u in np.asarray(U).T])

    def _scaled(self, factor: float) -> "PortableOperator | None":
        """This multiple with the same structure, or None to leave it to SciPy."""
        return None

    def _multiple(self, factor: Any) -> "PortableOperator | None":
        return self._scaled(float(factor)) if _is_ordinary(factor) else None

    def dot(self, x: Any) -> Any:
        return self._multiple(x) or super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        return self._multiple(x) or super().__rmul__(x)

    def __truediv__(self, x: Any) -> Any:
        return self * (1 / float(x)) if _is_ordinary(x) else super().__truediv__(x)

    def __neg__(self) -> Any:
        return self * -1


class Transposed(PortableOperator):
    def __init__(self, A: PortableOperator) -> None:
        super().__init__((A.shape[1], A.shape[0]))
        self.A = A

    def _matvec(self, v: Vector) -> Vector:
        return self.A._rmatvec(v)

    def _rmatvec(self, u: Vector) -> Vector:
        return self.A._matvec(u)

    def _matmat(self, V: Any) -> Any:
        return self.A._rmatmat(V)

    def _rmatmat(self, U: Any) -> Any:
        return self.A._matmat(U)

    def _transpose(self) -> PortableOperator:
        return self.A

    def _scaled(self, factor: float) -> PortableOperator | None:
        multiple = self.A._scaled(factor)
        return multiple and Transposed(multiple)


class SymmetricOperator(PortableOperator):
    """A subclass gives `_matvec` alone."""

    def _rmatvec(self, u: Vector) -> Vector:
        return self._matvec(u)

    def _transpose(self) -> PortableOperator:
        return self


def _ours(state: dict[str, Any]) -> dict[str, Any]:
    """Without what this SciPy's constructor sets, or another's has left in a pickle of 1.1."""
    blank = Transposed.__new__(Transposed)
    PortableOperator.__init__(blank, (1, 1))
    theirs = {*vars(blank), "ndim", "_xp"}
    return {name: value for name, value in state.items() if name not in theirs}


def _is_ordinary(factor: Any) -> bool:
    """Whether it is a real number, finite and not zero."""
    return isinstance(factor, numbers.Real) and 0 < abs(float(factor)) < math.inf
