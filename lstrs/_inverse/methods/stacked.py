"""Least squares on [A; √μ·L] at one multiplier, perhaps over only some of the unknowns."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core import checks
from ..._core.blas import EPS, Vector, axpy, norm
from ..._core.monitor import Interrupted
from ..._core.operators import Operator
from ..._core.result import Status
from ..problem import InverseProblem, Resources
from .projection import ErrorBound, Projection

_MOST_STEPS = 20_000
_CAUTION = 0.05  # for a Ritz value that has not yet come down to the least eigenvalue
_OVERLOOKED = 1e-2  # about the chance that a random vector hides an eigenvector from `explore`


class Stacked:
    """K = [A; √μ·L], with what has been learnt of its spectrum. `scale` is ‖A‖²/‖L‖², roughly."""

    def __init__(
        self, problem: InverseProblem, mu: float, scale: float, options: Resources
    ) -> None:
        self.problem, self.mu, self.options = problem, mu, options
        self.gain = math.sqrt(max(scale, mu)) * problem.L_norm
        # The least eigenvalue of KᵀK: a true lower bound for L = I. For another L it starts at
        # the most that a singular A or L allows, and follows the least Ritz value down.
        self.least = mu if problem.L is None else min(mu, scale) * problem.L_norm**2

    def stack(self, top: Vector, bottom: Vector) -> Vector:
        return np.concatenate([top, math.sqrt(self.mu) * bottom])

    def apply(self, x: Vector) -> Vector:
        return self.stack(self.problem.A.apply(x), self.problem.penalised(x))

    def apply_transpose(self, u: Vector) -> Vector:
        m = self.problem.A.shape[0]
        x = self.problem.A.apply_transpose(u[:m])
        axpy(math.sqrt(self.mu), self.problem.penalised_transpose(u[m:]), x)
        return x

    def negligible(self, x: Vector, rtol: float) -> float:
        """The norm of a gradient that leaves an error of rtol·‖x‖."""
        return rtol * self.least * norm(x) * (1 if self.problem.L is None else _CAUTION)

    def rounding(self, x: Vector, rhs: Vector) -> float:
        """The rounding error in a gradient that is computed afresh."""
        return 16 * EPS * self.gain * (self.gain * norm(x) + norm(rhs))

    def improve(
        self,
        x: Vector,
        residual: Vector,
        rtol: float,
        free: Vector | None = None,
        reduction: float = 0.0,
    ) -> None:
        """Move x, whose residual is given, towards the minimiser by LSQR.

        Only the unknowns where `free` is 1 move. It stops at an error of rtol·‖x‖, or sooner
        if the gradient falls by the factor `reduction`.
        """
        for run, progress in self._lsqr(x, residual, free):
            if progress.kkt <= reduction:
                return
            if progress.gradient <= self.negligible(x, rtol):
                self._learn(run)
                if progress.gradient <= self.negligible(x, rtol):
                    return

    def explore(self) -> None:
        """Find the least eigenvalue, which the gradients of a warm start may never reveal.

        LSQR on Kz = 0 cannot shrink a random z until its Ritz values have come down to every
        eigenvalue (Avron, Druinsky and Toledo, 2019). If z never shrinks, K is singular.
        """
        z = checks.generator(self.options.seed).spawn(1)[0].standard_normal(self.problem.A.shape[1])
        for run, _ in self._lsqr(z, -self.apply(z)):
            if norm(z) <= _OVERLOOKED:
                self._learn(run)
                return
        self.least = 0.0

    def _learn(self, run: Projection) -> None:
        if self.problem.L is not None:
            self.least = min(self.least, run.singular_values(run.process.steps)[0] ** 2)

    def _lsqr(
        self, x: Vector, residual: Vector, free: Vector | None = None
    ) -> Iterator[tuple[Projection, ErrorBound]]:
        """Move x a step at a time, until it is the minimiser to within rounding."""
        adjoint = self.apply_transpose if free is None else lambda u: free * self.apply_transpose(u)
        K = Operator("A", (len(residual), len(x)), self.apply, adjoint)
        run = Projection(K, residual, self.options)
        if run.process.exhausted:
            return
        progress, direction = ErrorBound(run.process, 0.0), np.zeros(len(x))
        for _ in range(_MOST_STEPS):
            self.options.monitor.check_time()
            v = run.process.v
            run.extend()
            progress.catch_up()
            direction = v - progress.turn * direction
            axpy(progress.step, direction, x)
            self.gain = max(self.gain, run.process.gain)
            yield run, progress
            if not progress.error:
                return
        raise Interrupted(Status.STALLED)
