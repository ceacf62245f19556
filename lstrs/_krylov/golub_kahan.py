"""The Golub-Kahan bidiagonalisation, (2.4) of Cartis, Gould and Toint (2009).

    β₁u₁ = b,                      α₁v₁ = Aᵀu₁,
    βₖ₊₁uₖ₊₁ = Avₖ − αₖuₖ,         αₖ₊₁vₖ₊₁ = Aᵀuₖ₊₁ − βₖ₊₁vₖ.

After k steps AVₖ = Uₖ₊₁Bₖ, where Bₖ is (k + 1) × k with α₁..αₖ on its diagonal and β₂..βₖ₊₁
below. The process never sees A. Its methods are generators that ask for each product, so one
code serves an operator and reverse communication alike:

    process = GolubKahan(b, A.shape[1])
    drive(A, process.start())
    while not process.exhausted and ...:
        drive(A, process.extend())
    x = drive(A, process.combine(y))
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np

from .._core.blas import EPS, Vector, axpy, norm
from .._core.operators import Operator
from .._core.operators.sweep import Sweep
from .basis import Basis, Sketch, sweep_limit, vector_limit

T = TypeVar("T")


class Request(NamedTuple):
    """A solver's request for `A @ vector`, or for `A.T @ vector` if `transpose` is true."""

    vector: Vector
    transpose: bool


class Check(Request):
    """A request for the final check of a solution, which goes to the user's own matrix."""


Steps = Generator[Request, Vector, T]
"""Work that yields requests, is sent each product as a new array, and returns a T."""


def drive(A: Operator, steps: Steps[T]) -> T:
    """Run `steps` to its end on the products of A."""
    product = None
    while True:
        try:
            request = steps.send(product)  # type: ignore[arg-type]
        except StopIteration as finished:
            return finished.value
        apply = A.apply_transpose if request.transpose else A.apply
        if isinstance(request, Check):
            with A.literal():
                product = apply(request.vector)
        else:
            product = apply(request.vector)


def relay(steps: Steps[T], answer: Callable[[Request], Steps[Vector]]) -> Steps[T]:
    """Run `steps`, with each request served by the generator `answer(request)`."""
    product = None
    while True:
        try:
            request = steps.send(product)  # type: ignore[arg-type]
        except StopIteration as finished:
            return finished.value
        product = yield from answer(request)


class GolubKahan:
    """The process from b, for an A with `columns` columns. An interrupted step changes nothing.

    The first `max_vectors` of V are stored; with 0 it runs in four vectors. They are kept
    orthogonal well enough for a residual of `rtol`. U is never stored (Simon and Zha, 2000).
    Given A's `sweep`, a step takes its two products from that instead of asking for them.

    Attributes
    ----------
    alphas, betas : list of float
        α₁..αₖ₊₁ and β₁..βₖ₊₁ after k steps. The last α is 0 once the space is exhausted.
    u, v : ndarray
        uₖ₊₁ and vₖ₊₁. Do not write to them.
    gain : float
        An estimate of ‖A‖ from below.
    orthogonal_steps : int
        Up to this k, all of Vₖ is stored and Vₖ₊₁ is orthonormal.
    """

    def __init__(
        self,
        b: Vector,
        columns: int,
        *,
        max_vectors: int | None = None,
        rtol: float = 1e-8,
        sweep: Sweep | None = None,
    ) -> None:
        self._sweep = sweep
        self.alphas: list[float] = []
        self.betas = [norm(b)]
        self.gain = 0.0
        self.basis = Basis(columns, vector_limit(max_vectors, columns))
        self.orthogonal_steps = min(self.basis.limit, sweep_limit(columns))
        self.u, self.v = b / (self.betas[0] or 1.0), np.zeros(columns)
        self._resume = self.u, self.v  # the first pair whose v is not stored
        self._loss_allowed = min(max(rtol / 100, 4 * EPS), 1e-10)
        self._sketch = Sketch(columns if self.orthogonal_steps else 0)
        self._removed: dict[int, Vector] = {}  # j: the part of Aᵀu along V that a sweep took out

    @property
    def steps(self) -> int:
        return len(self.betas) - 1

    @property
    def exhausted(self) -> bool:
        """Whether the space is invariant, so that it holds the solution for every multiplier."""
        return self.alphas[-1] == 0

    def start(self) -> Steps[None]:
        """Find α₁ and v₁, at one product, unless that is done."""
        if not self.alphas:
            v = (yield Request(self.u, True)) if self.betas[0] else self.v
            self._accept(self.u, v, norm(v))

    def extend(self) -> Steps[None]:
        """Take one step, at two products. The space must not be exhausted."""
        k = len(self.alphas)
        u, v, beta = yield from self._recur(self.u, self.v, self.alphas[-1])
        alpha = norm(v)
        if k <= self.orthogonal_steps and self._sketch.overlap(v) > self._loss_allowed * alpha:
            alpha, _, self._removed[self.basis.size] = self.basis.orthogonalise(v)
        self.betas.append(beta)
        self.gain = max(self.gain, math.hypot(self.alphas[-1], beta))
        self._accept(u, v, alpha if alpha > EPS * self.gain else 0.0)

    def combine(self, y: Vector) -> Steps[Vector]:
        """Vy over the first len(y) vectors; a second pass regenerates those not stored."""
        return (yield from self.combine_all([y]))[0]

    def combine_all(self, ys: list[Vector]) -> Steps[list[Vector]]:
        """Vy for several y of one length, in one pass."""
        xs, stored = [np.zeros(self.basis.length) for _ in ys], self.basis.size
        for x, y in zip(xs, ys, strict=True):
            self.basis.accumulate(y[:stored], x)
        u, v = self._resume
        for j in range(stored, len(ys[0])):
            if j > stored:
                u, v, _ = yield from self._recur(u, v, self.alphas[j - 1])
                v *= 1 / self.alphas[j]
            for x, y in zip(xs, ys, strict=True):
                axpy(y[j], v, x)
        return xs

    def cost(self, count: int) -> int:
        """The products that `combine` takes for `count` vectors."""
        return 2 * max(count - self.basis.limit - 1, 0)

    def swept(self, r: Vector) -> Vector:
        """What reorthogonalisation took out of AᵀUr, in the coordinates of V."""
        total = np.zeros(len(r))
        for j, removed in self._removed.items():
            if j < len(r):
                total[:j] += r[j] * removed
        return total

    def _recur(self, u: Vector, v: Vector, alpha: float) -> Steps[tuple[Vector, Vector, float]]:
        """uₖ₊₁, αₖ₊₁vₖ₊₁ and βₖ₊₁ from uₖ, vₖ and αₖ."""
        if self._sweep:
            next_u, next_v = self._sweep(v, alpha, u)
        else:
            next_u = yield Request(v, False)
            axpy(-alpha, u, next_u)
        beta = norm(next_u)
        if beta <= EPS * alpha:
            return u, np.zeros_like(v), 0.0
        next_u *= 1 / beta
        if self._sweep:
            next_v *= alpha / beta
        else:
            next_v = yield Request(next_u, True)
        axpy(-beta, v, next_v)
        return next_u, next_v, beta

    def _accept(self, u: Vector, v: Vector, alpha: float) -> None:
        index, factor = len(self.alphas), 1 / alpha if alpha else 0.0
        if index < self.basis.limit:
            v = self.basis.append(v, factor)
        else:
            v *= factor
        if index == self.basis.limit:
            self._resume = u, v
        if index < self.orthogonal_steps:
            self._sketch.add(v)
        self.u, self.v = u, v
        self.alphas.append(alpha)
        self.gain = max(self.gain, alpha)
