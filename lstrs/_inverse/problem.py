"""The problem min ‖W(Ax − b)‖² + μ‖L(x − prior)‖² within bounds, with W folded into A and b."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import Matrix, Vector, norm
from .._core.box import Box
from .._core.decomposition import COPIES
from .._core.monitor import Interrupted, Monitor
from .._core.norms import column_norms
from .._core.operators import Operator
from .._core.operators.adjoint import watched
from .._core.operators.convolution import Kernel
from .._core.operators.structured import Kronecker
from .._core.result import Status
from .penalties.differences import GridDifferences

_RANGE = 1e153
_PROBES = 6  # for the norms of an operator's columns, to within a factor of two or three
_UNEVEN = 30.0  # the ratio of a column's norm to the median that calls for scaling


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
    """What right-hand sides with the same weights share. `A` is weighted.

    `given` is the user's A, of which `plain` is the counted form. `L` is None for the identity,
    and `L_norm` estimates its norm. The data hold `channels` interleaved series. `differences` is L
    itself, if that is our own operator.
    """

    box: Box

    def __init__(
        self,
        given: Any,
        plain: Operator,
        W: Operator | None,
        L: Operator | None,
        box: Box | None,
        options: Resources,
        channels: int,
        differences: GridDifferences | None = None,
    ) -> None:
        self.monitor, self.channels, self.differences = options.monitor, channels, differences
        self._rng = checks.generator(options.seed)
        self.A, self._plain, self.W, self.L, self.literal = plain, plain, W, L, plain.literal
        self.bounded = box is not None
        if box is not None:
            self.box = box
        self.kronecker = given if isinstance(given, Kronecker) and W is None else None
        kernel = getattr(given, "kernel", None)
        self.kernel: Any = kernel if isinstance(kernel, Kernel) else None
        if W is not None:
            self.A = Operator(
                "A",
                (W.shape[0], plain.shape[1]),
                lambda v: W.apply(plain.apply(v)),
                lambda u: plain.apply_transpose(W.apply_transpose(u)),
            )
        # Only a transpose that the user wrote can be wrong.
        ours = plain.matrix is not None or self.kernel is not None or isinstance(given, Kronecker)
        probes = self._rng.spawn(1)[0]
        if not ours or (W and W.matrix is None):
            self.A = watched(self.A, self.monitor, probes)
        if L is not None and L.matrix is None and differences is None:
            self.L = watched(L, self.monitor, probes)
        self.L_norm = (
            differences.gain if differences else gain(self.L, self._rng) if self.L else 1.0
        )
        if not self.L_norm:
            raise ValueError("L is zero, so it penalises nothing; leave it out for the identity")

    def penalised(self, x: Vector) -> Vector:
        return x.copy() if self.L is None else self.L.apply(x)

    def seminorm(self, x: Vector) -> float:
        """‖Lx‖."""
        return self.differences.length(x) if self.differences else norm(self.penalised(x))

    def stiffness(self, x: Vector) -> Vector:
        """LᵀLx."""
        if self.differences:
            return self.differences.stiffness(x)
        return x.copy() if self.L is None else self.L.apply_transpose(self.L.apply(x))

    @cached_property
    def matrix(self) -> Any:
        """The weighted A, if it and W are explicit."""
        A, W = self._plain.matrix, self.W
        return A if A is None or W is None else None if W.matrix is None else W.matrix @ A

    @property
    def explicit(self) -> bool:
        return self._plain.matrix is not None

    def dense(self) -> Matrix:
        """The weighted A as an array."""
        A, W = self._plain.dense("method='svd'", "use method='krylov'", COPIES), self.W
        if W is None or W.matrix is not None:
            return A if W is None else W.matrix @ A
        return np.column_stack([W.apply(a.copy()) for a in A.T])

    @cached_property
    def reduced(self) -> tuple[Matrix, Matrix | None, Matrix, Matrix]:
        """R, Q, an L and A as arrays. A = QR if that is much the shorter; otherwise Q is None."""
        A, n = self.dense(), self.A.shape[1]
        Q, R = np.linalg.qr(A) if len(A) > 2 * n else (None, A)
        L = np.eye(n) if self.L is None else self.L.dense("an exact solve", "take a smaller L")
        return R, Q, np.linalg.qr(L).R if len(L) > 2 * n else L, A

    @cached_property
    def gain(self) -> float:
        """‖A‖, roughly."""
        return gain(self.A, self._rng)

    @cached_property
    def scale(self) -> float:
        """‖A‖²/‖L‖², roughly. Under bounds, a few huge columns do not count."""
        size = self.gain
        if self.bounded and self.uneven:
            size = min(size, math.sqrt(self.A.shape[1]) * self._typical_column)
        return squared(size / self.L_norm) or 1.0

    def curvature(self, mu: float, before: float, seen: float) -> float:
        """A guess at the least eigenvalue of AᵀA + μLᵀL, from the least seen at another μ.

        It starts at the most that a singular A or L allows.
        """
        ratio = mu / before if mu and 0 < before < math.inf else 1.0
        return min(min(mu or math.inf, self.scale) * self.L_norm**2, seen * min(ratio, ratio**0.5))

    @cached_property
    def _columns(self) -> tuple[Vector, Vector]:
        A = self.reduced[0] if "reduced" in vars(self) else self.matrix
        L, n = self.L, self.A.shape[1]
        of_L = np.ones(n) if L is None else _column_norms(L, L.matrix, self._rng)
        return _column_norms(self.A, A, self._rng), of_L

    @cached_property
    def _typical_column(self) -> float:
        seen = self._columns[0][self._columns[0] > 0]
        return float(np.median(seen)) if len(seen) else 1.0

    @property
    def uneven(self) -> bool:
        return bool(self._columns[0].max() > _UNEVEN * self._typical_column)

    def column_sizes(self, mu: float) -> Vector:
        """The norms of the columns of [A; √μ·L], none of them zero."""
        sizes = np.hypot(self._columns[0], math.sqrt(mu) * self._columns[1])
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    @cached_property
    def _diagonal(self) -> Vector | None:
        """That of WᵀW, if W only weighs and drops data."""
        W = None if self.W is None else self.W.matrix
        if not sp.issparse(W) or W is None or np.diff(W.indptr).max() > 1:
            return None
        return np.asarray(np.bincount(W.indices, W.data**2, W.shape[1]), float)

    @property
    def uniform(self) -> bool:
        """Whether all data have one weight, in their own order."""
        if self.W is None or self._diagonal is None:
            return self.W is None
        W = self.W.matrix
        return (
            W.shape[0] == W.shape[1]
            and not (W - W.data.max(initial=0) * sp.eye_array(W.shape[0])).nnz
        )

    @property
    def typical_weight(self) -> float:
        """Their root mean square, or NaN if W is no diagonal."""
        if self.W is None:
            return 1.0
        return math.nan if self._diagonal is None else math.sqrt(self._diagonal.mean())


class Column(NamedTuple):
    """One right-hand side, weighted."""

    problem: InverseProblem
    b: Vector
    prior: Vector

    def start(self) -> Vector:
        """The residual of the prior. Do not write to it."""
        return self.b - self.problem.A.apply(self.prior) if self.prior.any() else self.b

    def nearest(self) -> Vector:
        """The feasible point nearest to the prior."""
        return np.clip(self.prior, *self.problem.box) if self.problem.bounded else self.prior.copy()


def gain(A: Operator, rng: np.random.Generator) -> float:
    """A rough estimate of ‖A‖ from below, at two products."""
    u = A.apply(rng.standard_normal(A.shape[1]))
    return norm(A.apply_transpose(u / norm(u))) if u.any() else 0.0


def _column_norms(A: Operator, matrix: Any, rng: np.random.Generator) -> Vector:
    if matrix is not None:
        return column_norms(matrix)
    probes = (A.apply_transpose(rng.standard_normal(A.shape[0])) for _ in range(_PROBES))
    return reduce(np.hypot, probes) / math.sqrt(_PROBES)


def squared(size: float) -> float:
    """The square of a norm, in whose units the objective or the multiplier must be stated."""
    if size and not 1 / _RANGE < size < _RANGE:
        raise Interrupted(Status.OUT_OF_RANGE)
    return size * size
