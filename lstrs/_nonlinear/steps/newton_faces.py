"""Newton's model on the faces of a box, for `BoundedStepper`."""

from collections.abc import Callable

import numpy as np

from ..._core.blas import Mask, Vector, dot, norm
from ..._core.box import Box
from ..._krylov.metric import Metric
from ..hessian import Hessian
from .model import Stepper
from .quadratic import Accuracy, Minimiser, Solver, is_direct, solver_for

_ROUGH = 0.1  # the relative residual of a step that only shows which bounds it meets


class NewtonFaces:
    """`Faces` with B = H. `first` is the solver for the unknowns that are `moving` at y = 0."""

    def __init__(
        self,
        H: Hessian,
        g: Vector,
        room: Box,
        moving: Mask,
        first: Solver,
        metric: Callable[[Mask], Metric],
        accuracy: Accuracy,
    ) -> None:
        self._H, self.g, self._room, self._moving = H, g, room, moving
        self._first, self._metric, self._accuracy = first, metric, accuracy
        self.forcing, self._direct = accuracy.rtol, is_direct(H, metric(moving))
        self._last: tuple[Vector, Vector] | None = None

    def times(self, y: Vector) -> Vector:
        if self._last is None or not np.array_equal(y, self._last[0]):
            self._last = y.copy(), self._H.apply(y)
        return self._last[1]

    def bend(self, y: Vector) -> float:
        return dot(y, self.times(y))

    def face(self, y: Vector, free: Mask) -> Stepper:
        is_first = not y.any() and np.array_equal(free, self._moving)

        def from_centre(radius: float) -> tuple[Vector, bool]:
            solver = self._first if is_first else self._solver(y * ~free, free)[0]
            return self._solve(solver, 0 * y, free, radius, self._accuracy)[:2]

        def from_y(radius: float) -> tuple[Vector, bool]:
            """Lanczos keeps what it has gained, as long as the region does not bind."""
            solver, slope = self._solver(y, free)
            rtol, per_length = self._accuracy
            allowed = max(rtol * norm(self.g * self._moving), per_length * norm(y))
            accuracy = Accuracy(min(allowed / slope, _ROUGH) if slope else _ROUGH)
            more = self._solve(solver, y, free, radius, accuracy)
            if more.full and (not free.any() or norm(y[free] + more.y) <= radius):
                return y[free] + more.y, True
            return from_centre(radius)

        return from_centre if is_first or self._direct else from_y

    def _solver(self, y: Vector, free: Mask) -> tuple[Solver, float]:
        """For a step from y, and the norm of the slope there."""
        g = self.g + self.times(y)
        return solver_for(self._H.restricted(free), g[free], self._metric(free)), norm(g * free)

    def _solve(
        self, solver: Solver, y: Vector, free: Mask, radius: float, accuracy: Accuracy
    ) -> Minimiser:
        """Roughly, and accurately only if the step from y stays in the box."""
        if not self._direct:
            rough = solver(radius, accuracy._replace(rtol=max(accuracy.rtol, _ROUGH)))
            end = y[free] + rough.y
            if ((end < self._room.lower[free]) | (end > self._room.upper[free])).any():
                return rough
        return solver(radius, accuracy)
