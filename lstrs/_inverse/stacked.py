"""Least squares on [A; √μ·L] at one multiplier, perhaps over only some of the unknowns."""

import math

import numpy as np

from .._core.blas import EPS, Vector, axpy, norm
from .._core.monitor import Interrupted
from .._core.operators import Operator
from .._core.result import Status
from .problem import Options, Problem
from .projection import Progress, Projection

_MOST_STEPS = 20_000
_CAUTION = 0.05  # for a Ritz value that has not yet come down to the least eigenvalue


class Stacked:
    """K = [A; √μ·L], with what has been learnt of its spectrum. `scale` is ‖A‖²/‖L‖², roughly."""

    def __init__(self, problem: Problem, mu: float, scale: float, options: Options) -> None:
        self.problem, self.mu, self.options = problem, mu, options
        self.gain = math.sqrt(max(scale, mu)) * problem.L_norm
        # The least eigenvalue of KᵀK: a true lower bound for L = I. For another L it starts at
        # the most that a singular A or L allows, and follows the least Ritz value down.
        self._least = mu if problem.L is None else min(mu, scale) * problem.L_norm**2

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
        return rtol * self._least * norm(x) * (1 if self.problem.L is None else _CAUTION)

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
        adjoint = self.apply_transpose if free is None else lambda u: free * self.apply_transpose(u)
        K = Operator("A", (len(residual), len(x)), self.apply, adjoint)
        run = Projection(K, residual, self.options.max_vectors, self.options.seed)
        if run.process.exhausted:
            return
        progress, direction = Progress(run.process, 0.0), np.zeros(len(x))
        for _ in range(_MOST_STEPS):
            self.options.monitor.check_time()
            v = run.process.v
            run.extend()
            progress.catch_up()
            direction = v - progress.turn * direction
            axpy(progress.step, direction, x)
            self.gain = max(self.gain, run.process.gain)
            run.check_adjoint(self.gain)
            if (
                not progress.error
                or progress.kkt <= reduction
                or self._accurate(run, progress, x, rtol)
            ):
                return
        raise Interrupted(Status.STALLED)

    def _accurate(self, run: Projection, progress: Progress, x: Vector, rtol: float) -> bool:
        if self.problem.L is not None and progress.gradient <= self.negligible(x, rtol):
            self._least = min(self._least, run.singular_values(run.process.steps)[0] ** 2)
        return progress.gradient <= self.negligible(x, rtol)
