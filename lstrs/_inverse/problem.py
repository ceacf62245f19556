"""The problem min ‖W(Ax − b)‖² + μ‖L(x − prior)‖², checked, and with W folded into A and b."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import Matrix, Vector, norm
from .._core.decomposition import COPIES
from .._core.monitor import Monitor
from .._core.operators import Operator, as_operator
from .._core.operators.structured import Kronecker

_RANGE = 1e153


@dataclass(frozen=True)
class Options:
    """What every method is told. The monitor holds `rtol` and the limits.

    The search for a radius or a noise norm gives up once ‖r‖·‖Lx‖ has grown by `futile_growth`
    beyond the L-curve's corner.
    """

    monitor: Monitor
    max_vectors: int | None
    seed: int | None
    futile_growth: float = math.inf

    @contextmanager
    def reserve(self, products: int) -> Iterator[None]:
        """Hold back part of the budget for what must follow."""
        self.monitor.max_products -= products
        try:
            yield
        finally:
            self.monitor.max_products += products


class Problem:
    """`A` and `data` are weighted. `L` is None for the identity; `L_norm` estimates its norm."""

    def __init__(
        self, A: Any, b: Any, L: Any, prior: Any, weights: Any, options: Options, workers: int
    ) -> None:
        self.data = _columns(b, "b")
        rows, rng = len(self.data[0]), checks.generator(options.seed)
        self.A = self._plain = as_operator(
            A, "A", rows=rows, monitor=options.monitor, workers=workers
        )
        n = self.A.shape[1]
        self.kronecker = A if isinstance(A, Kronecker) and weights is None else None
        self.explicit = self.A.matrix is not None
        self._W = W = None if weights is None else _weights(weights, rows)
        if W is not None:
            plain = self._plain
            self.A = Operator(
                "A",
                (W.shape[0], n),
                lambda v: W.apply(plain.apply(v)),
                lambda u: plain.apply_transpose(W.apply_transpose(u)),
            )
            self.data = [W.apply(column) for column in self.data]
        for column in self.data:
            squared(norm(column), "b")
        self.L = None if L is None else _acting_on(L, "L", n, "as A has")
        self.L_norm = 1.0 if self.L is None else gain(self.L, rng)
        if not self.L_norm:
            raise ValueError("L is zero, so it penalises nothing; leave it out for the identity")
        self.priors = _priors(prior, n, len(self.data))

    def penalised(self, x: Vector) -> Vector:
        return x.copy() if self.L is None else self.L.apply(x)

    def penalised_transpose(self, y: Vector) -> Vector:
        return y.copy() if self.L is None else self.L.apply_transpose(y)

    def dense(self) -> Matrix:
        """The weighted A as an array."""
        A = self._plain.dense("method='svd'", "use method='krylov'", COPIES)
        return A if self._W is None else np.column_stack([self._W.apply(a.copy()) for a in A.T])


def gain(A: Operator, rng: np.random.Generator) -> float:
    """A rough estimate of ‖A‖ from below, at two products."""
    u = A.apply(rng.standard_normal(A.shape[1]))
    return norm(A.apply_transpose(u / norm(u))) if u.any() else 0.0


def squared(size: float, name: str) -> float:
    """The square of a norm, in whose units the objective or the multiplier must be stated."""
    if size and not 1 / _RANGE < size < _RANGE:
        raise ValueError(f"the norm of {name}, {size:.0e}, cannot be squared; change its units")
    return size * size


def _columns(value: Any, name: str) -> list[Vector]:
    """The columns of a matrix, or the one vector that a row or a column is."""
    array = checks.real_array(value, name)
    if array.ndim != 2 or min(array.shape) <= 1:
        return [checks.vector(array, name)]
    checks.require_finite(array, name)
    return [np.ascontiguousarray(column) for column in array.T]


def _priors(prior: Any, n: int, count: int) -> list[Vector]:
    if prior is None or np.isscalar(prior):
        return [np.full(n, 0.0 if prior is None else checks.number(prior, "prior"))] * count
    priors = _columns(prior, "prior")
    if len(priors[0]) != n or len(priors) not in (1, count):
        shapes = f"{n} entries" if count == 1 else f"shape ({n},) or ({n}, {count})"
        raise ValueError(f"prior must have {shapes}, like x; got shape {np.shape(prior)}")
    return priors * (count // len(priors))


def _weights(weights: Any, rows: int) -> Operator:
    """W. A datum of zero weight is dropped, so that the rules do not count it."""
    if not (hasattr(weights, "matvec") or _is_pair(weights)):
        shape = (
            weights.shape if sp.issparse(weights) else checks.real_array(weights, "weights").shape
        )
        if len(shape) != 2 or min(shape) <= 1:
            w = checks.vector(weights, "weights", rows)
            if w.min() < 0 or not w.any():
                raise ValueError(f"weights must be ≥ 0 and not all 0, but the least is {w.min():g}")
            weights = sp.diags_array(w, format="csr")[np.flatnonzero(w)]
    return _acting_on(weights, "weights", rows, "one for each entry of b")


def _acting_on(value: Any, name: str, columns: int, reason: str) -> Operator:
    rows = np.size(value[0](np.zeros(columns))) if _is_pair(value) else None
    operator = as_operator(value, name, rows=rows)
    if operator.shape[1] != columns:
        raise ValueError(f"{name} must have {columns} columns, {reason}; got {operator.shape}")
    return operator


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(map(callable, value))
