"""What a noise model offers to the outer loop, for one right-hand side."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import hadamard

from ..._core.blas import Matrix, Vector, norm
from ..._core.operators import as_operator
from ..._core.result import Status
from ..arguments import Block
from ..goal import Goal, Task
from ..memo import Memo
from ..model import LinearModel
from ..plan import fast_form
from ..systems.diagonal import StructuredForm

ROUGH = 1e-2
"""The error in x that will do for a round whose weights are still far off."""


class Round(NamedTuple):
    """A problem to solve, with μ chosen anew or held. With a `goal` of its own it is an aside."""

    block: Block
    rtol: float
    chooses: bool = False
    goal: Goal | None = None
    multiplier: float | None = None  # to be held from now on
    least_misfit: float = 0.0  # of any use


class Solution(NamedTuple):
    """Below x, each column of X goes on with the coefficients of any baseline."""

    X: Matrix
    multiplier: float
    model: LinearModel  # with the penalty that the multiplier scales
    direct: bool
    x_norm: float  # ‖L(x − prior)‖ of the first column
    spare: float  # tr(I − F) over the number of data if a rule has found it, or else NaN


Rounds = Generator[Round | None, Solution, None]
"""None asks for the verdict. If that refuses x, the rounds go on."""

T = TypeVar("T")
Asking: TypeAlias = Generator[Round, Solution, T]
"""Some rounds, and what they have found."""


class NoiseModel(ABC):
    """`x` is the best so far, as in `Solution`. `b` and `weights` leave out the gaps."""

    name: str

    refused: tuple[str, ...] = ()
    """The goals that mean nothing under it."""

    least_level = 0.0
    """Of the weighted noise, for the error bars."""

    most_rounds: float = 100

    catches: tuple[type[BaseException], ...] = ()
    """What ends the loop with the best x so far."""

    def __init__(self, block: Block, background: Vector, task: Task) -> None:
        model, goal, self.goal, self._task = block.model, task.goal, task.goal, task
        if goal.kind in self.refused:
            raise ValueError(
                f"noise={self.name!r} cannot be combined with {goal.kind}; give a multiplier, or "
                "let a rule choose it"
            )
        if model.W is not None and model.weights is None:
            raise ValueError(f"noise={self.name!r} needs weights that are a vector, not a matrix")
        weights = np.ones(len(background)) if model.weights is None else model.weights
        self.rows, self.length = np.flatnonzero(weights), len(weights)
        if not len(self.rows):
            raise ValueError(f"noise={self.name!r} needs data, but every weight is zero")
        self.weights = weights[self.rows]
        data = block.B if model.W is None else model.W.matrix.T @ block.B
        self.b = data[self.rows, 0] / self.weights / self.weights
        self.rtol, self.x = model.monitor.rtol, first_point(block)
        self._pose(block, background)

    def _pose(self, block: Block, background: Vector) -> None:
        model, self.block, self.background = block.model, block, background[self.rows]
        bare = model.W is None and model.extra is None
        memo = model.memo if bare else model.memo.get("unweighted", Memo)
        self.plain = replace(model, W=None, extra=None, memo=memo)
        self.start = block.start  # the latest solution, from which the next may begin

    def move(self, block: Block, background: Vector, x: Vector, image: Vector) -> None:
        """To another A and background for the same data, and to an x for which Ax is `image`."""
        self._pose(block, background)
        self.x = x

    @abstractmethod
    def rounds(self) -> Rounds: ...

    def resumed(self) -> Rounds:
        """After a move, with all that `rounds` has estimated of the noise held."""
        self.x = (yield Round(self.stated(), self.rtol, chooses=True)).X[:, 0]

    def loss(self, image: Vector, coefficients: Vector) -> float:
        """The stated objective's first term, if Ax were `image`."""
        size = norm(residual(self.stated(), image))
        return size * size  # a power would raise an error where this overflows

    @abstractmethod
    def stated(self) -> Block:
        """A problem whose gradient at x is that of the stated objective. It takes no products."""

    def misfits(self, measured: float) -> tuple[float, float]:
        """For the result and for the error bars, given that of the `stated` problem."""
        return measured, measured

    def findings(self) -> dict[str, Any]:
        """Fields of the result."""
        return {}

    def doubts(self) -> list[str]:
        return []

    def ending(self, status: Status) -> Status:
        """What the user is told of a run that ended so."""
        return status

    def keep(self, x: Vector) -> None:
        """Consider the point of a round that was cut short."""
        self.x = x

    def clipped(self, x: Vector) -> Vector:
        n, box = self.block.model.shape[1], self.block.model.box
        return np.append(np.clip(x[:n], *box), x[n:]) if box else x

    def fitted(self, x: Vector) -> Vector:
        return self.images(x[:, None])[:, 0] + self.background

    def images(self, X: Matrix) -> Matrix:
        """Ax and the baseline, without weights."""
        n, extra = self.plain.shape[1], self.block.model.extra
        images = self.plain.fit(X[:n])
        return (images if extra is None else images + extra @ X[n:])[self.rows]

    def without_bounds(self, block: Block, rtol: float, goal: Goal) -> Asking[Solution]:
        """An aside. Its x is kept, in case the run is cut short, if it can be made feasible."""
        found = yield Round(block._replace(model=block.model.unconstrained()), rtol, goal=goal)
        self.start = None if self.plain.box else found.X
        if self.goal.kind != "radius" and not self.plain.constraints:
            self.x = self.clipped(found.X[:, 0])
        return found

    def probed(self, block: Block, mu: float, count: int) -> Asking[tuple[Matrix, Matrix]]:
        """Random signs as the block's data, and their fits without bounds, times `weights`."""
        m = len(self.b)
        # Hadamard's signs cancel the products of near neighbours, which hold most of the scatter.
        Z = self.plain.rng("correlation").choice([-1.0, 1.0], (m, 1))
        Z = Z * hadamard(count)[np.arange(m) % count]
        probes = Block(block.model.unconstrained(), np.arange(count), Z, None)
        found = yield Round(probes, ROUGH, goal=Goal("multiplier", np.full(count, mu)))
        return Z, self.weights[:, None] * self.images(found.X)

    def form(self) -> StructuredForm | None:
        """If white noise would be solved in one, but for the bounds. Weights would lose it."""
        model = self.block.model
        return None if model.common_weight is None else fast_form(self.plain, self._task)

    def with_data(self, data: Vector) -> Block:
        """With the user's own weights, where there are no gaps."""
        model = replace(self.block.model, unweighted=self.plain)
        return self.block._replace(model=model, B=model.weigh((data - self.background)[:, None]))

    def weighted(self, factors: Any, data: Vector) -> Block:
        """With the user's weights times these factors, or a sparse matrix of them."""
        if sp.issparse(factors):
            W = sp.csr_array(factors @ sp.diags_array(self.weights))
        else:
            used = np.flatnonzero(factors)
            entries = (factors * self.weights)[used], used, np.arange(len(used) + 1)
            W = sp.csr_array(entries, shape=(len(used), len(factors)))
        B = W @ (data - self.background)[:, None]
        W = sp.csr_array((W.data, self.rows[W.indices], W.indptr), (W.shape[0], self.length))
        model = replace(
            self.block.model, W=as_operator(W, "weights"), unweighted=self.plain, memo=Memo()
        )
        start = None if self.start is None else self.start[: model.shape[1]]
        return self.block._replace(model=model, B=B, start=start)


class White(NoiseModel):
    """One round, for a loop that has something else to update. The weights may be a matrix."""

    name = "white"

    def __init__(self, block: Block, background: Vector, task: Task) -> None:
        self.goal, self.rtol, self.x = task.goal, block.model.monitor.rtol, first_point(block)
        self._pose(block, background)

    def _pose(self, block: Block, background: Vector) -> None:
        self.block = block._replace(B=block.B - block.model.weigh(background[:, None]))

    def rounds(self) -> Rounds:
        return self.resumed()

    def stated(self) -> Block:
        return self.block


def residual(block: Block, image: Vector) -> Vector:
    """Weighted and with the baseline fitted, if Ax were `image`."""
    model = block.model
    R = block.B - model.weigh(image[:, None])
    return (model.baseline.remove(R) if model.baseline else R)[:, 0]


def first_point(block: Block) -> Vector:
    extra = block.model.extra
    return np.append(block.nearest(), np.zeros(0 if extra is None else extra.shape[1]))


def has_settled(now: float, before: float, within: float) -> bool:
    """Whether two figures agree within a factor."""
    return now == before or (before < math.inf and before / within <= now <= before * within)
