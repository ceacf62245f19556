"""The least cᵀx subject to ‖Ax − b‖ ≤ 1 and ‖x‖ ≤ 1.

For each μ that set lies in the ellipsoid ‖Ax − b‖² + μ‖x‖² ≤ 1 + μ, on which cᵀx is least at

    x = K⁻¹(Aᵀb − tc),    K = AᵀA + μI,

with t such that x is on its surface. At the right μ both constraints hold there.
Whatever u is, cᵀx = uᵀAx + (c − Aᵀu)ᵀx gives

    cᵀx ≥ uᵀb − ‖u‖ − ‖c − Aᵀu‖

on the whole set, and u = (b − Ax)/t makes that sharp. So each step yields a bound that holds.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.blas import EPS, Matrix, Vector, dot, norm, project
from ..._core.decomposition import svd
from ..._core.operators import Operator
from ..._krylov.space import PenalisedSpace
from ..._multiplier.search import Search
from ..._multiplier.targets import Ball

_RANGE = 1e30  # of μ, which is the ratio of the two constraints' weights


class Touch(NamedTuple):
    """Where cᵀx is least on one ellipsoid: a step from a given point."""

    step: Vector
    t: float
    x_norm: float  # over the misfit, so 1 at the right μ
    decay: float = math.nan


class Side:
    """The best bound so far on the least cᵀx, and the latest point x, with its residual r."""

    def __init__(self, c: Vector) -> None:
        self.c, self.bound, self.mu, self.t = c, -1.0, 1.0, math.inf
        self.x = self.r = self.y = self.previous = np.zeros(0)

    def step(self, squares: Vector, y: Vector, pull: Vector, misfit: float, c: Vector) -> Vector:
        """From y to the answer, in a basis where AᵀA is diagonal. `pull` is Aᵀ(b − Ay)."""
        slack, room = (1 - misfit) * (1 + misfit), 1 - dot(y, y)

        def touch(mu: float) -> Touch:
            inverse, descent = 1 / (squares + mu), pull - mu * y
            spare = max(slack + mu * room + dot(descent, descent * inverse), EPS**2)
            t = math.sqrt(spare / dot(c, c * inverse))
            step = (descent - t * c) * inverse
            after = max(misfit * misfit - dot(step, 2 * pull - squares * step), EPS**2)
            return Touch(step, t, norm(y + step) / math.sqrt(after))

        search = Search(touch, Ball(1.0), 1 / _RANGE, _RANGE, 1e-13)
        search.run(self.mu)
        self.mu, self.t = search.tried[-1][0], search.point.t
        return search.point.step

    def prove(self, A: Operator, b: Vector) -> Vector:
        """Raise the bound, at one product. Returns the gradient that keeps it from being sharp.

        `r` is updated by steps: for precise data b − Ax cancels, and Aᵀ magnifies the loss.
        """
        u = self.r / self.t
        image = A.apply_transpose(u)
        rounding = 8 * EPS * (norm(u) * norm(b) + norm(image) + 1)
        self.bound = max(self.bound, dot(u, b) - norm(u) - norm(self.c - image) - rounding)
        return image - self.c - (self.mu / self.t) * self.x

    @property
    def gap(self) -> float:
        """From the bound up to cᵀx, with what a breach of either constraint may have gained x."""
        misfit, size = norm(self.r), norm(self.x)
        gained = max(misfit - 1, 0) * misfit + self.mu * max(size - 1, 0) * size
        return abs(dot(self.c, self.x) - self.bound) + gained / self.t


class BySvd:
    """Both sides at once from the SVD, starting at a `centre` that is feasible."""

    def __init__(self, A: Operator, dense: Matrix, b: Vector, centre: Vector) -> None:
        self._A, self._b = A, b
        U, s, self._Vt = svd(dense)
        self._y = self._Vt @ centre
        self._U, self._s, self._r = U, s, (r := b - U @ (s * self._y))
        # One more coordinate holds the part of c that A does not see.
        self._diagonal = [np.append(v, 0.0) for v in (s * s, self._y, s * (r @ U))]
        self._misfit = norm(r)

    def begin(self, sides: list[Side]) -> None:
        """There is nothing to prepare."""

    def improve(self, sides: list[Side]) -> bool:
        Vt, (squares, y, pull) = self._Vt, self._diagonal
        for side in sides:
            seen = Vt @ side.c
            unseen = side.c - seen @ Vt if len(Vt) < len(side.c) else np.zeros(len(side.c))
            unseen -= (Vt @ unseen) @ Vt
            step = side.step(squares, y, pull, self._misfit, np.append(seen, norm(unseen)))
            side.x = (self._y + step[:-1]) @ Vt + step[-1] / (norm(unseen) or 1.0) * unseen
            side.r = self._r - self._U @ (self._s * step[:-1])
            side.prove(self._A, self._b)
            side.r = self._b - self._A.apply(side.x)  # measured, for the gap
        return False


class OnSpace:
    """Both sides on one search space, which always holds the `centre` and so a feasible point.

    A restart also keeps each side's last two points, and the directions that A magnifies most,
    which serve the next c as well.
    """

    def __init__(self, A: Operator, b: Vector, centre: Vector, vectors: int) -> None:
        self._A, self._b, self._centre = A, b, centre
        self._space = PenalisedSpace(A.apply, np.copy, A.shape, vectors)
        self._pending: list[Vector] = []
        self._space.add(centre.copy())

    def begin(self, sides: list[Side]) -> None:
        for side in sides:
            side.y = project(self._space.V, self._centre) if self._space.size else np.zeros(0)
            side.previous, side.r = side.y, self._b - self._space.image(side.y)
        self._pending = [sides[0].c.copy()]

    def improve(self, sides: list[Side]) -> bool:
        """Extend the space, move both points and raise their bounds; say if more may be gained."""
        space = self._space
        if space.size + len(self._pending) > space.capacity:
            self._restart(sides)
        grown = [space.add(direction, 16 * EPS * norm(direction)) for direction in self._pending]
        squares, Q = np.linalg.eigh(space.H)
        squares, self._pending = np.maximum(squares, 0.0), []
        for side in sides:
            side.previous = y = np.pad(side.y, (0, space.size - len(side.y)))
            pull, c = project(space.HV, side.r) @ Q, project(space.V, side.c) @ Q
            step = Q @ side.step(squares, y @ Q, pull, norm(side.r), c)
            side.y, side.r = y + step, side.r - space.image(step)
            side.x = space.combine(side.y)
            self._pending.append(side.prove(self._A, self._b))
        return any(grown) or len(grown) == 1

    def _restart(self, sides: list[Side]) -> None:
        space = self._space
        points = [project(space.V, self._centre)]
        points += [side.y for side in sides] + [side.previous for side in sides]
        largest = np.linalg.eigh(space.H)[1][:, ::-1][:, : max(space.capacity // 2 - 5, 0)]
        Q = space.restart(np.column_stack([*points, largest])[:, : space.capacity - 2])
        for side in sides:
            side.y = side.y @ Q
