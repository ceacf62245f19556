"""min ‖Kx − rhs‖ within bounds, exactly, where K is the R of [A; √μL] = QR for all columns.

A round frees the unknowns that the gradient would move inwards, and goes to the minimiser of a
face, so the objective falls and no face recurs (Stark and Parker). Freeing many at once usually
ends in a few rounds from a nearby start. The columns are scaled, so their units do not matter.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from ..._core.blas import EPS, Mask, Matrix, Vector, norm
from ..._core.box import Box
from ..._core.decomposition import nullity
from ..._core.monitor import Interrupted, Monitor
from ..._core.norms import column_norms
from ..._core.result import Status
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel, trends
from ..systems.entries import dense_penalty, reduced
from ..systems.path import SolutionPath, distinct
from ..systems.svd import inverse_root
from .path import BoundedPath, BoundedSystem, exact_traces, face_factors

_HOLD = 1e-7  # of ‖A‖. Its square is far below any rtol, and yet above rounding
_BRIEF = 1000  # unknowns up to which a solve that cannot look at the clock takes under a second


class ActiveSetSystem(BoundedSystem):
    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        self.A, L = reduced(model), dense_penalty(model)
        self.L: Any = np.linalg.qr(L, mode="r") if len(L) > 2 * L.shape[1] else L
        self.latest: tuple[float, Matrix] = math.nan, np.zeros((0, 0))  # μ and its R

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return ActiveSetPath(self, block, B)

    def triangle(self, mu: float, C: Matrix) -> tuple[Matrix, Matrix]:
        """R, and Qᵀ[C; 0]. The heavier rows go first, or rounding would erase the others."""
        parts = [(self.A.R, C), (math.sqrt(mu) * self.L, np.zeros((len(self.L), C.shape[1])))]
        if self.model.baseline and self.model.baseline.imitated:
            # K is singular along a trend, where rounding would send x far away. This holds it.
            lines = trends(self.model.bare).T
            hold = _HOLD * norm(self.A.R.ravel("K")) * lines / math.sqrt(lines.shape[1])
            parts.append((hold, np.zeros((len(hold), C.shape[1]))))
        parts.sort(key=lambda part: -norm(part[0].ravel("K")))
        stacked, right = (np.vstack(side) for side in zip(*parts, strict=True))
        projected, R = scipy.linalg.qr_multiply(stacked, right.T, overwrite_a=True)
        self.latest = mu, R
        return R, projected.T

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix | None:
        if free is None or math.inf in mu:
            return None
        descent, step = pull - mu * self.model.stiffness(D), np.zeros(D.shape)
        for value, columns in distinct(mu):
            if self.latest[0] != value:
                self.triangle(value, np.zeros((len(self.A.R), 1)))
            for j in np.arange(len(mu))[columns]:
                if (face := free[:, j]).any():
                    root = inverse_root(self.latest[1][:, face])[0]
                    step[face, j] = root @ (descent[face, j] @ root)
        return step


class ActiveSetPath(BoundedPath):
    """Its residuals are those of the reduced problem, with a last row for what that leaves out."""

    depth = 1e16
    system: ActiveSetSystem

    def __init__(self, system: ActiveSetSystem, block: Block, B: Matrix) -> None:
        super().__init__(system, block, B)
        self._A = system.A.R
        self._C, self._outside = system.A.project(B)

    @cached_property
    def nullity(self) -> int:  # type: ignore[override]
        return self.model.memo.get("nullity", lambda: nullity(self.system.L)) if self.general else 0

    def minimise(self, mu: float, columns: Any, rtol: float | None) -> Matrix:
        K, right = self.system.triangle(mu, self._C[:, columns])
        sizes = column_norms(K)
        sizes = np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))  # bounds stay exact
        K = np.ascontiguousarray(K / sizes)
        for j, rhs in zip(self.each(columns), right.T, strict=True):
            box = Box(*(side * sizes for side in self.box(j)))
            start = self.D[:, j] * sizes if self._started else None
            self.D[:, j] = solve_box(K, rhs.copy(), box, start, self.model.monitor) / sizes
        return self.reduced_residuals(columns)

    def reduced_residuals(self, columns: Any) -> Matrix:
        R = self._C[:, columns] - self._A @ self.D[:, columns]
        return np.vstack([R, self._outside[columns]])

    def factors(self, mu: float, face: Mask) -> tuple[Matrix, Matrix]:
        """Those of `face_factors`, with a row of the root for every unknown."""
        top, within = face_factors(self._A[:, face], self.system.L[:, face], mu)
        root = np.zeros((len(face), within.shape[1]))
        root[face] = within
        return top, root

    def face_traces(self, mu: float, free: Mask) -> tuple[float, float]:
        return exact_traces(self.rows, self.factors(mu, free)[0])

    def face_solution(self, mu: float, free: Mask, data: Vector) -> Vector:
        top, root = self.factors(mu, free)
        return root @ (data[:-1] @ top)

    def residuals(self, mu: Vector) -> Matrix:
        return self.B - self.system.A.expand(self._A @ self.estimates(mu))


def solve_box(K: Matrix, rhs: Vector, box: Box, start: Vector | None, monitor: Monitor) -> Vector:
    """For a K whose columns are scaled."""
    lower, upper = box
    x = _cold_start(K, rhs, box) if start is None else None
    if x is None or (x > upper).any():
        x = np.clip(next(guess for guess in (x, start, 0.0) if guess is not None), lower, upper)
        x = _descend(K, rhs, box, x, box.interior(x), monitor)
    refused, several = np.zeros(len(x), bool), True
    for _ in range(30 * len(x) + 100):
        monitor.check_time()
        residual = rhs - K @ x
        pull = residual @ K
        inwards = np.where(x <= lower, pull, np.where(x >= upper, -pull, 0.0))
        inwards[refused | (lower == upper)] = 0.0
        if inwards.max() <= 4 * EPS * norm(residual):
            return x
        freed = inwards > 0 if several else np.arange(len(x)) == inwards.argmax()
        trial = _descend(K, rhs, box, x, freed | box.interior(x), monitor)
        moved = not np.array_equal(trial[freed], x[freed])
        if moved and _decrease(K, residual, trial - x) > (4 * EPS * norm(rhs)) ** 2:
            x, refused[:] = trial, False
        elif several:
            several = False
        else:  # its gradient was rounding error
            refused |= freed
    raise Interrupted(Status.STALLED)


def _cold_start(K: Matrix, rhs: Vector, box: Box) -> Vector | None:
    """The solution for the lower bounds alone, by Lawson and Hanson's compiled method."""
    lower = box.lower
    if len(lower) > _BRIEF or not np.isfinite(lower).all():
        return None
    try:
        return lower + nnls(K, rhs - K @ lower, maxiter=10 * len(lower))[0]
    except RuntimeError:
        return None


def _descend(K: Matrix, rhs: Vector, box: Box, x: Vector, free: Mask, monitor: Monitor) -> Vector:
    """From x to the minimiser of some face within `free`, never uphill."""
    lower, upper = box
    while free.any():  # each pass fixes another unknown
        monitor.check_time()
        residual, step = rhs - K @ x, np.zeros(len(x))
        step[free] = scipy.linalg.lstsq(K[:, free], residual, EPS, False, False, False, "gelsy")[0]
        target = np.clip(x + step, lower, upper)
        if not (blocked := target != x + step).any():
            return target
        reach = np.divide(target - x, step, np.ones(len(x)), where=blocked)
        if not reach.min():  # some that were freed would leave at once
            free = free & (reach > 0)
            continue
        first = np.where(
            reach == reach.min(), target, np.clip(x + reach.min() * step, lower, upper)
        )
        x = max(first, target, key=lambda end: _decrease(K, residual, end - x))
        free = free & ~(blocked & (x == target))
    return x


def _decrease(K: Matrix, residual: Vector, step: Vector) -> float:
    """The fall of ‖Kx − rhs‖², formed from the step so that it does not cancel."""
    image = K @ step
    return float(image @ (2 * residual - image))
