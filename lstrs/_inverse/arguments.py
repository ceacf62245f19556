"""From the user's arguments to models and their data: gaps, complex numbers and bounds."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import Mask, Matrix, Vector
from .._core.box import Box, as_box
from .._core.monitor import Monitor
from .._core.operators import Operator, as_operator, is_operator
from .._core.operators.complex import Field
from .._core.operators.weights import acting_on, as_weights
from .baseline import Baseline
from .constrained.arguments import as_polytope
from .constrained.polytope import Polytope
from .memo import Memo
from .model import LinearModel, gain
from .penalties.differences import GridDifferences


@dataclass(frozen=True)
class ModelArguments:
    """What the user gave that does not depend on b, and what was found out about it since."""

    A: Any
    L: Any = None
    weights: Any = None
    bounds: Any = None
    nonnegative: bool = False
    real: bool = False
    seed: int | None = 0
    workers: int = 1
    penalties: tuple[Any, ...] = ()
    baseline: Any = None
    constraints: Any = None
    memos: dict[Hashable, tuple[bytes, Memo]] = field(default_factory=dict, repr=False)

    def memo(self, numbers: Field, rows: int, gaps: bytes) -> Memo:
        """That of the complete data is kept, and that of the latest pattern of gaps."""
        key = numbers.data, numbers.unknowns, rows, bool(gaps)
        pattern, memo = self.memos.setdefault(key, (gaps, Memo()))
        if pattern != gaps:
            self.memos[key] = gaps, (memo := Memo())
        return memo

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"memos": {}}  # they hold locks and sparse factors


class Block(NamedTuple):
    """Right-hand sides with one model: their places in b, their weighted data and their priors.

    `prior` has a column for each, or one for all. None stands for zero. `start` is a guess at x.
    """

    model: LinearModel
    columns: Any
    B: Matrix
    prior: Matrix | None
    start: Matrix | None = None

    def part(self, first: int, count: int) -> "Block":
        chosen = slice(first, first + count)
        prior, start = _priors_of(self.prior, chosen), _priors_of(self.start, chosen)
        return Block(self.model, self.columns[chosen], self.B[:, chosen], prior, start)

    def unexplained(self) -> Matrix:
        """The residuals of the priors, with the baseline fitted. Do not write to them."""
        B = self.model.baseline.remove(self.B) if self.model.baseline else self.B
        return B if self.prior is None else B - self.model.fit(self.prior)

    def nearest(self) -> Matrix:
        """Feasible points, near the priors."""
        return self.solutions(self.feasible())

    def feasible(self) -> Matrix:
        """Feasible values of x − prior. Under bounds alone they are the least."""
        D = np.zeros((self.model.shape[1], len(self.columns)))
        if self.model.constraints:
            return np.column_stack([self.polytope(j).point for j in range(D.shape[1])])
        return np.clip(D, *self.room()) if self.model.box else D

    def polytope(self, column: int) -> Polytope:
        """The constraints on x − prior."""
        assert self.model.constraints
        prior = _priors_of(self.prior, [column])
        return (
            self.model.constraints if prior is None else self.model.constraints.about(prior[:, 0])
        )

    def face(self, column: int, x: Vector) -> Mask | None:
        """The rows of the constraints that are active at x, or else the unknowns at no bound."""
        if self.model.constraints:
            prior = _priors_of(self.prior, [column])
            return self.polytope(column).active(x if prior is None else x - prior[:, 0])
        return self.model.box.interior(x) if self.model.box else None

    def room(self) -> tuple[Matrix, Matrix]:
        """The bounds on x − prior, for each column."""
        assert self.model.box
        shape, prior = (self.model.shape[1], len(self.columns)), self.prior
        lower, upper = (side[:, None] - (0 if prior is None else prior) for side in self.model.box)
        return np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)

    def solutions(self, D: Matrix) -> Matrix:
        """From x − prior. What lies at a bound does so exactly."""
        X = D if self.prior is None else D + self.prior
        if self.model.box is None:
            return X
        (low, high), (lower, upper) = self.room(), (side[:, None] for side in self.model.box)
        return np.where(low >= D, lower, np.where(high <= D, upper, np.clip(X, lower, upper)))


class RightHandSides:
    """The columns of b as real numbers. `numbers` leads back to complex ones."""

    def __init__(self, given: ModelArguments, b: Any, prior: Any, monitor: Monitor) -> None:
        data, self._masked = _data(b)
        weights, (rows, self.count) = _unmasked(given.weights)[0], data.shape
        if weights is not None and not is_operator(weights):
            is_row = np.shape(checks.native(weights, "weights")) == (1, rows)
            weights = checks.vector(weights, "weights") if is_row else weights
        real = bool(
            given.real or given.bounds is not None or given.nonnegative or given.constraints
        )
        others = given.L, prior, weights, given.baseline, *given.penalties
        self.numbers = numbers = Field(given.A, data, rows=rows, real=real, others=others)
        self._given, self._channels = given, 1 + numbers.data
        rows *= self._channels
        self._plain = as_operator(numbers.A, "A", rows=rows, monitor=monitor, workers=given.workers)
        self.unknowns = n = self._plain.shape[1]
        self._W = as_weights(numbers.lift_weights(weights), rows)
        L = numbers.lift_on_unknowns(given.L, "L")
        self._differences = L if isinstance(L, GridDifferences) else None
        self._L = None if L is None else acting_on(L, "L", n, "as A has")
        self._penalties = _penalties(given.penalties, numbers, n)
        self._extra = _baseline(given.baseline, numbers, len(data))
        self.box = as_box(given.bounds, n, given.nonnegative)
        self._constraints = None
        if given.constraints is not None:
            find = partial(as_polytope, given.constraints, self.box, n)
            self._constraints = given.memo(numbers, rows, b"").get("constraints", find)
        if self._constraints and not self.box:
            self.box = Box(np.full(n, -np.inf), np.full(n, np.inf))
        self._B = numbers.lift_data(self._finite(data)).reshape(-1, self.count)
        self._prior = _priors(prior, numbers, n, self.count)

    def background(self, value: Any) -> Matrix:
        """What is known to be added to Ax, as real columns like those of b."""
        rows, numbers = len(self._B) // self._channels, self.numbers
        array = checks.numeric_array(0.0 if value is None else value, "background")
        checks.require_finite(np.atleast_1d(array), "background")
        if checks.is_complex(array) and not numbers.data:
            raise TypeError("background is complex, but b is real")
        columns = _as_columns(array, "background") if array.ndim else np.full((rows, 1), array)
        if len(columns) != rows or columns.shape[1] not in (1, self.count):
            raise ValueError(
                f"background must be a number, or have {rows} entries or the shape of b; got "
                f"shape {array.shape}"
            )
        lifted = numbers.lift_data(columns, "background").reshape(len(self._B), -1)
        return np.broadcast_to(lifted, self._B.shape)

    def subtract(self, background: Matrix) -> None:
        self._B = self._B - background

    def _finite(self, data: Any) -> Any:
        """The data, with zeros for those that are missing and have no weight."""
        if (finite := np.isfinite(data)).all():
            return data
        absent, W = ~finite, self._W
        if W is not None and W.matrix is not None:
            absent &= (abs(W.matrix).sum(axis=0)[:: self._channels] > 0)[:, None]
        for row, column in np.argwhere(absent)[:1]:
            place = f"{row}, {column}" if self.count > 1 else row
            raise ValueError(
                f"b must be finite, but b[{place}] is {data[row, column]}. If that datum is "
                "missing, give it a weight of zero, or pass numpy.ma.masked_invalid(b)"
            )
        return np.where(finite, data, 0)

    def blocks(self) -> Iterator[Block]:
        """One for each pattern of gaps. They come one by one, as each holds its factors."""
        if self._masked is None:
            yield self._block(b"", self._W, slice(None))
            return
        patterns: dict[bytes, list[int]] = {}
        for j, gaps in enumerate(self._masked.T):
            patterns.setdefault(np.packbits(gaps).tobytes() * bool(gaps.any()), []).append(j)
        for pattern, columns in patterns.items():
            gaps = np.repeat(self._masked[:, columns[0]], self._channels)
            yield self._block(pattern, _without(self._W, gaps), columns)

    def _block(self, gaps: bytes, W: Operator | None, columns: Any) -> Block:
        model = LinearModel(
            given=self.numbers.A,
            plain=self._plain,
            W=W,
            penalty=self._L,
            differences=self._differences,
            box=self.box,
            channels=self._channels,
            seed=self._given.seed,
            memo=self._given.memo(self.numbers, len(self._B), gaps),
            penalties=self._penalties,
            extra=self._extra,
            constraints=self._constraints,
        )
        if self._extra is not None:
            _require_room(model.weigh(self._extra))
        if not model.L_norm:
            raise ValueError("L is zero, so it penalises nothing; leave it out for the identity")
        B, prior = model.weigh(self._B[:, columns]), _priors_of(self._prior, columns)
        return Block(model, np.arange(self.count)[columns], B, prior)


def _unmasked(value: Any) -> tuple[Any, Any]:
    """The value with zeros for its masked entries, and its mask if it has one."""
    plain = checks.unlabelled(value)
    if checks.is_lazy(plain) and not (is_operator(plain) and plain.shape[0] == plain.shape[1]):
        value = plain = plain.compute()
    if np.ma.isMaskedArray(plain):
        return plain.filled(0), np.ma.getmaskarray(plain)
    return value, None


def _data(b: Any) -> tuple[Any, Any]:
    """The columns of b, or the one that a row or a vector is; and which entries are masked."""
    value, mask = _unmasked(b.compute() if checks.is_lazy(b) else b)
    array = _as_columns(checks.numeric_array(value, "b"), "b")
    if mask is None:
        return array, None
    if (mask := mask.reshape(array.shape)).all(axis=0).any():
        raise ValueError("b has a column in which every entry is masked")
    return array, mask


def _as_columns(array: Any, name: str) -> Any:
    if not array.size:
        raise ValueError(f"{name} is empty")
    if array.size == max(array.shape, default=1):
        return array.reshape(-1, 1)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a vector or a matrix of columns, got shape {array.shape}")
    return array


def _without(W: Operator | None, gaps: Any) -> Operator | None:
    """The weights, less the rows of the masked data."""
    if not gaps.any():
        return W
    if W is None:
        return as_weights(~gaps, len(gaps))
    matrix = None if W.matrix is None else sp.csr_array(W.matrix)
    touched = None if matrix is None else abs(matrix) @ gaps > 0
    if matrix is None or touched is None or (abs(matrix) @ ~gaps)[touched].any():
        raise ValueError(
            "b has masked entries, which weights mixes with the others; remove those data from A "
            "and b, and give the weights for the rest"
        )
    return as_operator(0 * matrix if touched.all() else matrix[np.flatnonzero(~touched)], "weights")


def _penalties(values: Any, numbers: Field, n: int) -> tuple[Operator, ...]:
    penalties = []
    for j, value in enumerate(values):
        name = f"penalties[{j}]"
        if value is None:
            raise TypeError(f"{name} is None; for the identity write scipy.sparse.eye_array(n)")
        penalties.append(acting_on(numbers.lift_on_unknowns(value, name), name, n, "as A has"))
        if not gain(penalties[-1], checks.generator(0)):
            raise ValueError(f"{name} is zero, so it penalises nothing; leave it out")
    return tuple(penalties)


def _baseline(value: Any, numbers: Field, rows: int) -> Matrix | None:
    """Its coefficients are complex if x is."""
    if value is None:
        return None
    value = checks.native(value, "baseline")
    array = checks.numeric_array(value.toarray() if sp.issparse(value) else value, "baseline")
    if array.ndim not in (1, 2) or len(array) != rows or not array.size:
        raise ValueError(
            f"baseline must be a vector or columns of {rows} entries, like b; got shape "
            f"{array.shape}. For an offset, pass np.ones({rows})"
        )
    checks.require_finite(array, "baseline")
    if checks.is_complex(array) and not numbers.data:
        raise TypeError("baseline is complex, but b and x are real")
    columns = array.reshape(rows, -1)
    if numbers.unknowns:
        columns = np.kron(columns, [1, 1j])
    return np.array(numbers.lift_data(columns, "baseline")).reshape(-1, columns.shape[1])


def _require_room(weighted: Matrix) -> None:
    (rows, count), rank = weighted.shape, Baseline(weighted).rank
    if not count == rank < rows:
        raise ValueError(
            f"the {count} columns of baseline must be independent, and fewer than the data that "
            f"count; they have rank {rank} on {rows} data"
        )


def _priors(value: Any, numbers: Field, n: int, count: int) -> Matrix | None:
    if value is None:
        return None
    prior, size = checks.numeric_array(value, "prior"), n // (1 + numbers.unknowns)
    checks.require_finite(np.atleast_1d(prior), "prior")
    columns = _as_columns(prior, "prior") if prior.ndim else np.full((size, 1), prior)
    if len(columns) != size or columns.shape[1] not in (1, count):
        shapes = f"{size} entries" if count == 1 else f"shape ({size},) or ({size}, {count})"
        raise ValueError(f"prior must have {shapes}, like x; got shape {prior.shape}")
    columns = numbers.lift_unknowns(columns, "prior").reshape(n, -1)
    return columns if columns.any() else None


def _priors_of(prior: Matrix | None, columns: Any) -> Matrix | None:
    return prior if prior is None or prior.shape[1] == 1 else prior[:, columns]
