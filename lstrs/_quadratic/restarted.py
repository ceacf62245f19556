"""The outer loop of the methods that minimise over a restarted search space.

Each round solves the projected problem, restarts the space, and refills it. The certificate
runs once the residual is small, or sooner if H is seen to be indefinite, since the hard case
would otherwise waste the rounds. While it runs it borrows a third of the storage for a window
on its Lanczos vectors, so that its eigenvector, if one is needed, costs nothing more.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from .._core import checks
from .._core.blas import Matrix, Vector, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._krylov.certificate import Certificate
from .._krylov.space import SearchSpace
from .._krylov.window import SMALLEST_WINDOW, Window
from .._multiplier.pencils import Diagonal
from .._multiplier.secular import solve_secular
from .preconditioner import Preconditioner
from .problem import Candidate, Quadratic, QuadraticEvidence, QuadraticMethod

_PATIENCE = 24  # products on g before the certificate may start early
_LEAD = 4  # and how many it may then take for each of those
FEWEST_VECTORS, _DEFAULT_VECTORS = 8, 36


def vector_budget(problem: Quadratic) -> int:
    given = _DEFAULT_VECTORS if problem.max_vectors is None else problem.max_vectors
    return checks.count(given, "max_vectors", FEWEST_VECTORS)


class Projected(NamedTuple):
    """A solution x = Vy. `excess` is the residual that a loose tolerance of the user's allows."""

    y: Vector
    multiplier: float
    status: Status
    alpha: float = math.nan
    excess: float = 0.0


