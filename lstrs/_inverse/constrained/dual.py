"""Bounds on many unknowns that few data determine (Butler, Reeds and Dawson, SINUM 18, 1981).

The SVD compresses A to the rows ΣVᵀ of its rank, and the data to β. With L = I the solution is
x = clip(Aᵀc), where c is as short as β and makes

    μc + A·clip(Aᵀc) − β,

the gradient of a convex function, zero. Newton's method finds it, with an exact line search.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from ..._core.blas import Mask, Matrix, Vector
from ..._core.box import Box
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel
from ..systems.path import SolutionPath
from ..systems.svd import decomposed
from ..systems.system import Unsuitable, Variances
from .path import BoundedPath, BoundedSystem

_MOST_ROWS, _MOST_ENTRIES = 1500, 3e7  # of the compressed A, for which a step takes a second
_LOWEST = 1e-13  # a μ, over ‖A‖², at which Aᵀc has cancelled to three digits
_STEPS = 200


class DualSystem(BoundedSystem):
    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        self.form, n = decomposed(model), model.shape[1]
        self.rows = rows = np.flatnonzero(self.form.gains)
        if not 0 < len(rows) <= min(n / 2, _MOST_ROWS, _MOST_ENTRIES / n):
            raise Unsuitable
        self.transposed = model.memo.get("compressed", self._compressed)

    def _compressed(self) -> Matrix:
        gains = np.zeros((len(self.form.gains), len(self.rows)))
        gains[self.rows, np.arange(len(self.rows))] = self.form.gains[self.rows]
        return np.ascontiguousarray(self.form.synthesise(gains))

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return DualPath(self, block, B)

    def normal(self, mu: float, free: Mask) -> Any:
        """The Cholesky factors of μI + AAᵀ on the free unknowns."""
        self.model.monitor.check_time()
        part = self.transposed[free]
        K = part.T @ part
        K.flat[:: len(K) + 1] += mu
        try:
            return np.linalg.cholesky(K), True
        except np.linalg.LinAlgError:
            raise Unsuitable from None

    def on_face(self, mu: float, free: Mask, beta: Vector) -> Vector:
        """The solution for these data, with the other unknowns at zero."""
        return free * (self.transposed @ scipy.linalg.cho_solve(self.normal(mu, free), beta))

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix | None:
        if free is None or math.inf in mu:
            return None
        G = free * (pull / mu - D)  # by Woodbury's formula
        return G - np.column_stack(list(map(self.on_face, mu, free.T, G.T @ self.transposed)))

    def variances(self, mu: float, free: Mask | None) -> Variances:
        assert free is not None
        V, s, _ = np.linalg.svd(self.transposed[free], full_matrices=False)
        (total, noise), inverse = np.zeros((2, len(free))), 1 / (s * s + mu)
        total[free] = (
            V**2 @ inverse + np.maximum(1 - np.sum(V**2, axis=1), 0) * (len(V) > len(s)) / mu
        )
        noise[free] = V**2 @ (s * inverse) ** 2
        return Variances(float(s * s @ inverse), total, noise)


class DualPath(BoundedPath):
    depth = 1e12
    system: DualSystem

    def __init__(self, system: DualSystem, block: Block, B: Matrix) -> None:
        super().__init__(system, block, B)
        self._beta = system.form.analyse(B)[0][system.rows]
        self._largest = float(system.form.squares.max())
        # Each column's latest μ and c.
        self._from, self._duals = np.full(self.count, self._largest), np.zeros(self._beta.shape)

    def minimise(self, mu: float, columns: Any, rtol: float | None) -> Matrix:
        if mu < _LOWEST * self._largest:
            raise Unsuitable
        for j in self.each(columns):
            # Far below the last μ, Newton's method would creep.
            stages = max(math.ceil(math.log10(self._from[j] / mu)), 1)
            for stage in np.geomspace(self._from[j], mu, stages + 1)[1:]:
                self.D[:, j] = self._newton(stage, self._duals[:, j], self._beta[:, j], self.box(j))
            self._from[j] = mu
        return self.B[:, columns] - self.model.fit(self.D[:, columns])

    def _newton(self, mu: float, c: Vector, beta: Vector, box: Box) -> Vector:
        """Moves c, and returns x."""
        At = self.system.transposed
        for _ in range(_STEPS):
            z = At @ c
            gradient = mu * c + np.clip(z, *box) @ At - beta
            step = -scipy.linalg.cho_solve(self.system.normal(mu, box.interior(z)), gradient)
            change = At @ step
            same_face = (_sides(z + change, box) == _sides(z, box)).all()
            length = 1.0 if same_face else _line_search(mu, step, gradient, z, change, box)
            c += length * step
            if same_face or not length:
                return np.clip(z + length * change, *box)
        raise Unsuitable

    def face_traces(self, mu: float, free: Mask) -> tuple[float, float]:
        part = self.system.transposed[free]
        gram = part.T @ part if len(part) > part.shape[1] else part @ part.T
        squares = np.maximum(np.linalg.eigvalsh(gram), 0.0)
        filters = squares / (squares + mu)
        return self.rows - float(filters.sum()), float(filters @ filters)

    def face_solution(self, mu: float, free: Mask, data: Vector) -> Vector:
        beta = self.system.form.analyse(data[:, None])[0][self.system.rows, 0]
        return self.system.on_face(mu, free, beta)


def _sides(z: Vector, box: Box) -> Any:
    return (z >= box.upper).astype(int) - (z <= box.lower)


def _line_search(
    mu: float, step: Vector, gradient: Vector, z: Vector, change: Vector, box: Box
) -> float:
    """The zero of the slope along the step, which is piecewise linear and increasing."""
    x, first, bend = np.clip(z, *box), gradient @ step, mu * (step @ step)

    def slope(t: float) -> float:
        return float(first + t * bend + change @ (np.clip(z + t * change, *box) - x))

    if first >= 0:  # only rounding is left
        return 0.0
    return 1.0 if slope(1.0) <= 0 else brentq(slope, 0.0, 1.0, xtol=1e-300, rtol=1e-3, disp=False)
