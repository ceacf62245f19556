"""Linear constraints. At each μ the problem is reduced to a triangle, as it is for bounds alone."""

from typing import Any

import numpy as np

from ..._core.blas import Mask, Matrix, Vector
from ..arguments import Block
from ..model import LinearModel, trends
from ..systems.path import SolutionPath
from .active_set import ActiveSetPath, ActiveSetSystem
from .path import face_factors
from .polytope import Face
from .primal import nearest_point, solve_polytope

_SEEN = 1e-9  # the share of a level or a slope from which a row holds it


class PolytopeSystem(ActiveSetSystem):
    @classmethod
    def label(cls, model: LinearModel) -> str:
        return "constrained"

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return PolytopePath(self, block, B)

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> None:
        return None


class PolytopePath(ActiveSetPath):
    """A face is given by the rows that are active."""

    def __init__(self, system: PolytopeSystem, block: Block, B: Matrix) -> None:
        super().__init__(system, block, B)
        self._polytopes = [block.polytope(j) for j in range(self.count)]
        for j, polytope in enumerate(self._polytopes):
            if polytope.violated(self.D[:, j]).any():
                self.D[:, j] = polytope.point

    def minimise(self, mu: float, columns: Any, rtol: float | None) -> Matrix:
        K, right = self.system.triangle(mu, self._C[:, columns])
        for j, rhs in zip(self.each(columns), right.T, strict=True):
            start = self.D[:, j].copy()
            self.D[:, j] = solve_polytope(K, rhs, self._polytopes[j], start, self.model.monitor)
        return self.reduced_residuals(columns)

    def face(self, column: int, d: Vector) -> Mask:
        return self._polytopes[column].active(d)

    def held(self, face: Mask) -> int:
        lines = np.linalg.qr(trends(self.model)).Q
        if not (face.any() and lines.size):
            return int(face.sum())
        seen = np.linalg.matrix_rank(self._polytopes[0].G[face] @ lines, _SEEN)
        return min(int(face.sum()), int(seen) + self.nullity - lines.shape[1])

    def factors(self, mu: float, face: Mask) -> tuple[Matrix, Matrix]:
        within = Face(self._polytopes[0], face)
        top, root = face_factors(within.restrict(self._A), within.restrict(self.system.L), mu)
        return top, within.lift(root)

    def limit(self, columns: Any) -> Matrix:
        if self.general:
            return super().limit(columns)
        zero, monitor = np.zeros(len(self.D)), self.model.monitor
        return np.column_stack(
            [nearest_point(self._polytopes[j], zero, monitor) for j in self.each(columns)]
        )
