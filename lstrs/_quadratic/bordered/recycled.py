"""LSTRS that keeps what its eigensolver finds (Lampe, Rojas, Sorensen and Voss, SISC 33, 2011).

B(α) changes in one entry, so an eigenvector found at one α is nearly one at the next. Their lower
parts are collected in the search space, where the α iteration runs to its end at no product. The
eigensolver then starts from the answer (1, x) at that α, and need only improve on it. As the
space always holds the last x, the objective never rises.
"""

import math
from dataclasses import replace

import numpy as np

from ..._core.blas import ROUNDING, Matrix, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..preconditioner import as_preconditioner
from ..problem import Quadratic
from ..restarted import FEWEST_VECTORS, vector_budget
from .eigensolvers import Arpack, Bordered, Eigensolver, Tchebyshev, unit_vectors
from .iteration import AlphaSearch, iterate
from .pairs import Units
from .settings import Settings
from .subspace import SubspaceMethod

_FORCING = 0.01  # the share of the present residual that a user's eigensolver is asked for
_IDLE_CALLS = 5  # in a row that bring nothing new, before the eigensolver is given up
_NO_CHANGE = 1e-6  # in the residual after a cycle, which would then only repeat itself
_NEAR_NOISE = 10  # within this factor of the products' error, an eigensolver returns that error
_OPENING = 4  # Krylov steps that show the filter the top of the spectrum
_SHORTEST_CYCLE = 3
_ONE_CYCLE = 1e30  # a tolerance that ARPACK meets the first time it looks


class RecycledMethod(SubspaceMethod):
    def __init__(
        self,
        problem: Quadratic,
        settings: Settings,
        eigensolver: Eigensolver,
        search: AlphaSearch = iterate,
    ) -> None:
        vectors, self._cycle = vector_budget(problem), _SHORTEST_CYCLE
        if isinstance(eigensolver, Arpack):  # eigsh holds its basis twice
            if not isinstance(eigensolver, Tchebyshev):
                self._cycle = max(vectors // 4 - 1, _SHORTEST_CYCLE)
            vectors = max(vectors - 2 * self._cycle - 2, FEWEST_VECTORS)
        super().__init__(problem, settings, as_preconditioner(None, problem), search, vectors)
        self._eigensolver, self._pairs, self._idle = eigensolver, 1, 0
        self._top = -math.inf  # of the spectrum of H, as far as it has shown itself
        self._last = math.inf, 0  # the residual before the last call, and the size of its cycle

    def keep(self, y: Vector) -> Matrix:
        self._note_top(self.ritz_values[-1], self.ritz_vectors[:, -1])  # which a restart drops
        return super().keep(y)

    def _note_top(self, value: float, weights: Vector) -> None:
        """Take in the highest Ritz pair. The filter would amplify what lies above `_top`."""
        error = norm(self.space.image(weights) - value * self.space.combine(weights))
        self._top = max(self._top, value + error)

    def refill(self, y: Vector, multiplier: float, residual: Vector) -> None:
        space, eigensolver, size = self.space, self._eigensolver, norm(residual)
        self._previous, goal = y, self.goal(y, multiplier)
        opening = isinstance(eigensolver, Tchebyshev) and len(self.monitor.history) < _OPENING
        noisy = size < _NEAR_NOISE * self.problem.noise * self.problem.scale * norm(y)
        if opening or noisy or math.isclose(size, self._last[0], rel_tol=_NO_CHANGE):
            self._last = math.inf, 0
            space.add(residual)
            return
        B, start, units = self._bordered(y, multiplier, residual)
        tolerance = max(_FORCING * size, goal / 4) / units.gradient / 2
        if isinstance(eigensolver, Arpack):
            eigensolver = replace(eigensolver, size=self._cycle_size(size, goal))
            tolerance = _ONE_CYCLE
        vectors, added = unit_vectors(eigensolver(B, self._pairs, start, tolerance), B), False
        for vector in vectors[: space.capacity - space.size]:
            added |= space.add(vector[1:], least=ROUNDING)
        self._idle = 0 if added else self._idle + 1
        if self._idle == _IDLE_CALLS:
            raise Interrupted(Status.EIGENSOLVER_FAILED)
        if not added:  # in the hard case the lowest pair is known, and the next one is wanted
            self._pairs = 1 if isinstance(eigensolver, Arpack) else self.scaled.settings.pairs
            # x may be an eigenvector to rounding while its residual can still fall.
            if space.add(residual) and isinstance(eigensolver, Arpack):
                self._idle = 0

    def _cycle_size(self, residual: float, goal: float) -> int:
        """A full cycle, or what the last one's rate says is left to do."""
        (before, last_size), size = self._last, self._cycle
        if 0 < goal < residual < before / 2 < math.inf:
            wanted = last_size * math.log(residual / goal) / math.log(before / residual)
            size = min(max(math.ceil(wanted) + 1, _SHORTEST_CYCLE), size)
        self._last = residual, size
        return size

    def _bordered(self, y: Vector, mu: float, residual: Vector) -> tuple[Bordered, Vector, Units]:
        """B(α) for the projected solution, that solution as a unit vector, and their units."""
        problem, space, units, length = self.problem, self.space, self.scaled.units, norm(y)
        if self.scaled.settings.rescale and length:  # so that inside the ball, too, ‖x‖ = 1
            units = Units(problem.g_norm / length, length)
        values, Q = np.linalg.eigh(space.H)
        self._note_top(values[-1], Q[:, -1])
        value = -mu / units.curvature
        spread = min(values[0], -mu) / units.curvature, self._top / units.curvature
        alpha = value - dot(space.g / units.gradient, y / units.length)
        B = Bordered(alpha, problem.g, self.scaled.product(units), spread, [value], units.gradient)
        start = np.append(1.0, space.combine(y / units.length))
        start /= norm(start)
        B.known = (
            start,
            lambda: value * start + np.append(0.0, residual) * (start[0] / units.gradient),
        )
        return B, start, units