class RestartedMethod(QuadraticMethod):
    """`vectors` is the storage of the space, and `first` a point to go on from."""

    tests_itself = False  # whether it does without the certificate

    def __init__(
        self,
        problem: Quadratic,
        precondition: Preconditioner,
        vectors: int = 0,
        first: Candidate | None = None,
    ) -> None:
        self.problem, self.radius, self.monitor = problem, problem.radius, problem.monitor
        self.precondition, self.first = precondition, [first.x, problem.g] if first else [problem.g]
        self.space = SearchSpace(problem.product, problem.g, vectors or vector_budget(problem))
        self.certificate: Certificate | None = None  # until it has work to do
        self.monitor.cap_iterations(10 * problem.size + 2000)
        self.ritz_values, self.ritz_vectors = np.zeros(0), np.zeros((0, 0))
        self._window: Window | None = None
        self._fallback = first  # the best point, for as long as the space is empty
        self._injected = -1  # the certificate's step count when its vector was last added

    def minimise(self) -> Projected:
        """Solve the projected problem, whose eigenpairs are `ritz_values` and `ritz_vectors`."""
        values, Q = self.ritz_values, self.ritz_vectors
        problem, rtol = self.problem, 0.05 * self.monitor.rtol
        diagonal = Diagonal(values, problem.scale)
        y, mu, status = solve_secular(diagonal, self.space.g @ Q, problem.target, rtol)
        return Projected(Q @ y, mu, status)

    @abstractmethod
    def keep(self, y: Vector) -> Matrix:
        """The columns that a restart should span, the most useful first."""

    @abstractmethod
    def refill(self, y: Vector, multiplier: float, residual: Vector) -> None:
        """Extend the space, which has room, towards the solution."""

    def goal(self, y: Vector, multiplier: float) -> float:
        return 0.98 * self.problem.goal(multiplier, norm(y))

    def retry(self, evidence: QuadraticEvidence, status: Status) -> bool:
        """Form HV anew, as the rounding of many restarts has come to matter."""
        if not (evidence.candidate.status.success and self.space.size):
            return False
        if evidence.uphill:
            self.problem.tighten(evidence)
        self._decompose()
        self.first = [evidence.x, self.space.combine(self.ritz_vectors[:, 0])]
        self._fallback, self.space.size = self.salvage(), 0
        return True

    def salvage(self) -> Candidate:
        if not self.space.size:
            return self._fallback or self.problem.origin()
        self._decompose()
        y, mu = RestartedMethod.minimise(self)[:2]
        return Candidate(self.space.combine(y), mu, Hx=self.space.image(y))

    def begin(self) -> None:
        """Put the first vectors in the space, which then holds the best point."""
        while self.first:
            self.space.add(self.first.pop(0).copy())
        self._fallback = None

    def propose(self) -> Candidate:
        problem, space = self.problem, self.space
        self.begin()
        while True:
            self.monitor.check_limits()
            self._decompose()
            y, mu, status, alpha, excess = self.minimise()
            if status is Status.OUT_OF_RANGE:
                raise Interrupted(status)
            r = space.residual(y, mu)
            objective = dot(y, space.H @ y / 2 + space.g) + problem.target.penalty(norm(y))
            self.monitor.record(mu, norm(y), norm(r) / problem.g_norm, objective, alpha)
            converged = norm(r) <= math.hypot(self.goal(y, mu), excess)
            testing = self._testing(mu, converged)
            if converged and not testing:
                return Candidate(space.combine(y), mu, status, leeway=excess)
            if space.size + 2 > space.capacity or testing:
                y = self._restart(y, testing)
            if testing and self._test(mu, converged):
                continue
            if not converged:
                size = space.size
                self.refill(y, mu, r)
                if space.size == size:
                    return Candidate(space.combine(y), mu, Hx=space.image(y))

    def _decompose(self) -> None:
        self.ritz_values, self.ritz_vectors, _ = dsyev(self.space.H)
        sizes = [self.problem.scale, *abs(self.ritz_values[[0, -1]]), norm(self.space.HV[-1])]
        if self.certificate is not None:
            sizes.append(self.certificate.lanczos.scale / 2)
        self.problem.scale = float(max(sizes))

    def _restart(self, y: Vector, lending: bool) -> Vector:
        """Returns y in the new basis."""
        space = self.space
        loan = 2 * (space.capacity // 3)
        fresh = lending and self.certificate is not None and not self.certificate.lanczos.steps
        fresh = fresh and loan >= SMALLEST_WINDOW
        capacity = space.capacity - (loan // 2 if fresh else 0)
        if space.size + 2 > capacity:
            y = y @ space.restart(self.keep(y)[:, : min(capacity - 1, 2 + capacity // 3)])
        if fresh:
            self._window = Window(space.lend(loan))
        return y

    def _testing(self, mu: float, converged: bool) -> bool:
        """Whether the certificate has work to do in this round."""
        certificate, slack = self.certificate, self.problem.slack(mu)
        if certificate is not None and certificate.settled(mu, slack):
            return converged and certificate.refutes(mu, slack)
        steps = certificate.lanczos.steps if certificate else 0
        early = self.ritz_values[0] < 0 and self.monitor.products - steps >= _PATIENCE
        if due := self.problem.certify and not self.tests_itself and (converged or early):
            self.certificate = self.problem.certificate
        return due

    def _test(self, mu: float, converged: bool) -> bool:
        """Advance the certificate, and say whether it has added its vector to the space."""
        certificate, slack = self.certificate, self.problem.slack(mu)
        assert certificate is not None
        process = certificate.lanczos
        allowed = math.inf if converged else _LEAD * (self.monitor.products - process.steps)

        def step() -> None:
            v, beta = process.vector, process.betas[-1] if process.steps else 0.0
            certificate.step()
            if self._window is not None:
                self._window.append(v, process.alphas[-1], beta)

        if not certificate.settle(mu, slack, self.monitor, allowed, step):
            return False
        window, self._window, z = self._window, None, None
        if certificate.refutes(mu, slack):
            if window is None and self._injected == process.steps:
                raise Interrupted(Status.STALLED)
            z = certificate.eigenvector() if window is None else window.lowest()
            self._injected = process.steps if window is None else -1
        self.space.lend(0)
        return z is not None and self.space.add(z)
