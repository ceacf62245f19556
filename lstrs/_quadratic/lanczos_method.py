"""The iteration behind `gltr` and `glrt` (Gould, Lucidi, Roma and Toint), made global.

Lanczos from g gives H V = V T + β v eᵀ. With y the solution for T, x = Vy has the residual
β·|y_k|. The certificate's run advances in step with it. If that finds a Ritz pair (θ, z) below
−μ, the multiplier may not fall under −θ, and where y then lies inside, x = Vy + τz is on the
boundary. Its residual gains only τ‖Hz − θz‖, so z need not be orthogonal to V.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.blas import Vector, axpy, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Result, Status
from .._krylov.basis import vector_limit
from .._krylov.certificate import Certificate
from .._krylov.lanczos import LOSS_ALLOWED, Forecast, Lanczos
from .._multiplier.secular import solve_secular
from .._multiplier.sphere import step_to_sphere
from .._multiplier.targets import Ball, Penalty, Target
from .problem import Point, Quadratic

_ATTEMPTS = 6
_LONG = 30_000
_RECURRENCE = 1e-12  # what Hx from a stored run can be trusted to, relative to ‖H‖‖x‖


class Spaces:
    """The two Lanczos runs of a problem. They serve every radius and weight."""

    def __init__(self, problem: Quadratic, reused: bool = False) -> None:
        self.problem, self.reused = problem, reused
        limit = vector_limit(problem.max_vectors, problem.size)
        sparse = sp.issparse(problem.matrix)
        # The small problem costs about ten steps with a small sparse matrix.
        self.patience = 10 if sparse and problem.matrix.nnz < _LONG else 0
        self.certificate: Certificate | None = None
        # Without g the certificate's run is the only source of a solution.
        if problem.certify or not problem.g_norm:
            share = limit // 2 if problem.g_norm else limit
            # Only a hard case needs these vectors, and a long one costs as much to store as a
            # sparse product does to repeat.
            if sparse and problem.size > _LONG and problem.max_vectors is None:
                share = 0
            self.certificate = problem.certificate(share)
            limit -= self.certificate.lanczos.basis.limit
        # To watch for lost orthogonality costs half as much as such a product, and most runs
        # lose none. Those that do begin again.
        self._unwatched = bool(self.patience) and problem.size >= 1000 and not reused
        loss_allowed = math.inf if self._unwatched else LOSS_ALLOWED
        self.lanczos = Lanczos(problem.product, problem.g, limit, problem.metric, loss_allowed)
        self.verified = -1  # the steps taken when a true product last confirmed the recurrence
        self._strict = False

    def recover(self) -> bool:
        """Begin again with reorthogonalisation, if a run without it has lost orthogonality."""
        run = self.lanczos
        if not self._unwatched or run.basis.size <= run.steps:
            return False
        if np.abs(run.basis.project(self.problem.metric.primal(run.vector))[:-1]).max() < 1e-4:
            return False
        self.lanczos, self._unwatched = run.anew(LOSS_ALLOWED), False
        return True

    def make_strict(self) -> None:
        """Begin again with full reorthogonalisation, if the partial one may have spoilt T."""
        other = self.certificate.lanczos if self.certificate else self.lanczos
        if not self._strict and (self.lanczos.reorthogonalised or other.reorthogonalised):
            self.lanczos, self._strict, self.verified = self.lanczos.anew(0.0), True, -1
            if self.certificate:
                self.certificate.begin(other.anew(0.0))

    @property
    def scale(self) -> float:
        other = self.certificate.lanczos.scale if self.certificate else 0.0
        return max(self.lanczos.scale, other)

    @property
    def steps(self) -> int:
        return self.lanczos.steps + (self.certificate.lanczos.steps if self.certificate else 0)


class _Small(NamedTuple):
    """The solution in the Krylov space. `tau` is |τ|, or 0 if no eigenvector is needed."""

    y: Vector
    multiplier: float
    status: Status
    length: float
    residual: float
    objective: float
    tau: float


class KrylovSolve:
    """One solve on `spaces`."""

    small: _Small
    forecast: Forecast  # at the multiplier of `small`

    def __init__(self, spaces: Spaces, target: Target) -> None:
        self.spaces, self.target = spaces, target
        self.problem, self.monitor = spaces.problem, spaces.problem.monitor
        self.lanczos, self.certificate = spaces.lanczos, spaces.certificate
        self.share = 1.0  # of the tolerance, lowered if the true residual disappoints
        self.stretch = 1.0  # ‖Vy‖/‖y‖, which lost orthogonality moves from 1
        self.floor = target.floor
        self._next_solve = spaces.patience  # far off while the multiplier is steady
        self._adopt(self._solve_small(self.lanczos.steps, -math.inf))

    def run(self, method: str, fraction: float = 1.0) -> Result:
        self.monitor.cap_iterations(20 * self.problem.size + 1000)
        spare = self.target.floor == -math.inf  # x = 0 is no fallback on a sphere: keep a product
        self.monitor.max_products -= spare
        try:
            point, status = self._finish(fraction)
        except Interrupted as stop:
            self.monitor.max_products += spare
            point, status = self._salvage(), stop.status
        certified = self.certificate is not None and status is not Status.FRACTION_REACHED
        return self.problem.result(method, point, status, certified, self.target)

    def _finish(self, fraction: float) -> tuple[Point, Status]:
        """Converge, then hold the result to the true residual."""
        problem, spaces = self.problem, self.spaces
        for attempt in range(_ATTEMPTS):
            self._converge()
            if fraction < 1 and (early := self._first_to_reach(fraction)):
                return self._assemble(early, verify=True), Status.FRACTION_REACHED
            verify = attempt > 0 or spaces.steps > 2 * spaces.verified
            verify = verify or self.goal < _RECURRENCE * spaces.scale * self.small.length
            point = self._assemble(self.small, verify)
            if not self.target.finite and problem.is_null(point, spaces.scale):
                return point, Status.UNBOUNDED
            if problem.solves(point, spaces.scale):
                spaces.verified = spaces.steps if verify else spaces.verified
                return point, self._status()
            self.share /= 4
            if attempt and abs(self.stretch - 1) < 1e-10:
                spaces.make_strict()
                self.lanczos, self.floor = spaces.lanczos, self.target.floor
            self._adopt(self._solve_small(self.lanczos.steps, self.small.multiplier))
        return point, Status.STALLED

    def _converge(self) -> None:
        certificate = self.certificate
        if certificate is None:
            while not self.solved:
                self._advance(1000)
            return
        while True:
            if not self.solved:
                self._advance(1)
            mu = self.small.multiplier
            slack = self.problem.slack(mu, self.target.radius(mu))
            tau = self.small.tau
            settled = certificate.settled(mu, slack, 0.2 * self.goal / tau if tau else math.inf)
            if certificate.refutes(mu) and -certificate.ritz.value > self.floor:
                self._raise_floor(-certificate.ritz.value)
            elif not settled:
                self._reserve()
                self.monitor.check_time()
                certificate.step()
            elif self.solved:
                return

    def _advance(self, most: int) -> None:
        """Take up to `most` steps, and solve the small problem again if it may end the run.

        The multiplier rises with k, so the forecast at the old one bounds the residual.
        """
        monitor, lanczos, forecast, shown = self.monitor, self.lanczos, self.forecast, self.small
        goal, due = self.goal / lanczos.start_norm, self._next_solve
        watched = monitor.callback or monitor.verbose
        for k in range(lanczos.steps + 1, lanczos.steps + 1 + most):
            monitor.check_limits()
            if k >= lanczos.basis.limit:
                self._reserve()
            lanczos.step()
            if k == 1 and isinstance(self.target, Ball):  # the first multiplier has a closed form
                first = max(lanczos.start_norm / self.target.size - lanczos.alphas[0], self.floor)
                forecast = self.forecast = Forecast(lanczos, first)
            forecast.update()
            kkt = forecast.residual
            if not forecast.definite:
                kkt = self.small.residual / lanczos.start_norm
                due = int(1.1 * len(self.small.y)) + 1 + self.spaces.patience
            if solving := k >= due or kkt <= goal or lanczos.exhausted:
                shown = self._solve_again()
            elif watched:
                shown = self._solve_small(k, self.small.multiplier)
            if solving or watched:
                kkt = shown.residual / lanczos.start_norm
            monitor.record(shown.multiplier, shown.length, kkt, shown.objective)
            if solving:
                return

    def _solve_again(self) -> _Small:
        """Bring the multiplier up to date; the steadier it proves, the longer until next time."""
        forecast, k = self.forecast, self.lanczos.steps
        guess = forecast.shift if forecast.definite else math.inf  # from the right of the pole
        self._adopt(small := self._solve_small(k, guess))
        if small.status is Status.INTERIOR:
            steady = small.length < 0.1 * self.target.radius(small.multiplier)
        else:
            expected = forecast.residual * self.lanczos.start_norm
            steady = forecast.definite and expected < 1.5 * small.residual
        if not self.solved and k > 3 * self.spaces.patience and self.spaces.recover():
            self.lanczos, k = self.spaces.lanczos, 0
            self._adopt(self._solve_small(0, -math.inf))
        self._next_solve = (4 * k if steady else int(1.15 * k) + 2) + 5 * self.spaces.patience
        return small

    def _raise_floor(self, floor: float) -> None:
        if not self.target.finite:
            raise Interrupted(Status.UNBOUNDED)
        self.floor = floor
        self._adopt(self._solve_small(self.lanczos.steps, floor))

    def _reserve(self) -> None:
        """Stop while the budget still covers the second pass and its product."""
        second_pass = self.lanczos.cost(self.lanczos.steps + 1)
        if second_pass and self.monitor.remaining <= second_pass + 1:
            raise Interrupted(Status.PRODUCT_LIMIT)

    def _solve_small(self, k: int, guess: float) -> _Small:
        target, g_norm = self.target, self.lanczos.start_norm
        if k:
            g = np.zeros(k)
            g[0] = g_norm * self.stretch
            T, rtol = self.lanczos.tridiagonal(k), 0.01 * self.share * self.monitor.rtol
            y, mu, status = solve_secular(T, g, target, rtol, floor=self.floor, guess=guess)
            length, y = norm(y), y / self.stretch
            residual = self.lanczos.betas[k - 1] * abs(y[-1])
            objective = (g_norm * y[0] - mu * length * length) / 2
        else:
            y, status, length, residual, objective = np.zeros(0), Status.INTERIOR, 0.0, g_norm, 0.0
            mu = self.floor if self.floor > -math.inf else -(np.finfo(float).max ** 0.5)
        tau = 0.0
        if status is Status.INTERIOR and self.floor > target.floor:
            tau = step_to_sphere(0.0, length, target.radius(mu))
        objective += target.penalty(math.hypot(length, tau)) - mu * tau * tau / 2
        return _Small(y, mu, status, length, float(residual), float(objective), tau)

    def _adopt(self, small: _Small) -> None:
        self.small = small
        length = math.hypot(small.length, small.tau)
        aim = self.problem.tolerance(small.multiplier, length, self.spaces.scale, aim=True)
        self.goal = aim * self.share
        if isinstance(self.target, Ball) and self.lanczos.scale and not self.spaces.reused:
            self.lanczos.tolerate(self.goal / self.lanczos.scale / self.target.size / 2)
        self.solved = small.residual <= self.goal * (0.78 if small.tau else 0.98)
        if not len(small.y) and self.floor == -math.inf:
            self.solved = self.lanczos.exhausted  # x = 0 is not on the sphere
        if small.status is Status.UNBOUNDED or (self.lanczos.exhausted and not self.solved):
            self.solved = True
        if not self.solved:
            self.forecast = Forecast(self.lanczos, small.multiplier)

    def _status(self) -> Status:
        if self.small.tau:
            return Status.HARD_CASE
        return Status.CONVERGED if isinstance(self.target, Penalty) else self.small.status

    def _first_to_reach(self, fraction: float) -> _Small | None:
        """The earliest iterate with that share of the last one's decrease, if there is one."""
        wanted, k = fraction * self.small.objective, len(self.small.y)
        if self.small.tau or wanted >= 0:
            return None
        self.floor = self.target.floor
        first = bisect_left(
            range(k), True, lo=1, key=lambda j: self._solve_small(j, -math.inf).objective <= wanted
        )
        return self._solve_small(first, -math.inf) if first < k else None

    def _assemble(self, small: _Small, verify: bool) -> Point:
        """Form x with the norm that it should have, and Hx by a product or the recurrence."""
        if not small.status.success:
            raise Interrupted(small.status)
        metric, target, mu = self.problem.metric, self.target, small.multiplier
        parts = [(self.lanczos, small.y)]
        x = self.lanczos.combine(small.y)
        length, primal = metric.measure(x)
        radius = target.radius(mu)
        self.stretch = length / norm(small.y) if length else 1.0
        if small.tau and self.certificate and length < radius:
            other, weights = self.certificate.lanczos, self.certificate.ritz.weights
            z = other.combine(weights)
            size = metric.norm(z)
            tau = step_to_sphere(dot(z, primal) / size, length, radius)
            if not length:  # either sign reaches the boundary, but only one goes downhill
                tau = -math.copysign(tau, dot(metric.primal(z), self.problem.g))
            axpy(tau / size, z, x)
            parts.append((other, tau / size * weights))
            length = metric.norm(x)
        if isinstance(target, Penalty):
            mu = target.multiplier(length)
        elif length > radius or (length and small.status is not Status.INTERIOR):
            x *= radius / length
            parts = [(process, weights * (radius / length)) for process, weights in parts]
        regenerated = any(process.cost(len(weights) + 1) for process, weights in parts)
        if length and self.monitor.remaining and (verify or regenerated):
            return self.problem.point(x, mu)
        if verify and length:
            raise Interrupted(Status.PRODUCT_LIMIT)
        Hx = sum((process.image(weights) for process, weights in parts), np.zeros(len(x)))
        return Point(x, Hx, mu)

    def _salvage(self) -> Point:
        """The best point that the remaining products can form."""
        hard = self.certificate is not None and self.floor > self.target.floor
        for k in (self.lanczos.steps, min(self.lanczos.steps, self.lanczos.basis.size - 1)):
            if hard and self.certificate:
                z_cost = self.certificate.lanczos.cost(len(self.certificate.ritz.weights) + 1)
                if z_cost and self.monitor.remaining <= z_cost + self.lanczos.cost(k):
                    self.floor = self.target.floor
            small = self._solve_small(max(k, 0), self.small.multiplier)
            second_pass = self.lanczos.cost(k)
            affordable = not second_pass or self.monitor.remaining > second_pass
            if affordable and small.status.success and (k > 0 or small.tau):
                return self._assemble(small, verify=False)
        problem = self.problem
        if self.target.floor > -math.inf:
            return problem.origin()
        x = -problem.g if problem.g_norm else np.ones(problem.size)
        x *= self.target.radius(0.0) / problem.metric.norm(x)
        return problem.with_best_multiplier(*problem.point(x, 0.0)[:2], floor=-math.inf)


def krylov_solve(problem: Quadratic, radius: float, method: str) -> Result:
    """A whole solve, for the methods that hand their degenerate cases to this one."""
    if not radius:
        return problem.result_at_zero_radius(method)
    return KrylovSolve(Spaces(problem), Ball(radius)).run(method)
