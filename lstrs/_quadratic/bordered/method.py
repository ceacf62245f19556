"""A search on α that asks an eigensolver afresh at each step."""

import math
from dataclasses import replace

from ..._core.blas import Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..problem import Candidate, Quadratic, QuadraticEvidence, QuadraticMethod
from .eigensolvers import Dense, Eigensolver
from .inexact import Inexact
from .iteration import MAX_ITERATIONS, AlphaSearch, iterate
from .pairs import Pair, Spectrum
from .safeguard import Bracket
from .schedule import Schedule
from .settings import Scaled, Settings
from .stopping import Outcome

_MISSES = 3
_PROBE_STEPS, _GLANCE = 10, 3  # a schedule needs no gaps in the spectrum, only its extent


class BorderedMethod(QuadraticMethod):
    """One solve. `eigensolver` is None for the dense one.

    A search can be misled by a wrong δU, by loose eigenpairs, or by an eigensolver that misses
    the lowest pair. The run finds each out, and the search then starts again without it.
    """

    reserve = 1

    def __init__(
        self,
        problem: Quadratic,
        settings: Settings,
        eigensolver: Eigensolver | None,
        search: AlphaSearch = iterate,
    ) -> None:
        self.problem, self.monitor, self.settings = problem, problem.monitor, settings
        self.scaled, self.eigensolver, self.search = Scaled(problem, settings), eigensolver, search
        self.units = self.scaled.units
        self._source: Spectrum | None = None
        self._alpha: float | None = None
        self._trusted = isinstance(settings.delta_upper, str)  # whether δU is a true bound
        self._misses = 0
        self._best = 0.0, problem.g  # the least objective seen along a line, and the line
        self.monitor.cap_iterations(MAX_ITERATIONS)

    def propose(self) -> Candidate:
        scaled, g_norm = self.scaled, self.problem.g_norm / self.units.gradient
        if self._source is None:
            self._source, self._rayleigh = self._spectrum()
            self._delta_upper = scaled.delta_upper(self._rayleigh)
        spectrum, tests = self._source, scaled.tests(g_norm, share=0.8)
        if isinstance(spectrum, Inexact):  # whose pairs must be more accurate than the goal
            noise = 4 * self.problem.noise * self.problem.scale * self.problem.radius
            tests = replace(tests, goal=max(tests.goal, noise / self.units.gradient))
        cautious = isinstance(spectrum, Inexact) and not isinstance(spectrum.adaptive, Schedule)
        bracket = Bracket(self._delta_upper, g_norm, scaled.radius, cautious)
        alpha = scaled.first_alpha(bracket) if self._alpha is None else self._alpha
        if isinstance(spectrum, Inexact):
            spectrum.bind(bracket, tests)
        outcome = self.search(spectrum, min(alpha, bracket.upper), bracket, tests, self._observe)
        if isinstance(spectrum, Inexact):
            self._alpha, self._outer = outcome.lowest.alpha, bracket.outer
        return self._candidate(outcome, exact=isinstance(spectrum, Dense))

    def retry(self, evidence: QuadraticEvidence, status: Status) -> bool:
        spectrum, can_improve = self._source, evidence.early or not self._trusted
        self._trusted = True
        if evidence.uphill and evidence.candidate.status.success:
            self.problem.tighten(evidence)
            can_improve = True
        if isinstance(spectrum, Inexact) and status is Status.UNCERTIFIED:
            if self._misses == _MISSES:
                raise Interrupted(Status.EIGENSOLVER_FAILED)
            if isinstance(spectrum.adaptive, Schedule):
                spectrum.adaptive = True
            certificate, can_improve = self.problem.certificate, True
            self._misses += 1
            self._rayleigh, spectrum.hint = certificate.ritz.value, certificate.eigenvector()
        elif isinstance(spectrum, Inexact):
            can_improve = can_improve or bool(spectrum.adaptive)
            spectrum.adaptive = False
            if self._outer is not None:  # the eigensolver may have found it too late
                spectrum.hint = self._outer.u
        self._delta_upper, self._outer = self._rayleigh / self.units.curvature, None
        return can_improve

    def _spectrum(self) -> tuple[Spectrum, float]:
        """The source of pairs, and a Rayleigh quotient of H."""
        problem, units = self.problem, self.units
        if self.eigensolver is None:
            H = problem.dense("the dense eigensolver", "use eigensolver='subspace' or 'arpack'")
            problem.scale = float(min(abs(H).sum(axis=0).max(), norm(H.ravel())))
            v = problem.rng.standard_normal(problem.size)
            dense = Dense(H / units.curvature, problem.g / units.gradient)
            return dense, float(v @ H @ v / (v @ v))
        probe = problem.probe(
            _GLANCE if isinstance(self.settings.adaptive, Schedule) else _PROBE_STEPS
        )
        problem.scale = probe.scale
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

    def _candidate(self, outcome: Outcome, exact: bool) -> Candidate:
        """The outcome in the user's units."""
        units, status, given = self.units, outcome.status, self.settings.tolerances
        x, mu = outcome.x * units.length, max(-outcome.value * units.curvature, 0.0)
        if status is Status.INTERIOR:
            # An inexact pair may not be the lowest, so CG must confirm even an unwanted interior.
            if exact and not self.settings.interior:
                return Candidate(x, mu, Status.INTERIOR_NOT_SOLVED)
            x, mu = self._interior(x), 0.0
        loose = {Status.BOUNDARY: given.radius, Status.QUASI_OPTIMAL: given.hard_case}.get(status)
        lowest = outcome.lowest.value * units.curvature
        return Candidate(
            x,
            mu,
            status,
            lowest=lowest if exact else None,
            leeway=0.0 if loose is None else outcome.residual * units.gradient,
            doubt=max(-lowest - mu, 0.0) + outcome.lowest.error * units.curvature,
        )

    def _interior(self, iterate: Vector) -> Vector:
        """Section 3.5.2: solve Hx = −g by CG. The iterate serves if that meets the boundary."""
        problem, cg = self.problem, self.problem.cg()
        for _ in range(20 * problem.size + 1000):
            if cg.blocked or cg.residual <= problem.goal(0, cg.length) / 2:
                break
            self.monitor.check_time()
            cg.step()
        enough = max(problem.tolerance(0, cg.length), problem.goal(0, cg.length))
        return iterate if cg.residual > enough else cg.x

    def salvage(self) -> Candidate:
        """The minimiser along the best line seen, for one product."""
        problem, u = self.problem, self._best[1] / norm(self._best[1])
        Hu = problem.product(u)
        t = _line_minimum(dot(problem.g, u), dot(u, Hu), problem.radius)[0]
        return Candidate(t * u, math.nan, Hx=t * Hu)


def _line_minimum(slope: float, curvature: float, radius: float) -> tuple[float, float]:
    """The t with |t| ≤ radius that minimises slope·t + curvature·t²/2, and that minimum."""
    inside = abs(slope) < curvature * radius
    t = -slope / curvature if inside else -math.copysign(radius, slope)
    return t, (t * (slope + curvature * t / 2) if t else 0.0)
