"""What every path within bounds shares: a solve for each multiplier, begun from the last."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..._core.blas import Mask, Matrix, Vector
from ..._core.box import Box
from ..._core.norms import column_norms
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel
from ..systems.stepped import Solved, SteppedPath
from ..systems.svd import stacked_qr
from ..systems.system import System

_SURVEYED = 8  # strides below `scale` that an exact method always looks at, as they are cheap


class BoundedPath(SteppedPath):
    """`D` holds the latest solutions. `nullity` is that of L, as far as it is known."""

    span = 1e-24, 1e16
    nullity = 0

    def __init__(self, system: System, block: Block, B: Matrix) -> None:
        super().__init__(system, B, math.nan)
        self._room = block.room()
        self.D = np.array(np.clip(0.0, *self._room), order="F")
        self._mu, self._started = np.full(self.count, math.inf), False
        if block.start is not None:
            self.D[:] = np.clip(
                block.start - (0 if block.prior is None else block.prior), *self._room
            )
            self._started = True
        self._latest: tuple[float, float, Solved] | None = None
        self.tolerance = max(self.model.monitor.rtol / 100, 1e-14)
        if system.task.goal.kind != "multiplier" or math.inf in system.task.goal.values:
            self.scale = self.model.scale

    @abstractmethod
    def minimise(self, mu: float, columns: Any, rtol: float | None) -> Matrix:
        """Move these columns of `D` to their solutions, and return their residuals."""

    @abstractmethod
    def face_traces(self, mu: float, free: Mask) -> tuple[float, float]:
        """tr(I − F) and tr F², with the other unknowns held."""

    @abstractmethod
    def face_solution(self, mu: float, free: Mask, data: Vector) -> Vector:
        """For these data and no bounds, with the other unknowns at zero."""

    def box(self, column: int) -> Box:
        return Box(self._room[0][:, column], self._room[1][:, column])

    def face(self, column: int, d: Vector) -> Mask:
        """The unknowns that are free at this solution."""
        return self.box(column).interior(d)

    def held(self, face: Mask) -> int:
        """The most directions of the null space of L that it takes away."""
        return int(np.count_nonzero(~face))

    def each(self, columns: Any) -> list[int]:
        return list(np.arange(self.count)[columns].tolist())

    def solve(self, mu: float, columns: Any, rtol: float | None) -> Solved:
        monitor, whole = self.model.monitor, isinstance(columns, slice)
        if whole and self._latest and self._latest[:2] == (mu, rtol):
            return self._latest[2]
        monitor.check_limits()
        self._mu[columns], self._latest = mu, None
        R = self.minimise(mu, columns, rtol)
        D, self._started = self.D[:, columns].copy(), True
        solved = Solved(D, R, self.model.seminorms(D))
        if whole and rtol is not None:
            self._latest = mu, rtol, solved
        monitor.record(mu, float(column_norms(solved.x_norm[:, None])[0]))
        return solved

    def multipliers(self) -> Vector:
        if self.system.direct and not self.ends[1]:
            self.ends[0] = 4
            while self.general:  # a smooth trend has its optimum many decades above `scale`
                self.kept_traces(self.at(self.ends[0]))
                if not self.widen(downwards=False):
                    break
            self.ends[1] = -_SURVEYED
        return super().multipliers()

    def traces(self, mu: float) -> tuple[Any, ...]:
        point = self.point(mu)
        faces = [self.face(j, d) for j, d in enumerate(point.D.T)]
        spare, squares = np.array([self.face_traces(mu, face) for face in faces]).T
        # A datum that a bound fits exactly, such as a count of zero, says nothing of the noise.
        exact = np.count_nonzero(point.R[: self.rows] == 0, axis=0) * (len(point.R) >= self.rows)
        null = np.maximum(self.nullity - np.array(list(map(self.held, faces))), 0)
        return np.maximum(spare - exact, 0.0), squares, null, exact

    def tangent(self, mu: float, point: Solved) -> Matrix:
        faces = (self.face(j, d) for j, d in enumerate(point.D.T))
        pairs = zip(faces, point.R.T, strict=True)
        return np.column_stack([self.face_solution(mu, free, r) for free, r in pairs])

    def solutions(self, mu: Vector) -> Matrix:
        if self.system.task.goal.is_rule and np.isfinite(mu).all():
            self.D[:] = self.estimates(mu)
        return super().solutions(mu)

    def limit(self, columns: Any) -> Matrix:
        return super().limit(columns) if self.general else np.clip(0.0, *self._room)[:, columns]

    def salvage(self) -> tuple[Vector, Matrix]:
        return self._mu, self.D


class BoundedSystem(System):
    @classmethod
    def takes_blocks(cls, task: Task) -> bool:
        """Each column's search for a target has points of its own, which make its curve."""
        return cls.direct and not task.goal.is_target

    @classmethod
    def label(cls, model: LinearModel) -> str:
        assert model.box
        lower, upper = model.box
        return "bounded" if lower.any() or np.isfinite(upper).any() else "nonnegative"


def face_factors(A: Matrix, L: Matrix, mu: float) -> tuple[Matrix, Matrix]:
    """From the columns of the free unknowns: the rows of Q that belong to A, and R⁻¹."""
    if not A.size:
        return A, np.zeros((0, 0))
    Q, root = stacked_qr(math.sqrt(mu) * L, A)
    return Q[len(L) :], root


def exact_traces(rows: int, Q: Matrix) -> tuple[float, float]:
    """tr(I − F) and tr F², where F = QQᵀ."""
    return rows - float(np.sum(Q**2)), float(np.sum((Q.T @ Q) ** 2))
