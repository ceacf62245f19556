"""The Lanczos process: H V = V T + β v eᵀ, with T tridiagonal.

While the vectors are stored, a sketch measures their loss of orthogonality, and a new vector is
reorthogonalised only when it says so, for as long as that is affordable. Beyond the storage limit
the plain recurrence goes on in three vectors, and a second pass regenerates the ones that were
dropped.
"""

from typing import Any

import numpy as np

from .._core.acceleration import kernels
from .._core.blas import EPS, ROUNDING, Vector, axpy, norm, three_term
from .._core.operators import Product
from .._multiplier.pencils import Tridiagonal
from .basis import Basis, Sketch, sweep_limit
from .metric import EUCLIDEAN, Metric

# Reorthogonalisation alters the recurrence by this much, unknown to T. The usual √ε would do for
# eigenvalues, but the residual of a linear system may have to reach rounding level.
LOSS_ALLOWED = ROUNDING
_BREAKDOWN = 8 * EPS


class Lanczos:
    """The process for a symmetric product from `start`, storing up to `limit` vectors.

    After k steps `alphas` is the diagonal of T, and `betas` its subdiagonal followed by β.
    `scale` bounds ‖T‖, and `exhausted` says that the space is invariant: take no more steps.
    `vector` is the latest v, and `primal` is M⁻¹v, which the next step multiplies. With
    `loss_allowed` at 0 every vector is reorthogonalised.
    """

    def __init__(
        self,
        product: Product,
        start: Vector,
        limit: int = 0,
        metric: Metric = EUCLIDEAN,
        loss_allowed: float = LOSS_ALLOWED,
    ) -> None:
        self._product, self._start, self._metric = product, start, metric
        self.basis = Basis(len(start), limit)
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self.steps, self.scale = 0, 0.0
        self.start_norm, primal = metric.measure(start)
        self.exhausted = self.start_norm == 0
        self._sketch = Sketch(len(start)) if limit else None
        # A second pass must round as the first did, so only stored steps may be compiled.
        compiled = kernels(len(start), len(start)) if limit else None
        self._stored_three_term = compiled.three_term if compiled else three_term
        self._loss_allowed, self._again = loss_allowed, False
        self._swept = 0  # the vectors that reorthogonalisation has gone over
        self.vector = self.primal = self._previous = self._resume = start
        if not self.exhausted:
            factor = 1 / self.start_norm
            self.vector = self.basis.append(start, factor) if limit else start * factor
            self.primal = self.vector if primal is start else primal * factor

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored_three_term": three_term}  # a reader may lack the compiler

    def anew(self, loss_allowed: float) -> "Lanczos":
        return Lanczos(self._product, self._start, self.basis.limit, self._metric, loss_allowed)

    def tolerate(self, error: float) -> None:
        """Reorthogonalise later, if the recurrence may be wrong by this share of ‖H‖."""
        if self._sketch and self._loss_allowed:
            self._loss_allowed = min(max(error, LOSS_ALLOWED), 1e-9)

    @property
    def reorthogonalised(self) -> bool:
        return self._swept > 0

    def step(self) -> None:
        """Take one product. If it raises, the process is as it was."""
        v, basis = self.vector, self.basis
        w = primal = self._product(self.primal)
        last, storing = self.betas[-1] if self.steps else 0.0, basis.size < basis.limit
        if sketch := self._sketch if storing else None:
            alpha, square, overlap = self._stored_three_term(
                w, v, self.primal, self._previous, last, sketch.sum, sketch.next_weight()
            )
        else:
            alpha, square, _ = three_term(w, v, self.primal, self._previous, last, None, 0.0)
        if self.primal is v:
            beta = square**0.5 if 1e-280 < square < 1e280 else norm(w)
        else:
            beta, primal = self._metric.measure(w)
            overlap = sketch.overlap(primal) if sketch else 0.0
        if (row := abs(alpha) + beta + last) > self.scale:
            self.scale = row
        if sketch and (self._again or abs(overlap) >= self._loss_allowed * beta):
            beta, primal = self._reorthogonalise(w)
        self.steps += 1
        self.alphas.append(alpha)
        if beta <= _BREAKDOWN * self.scale:
            self.betas.append(0.0)
            self.exhausted = True
            return
        self.betas.append(beta)
        if self.steps == basis.limit:
            self._resume = self.primal  # M⁻¹ of the last stored vector, for a second pass
        self._previous = v
        self.vector = v = basis.append(w, 1 / beta) if storing else np.multiply(w, 1 / beta, w)
        self.primal = v if primal is w else primal * (1 / beta)

    def advance(self, steps: int) -> "Lanczos":
        """Go on to that many steps in all, or as far as the space allows."""
        while self.steps < steps and not self.exhausted:
            self.step()
        return self

    def _reorthogonalise(self, w: Vector) -> tuple[float, Vector]:
        self._again = not self._again  # the next vector inherits the loss of this one's parent
        self._swept += self.basis.size
        if self._loss_allowed and 2 * self._swept > sweep_limit(len(w)) * (self.steps + 1):
            self._sketch = None
        return self.basis.orthogonalise(w, self._metric)[:2]

    def tridiagonal(self, order: int | None = None) -> Tridiagonal:
        """T, or its leading block."""
        k = self.steps if order is None else order
        return Tridiagonal(np.array(self.alphas[:k]), np.array(self.betas[: k - 1]), self.scale)

    def cost(self, length: int) -> int:
        """The products that `combine` takes for so many weights."""
        return max(length - max(self.basis.size, 1), 0)

    def combine(self, weights: Vector) -> Vector:
        """V·weights, with a second pass from the last stored vector if need be."""
        x, stored = np.zeros(len(self._start)), self.basis.size
        self.basis.accumulate(weights[:stored], x)
        if len(weights) <= stored:
            return x
        v = self.basis[stored - 1] if stored else self._start * (1 / self.start_norm)
        previous = self.basis[stored - 2] if stored > 1 else v
        # Every rounding must be the first pass's, or the recurrence drifts away from it.
        inverse, primal = self._metric.inverse, v
        if inverse:
            primal = self._resume if stored else inverse(self._start) * (1 / self.start_norm)
        if not stored:
            axpy(weights[0], v, x)
        for j in range(max(stored - 1, 0), len(weights) - 1):
            w = self._product(primal)
            if j:
                axpy(-self.betas[j - 1], previous, w)
            axpy(-self.alphas[j], v, w)
            primal = inverse(w) * (1 / self.betas[j]) if inverse else w
            previous, v = v, np.multiply(w, 1 / self.betas[j], w)
            axpy(weights[j + 1], v, x)
        return x

    def image(self, weights: Vector) -> Vector:
        """H·V·weights from the recurrence, at no product if the vectors are stored."""
        k = len(weights)
        if not k:
            return np.zeros(len(self._start))
        out = self.combine(self.tridiagonal(k).times(weights))
        following = self.vector if k == self.steps else self.basis[k]
        axpy(self.betas[k - 1] * weights[-1], following, out)
        return out


