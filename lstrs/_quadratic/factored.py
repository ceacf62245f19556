"""Lanczos on a sparse H, until it is seen that a factorisation would be quicker.

One factorisation of H + σI, applied to each residual, then extends the search space, as in
GALAHAD's TREK. Its positive pivots also show that H + μI is positive definite for every μ ≥ σ.

A dense H is factored too, but only if huge entries keep Lanczos from resolving the other rows.
"""

import math
from functools import cached_property

import numpy as np

from .._core.blas import ROUNDING, Matrix, Vector, norm
from .._core.memory import total_memory
from .._core.result import Status
from .._multiplier.fill import estimate_fill
from .._multiplier.pencils import Pencil, Solve
from .lanczos_method import LanczosMethod
from .more_sorensen import DirectMethod, is_sparse, pencil_of
from .problem import Candidate, Quadratic, QuadraticEvidence
from .restarted import RestartedMethod

_FIRST_LOOK = 32  # steps, which cost about as much as the estimate of the fill
_SLOW = 400  # steps still to come, below which no factorisation is considered
_HORIZON = 32  # how many times its own length a run's rate is trusted for
_FACTORISATIONS = 2  # that a solve usually takes
_SOLVES = 15  # with one factorisation, which cost about as much as another
_MOST_SHIFTS, _VECTORS = 8, 40
_LARGEST_DENSE = 5000  # the order at which one Cholesky factorisation takes about a second
# SuperLU's time for a multiplication and for an entry of the factor, measured in entries of a
# sparse product; and its bytes for such an entry, in L, U and their copies.
_PER_MULTIPLICATION, _PER_ENTRY, _BYTES = 0.5, 70, 48


class _TooSlow(Exception):
    pass


def switching(problem: Quadratic, fraction: float) -> LanczosMethod:
    """The method that may turn to factors, if there can be any. A fraction needs the iterates."""
    dense = isinstance(problem.matrix, np.ndarray) and problem.metric.inverse is None
    if fraction == 1 and (dense or is_sparse(problem)):
        return SwitchingMethod(problem)
    return LanczosMethod(problem, fraction)


class SwitchingMethod(LanczosMethod):
    def __init__(self, problem: Quadratic) -> None:
        super().__init__(problem)
        self._next_look = _FIRST_LOOK if is_sparse(problem) else math.inf
        self._successor: FactoredMethod | DirectMethod | None = None

    def propose(self) -> Candidate:
        if self._successor:
            return self._successor.propose()
        try:
            return super().propose()
        except _TooSlow:
            self._switch(FactoredMethod(self.problem, super().salvage()))
        return self.propose()

    def _switch(self, successor: "FactoredMethod | DirectMethod") -> None:
        """The factors need the memory of both Lanczos runs."""
        self._successor, self.suffix = successor, "+factorisation"
        del self.lanczos, self.spaces, self.certificate
        vars(self).pop("forecast", None)  # which a run that was solved at once never made
        self.problem.drop_certificate()

    def retry(self, evidence: QuadraticEvidence, status: Status) -> bool:
        if self._successor:
            return self._successor.retry(evidence, status)
        if evidence.hidden and self._can_factor():
            self._switch(DirectMethod(self.problem, evidence))
            return True
        return super().retry(evidence, status)

    def _can_factor(self) -> bool:
        problem = self.problem
        if is_sparse(problem):
            return self._price < math.inf
        vectors = math.inf if problem.max_vectors is None else problem.max_vectors
        return problem.size <= min(_LARGEST_DENSE, vectors)

    def salvage(self) -> Candidate:
        return self._successor.salvage() if self._successor else super().salvage()

    def take_stock(self) -> None:
        """A run that has been long is expected to last as long again, whatever its rate says."""
        if (steps := self.spaces.steps) < self._next_look:
            return
        self._next_look, ahead = int(1.5 * steps), float(steps)
        if not self.solved and self.goal:
            k = self.lanczos.steps
            then, now = (self._solve_small(j, self.small.multiplier).residual for j in (k // 2, k))
            halves = (
                math.log(now / self.goal) / math.log(then / now) if then > now > 0 else math.inf
            )
            ahead = steps * max(min(halves / 2, _HORIZON), 1)
        if ahead > _SLOW and ahead > _FACTORISATIONS * self._price:
            raise _TooSlow

    @cached_property
    def _price(self) -> float:
        """The Lanczos steps that one factorisation costs; infinite if it would not fit."""
        H, n, vectors = self.problem.operator.matrix, self.problem.size, self.problem.max_vectors
        if (S := self.problem.substitution) is not None:
            H = (abs(H) + abs(S.matrix)).tocsr()
        entries, work = estimate_fill(H)
        room = min(
            total_memory() / 3, math.inf if vectors is None else 8.0 * n * (vectors - _VECTORS)
        )
        if _BYTES * entries > room or entries > 2**29:  # SuperLU's indices have 32 bits
            return math.inf
        return (_PER_MULTIPLICATION * work + _PER_ENTRY * entries) / (H.nnz + 10 * n)


class FactoredMethod(RestartedMethod):
    """It goes on from a point, and leaves the hard case to the Moré-Sorensen iteration."""

    tests_itself = True

    def __init__(self, problem: Quadratic, start: Candidate) -> None:
        super().__init__(problem, lambda r, mu: self._solver(mu)(r), _VECTORS, start)
        self._solve: Solve | None = None
        self._proved = math.inf  # the least shift that is known to make H definite
        self._uses = self._shifts = 0

    @cached_property
    def _pencil(self) -> Pencil:
        return pencil_of(self.problem)

    def keep(self, y: Vector) -> Matrix:
        return np.column_stack([y, self.ritz_vectors])

    def refill(self, y: Vector, multiplier: float, residual: Vector) -> None:
        if self._shifts < _MOST_SHIFTS:
            self.space.add(self.precondition(residual / norm(residual), multiplier))

    def propose(self) -> Candidate:
        problem = self.problem
        if not problem.g_norm or problem.target.fixed:  # one eigenvector, or one linear system
            self.begin()
        elif (candidate := super().propose()).status.success:
            mu = candidate.multiplier
            shift = mu + max(problem.slack(mu), ROUNDING * (problem.scale + abs(mu))) / 2
            if self._proved <= shift or not problem.certify or self._factor(shift):
                return candidate._replace(lowest=-self._proved)
        self._solve = None
        return DirectMethod(problem).propose()

    def _solver(self, mu: float) -> Solve:
        """At the present multiplier if the last shift has served its turn, or just above it."""
        if self._uses % _SOLVES == 0:
            margin, self._shifts = ROUNDING * self._pencil.scale, self._shifts + 1
            while not self._factor(mu + margin):  # which ends by the time that margin is ‖H‖
                margin = max(16 * margin, 1e-3 * abs(mu), 1e-8 * self._pencil.scale)
        self._uses += 1
        assert self._solve is not None
        return self._solve

    def _factor(self, shift: float) -> bool:
        self.monitor.check_time()
        self._solve = None  # before the next one takes its memory
        self._solve = self._pencil.factor(shift)
        self._proved = min(self._proved, shift if self._solve else math.inf)
        return self._solve is not None
