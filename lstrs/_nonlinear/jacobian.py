"""A Jacobian of any kind, with the norms of its columns."""

import copy
import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._core import checks
from .._core.blas import Mask, Matrix, Vector, dot, norm
from .._core.norms import column_norms
from .._core.operators import as_operator, is_operator
from .._core.operators.portable import PortableOperator

_PROBES = 8
_PICKLED_ENTRIES = 1e7


class Jacobian:
    """`value` is an array, a CSR array or a LinearOperator; all three multiply by `@`."""

    def __init__(self, value: Any) -> None:
        self.value, self.shape = value, value.shape
        self.dense = isinstance(value, np.ndarray)
        self.explicit = self.dense or sp.issparse(value)
        self.products = 0  # with JᵀJ
        self.transpose = value.T

    def normal(self, v: Vector) -> Vector:
        """JᵀJv."""
        self.products += 1
        return self.transpose @ (self.value @ v)

    def column_norms(self, seed: int | None = 0) -> Vector:
        """Exact for a matrix; for an operator, estimated from a few random products."""
        if self.explicit:
            return column_norms(self.value)
        rng, norms = checks.generator(seed), np.zeros(self.shape[1])
        for _ in range(_PROBES):
            np.hypot(norms, self.transpose @ rng.standard_normal(self.shape[0]), norms)
        return norms / math.sqrt(_PROBES)

    def divided(self, scale: Vector) -> "Jacobian":
        """J·diag(scale)⁻¹."""
        J = self.value
        if self.dense:
            return Jacobian(J / scale)
        if self.explicit:
            return Jacobian(sp.csr_array((J.data / scale[J.indices], J.indices, J.indptr), J.shape))
        return Jacobian(
            LinearOperator(
                J.shape, lambda v: J.matvec(v / scale), lambda u: J.rmatvec(u) / scale, dtype=float
            )
        )

    def weighted(self, factors: Vector) -> "Jacobian":
        """diag(factors)·J."""
        if self.dense:
            return Jacobian(self.value * factors[:, None])
        W = sp.diags_array(factors, format="csr")
        if not self.explicit:
            return Jacobian(aslinearoperator(W) @ self.value)
        return Jacobian((W @ self.value).sorted_indices())

    def restricted(self, columns: Mask) -> "Jacobian":
        if self.explicit:
            return Jacobian(self.value[:, np.flatnonzero(columns)])
        choice = sp.eye_array(len(columns), format="csc")[:, np.flatnonzero(columns)]
        return Jacobian(self.value @ aslinearoperator(choice))

    def reported(self) -> Any:
        """For a result, which must survive pickling."""
        return self.value if self.explicit else ReportedJacobian(self.value)

    def sensitivity(self, f: Vector, x: Vector, columns: Vector) -> float:
        """|f|ᵀ|J||x|: how far the cost moves when each term of each residual is rounded."""
        if self.explicit:
            return dot(np.abs(f), abs(self.value) @ np.abs(x))
        return norm(f) * norm(columns * x)

    def array(self, method: str) -> Matrix:
        """The dense form, if there is room for it and its factors."""
        purpose, remedy = f'method="{method}"', 'use method="lctr"'
        return as_operator(self.value, "jac").dense(purpose, remedy, copies=4)


class ReportedJacobian(PortableOperator):
    """An operator that is pickled as its entries, or as None if they are too many."""

    def __init__(self, inner: Any) -> None:
        super().__init__(inner.shape)
        self._inner = aslinearoperator(inner)

    def _matvec(self, v: Vector) -> Vector:
        return self._inner.matvec(np.ravel(v))

    def _rmatvec(self, u: Vector) -> Vector:
        return self._inner.rmatvec(np.ravel(u))

    def __reduce__(self) -> tuple[Any, ...]:
        if math.prod(self.shape) > _PICKLED_ENTRIES:
            return copy.copy, (None,)
        return ReportedJacobian, (Jacobian(self).array("pickle"),)

    def __deepcopy__(self, _: object) -> "ReportedJacobian":
        return self


def as_jacobian(value: Any, shape: tuple[int, int]) -> Jacobian:
    """What the user's `jac` returned, as our own copy. It may hold NaN or infinity."""
    if is_plain(value, shape):
        return Jacobian(value.copy("K"))
    if not is_operator(value) and sp.issparse(value := checks.native(value, "jac")):
        value = checks.real_sparse(value, "jac").copy()
        value.sum_duplicates()
    elif is_operator(value) and not checks.is_lazy(value):
        J = as_operator(value, "jac", rows=shape[0], rows_from="fun(x)")
        value = LinearOperator(J.shape, J.apply, J.apply_transpose, dtype=float)
    else:
        value = np.array(checks.real_array(value, "jac"))
        if value.ndim < 2 and 1 in shape and value.size == max(shape):
            value = value.reshape(shape)
    if value.shape != shape:
        raise ValueError(
            f"jac must return shape {shape}, a row for each residual and a column for each "
            f"unknown, got {value.shape}"
        )
    return Jacobian(value)


def is_plain(value: Any, shape: tuple[int, ...]) -> bool:
    """Whether `value` needs no conversion. On a small problem the general checks are a burden."""
    return type(value) is np.ndarray and value.shape == shape and value.dtype.char == "d"
