"""A search on α with an eigensolver, held to the true residual and to the certificate."""

import math

import numpy as np

from ..._core.blas import ROUNDING, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Result, Status
from ..._krylov.certificate import Certificate
from ..problem import Point
from .eigensolvers import Dense, Eigensolver
from .inexact import Inexact
from .iteration import MAX_ITERATIONS, Search, iterate
from .pairs import Pair, Spectrum
from .safeguard import Bracket
from .settings import Scaled, vector_budget
from .stopping import Outcome

_ATTEMPTS = 4
_PROBE_STEPS = 10


class BorderedSolve:
    """One solve. `eigensolver` is None for the dense one.

    A search can be misled by a wrong δU, by loose eigenpairs, or by an eigensolver that misses
    the lowest pair. Each is found out at the end, and the search then starts again without it.
    """

    def __init__(
        self, scaled: Scaled, eigensolver: Eigensolver | None, search: Search = iterate
    ) -> None:
        self.scaled, self.eigensolver, self.search = scaled, eigensolver, search
        self.problem, self.settings, self.units = scaled.problem, scaled.settings, scaled.units
        self.monitor, self.radius = self.problem.monitor, scaled.radius * scaled.units.length
        self.certificate: Certificate | None = None  # made when needed, as it holds vectors
        self.scale = 0.0
        self._best = 0.0, self.problem.g  # the least objective seen along a line, and the line

    def run(self, method: str) -> Result:
        monitor, problem = self.monitor, self.problem
        monitor.cap_iterations(MAX_ITERATIONS)
        monitor.max_products -= 1  # kept for the best point, should the budget run out
        try:
            point, status, certified = self._attempts()
            problem.require_descent(point, status, self.scale)
        except Interrupted as stop:
            monitor.max_products += 1
            point, status, certified = self._salvage(), stop.status, False
        if status is Status.INTERIOR and not self.settings.interior:
            status = Status.INTERIOR_NOT_SOLVED
        return problem.result(method, point, status, certified)

    def _attempts(self) -> tuple[Point, Status, bool]:
        scaled, problem, units = self.scaled, self.problem, self.units
        spectrum, rayleigh = self._spectrum()
        g_norm = problem.g_norm / units.gradient
        tests = scaled.tests(g_norm, self.scale, share=0.8)
        delta_upper, alpha = scaled.delta_upper(rayleigh), None
        for attempt in range(_ATTEMPTS):
            bracket = Bracket(delta_upper, g_norm, scaled.radius, isinstance(spectrum, Inexact))
            alpha = scaled.first_alpha(bracket) if alpha is None else min(alpha, bracket.upper)
            if isinstance(spectrum, Inexact):
                spectrum.bind(bracket, tests)
            outcome = self.search(spectrum, alpha, bracket, tests, self._observe)
            point, status = self._realise(outcome, spectrum)
            accurate = problem.solves(point, self.scale)
            trusted = attempt > 0 or isinstance(self.settings.delta_upper, str)
            delta_upper = rayleigh / units.curvature
            if not isinstance(spectrum, Inexact):
                if status.success or trusted:
                    return point, status, accurate and self._semidefinite(outcome, point)
                alpha = None
                continue
            missed = self._missed(outcome, point, accurate) if status.success else None
            if missed is not None:
                rayleigh, spectrum.hint = missed
                delta_upper, status = rayleigh / units.curvature, Status.EIGENSOLVER_FAILED
            elif status.success:
                return point, status, accurate and problem.certify
            elif trusted and not spectrum.adaptive:
                return point, status, False
            else:
                spectrum.adaptive = False
                if bracket.outer is not None:  # the eigensolver may have found it too late
                    spectrum.hint = bracket.outer.u
            alpha = outcome.lowest.alpha
            del outcome, point  # frees their vectors for the eigensolver
        raise Interrupted(status)

    def _spectrum(self) -> tuple[Spectrum, float]:
        """The source of pairs, and a Rayleigh quotient of H."""
        problem, units = self.problem, self.units
        # A basis that can hold the whole space might as well be the identity.
        whole = problem.size < min(vector_budget(problem) // 2, 20)
        if self.eigensolver is None or (whole and hasattr(self.eigensolver, "restarts")):
            H = problem.dense("the dense eigensolver", "use eigensolver='subspace' or 'arpack'")
            self.scale = float(min(np.abs(H).sum(axis=0).max(), norm(H.ravel())))
            v = problem.rng.standard_normal(problem.size)
            dense = Dense(H / units.curvature, problem.g / units.gradient)
            return dense, float(v @ H @ v / (v @ v))
        probe = problem.probe(_PROBE_STEPS)
        self.scale = probe.scale
        inexact = Inexact(self.scaled, self.eigensolver, probe, second=self.search is iterate)
        return inexact, probe.tridiagonal().lowest()[0]

    def _observe(self, pair: Pair) -> None:
        self.monitor.check_limits()
        if pair.u_norm:
            objective = _line_minimum(pair.slope / pair.u_norm, pair.rayleigh, self.scaled.radius)
            if objective[1] < self._best[0]:
                self._best = objective[1], pair.u
        kkt = pair.error / pair.nu * self.units.gradient if pair.nu else math.inf
        self.scaled.record(pair, kkt / self.problem.g_norm)

    def _realise(self, outcome: Outcome, spectrum: Spectrum) -> tuple[Point, Status]:
        """The outcome in the user's units, with the status that a true product bears out."""
        problem, units, status = self.problem, self.units, outcome.status
        # An inexact pair may not be the lowest, so CG must confirm even an unwanted interior.
        declined = not self.settings.interior and isinstance(spectrum, Dense)
        if status is Status.INTERIOR and not declined and (point := self._interior()):
            return point, status
        point = problem.point(outcome.x * units.length, max(-outcome.value * units.curvature, 0))
        if status is Status.INTERIOR:
            if declined:
                return point, Status.INTERIOR_NOT_SOLVED
            point = point._replace(multiplier=0.0)
        given = self.settings.tolerances
        loose = given.radius if status is Status.BOUNDARY else None
        loose = given.hard_case if status is Status.QUASI_OPTIMAL else loose
        excess = 0.0 if loose is None else outcome.residual * units.gradient
        if status.success and not problem.solves(point, self.scale, excess):
            return point, Status.STALLED
        return point, status

    def _interior(self) -> Point | None:
        """Section 3.5.2: solve Hx = −g by CG. None if it meets the boundary after all."""
        problem = self.problem
        cg = problem.cg(self.radius)
        for _ in range(20 * problem.size + 1000):
            if cg.blocked or cg.residual <= problem.tolerance(0, cg.length, self.scale, True) / 2:
                break
            self.monitor.check_time()
            cg.step()
        point = problem.point(cg.x, 0.0)
        return point if problem.solves(point, self.scale) else None

    def _semidefinite(self, outcome: Outcome, point: Point) -> bool:
        """Whether an exact lowest pair proves H + μI ⪰ 0, which loose tolerances do not demand."""
        mu = point.multiplier
        slack = max(self.problem.slack(mu, self.radius), ROUNDING * (self.scale + mu))
        return outcome.lowest.value * self.units.curvature + mu >= -slack

    def _missed(
        self, outcome: Outcome, point: Point, accurate: bool
    ) -> tuple[float, Vector] | None:
        """Run the certificate. If it finds an eigenvalue too low, return that with its vector."""
        if not self.problem.certify:
            return None
        certificate = self.certificate = self.certificate or self.problem.certificate()
        mu, curvature = point.multiplier, self.units.curvature
        slack = self.problem.slack(mu, self.radius) / 2
        if not accurate:  # a loose tolerance promises only that the pair used is the lowest
            mu = max(-outcome.lowest.value * curvature, 0.0)
            slack += outcome.lowest.error * curvature
        while not certificate.settled(mu, slack):
            self.monitor.check_time()
            certificate.step()
        if not certificate.refutes(mu + slack):
            return None
        return certificate.ritz.value, certificate.eigenvector()

    def _salvage(self) -> Point:
        """The minimiser along the best line seen, for one product."""
        u = self._best[1] / norm(self._best[1])
        Hu = self.problem.product(u)
        t = _line_minimum(dot(self.problem.g, u), dot(u, Hu), self.radius)[0]
        return self.problem.with_best_multiplier(t * u, t * Hu)


def _line_minimum(slope: float, curvature: float, radius: float) -> tuple[float, float]:
    """The t with |t| ≤ radius that minimises slope·t + curvature·t²/2, and that minimum."""
    inside = abs(slope) < curvature * radius
    t = -slope / curvature if inside else -math.copysign(radius, slope)
    return t, (t * (slope + curvature * t / 2) if t else 0.0)
