"""The model of min ‖W(Ax − b)‖² + μ‖L(x − prior)‖² within bounds: all that is not data.

Below the front door W is folded into A and b, and K(μ) = AᵀA + μLᵀL. Capitals such as B and X
are blocks, with a column for each right-hand side.
"""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import EPS, Mask, Matrix, Vector, norm, scatter
from .._core.box import Box
from .._core.monitor import Interrupted, Monitor
from .._core.norms import column_norms
from .._core.operators import Operator, Product
from .._core.operators.adjoint import watched
from .._core.operators.convolution import Kernel
from .._core.operators.lazy import is_lazy_matrix, lazy_adjoint, lazy_product
from .._core.operators.structured import Kronecker
from .._core.result import Status
from .baseline import Baseline
from .constrained.polytope import Polytope
from .memo import Memo, kept, kept_with_penalty
from .penalties.differences import GridDifferences
from .penalties.several import stack

_RANGE = 1e153  # of a norm whose square can be represented
_FEW = 4  # columns, for which a sparse product of the block is slower than one for each
_PROBES = 6  # for the norms of an operator's columns, to within a factor of two or three
_UNEVEN = 30.0  # the ratio of a column's norm to the median that calls for scaling


@dataclass(frozen=True, eq=False)
class LinearModel:
    """`given` is the user's A, of which `plain` is the counted form. None stands for an identity.

    The data hold `channels` interleaved series. `differences` is L, if that is our own operator.
    A model whose weights change from round to round shares what it can through `unweighted`,
    and one whose `penalty` stacks several `penalties` through `unpenalised`. `extra` holds the
    columns of a baseline. `constraints` includes the bounds, and then there is always a `box`.
    """

    given: Any
    plain: Operator
    W: Operator | None
    penalty: Operator | None
    differences: GridDifferences | None
    box: Box | None
    channels: int
    seed: int | None
    memo: Memo
    unweighted: "LinearModel | None" = None
    penalties: tuple[Operator, ...] = ()
    unpenalised: "LinearModel | None" = None
    extra: Matrix | None = None
    constraints: Polytope | None = None

    @property
    def monitor(self) -> Monitor:
        return self.plain.monitor

    @cached_property
    def shape(self) -> tuple[int, int]:
        return (self.W or self.plain).shape[0], self.plain.shape[1]

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that no answer depends on what was found before."""
        return checks.generator(self.seed, zlib.crc32(purpose.encode()))

    # Related models

    @property
    def source(self) -> "LinearModel":
        """The one that keeps what is known of A."""
        return self.unpenalised or self

    @property
    def bare(self) -> "LinearModel":
        """Without the baseline."""
        return self if self.extra is None else self._bare

    @cached_property
    def _bare(self) -> "LinearModel":
        source = self.unpenalised and self.unpenalised.bare
        return replace(self, extra=None, memo=self.memo.get("bare", Memo), unpenalised=source)

    def unconstrained(self) -> "LinearModel":
        if not self.box:
            return self
        memo = self.memo if self.extra is None else self.memo.get("unconstrained", Memo)
        source = self.unpenalised and self.unpenalised.unconstrained()
        return replace(self, box=None, constraints=None, memo=memo, unpenalised=source)

    def with_multipliers(self, multipliers: Vector) -> "LinearModel":
        """One for each of the `penalties`. Its own μ then scales them all."""
        memo = self.memo.latest("multipliers", multipliers.tobytes())
        L = memo.get("stack", lambda: stack(self.penalties, multipliers))
        return replace(self, penalty=L, memo=memo, unweighted=None, unpenalised=self)

    # Structure

    @cached_property
    def baseline(self) -> Baseline | None:
        if (extra := self.extra) is None:
            return None
        if self.unpenalised:
            return self.unpenalised.baseline

        def find() -> Baseline:
            lines = trends(self.bare)
            fixed = self.constraints and self.constraints.equal.any()  # as a total fixes the level
            free = None if fixed or not lines.size else self.bare.fit(lines)
            return Baseline(self.weigh(extra), free, bounded=bool(self.box))

        try:
            return self.memo.get("baseline", find)
        except Interrupted:  # the budget is spent, and only a misfit is wanted
            return Baseline(self.weigh(extra))

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that the baseline takes."""
        return self.baseline.rank if self.baseline else 0

    @property
    def kronecker(self) -> Kronecker | None:
        return self.given if isinstance(self.given, Kronecker) else None

    @property
    def kernel(self) -> Kernel | None:
        kernel = getattr(self.given, "kernel", None)
        return kernel if isinstance(kernel, Kernel) else None

    @property
    def lazy(self) -> Any:
        """A as a Dask array, if it is one."""
        lazy = self.extra is None and is_lazy_matrix(self.given)
        return checks.unlabelled(self.given) if lazy else None

    @property
    def explicit(self) -> bool:
        return self.plain.matrix is not None

    @cached_property
    def matrix(self) -> Any:
        """The weighted A, if it and W are explicit."""
        A, W = self.plain.matrix, self.W
        if self.extra is not None:
            return None
        if A is None or W is None:
            return A
        return None if W.matrix is None else self.source.memo.get("WA", lambda: W.matrix @ A)

    @cached_property
    def weights(self) -> Vector | None:
        """That of each datum, if W only weighs and drops data."""
        W = None if self.W is None else self.W.matrix
        if W is None or not sp.issparse(W) or np.diff(W.indptr).max() > 1:
            return None
        return np.sqrt(np.bincount(W.indices, W.data**2, W.shape[1]))

    @cached_property
    def common_weight(self) -> float | None:
        """The weight of all data, if they have one and stay in their order."""
        if self.extra is not None:
            return None
        if self.W is None:
            return 1.0
        if self.weights is None or self.W.shape[0] != self.W.shape[1]:
            return None
        diagonal = self.W.matrix.diagonal()
        return float(diagonal[0]) if (diagonal == self.weights.max()).all() else None

    # Products

    @cached_property
    def A(self) -> Operator:
        """Weighted, and clear of the baseline. A transpose that the user wrote is under test."""
        if baseline := self.baseline:
            bare = self.bare.A
            return Operator(
                "A",
                self.shape,
                lambda v: baseline.remove(bare.apply(v)),
                lambda u: bare.apply_transpose(baseline.remove(u)),
            )
        A, plain, W = self.plain, self.plain, self.W
        if W is not None:
            A = Operator(
                "A",
                self.shape,
                lambda v: W.apply(plain.apply(v)),
                lambda u: plain.apply_transpose(W.apply_transpose(u)),
            )
        ours = self.explicit or self.kernel or self.kronecker or self.lazy is not None
        if ours and (W is None or W.matrix is not None):
            return A
        return watched(A, self.monitor, self.rng("adjoint"))

    @cached_property
    def L(self) -> Operator | None:
        L = self.penalty
        if L is None or L.matrix is not None or self.differences:
            return L
        return watched(L, self.monitor, self.rng("adjoint of L"))

    def fit(self, X: Matrix) -> Matrix:
        """AX, from the user's own matrix where there is one."""
        if self.baseline:
            return self.baseline.remove(self.bare.fit(X))
        if not self._blockwise:
            return by_columns(self.A.apply, X)
        self.monitor.spend(X.shape[1])
        if self.explicit:
            return self.weigh(self.plain.matrix @ X)
        return self.weigh(self._finite(lazy_product(self.lazy, "A", X)))

    def back(self, R: Matrix) -> Matrix:
        """AᵀR, likewise."""
        if self.baseline:
            return self.bare.back(self.baseline.remove(R))
        if not self._blockwise:
            return by_columns(self.A.apply_transpose, R)
        self.monitor.spend(R.shape[1])
        R = R if self.W is None else self.W.matrix.T @ R
        if self.explicit:
            return self.plain.matrix.T @ R
        return self._finite(lazy_adjoint(self.lazy.T, "A", R))

    @cached_property
    def _blockwise(self) -> bool:
        stored = self.explicit or self.lazy is not None
        return stored and (self.W is None or self.W.matrix is not None)

    @staticmethod
    def _finite(product: Matrix) -> Matrix:
        if not np.isfinite(product).all():
            raise checks.NotFinite("the product with A returned NaN or infinity")
        return product

    def weigh(self, B: Matrix) -> Matrix:
        """WB, which may be B itself."""
        return B if self.W is None else _times(self.W, B)

    def penalise(self, X: Matrix) -> Matrix:
        """LX, which may be X itself."""
        return X if self.L is None else _times(self.L, X)

    def spread(self, Y: Matrix) -> Matrix:
        """LᵀY, which may be Y itself."""
        if (L := self.L) is None:
            return Y
        return by_columns(L.apply_transpose, Y) if L.matrix is None else L.matrix.T @ Y

    def seminorms(self, X: Matrix) -> Vector:
        """‖Lx‖ for each column."""
        if self.differences:
            return np.array([self.differences.length(x) for x in X.T])
        return column_norms(self.penalise(X))

    def stiffness(self, X: Any) -> Any:
        """LᵀLX, for a vector or a block."""
        L = self.L
        if L is None:
            return X.copy()
        if X.ndim == 1:
            return (
                self.differences.stiffness(X) if self.differences else L.apply_transpose(L.apply(X))
            )
        if L.matrix is None:
            return by_columns(self.stiffness, X)
        return L.matrix.T @ (L.matrix @ X)

    # Sizes

    @cached_property
    def gain(self) -> float:
        """‖A‖, roughly."""
        return self.memo.get("gain", lambda: gain(self.A, self.rng("gain")))

    @cached_property
    def L_norm(self) -> float:
        """‖L‖, roughly."""
        if self.differences:
            return self.differences.gain
        if self.L is None:
            return 1.0
        memo = (self.unweighted or self).memo
        return memo.get("L_norm", partial(gain, self.L, self.rng("gain of L")))

    @cached_property
    def scale(self) -> float:
        """‖A‖²/‖L‖², roughly. Under bounds, a few huge columns do not count."""
        size = self.gain
        if self.box and self.uneven:
            size = min(size, math.sqrt(self.shape[1]) * typical(column_sizes(self)[0]))
        return squared(size / self.L_norm) or 1.0

    @property
    def uneven(self) -> bool:
        sizes = column_sizes(self)[0]
        return bool(sizes.max() > _UNEVEN * typical(sizes))

    def units(self, mu: Vector) -> Matrix:
        """The norms of the columns of [A; √μ·L] for each μ, none of them zero."""
        of_A, of_L = column_sizes(self)
        sizes = np.hypot(of_A[:, None], of_L[:, None] * np.sqrt(mu))
        return np.where(sizes > 0, sizes, sizes.max(axis=0) + ~sizes.any(axis=0))

    def curvature(self, mu: float, before: float, seen: float) -> float:
        """A guess at the least eigenvalue of K(μ), from the least that was seen at another μ.

        It starts at the most that a singular A or L allows.
        """
        ratio = mu / before if mu and 0 < before < math.inf else 1.0
        most = min(mu or math.inf, self.scale) * self.L_norm**2
        return min(most, seen * min(ratio, ratio**0.5))


