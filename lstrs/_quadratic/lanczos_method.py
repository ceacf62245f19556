"""The iteration behind `gltr` and `glrt` (Gould, Lucidi, Roma and Toint), made global.

Lanczos from g gives H V = V T + β v eᵀ. With y the solution for T, x = Vy has the residual
β·|y_k|. The certificate's run advances in step with it. If that finds a Ritz pair (θ, z) below
−μ, the multiplier may not fall under −θ, and where y then lies inside, x = Vy + τz is on the
boundary. Its residual gains only τ‖Hz − θz‖, so z need not be orthogonal to V.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.blas import Vector, axpy, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._krylov.basis import vector_limit
from .._krylov.certificate import Certificate
from .._krylov.lanczos import LOSS_ALLOWED, Forecast, Lanczos
from .._multiplier.search import first_to_reach
from .._multiplier.secular import solve_secular
from .._multiplier.sphere import step_to_sphere
from .._multiplier.targets import Ball
from .problem import Candidate, Quadratic, QuadraticEvidence, QuadraticMethod

_RECURRENCE = 1e-12  # what Hx from a stored run can be trusted to, relative to ‖H‖‖x‖


class Spaces:
    """The two Lanczos runs of a problem. They serve every radius and weight."""

    def __init__(self, problem: Quadratic, reused: bool = False) -> None:
        self.reused, limit = reused, vector_limit(problem.max_vectors, problem.size)
        self.certificate: Certificate | None = None
        problem.certify |= not problem.g_norm  # its run is then the only source of a solution
        if problem.certify:
            share = limit // 2 if problem.g_norm else limit
            self.certificate = problem.certificate = problem.new_certificate(share)
            limit -= share
        self.lanczos = Lanczos(problem.product, problem.g, limit, problem.metric)
        self.verified = -1  # the steps taken when a true product last confirmed the recurrence
        self._strict = False

    def forget_unstored(self) -> None:
        """Begin again each run that needs a second pass, whose products may now round otherwise."""
        loss_allowed = 0.0 if self._strict else LOSS_ALLOWED
        if self.lanczos.cost(self.lanczos.steps + 1):
            self.lanczos, self.verified = self.lanczos.anew(loss_allowed), -1
        if self.certificate and (other := self.certificate.lanczos).cost(other.steps + 1):
            self.certificate.begin(other.anew(loss_allowed))
            self.verified = -1

    def make_strict(self) -> None:
        """Begin again with full reorthogonalisation, if the partial one may have spoilt T."""
        other = self.certificate.lanczos if self.certificate else self.lanczos
        if not self._strict and (self.lanczos.reorthogonalised or other.reorthogonalised):
            self.lanczos, self._strict = self.lanczos.anew(0.0), True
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


class LanczosMethod(QuadraticMethod):
    """One solve, on `spaces` if it is one of several. `fraction` is `fraction_opt`."""

    small: _Small
    forecast: Forecast  # at the multiplier of `small`

    def __init__(
        self, problem: Quadratic, fraction: float = 1.0, spaces: Spaces | None = None
    ) -> None:
        self.problem, self.monitor, self.target = problem, problem.monitor, problem.target
        self.spaces, self.fraction = spaces or Spaces(problem), fraction
        self.lanczos, self.certificate = self.spaces.lanczos, self.spaces.certificate
        self.stretch = 1.0  # ‖Vy‖/‖y‖, which lost orthogonality moves from 1
        self.floor = self.target.floor
        self.reserve = self.floor == -math.inf  # x = 0 is no fallback on a sphere
        self._next_solve = 0  # far off while the multiplier is steady
        self.monitor.cap_iterations(20 * problem.size + 1000)
        self._adopt(self._solve_small(self.lanczos.steps, -math.inf))

    def propose(self) -> Candidate:
        self._converge()
        spaces = self.spaces
        if self.fraction < 1 and (early := self._shortened()):
            return self._assemble(early, verify=True)._replace(status=Status.FRACTION_REACHED)
        verify = spaces.steps > 2 * spaces.verified
        verify = verify or self.goal < _RECURRENCE * spaces.scale * self.small.length
        candidate = self._assemble(self.small, verify)
        if verify and self.monitor.remaining:
            spaces.verified = spaces.steps
        return candidate

    def retry(self, evidence: QuadraticEvidence, status: Status) -> bool:
        if self.problem.share < 1 and abs(self.stretch - 1) < 1e-10:
            self.spaces.make_strict()
            self.lanczos, self.floor = self.spaces.lanczos, self.target.floor
        self.problem.tighten(evidence)
        self.spaces.verified = -1
        self._adopt(self._solve_small(self.lanczos.steps, self.small.multiplier))
        return True

    def take_stock(self) -> None:
        """A chance to leave the Lanczos process for something better."""

    def _converge(self) -> None:
        certificate = self.certificate
        if certificate is None:
            while not self.solved:
                self.take_stock()
                self._advance(32)
            return
        settled = False
        while True:
            self.take_stock()
            if not self.solved:
                if not settled:
                    self.problem.anticipate(certificate.lanczos.primal)
                self._advance(1)
            mu = self.small.multiplier
            slack = self.problem.slack(mu)
            tau = self.small.tau
            accuracy = 0.2 * self.goal / tau if tau else math.inf
            if noise := self.problem.noise:
                accuracy = max(accuracy, noise * self.problem.scale)
            settled = certificate.settled(mu, slack, accuracy)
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
        monitor, lanczos, forecast = self.monitor, self.lanczos, self.forecast
        goal, due = self.goal / lanczos.start_norm, self._next_solve
        watched, stored = monitor.watched, lanczos.basis.limit
        for k in range(lanczos.steps + 1, lanczos.steps + 1 + most):
            monitor.check_limits()
            if k >= stored:
                self._reserve()
            lanczos.step()
            if k == 1 and isinstance(self.target, Ball):  # the first multiplier has a closed form
                first = max(lanczos.start_norm / self.target.size - lanczos.alphas[0], self.floor)
                forecast, due = Forecast(lanczos, first), max(due, 2)
                self.forecast = forecast
            forecast.update()
            if not forecast.definite:
                due = int(1.1 * len(self.small.y)) + 1
            near = forecast.definite and forecast.residual <= goal
            if near or k >= due or lanczos.exhausted:
                self._record(self._solve_again())
                return
            if watched:
                self._record(self._solve_small(k, self.small.multiplier))
            else:
                monitor.record(math.nan, math.nan)

    def _record(self, small: _Small) -> None:
        kkt = small.residual / self.lanczos.start_norm
        self.monitor.record(
            small.multiplier, math.hypot(small.length, small.tau), kkt, small.objective
        )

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
        self._next_solve = 4 * k if steady else int(1.15 * k) + 2
        return small

    def _raise_floor(self, floor: float) -> None:
        if self.target.fixed:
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
            T, rtol = self.lanczos.tridiagonal(k), 0.01 * self.problem.share * self.monitor.rtol
            y, mu, status = solve_secular(T, g, target, rtol, floor=self.floor, guess=guess)
            length, y = norm(y), y / self.stretch
            residual = self.lanczos.betas[k - 1] * abs(y[-1])
            objective = (g_norm * float(y[0]) - mu * length * length) / 2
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
        self.problem.scale = self.spaces.scale
        self.goal = self.problem.goal(small.multiplier, length)
        if isinstance(self.target, Ball) and self.lanczos.scale and not self.spaces.reused:
            self.lanczos.tolerate(self.goal / self.lanczos.scale / self.target.size / 2)
        self.solved = small.residual <= self.goal * (0.78 if small.tau else 0.98)
        if not len(small.y) and self.floor == -math.inf:
            self.solved = self.lanczos.exhausted  # x = 0 is not on the sphere
        if small.status in (Status.UNBOUNDED, Status.OUT_OF_RANGE) or self.lanczos.exhausted:
            self.solved = True
        if not self.solved:
            self.forecast = Forecast(self.lanczos, small.multiplier)

    def _shortened(self) -> _Small | None:
        """The earliest iterate with that share of the decrease, if it is not the last."""
        k = len(self.small.y)
        if self.small.tau or self.small.objective >= 0:
            return None
        self.floor = self.target.floor
        j = first_to_reach(k, self.fraction, lambda j: -self._solve_small(j, -math.inf).objective)
        return self._solve_small(j, -math.inf) if j < k else None

    def _assemble(self, small: _Small, verify: bool) -> Candidate:
        """Form x with the norm that it should have; and Hx by the recurrence, unless `verify`."""
        self.problem.scale = self.spaces.scale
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
        on_boundary = length > radius or (length and small.status is not Status.INTERIOR)
        if isinstance(target, Ball) and on_boundary:
            x *= radius / length
            parts = [(process, weights * (radius / length)) for process, weights in parts]
        candidate = Candidate(x, mu, Status.HARD_CASE if small.tau else small.status)
        regenerated = any(process.cost(len(weights) + 1) for process, weights in parts)
        if verify or (regenerated and self.monitor.remaining):
            return candidate
        images = (process.image(weights) for process, weights in parts)
        return candidate._replace(Hx=sum(images, np.zeros(len(x))))

    def salvage(self) -> Candidate:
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
        x *= problem.radius / problem.metric.norm(x)
        return Candidate(x, math.nan)
