"""min ‖Kx − rhs‖ over a polytope, exactly, by a primal active set.

A round goes to the minimiser of a face, and takes in each row that it meets on the way. Then the
rows whose multipliers have the wrong sign are let go. If a few rounds from the last face do not
end, an interior-point method shows where to go on.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._core.blas import EPS, ROUNDING, Mask, Matrix, Vector, norm
from ..._core.monitor import Interrupted, Monitor
from ..._core.result import Status
from ..systems.svd import stacked_qr
from .interior import iterates
from .polytope import Face, Polytope

_WARM = 4  # rounds, which take as long as the interior-point method
_CLOSE = 1e-20  # a duality gap, over the first, beyond which rounding decides
_HEAVIEST = 1e12  # the weight of a row in the interior-point method, over the curvature
_IMPLIED = 1e-10  # what the rows taken so far leave of another


def solve_polytope(
    K: Matrix, rhs: Vector, polytope: Polytope, start: Vector, monitor: Monitor
) -> Vector:
    """`start` need not be feasible."""
    search, most = ActiveSet(K, rhs, polytope, monitor), 20 * len(start) + 100
    if polytope.violated(start).any():
        start = polytope.point
    if search.run(start, polytope.active(start), _WARM):
        return search.x
    if search.run(*_guess(K, rhs, polytope, search.x, monitor), most):
        return search.x
    if search.run(polytope.point, polytope.equal, most):  # the guess was an empty face
        return search.x
    raise Interrupted(Status.STALLED)


def nearest_point(polytope: Polytope, x: Vector, monitor: Monitor) -> Vector:
    if not polytope.violated(x).any():
        return x
    return solve_polytope(np.eye(len(x)), x, polytope, polytope.point, monitor)


class ActiveSet:
    """`x` is the latest point."""

    def __init__(self, K: Matrix, rhs: Vector, polytope: Polytope, monitor: Monitor) -> None:
        self._K, self._rhs, self._polytope, self._monitor = K, rhs, polytope, monitor
        self.x = polytope.point

    def run(self, x: Vector, rows: Mask, rounds: int) -> bool:
        """Whether so many rounds from this face have reached the solution."""
        polytope, self.x, rows = self._polytope, x, rows | self._polytope.equal
        best, idle = None, 0
        for _ in range(rounds):
            self._monitor.check_time()
            face = Face(polytope, rows)
            target, root, residual = self._minimiser(face)
            if (violated := polytope.violated(target)).any():
                if not (violated & ~rows).any():
                    return False
                rows = self._descend(target, root, rows)
                continue
            idle = 0 if best is None or self._is_lower(target, *best) else idle + 1
            self.x, best, descent = target, (target, residual), residual @ self._K
            forces = face.multipliers(descent)
            wrong = ~polytope.equal & (forces < -4 * EPS * norm(descent))
            if not wrong.any() or idle > 1:
                return True
            if not idle:
                rows = rows & ~wrong
                continue
            direction, rows = polytope.inwards(self.x, descent)
            if norm(direction) <= ROUNDING * norm(descent):
                return True
            self._leave_vertex(direction)
        return False

    def _minimiser(self, face: Face) -> tuple[Vector, Matrix, Vector]:
        """It, a root of the inverse of KᵀK on the face, and the residual there.

        The residual comes from the projection, since at a vast μ forming it anew would cancel.
        """
        x, within = face.nearest(self.x), face.restrict(self._K)
        residual = self._rhs - self._K @ x
        if not within.size:
            return x, np.zeros((len(x), 0)), residual
        Q, root = stacked_qr(within, within[:0])
        root = face.lift(root)
        x += root @ (residual @ Q)
        residual = self._rhs - self._K @ x  # a product with an inverse needs a step of refinement
        coefficients = residual @ Q
        return face.nearest(x + root @ coefficients), root, residual - Q @ coefficients

    def _is_lower(self, x: Vector, before: Vector, residual: Vector) -> bool:
        image = self._K @ (x - before)
        return bool(image @ (2 * residual - image) > (16 * EPS * norm(self._rhs)) ** 2)

    def _descend(self, target: Vector, root: Matrix, rows: Mask) -> Mask:
        """Towards the target. A row in the way joins the face, which moves the target."""
        polytope, rows, G = self._polytope, rows.copy(), self._polytope.G
        taken, count = np.empty((root.shape[1],) * 2), 0  # orthonormal, in the root's coordinates
        while len(blocking := np.flatnonzero(polytope.violated(target) & ~rows)):
            self._monitor.check_time()
            here = np.maximum(polytope.slack(self.x)[blocking], 0.0)
            there = polytope.slack(target)[blocking]
            first = np.lexsort([there, reach := here / (here - there)])[0]
            self.x, i = self.x + reach[first] * (target - self.x), blocking[first]
            rows[i], entries = True, slice(G.indptr[i], G.indptr[i + 1])
            v = normal = G.data[entries] @ root[G.indices[entries]]
            for _ in range(2):
                v = v - (taken[:count] @ v) @ taken[:count]
            if not v.size or (length := norm(v)) <= _IMPLIED * norm(normal):
                return rows
            taken[count] = v / length
            target, count = target - there[first] / length * (root @ taken[count]), count + 1
        self.x = target
        return rows

    def _leave_vertex(self, direction: Vector) -> None:
        """Where rows depend on each other, only the steepest feasible descent is sure to gain."""
        polytope = self._polytope
        if (image := norm(self._K @ direction)) > 0:
            rates, apart = polytope.G @ direction, ~polytope.active(self.x)
            nearing = apart & (rates < 0)
            room = np.min(polytope.slack(self.x)[nearing] / -rates[nearing], initial=math.inf)
            self.x = self.x + min(room, (norm(direction) / image) ** 2) * direction


def _guess(
    K: Matrix, rhs: Vector, polytope: Polytope, x: Vector, monitor: Monitor
) -> tuple[Vector, Mask]:
    """A point near the solution, and its face. An equality counts as two rows."""
    H, count = K.T @ K, len(polytope.h)
    G = sp.vstack([polytope.G, -polytope.G[polytope.equal]], "csr")
    h = np.append(polytope.h, -polytope.h[polytope.equal])

    def newton(weights: Any) -> Callable[[Vector, Vector], Vector]:
        monitor.check_time()
        M = H + (G.T @ G.multiply(weights[:, None])).toarray()
        M.flat[:: len(M) + 1] *= 1 + 16 * EPS
        R, failed = dpotrf(M.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        return lambda x, force: dpotrs(R, (rhs - K @ x) @ K + force)[0]

    found, margin = (x, polytope.active(x)), float(abs(x).max())
    if not margin:
        return found
    # The multipliers must start large enough, and those of differences far exceed the gradient.
    forces = Face(polytope, found[1]).multipliers(descent := (rhs - K @ x) @ K)
    curvature = float(abs(np.concatenate([forces, descent, rhs @ K])).max()) / margin
    heaviest = _HEAVIEST * H.diagonal().max()
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for point, active, gap in iterates(newton, G, h, x, margin, curvature, heaviest):
            if not np.isfinite(gap):
                break
            found = point, active[:count]
            if gap < _CLOSE:
                break
    return found