@kept
def column_sizes(model: LinearModel) -> tuple[Vector, Vector]:
    """The norms of the columns of A and of L; for an operator, estimates."""
    if model.extra is not None:
        return column_sizes(model.bare)
    L, known, rng = model.L, model.source.memo.found.get("entries"), model.rng("columns")
    of_A = norms_of_columns(model.A, model.matrix if known is None else known, rng)
    return of_A, np.ones(model.shape[1]) if L is None else norms_of_columns(L, L.matrix, rng)


@kept
def measured(model: LinearModel) -> Mask | slice:
    """The unknowns that some datum depends on. In a long gap, L extrapolates x wildly."""
    if model.extra is not None:
        return measured(model.bare)
    if model.L is None:
        return slice(None)
    A, u = model.source.memo.found.get("entries", model.matrix), scatter(model.shape[0])
    if A is None and model.W is None and model.kernel:
        return slice(None)
    seen = (model.A.apply_transpose(u) if A is None else u[: A.shape[0]] @ A) != 0
    return slice(None) if seen.all() else seen


@kept_with_penalty
def trends(model: LinearModel) -> Matrix:
    """The levels and slopes that L leaves free, as columns: its null space, or a part of that."""
    n, parts = model.shape[1], model.channels
    if model.L is None and model.penalties:
        return trends(model.with_multipliers(np.ones(len(model.penalties))))
    if model.L is None:
        return np.zeros((n, 0))
    lines = [np.ones(n), np.linspace(-1, 1, n)][:n]
    if parts > 1:  # x may be complex
        lines += [line * (np.arange(n) % parts) for line in lines]
    X = np.array(lines).T
    return X[:, is_null(model, X)]


