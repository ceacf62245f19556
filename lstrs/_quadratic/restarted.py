"""The outer loop of the methods that minimise over a restarted search space.

Each round solves the projected problem, restarts the space, and refills it. The certificate
runs once the residual is small, or sooner if H is seen to be indefinite, since the hard case
would otherwise waste the rounds. While it runs it borrows a third of the storage for a window
on its Lanczos vectors, so that its eigenvector, if one is needed, costs nothing more.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from .._core.blas import Matrix, Vector, norm
from .._core.monitor import Interrupted
from .._core.result import Result, Status
from .._krylov.space import SearchSpace
from .._krylov.window import SMALLEST_WINDOW, Window
from .._multiplier.pencils import Tridiagonal
from .._multiplier.secular import solve_secular
from .._multiplier.targets import Ball
from .bordered.settings import vector_budget
from .preconditioner import Preconditioner
from .problem import Point, Quadratic

_PATIENCE = 24  # products on g before the certificate may start early
_LEAD = 4  # and how many it may then take for each of those
_REBUILDS = 3


class Projected(NamedTuple):
    """A solution x = Vy. `excess` is the residual that a loose tolerance of the user's allows."""

    y: Vector
    multiplier: float
    status: Status
    alpha: float = math.nan
    excess: float = 0.0


class RestartedSolve(ABC):
    def __init__(self, problem: Quadratic, radius: float, precondition: Preconditioner) -> None:
        self.problem, self.radius, self.monitor = problem, radius, problem.monitor
        self.precondition = precondition
        self.space = SearchSpace(problem.product, problem.g, vector_budget(problem))
        self.certificate = problem.certificate() if problem.certify else None
        self.scale = 0.0
        self.ritz_values, self.ritz_vectors = np.zeros(0), np.zeros((0, 0))
        self._window: Window | None = None
        self._injected = -1  # the certificate's step count when its vector was last added

    def minimise(self) -> Projected:
        """Solve the projected problem, whose eigenpairs are `ritz_values` and `ritz_vectors`."""
        values, Q = self.ritz_values, self.ritz_vectors
        diagonal = Tridiagonal(values, np.zeros(len(values) - 1), self.scale)
        rtol = 0.05 * self.monitor.rtol
        y, mu, status = solve_secular(diagonal, self.space.g @ Q, Ball(self.radius), rtol)
        return Projected(Q @ y, mu, status)

    @abstractmethod
    def keep(self, y: Vector) -> Matrix:
        """The columns that a restart should span, the most useful first."""

    @abstractmethod
    def refill(self, y: Vector, multiplier: float, residual: Vector) -> None:
        """Extend the space, which has room, towards the solution."""

    def goal(self, y: Vector, multiplier: float) -> float:
        return 0.98 * self.problem.tolerance(multiplier, norm(y), self.scale, aim=True)

    def run(self, method: str, first: Vector | None = None) -> Result:
        problem, space = self.problem, self.space
        self.monitor.cap_iterations(10 * problem.size + 2000)
        try:
            space.add(problem.g.copy())
            if first is not None:
                space.add(first.copy())
            point, status = self._rounds()
            problem.require_descent(point, status, self.scale)
        except Interrupted as stop:
            status, point = stop.status, problem.origin()
            if space.size:
                self._decompose()
                point = self._point(*RestartedSolve.minimise(self)[:2])
        certified = self.certificate is not None and problem.solves(point, self.scale)
        return problem.result(method, point, status, certified)

    def _rounds(self) -> tuple[Point, Status]:
        problem, space, rebuilds = self.problem, self.space, 0
        while True:
            self.monitor.check_limits()
            self._decompose()
            y, mu, status, alpha, excess = self.minimise()
            r = space.residual(y, mu)
            objective = float(y @ (space.H @ y / 2 + space.g))
            self.monitor.record(mu, norm(y), norm(r) / problem.g_norm, objective, alpha)
            converged = norm(r) <= math.hypot(self.goal(y, mu), excess)
            testing = self._testing(mu, converged)
            if converged and not testing:
                point = problem.point(space.combine(y), mu)
                if problem.solves(point, self.scale, excess):
                    return point, status
                if (rebuilds := rebuilds + 1) > _REBUILDS:
                    return point, Status.STALLED
                self._rebuild(y)
                continue
            if space.size + 2 > space.capacity or testing:
                y = self._restart(y, testing)
            if testing and self._test(mu, converged):
                continue
            if not converged:
                size = space.size
                self.refill(y, mu, r)
                if space.size == size:
                    return self._point(y, mu), Status.STALLED

    def _point(self, y: Vector, mu: float) -> Point:
        return Point(self.space.combine(y), self.space.image(y), mu)

    def _decompose(self) -> None:
        self.ritz_values, self.ritz_vectors, _ = dsyev(self.space.H)
        newest = norm(self.space.HV[-1])
        self.scale = max(self.scale, -self.ritz_values[0], self.ritz_values[-1], newest)
        if self.certificate is not None:
            self.scale = max(self.scale, self.certificate.lanczos.scale / 2)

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

    def _rebuild(self, y: Vector) -> None:
        """Form HV anew: the rounding of many restarts has come to matter."""
        space = self.space
        directions = [space.combine(y), space.combine(self.ritz_vectors[:, 0])]
        space.size = 0
        for direction in directions:
            space.add(direction)

    def _slack(self, mu: float) -> float:
        return self.problem.slack(mu, self.radius)

    def _testing(self, mu: float, converged: bool) -> bool:
        """Whether the certificate has work to do in this round."""
        if (certificate := self.certificate) is None:
            return False
        slack, steps = self._slack(mu), certificate.lanczos.steps
        if certificate.settled(mu, 0.9 * slack):
            return converged and certificate.refutes(mu + 0.1 * slack)
        early = self.ritz_values[0] < 0 and self.monitor.products - steps >= _PATIENCE
        return converged or early

    def _test(self, mu: float, converged: bool) -> bool:
        """Advance the certificate, and say whether it has added its vector to the space."""
        certificate, slack = self.certificate, self._slack(mu)
        assert certificate is not None
        process = certificate.lanczos
        allowed = math.inf if converged else _LEAD * (self.monitor.products - process.steps)
        while not certificate.settled(mu, 0.9 * slack):
            if process.steps >= allowed:
                return False
            self.monitor.check_time()
            v, beta = process.vector, process.betas[-1] if process.steps else 0.0
            certificate.step()
            if self._window is not None:
                self._window.append(v, process.alphas[-1], beta)
        window, self._window, z = self._window, None, None
        if certificate.refutes(mu + 0.1 * slack):
            if window is None and self._injected == process.steps:
                raise Interrupted(Status.STALLED)
            z = certificate.eigenvector() if window is None else window.lowest()
            self._injected = process.steps if window is None else -1
        self.space.lend(0)
        return z is not None and self.space.add(z)
