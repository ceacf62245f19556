"""A least-squares problem with its Krylov space, and the measurement of a solution."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core import checks, options
from .._core.blas import EPS, Vector, axpy, dot, norm
from .._core.monitor import Interrupted, Monitor
from .._core.operators import Operator
from .._core.operators.adjoint import AdjointTest
from .._core.operators.weights import as_unscaling, as_weights
from .._core.result import Result, Status
from .._core.run import Evidence, Problem
from .._core.types import MatrixLike, OperatorLike, Seed
from .._krylov.golub_kahan import Check, GolubKahan, Request, Steps
from .._multiplier.bidiagonal import Bidiagonal
from .objectives import LinearObjective, PlainMisfit

_NOISE = 64 * EPS  # of a product, beside the size of its terms
_VISIBLE = 1e-4  # the least relative error in x for which a small gradient is overruled


class LinearOptions(NamedTuple):
    """The options that hold for every solve with one A and b, as the user gave them."""

    weights: OperatorLike | None
    scaling: MatrixLike | None
    scaling_inverse: OperatorLike | None
    max_vectors: int | None
    seed: Seed
    workers: int
    real: bool = False


class Expansion(NamedTuple):
    """A candidate x = Vy, whose multiplier is about the one given. Without B, x is zero.

    The first `huge` vectors of V belong to singular values far above the rest.
    """

    x: Vector
    multiplier: float
    status: Status
    y: Vector = np.zeros(0)
    B: Bidiagonal | None = None
    huge: int = 0


@dataclass(kw_only=True)
class LinearEvidence(Evidence):
    """The residual is relative to ‖Aᵀb‖."""

    x: Vector
    multiplier: float
    x_norm: float
    misfit: float


class LeastSquares(Problem[Expansion, LinearEvidence, Result]):
    """What the solves for one A and b share, from a solver's arguments.

    It works on WAS⁻¹ and Wb (Cartis et al., section 5), and `product` turns a request for the one
    into a request for A. Each solve sets `objective` and `monitor`. Reverse communication has
    no `A` to give.
    """

    objective: LinearObjective

    def __init__(
        self,
        b: Vector,
        columns: int,
        setup: LinearOptions,
        rtol: float,
        reused: bool,
        A: Operator | None = None,
    ) -> None:
        self._W = as_weights(setup.weights, len(b))
        self._unscale = as_unscaling(setup.scaling, setup.scaling_inverse, columns)
        self.b, self.columns = b.copy() if self._W is None else self._W.apply(b), columns
        vectors = options.max_vectors(setup.max_vectors)
        sweep = A.sweep() if A and self._W is None and self._unscale is None else None
        self._new_process = partial(
            GolubKahan, self.b, columns, max_vectors=vectors, rtol=rtol, sweep=sweep
        )
        self.process = self._new_process()
        self._adjoint = AdjointTest(columns, checks.generator(setup.seed))
        self._reused = reused  # whether another solve may follow
        self._faithful = False  # whether real products have borne out `_predict`

    def forget_unstored(self) -> None:
        """Begin again if a second pass is needed, since its products may now round otherwise."""
        if self.process.cost(self.process.steps + 1):
            self.process, self._faithful = self._new_process(), False

    @property
    def started(self) -> bool:
        return bool(self.process.alphas) or not self.process.betas[0]  # b = 0 needs no product

    def product(self, request: Request) -> Steps[Vector]:
        W, unscale, test = self._W, self._unscale, self._adjoint
        ask, (v, transpose) = type(request), request
        if not transpose:
            product = yield ask(v if unscale is None else unscale.apply(v), False)
            return product if W is None else W.apply(product)
        product = yield ask(v if W is None else W.apply_transpose(v), True)
        product = product if unscale is None else unscale.apply_transpose(product)
        if test.image is None:
            test.image = yield from self.product(Request(test.z, False))
        (test.compare if ask is Check else test.observe)(v, product)
        self.monitor.mismatch, self.process.gain = test.mismatch, max(self.process.gain, test.gain)
        return product

    def begin(self, objective: LinearObjective, monitor: Monitor) -> None:
        self.objective, self.monitor, monitor.mismatch = objective, monitor, self._adjoint.mismatch

    def origin(self, status: Status) -> Expansion:
        return Expansion(np.zeros(self.columns), 0.0, status)

    @property
    def absolute(self) -> float:
        """atol, as a share of ‖Aᵀb‖."""
        return self.monitor.atol / self.process.alphas[0] / self.process.betas[0]

    @property
    def tolerance(self) -> float:
        return max(self.monitor.rtol, self.absolute)

    def verify(self, candidate: Expansion) -> Steps[LinearEvidence]:
        """The misfit and the residual, at two products.

        By linearity they also follow from the products that built the space. Once the two ways
        have agreed to rounding, a later solve on an orthogonal basis takes the free one, provided
        that rounding is far below its tolerance.
        """
        (x, estimate, _, y, B, huge), monitor, objective = candidate, self.monitor, self.objective
        if B is None:
            return self._at_origin(x)
        x_norm, scale, gain = norm(x), B.b_norm, self.process.gain
        alpha, rtol = float(B.alphas[0]), monitor.rtol
        noise = _NOISE * (gain / alpha) * (1 + gain * (x_norm / scale))  # in the residual itself

        def judge(misfit: float, gradient: Vector, z: Vector) -> LinearEvidence:
            """`gradient` is Aᵀ(Ax − b)/‖b‖ and z is x, in the same orthonormal coordinates."""
            mu = objective.multiplier(estimate, x_norm, misfit)
            fits = isinstance(objective, PlainMisfit) and misfit <= max(rtol, EPS) * scale
            fits = fits and not huge  # a huge datum makes any misfit look small
            if fits and not objective.target.floor and norm(gradient) <= max(rtol, noise) * alpha:
                mu = 0.0  # the penalty is exact
            axpy(mu / scale, z, gradient)
            kkt, allowed = norm(gradient) / alpha, max(self.tolerance, noise)
            fault = None if math.isfinite(kkt) else Status.OUT_OF_RANGE
            figures: Any = {"multiplier": mu, "x_norm": x_norm, "misfit": misfit}
            return LinearEvidence(residual=kkt, allowed=allowed, fault=fault, x=x, **figures)

        if huge and monitor.remaining >= 3:
            misfit, gradient = yield from self._evaluate(x)
            evidence = judge(misfit, gradient, x)  # which adds μx to the gradient
            if (yield from self._hides_an_error(evidence, gradient, huge)):
                evidence.allowed = 0.0
            return evidence
        if huge:
            raise Interrupted(Status.PRODUCT_LIMIT)
        if not self._reused and monitor.remaining >= 2:
            return judge(*(yield from self._evaluate(x)), x)
        predicted = judge(*self._predict(y, B), np.append(y, 0.0))
        if self._faithful and len(y) <= self.process.orthogonal_steps and 10 * noise <= rtol:
            return predicted
        if monitor.remaining < 2:
            predicted.fault = Status.PRODUCT_LIMIT
            return predicted
        measured = judge(*(yield from self._evaluate(x)), x)
        self._faithful = (
            abs(measured.residual - predicted.residual) <= noise
            and abs(measured.misfit - predicted.misfit) <= noise * scale
        )
        return measured

    def _hides_an_error(self, evidence: LinearEvidence, gradient: Vector, huge: int) -> Steps[bool]:
        """Whether a step of steepest descent, clear of the huge directions, would still move x.

        Those directions make up ‖Aᵀb‖ and the rounding of the gradient, and so hide the others.
        """
        basis, b_norm = self.process.basis, self.process.betas[0]
        d = gradient.copy()
        if not (length := basis.orthogonalise(d, count=min(huge, basis.size)).length):
            return False
        d /= length
        image = norm((yield Check(d, False)))
        gain, x_norm, misfit = self.process.gain, evidence.x_norm, evidence.misfit
        rounding = _NOISE * (gain * misfit + image * (gain * x_norm + b_norm))
        slope = abs(dot(d, gradient)) * b_norm - max(rounding, self.monitor.atol)
        curvature = image * image + evidence.multiplier
        return slope > max(math.sqrt(self.monitor.rtol), _VISIBLE) * curvature * x_norm

    def _at_origin(self, x: Vector) -> LinearEvidence:
        process, misfit = self.process, self.process.betas[0]
        pinned = not self.objective.radius
        solved = pinned or (self.started and not any(process.alphas))
        return LinearEvidence(
            residual=float(not solved),
            allowed=self.tolerance if any(process.alphas) else 0.0,
            x=x,
            multiplier=math.inf if pinned else self.objective.multiplier(0.0, 0.0, misfit),
            x_norm=0.0,
            misfit=misfit,
        )

    def _predict(self, y: Vector, B: Bidiagonal) -> tuple[float, Vector]:
        r = B.residual(y) / B.b_norm
        return norm(r) * B.b_norm, B.gradient(r) + self.process.swept(r)

    def _evaluate(self, x: Vector) -> Steps[tuple[float, Vector]]:
        r = (yield Check(x, False)) - self.b
        if not (misfit := norm(r)):
            return 0.0, np.zeros(self.columns)
        r /= misfit
        gradient = yield Check(r, True)
        gradient *= misfit / self.process.betas[0]
        return misfit, gradient

    def result(self, evidence: LinearEvidence, status: Status, **record: Any) -> Result:
        return Result(
            x=evidence.x if self._unscale is None else self._unscale.apply(evidence.x),
            multiplier=evidence.multiplier,
            objective=self.objective.value(evidence.x_norm, evidence.misfit),
            x_norm=evidence.x_norm,
            misfit=evidence.misfit,
            kkt=evidence.residual,
            status=status,
            **record,
        )