class Forecast:
    """The residuals that CG and MINRES would have on (H + shift·I)x = start, step by step.

    With pivots d of T + shift·I, the CG residual falls by β/d at each step. Its reciprocal is
    the value of a Lanczos polynomial at −shift, and 1/MINRES² is the sum of their squares.
    """

    def __init__(self, lanczos: Lanczos, shift: float) -> None:
        self.lanczos, self.shift = lanczos, shift
        self.definite = True
        self.residual = 1.0  # of CG, relative to the start
        self._steps, self._coupling, self._ratio = 0, 0.0, 1.0  # the ratio is (CG/MINRES)²
        self.update()

    @property
    def least_residual(self) -> float:
        return self.residual / self._ratio**0.5

    def update(self) -> None:
        """Catch up with the process. The residuals mean nothing once `definite` is false."""
        process, j = self.lanczos, self._steps
        while j < process.steps:
            pivot = process.alphas[j] + self.shift - self._coupling
            if pivot <= 0:
                self.definite = False
                return
            fall = (beta := process.betas[j]) / pivot
            self.residual *= fall
            self._coupling, self._ratio = beta * fall, 1 + self._ratio * fall * fall
            self._steps = j = j + 1


def power_times(product: Product, v: Vector, exponent: float, name: str) -> Vector:
    """Aᵉv to rounding level, for a positive definite A known by its product."""
    process = Lanczos(product, v, limit=len(v) + 1, loss_allowed=0.0)
    weights = np.zeros(0)
    while not process.exhausted and process.steps <= len(v):
        process.advance(process.steps + 4 + process.steps // 4)
        values, vectors = process.tridiagonal().eigh()
        if values[0] <= 0:
            raise ValueError(f"{name} must be positive definite, but has an eigenvalue ≤ 0")
        weights = vectors @ (values**exponent * vectors[0]) * process.start_norm
        # The error is at most the CG residual, as Aᵉ is a mean of shifted inverses.
        if Forecast(process, 0.0).residual <= 16 * EPS:
            break
    return process.combine(weights)
