"""The problem min ‖W(Ax − b)‖² + μ‖L(x − prior)‖², checked, and with W folded into A and b."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.blas import Matrix, Vector, norm
from .._core.decomposition import COPIES
from .._core.monitor import Interrupted, Monitor
from .._core.operators import Operator, as_operator, is_operator
from .._core.operators.adjoint import watched
from .._core.operators.structured import Kronecker
from .._core.operators.weights import acting_on, as_weights
from .._core.result import Status

_RANGE = 1e153


@dataclass(frozen=True)
class Resources:
    """What every method is told. The monitor holds `rtol` and the limits.

    The search for a radius or a noise norm gives up once ‖r‖·‖Lx‖ has grown by `futile_growth`
    beyond the L-curve's corner.
    """

    monitor: Monitor
    max_vectors: int | None
    seed: int | None
    eigensolver: Any = "subspace"
    futile_growth: float = math.inf


class InverseProblem:
    """`A` and `data` are weighted. `L` is None for the identity; `L_norm` estimates its norm."""

    def __init__(
        self, A: Any, b: Any, L: Any, prior: Any, weights: Any, options: Resources, workers: int
    ) -> None:
        self.data, self.monitor = _columns(b, "b"), options.monitor
        rows, rng = len(self.data[0]), checks.generator(options.seed)
        self.A = self._plain = as_operator(
            A, "A", rows=rows, monitor=options.monitor, workers=workers
        )
        n = self.A.shape[1]
        self.kronecker = A if isinstance(A, Kronecker) and weights is None else None
        self.explicit = self.A.matrix is not None
        if not is_operator(weights) and np.shape(weights) == (1, rows):  # a row, like b
            weights = checks.vector(weights, "weights")
        self._W = W = as_weights(weights, rows)
        if W is not None:
            plain = self._plain
            self.A = Operator(
                "A",
                (W.shape[0], n),
                lambda v: W.apply(plain.apply(v)),
                lambda u: plain.apply_transpose(W.apply_transpose(u)),
            )
            self.data = [W.apply(column) for column in self.data]
        self.L = None if L is None else acting_on(L, "L", n, "as A has")
        # Only a transpose that the user wrote can be wrong.
        probes = rng.spawn(1)[0]
        if not (self.explicit or isinstance(A, Kronecker)) or (W and W.matrix is None):
            self.A = watched(self.A, options.monitor, probes)
        if self.L is not None and self.L.matrix is None:
            self.L = watched(self.L, options.monitor, probes)
        self.literal = self._plain.literal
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


def squared(size: float) -> float:
    """The square of a norm, in whose units the objective or the multiplier must be stated."""
    if size and not 1 / _RANGE < size < _RANGE:
        raise Interrupted(Status.OUT_OF_RANGE)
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