def is_null(model: LinearModel, X: Matrix) -> Mask:
    """The columns on which L is zero, to rounding."""
    return model.seminorms(X) < 4 * EPS * model.L_norm * column_norms(X)


def by_columns(product: Product, X: Matrix) -> Matrix:
    first = product(np.ascontiguousarray(X[:, 0]))
    if X.shape[1] == 1:
        return first[:, None]
    return np.array([first, *(product(np.ascontiguousarray(x)) for x in X.T[1:])]).T


def _times(A: Operator, X: Matrix) -> Matrix:
    if A.matrix is None or (sp.issparse(A.matrix) and X.shape[1] < _FEW and X.flags.f_contiguous):
        return by_columns(A.apply, X)
    return A.matrix @ X


def gain(A: Operator, rng: np.random.Generator) -> float:
    """A rough estimate of ‖A‖ from below, at two products."""
    u = A.apply(rng.standard_normal(A.shape[1]))
    return norm(A.apply_transpose(u / norm(u))) if u.any() else 0.0


def typical(sizes: Vector) -> float:
    """The median of those that are not zero."""
    sizes = sizes[sizes > 0]
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 1.0


def norms_of_columns(A: Operator, matrix: Any, rng: np.random.Generator) -> Vector:
    if matrix is not None:
        return column_norms(matrix)
    probes = (A.apply_transpose(rng.standard_normal(A.shape[0])) for _ in range(_PROBES))
    return reduce(np.hypot, probes) / math.sqrt(_PROBES)


def squared(size: float) -> float:
    """The square of a norm, in whose units the objective or the multiplier must be stated."""
    if size and not 1 / _RANGE < size < _RANGE:
        raise Interrupted(Status.OUT_OF_RANGE)
    return size * size
