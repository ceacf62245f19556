"""LSTRS with the "subspace" eigensolver.

B(α) changes in one entry, so with e₁ and one basis V, the Ritz pairs of every B(α) come from a
small bordered matrix. The α iteration runs on that to its end, at no product. The residual of
its answer then extends V, as in Davidson's method, and the iteration resumes from its last α.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dsyr
from scipy.linalg.lapack import dposv, dpotrs

from ..._core.blas import Matrix, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..preconditioner import Preconditioner
from ..problem import Quadratic
from ..restarted import Projected, RestartedMethod
from .eigensolvers import Dense
from .iteration import MAX_ITERATIONS, AlphaSearch, iterate
from .pairs import Pair
from .safeguard import Bracket
from .settings import Scaled, Settings
from .stopping import Tolerances

_ZERO, _TIGHT = np.zeros(1), Tolerances()


class SubspaceMethod(RestartedMethod):
    def __init__(
        self,
        problem: Quadratic,
        settings: Settings,
        precondition: Preconditioner,
        search: AlphaSearch = iterate,
        vectors: int = 0,
    ) -> None:
        super().__init__(problem, precondition, vectors)
        self._search = search
        self.scaled = Scaled(problem, settings)
        if settings.start is not None:
            self.first.append(settings.start[1:])
        self._identity = np.eye(self.space.capacity)
        self._alpha: float | None = None
        self._previous = np.zeros(0)  # the solution before the last extension

    def minimise(self) -> Projected:
        """The user's tolerances may end the run, but a loose answer would misdirect the space."""
        solution = self._iterate(self.scaled.settings.tolerances)
        y, mu, _, _, excess = solution
        if excess and norm(self.space.residual(y, mu)) > math.hypot(self.goal(y, mu), excess):
            return solution if self.scaled.settings.tolerances == _TIGHT else self._iterate(_TIGHT)
        return solution

    def _iterate(self, tolerances: Tolerances) -> Projected:
        scaled, units, space = self.scaled, self.scaled.units, self.space
        g = space.g / units.gradient
        g_norm = norm(g) or 1e-100
        tests = replace(scaled.tests(g_norm, share=0.05), tolerances=tolerances)
        bracket = Bracket(self.ritz_values[0] / units.curvature, g_norm, scaled.radius)
        alpha = scaled.first_alpha(bracket) if self._alpha is None else self._alpha
        steps = iter(range(MAX_ITERATIONS))

        def observe(pair: Pair) -> None:
            if next(steps, None) is None:
                raise Interrupted(Status.STALLED)
            if self.monitor.verbose > 1:
                self.monitor.log(f"       alpha {pair.alpha:.9e}  value {pair.value:.9e}", 2)

        spectrum = Dense(space.H / units.curvature, g)
        outcome = self._search(spectrum, min(alpha, bracket.upper), bracket, tests, observe)
        self._alpha, status = outcome.lowest.alpha, outcome.status
        y, mu, excess = outcome.x * units.length, -outcome.value * units.curvature, 0.0
        # Unless the user's settings closed it, the interval for α was lost in rounding.
        lost = not status.success and tests.correction and tolerances.alpha is None
        if status is Status.INTERIOR or lost:
            # Inside, this is what CG would find, but the matrix may be singular to rounding.
            y, mu, status = super().minimise()[:3]
        elif outcome.residual > tests.goal:
            excess = norm(space.H @ y + mu * y + space.g)
        alpha = -mu - dot(space.g, y)
        return Projected(y, mu, status, alpha, excess)

    def keep(self, y: Vector) -> Matrix:
        """The last two solutions carry CG's recurrence across a restart."""
        previous = np.zeros(len(y))
        previous[: len(self._previous)] = self._previous[: len(y)]
        self._previous = np.zeros(0)
        first, rest = self.ritz_vectors[:, :1], self.ritz_vectors[:, 1:]
        return np.column_stack([y, first, previous, rest])

    def refill(self, y: Vector, multiplier: float, residual: Vector) -> None:
        space, mu = self.space, multiplier
        while not space.full:
            self.monitor.check_time()
            if not space.add(self.precondition(residual, mu)) and not space.add(residual):
                return
            self._previous = y
            if (ahead := self._follow(np.concatenate((y, _ZERO)), mu)) is None:
                break
            y, mu = ahead
            residual = space.residual(y, mu)
            if norm(residual) <= self.goal(y, mu):
                break
        units = self.scaled.units
        phi = -dot(space.g[: len(y)], y / units.length) / units.gradient
        self._alpha = phi - mu / units.curvature

    def _follow(self, y: Vector, mu: float) -> tuple[Vector, float] | None:
        """One Newton step after the solution, to choose the next direction cheaply.

        None where the step is unsafe, and the α iteration has to take over.
        """
        H, g, radius = self.space.H, self.space.g, self.radius
        if not mu:
            _, y, info = dposv(H, -g)
            return None if info or norm(y) > radius else (y, 0.0)
        # The term in yyᵀ leaves a step along the sphere as it is, and removes the hard case's
        # singularity.
        unit = y / radius
        shifted = dsyr(self.problem.scale + mu, unit, a=H + mu * self._identity[: len(y), : len(y)])
        factor, along, info = dposv(shifted, unit)
        if info:
            return None
        # The new y solves (H + μI)y = −g up to a multiple of the old, and keeps its component.
        ahead = dpotrs(factor, g)[0]
        y = (radius + dot(unit, ahead)) / dot(unit, along) * along - ahead
        y *= radius / norm(y)
        mu = -dot(y / radius, H.dot(y) + g) / radius
        return (y, mu) if 0 < mu < math.inf else None
