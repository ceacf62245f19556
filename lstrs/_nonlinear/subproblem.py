"""Newton's model gᵀd + ½dᵀHd at one point, and its steps within the region and the bounds.

The region is ‖Dd‖ ≤ Δ, and the work is done in y = Dd. A certified step also asks for the lowest
curvature on its face of the box. Where that is negative the step is not full, and the eigenvector
replaces it if the model prefers that.
"""

from typing import NamedTuple

import numpy as np

from .._core.blas import Mask, Vector, dot, norm
from .._core.box import Box
from .._core.operators import Product
from .._krylov.metric import EUCLIDEAN, Metric
from .curvature import Curvature, curvature_of
from .hessian import Hessian, spread
from .loop import TIGHT, Step
from .steps import BoundedStepper, landed
from .steps.newton_faces import NewtonFaces
from .steps.quadratic import Accuracy, Minimiser, solver_for

_RELEASES = 6  # faces on which to look for negative curvature that leads off the bounds
_ERROR = 0.1  # of a certified step that need not be tight, as a share of its length


class Taylor(NamedTuple):
    """F about x, to second order."""

    x: Vector
    value: float
    g: Vector
    gradient: Vector  # the part of g that the bounds let x follow
    H: Hessian


class Subproblem:
    """`slack` marks the unknowns whose slope is too slight to hold them on a bound.

    An operator's first product is taken at once, and raises `NotFinite` if it is not.
    """

    def __init__(
        self,
        point: Taylor,
        D: Vector | None,
        box: Box | None,
        slack: Mask,
        preconditioner: Product | None,
    ) -> None:
        self.point, self.D, self._box, self._slack = point, D, box, slack
        self._scale = np.ones(len(point.x)) if D is None else D
        self._H = point.H if D is None else point.H.scaled(D)
        self.g, self._preconditioner = point.g / self._scale, preconditioner
        self._room = None if box is None else Box(*((end - point.x) * self._scale for end in box))
        self._moving = self._interior(0 * self.g) | (point.gradient != 0)
        self._tested: tuple[Mask, Curvature] | None = None
        self._start_solver()

    @property
    def definite(self) -> bool:
        """Whether the last certificate found the curvature clearly positive."""
        return self._tested is not None and self._tested[1].lowest > 0

    @property
    def cauchy_length(self) -> float:
        """‖g‖/‖H‖: about the least distance over which the slope can vanish."""
        return norm(self.g * self._moving) / np.float64(self._H.size)

    def step(self, radius: float, rtol: float) -> tuple[Step, Vector]:
        """The step, and the point to which it leads."""
        return self._as_step(self._minimise(radius, Accuracy(rtol)))

    def certified_step(self, radius: float, tight: bool) -> tuple[Step, Vector]:
        """Its residual is tiny; or, unless `tight`, small beside the lowest curvature."""
        accuracy = Accuracy(TIGHT)
        if not tight and self._moving.any() and self._semidefinite(self._moving):
            accuracy = Accuracy(TIGHT, _ERROR * self._curvature(self._moving).lowest)
        return self._as_step(self._certify(self._minimise(radius, accuracy), radius))

    def semidefinite(self, tolerance: float) -> bool:
        """Whether H + tolerance·‖H‖·I ⪰ 0 is certified, for the unknowns off the bounds."""
        return self._semidefinite(self._interior(0 * self.g), tolerance)

    def rests(self, tolerance: float) -> bool:
        """The same, and no negative curvature is seen to lead off the bounds."""
        radius = norm(self._scale * self.point.x) or 1.0
        return self._certify(Minimiser(0 * self.g, True, 0.0), radius, tolerance).full

    def _start_solver(self) -> None:
        free = self._moving
        self._solver = solver_for(self._H.restricted(free), self.g[free], self._metric(free))

    def _minimise(self, radius: float, accuracy: Accuracy) -> Minimiser:
        if self._room is None:
            return self._solver(radius, accuracy)
        if not self._moving.any():
            return Minimiser(0 * self.g, True, 0.0)
        room, moving = self._room, self._moving
        faces = NewtonFaces(self._H, self.g, room, moving, self._solver, self._metric, accuracy)
        y, full = BoundedStepper(faces, room, ~moving)(radius)
        return Minimiser(y, full, dot(self.g, y) + faces.bend(y) / 2)

    def _certify(self, best: Minimiser, radius: float, tolerance: float = 0.0) -> Minimiser:
        """On the bounds this is a test of copositivity, which is NP-hard; so there it is greedy."""
        inside = face = self._interior(best.y)
        if self._room is not None:
            face = inside | (self._slack & (self._room.lower < self._room.upper))
        for attempt in range(_RELEASES + 1):
            if self._semidefinite(face, tolerance):
                return best
            if (direction := self._curvature(face).direction) is None:
                break
            z = spread(direction, face)
            escape = min(self._escapes(z, radius), key=lambda trial: trial.value)
            if escape.value < best.value:
                return escape
            if self._room is None or np.array_equal(face, inside):
                break
            blocked = [self._room.inwards(best.y, way) != way for way in (z, -z)]
            fewer = face & ~min(blocked, key=lambda entries: norm(z * entries))
            face = inside if attempt == _RELEASES - 1 or np.array_equal(fewer, face) else fewer
        return best._replace(full=False)

    def _escapes(self, z: Vector, radius: float) -> list[Minimiser]:
        """Steps along ±z: to the edge of the region, or of the box."""
        if self._room is None:
            steps = [-np.copysign(radius, dot(self.g, z)) * z]
        else:
            steps = []
            for way in (self._room.inwards(0 * z, sign * z) for sign in (1, -1)):
                distances = np.where(way > 0, self._room.upper, self._room.lower) / way
                nearest = distances.min(where=way != 0, initial=radius)
                steps += [np.clip(length * way, *self._room) for length in {radius, nearest}]
        return [Minimiser(y, False, self._value(y)) for y in steps]

    def _semidefinite(self, face: Mask, tolerance: float = 0.0) -> bool:
        if not face.any():
            return True
        curvature = self._curvature(face)
        passed = curvature.semidefinite(tolerance)
        if passed and not curvature.lowest and self._preconditioner is not None:
            # A poor preconditioner can shrink a negative eigenvalue to rounding level.
            self._preconditioner = self._tested = None
            self._start_solver()
            return self._curvature(face).semidefinite(tolerance)
        return passed

    def _curvature(self, face: Mask) -> Curvature:
        if self._tested is None or not np.array_equal(face, self._tested[0]):
            self._tested = face, curvature_of(self._H.restricted(face), self._metric(face))
        return self._tested[1]

    def _metric(self, free: Mask) -> Metric:
        if (inverse := self._preconditioner) is None:
            return EUCLIDEAN
        D = self._scale
        return Metric(lambda v: (D * inverse(D * spread(v, free)))[free])

    def _interior(self, y: Vector) -> Mask:
        return np.ones(len(y), bool) if self._room is None else self._room.interior(y)

    def _value(self, y: Vector) -> float:
        return dot(self.g + self._H.apply(y) / 2, y)

    def _as_step(self, found: Minimiser) -> tuple[Step, Vector]:
        y, d = found.y, found.y / self._scale
        aim = self.point.x + d
        if self._box is not None and self._room is not None:
            aim = landed(aim, y, self._room, self._box)
        return Step(d, norm(y), -found.value, dot(self.g, y), found.full and found.value <= 0), aim
