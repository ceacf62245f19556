"""Linear constraints and bounds as rows Gx ≥ h of unit length, and the faces on which some hold."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from ..._core.blas import Mask, Matrix, Vector, norm

TOUCHING = 1e-11
"""A slack, over the size of its terms, that may be rounding."""

_DEPENDENT = 1e-11  # what other rows leave of one that they imply
_NEGLIGIBLE = 1e-10  # of a gradient, left by multipliers of the wrong sign


@dataclass(frozen=True, eq=False)
class Polytope:
    """The rows marked `equal` always hold with equality. `point` is feasible.

    `sizes` are those of the terms from which h was formed.
    """

    G: Any
    h: Vector
    equal: Mask
    point: Vector
    sizes: Vector

    @cached_property
    def single(self) -> Mask:
        """The rows that are bounds on one unknown."""
        return np.diff(self.G.indptr) == 1

    @cached_property
    def _moduli(self) -> Any:
        return abs(self.G)

    @cached_property
    def _coupled(self) -> Mask:
        return self.touched(~self.single)

    def touched(self, rows: Mask) -> Mask:
        """The unknowns in these rows."""
        marked = np.zeros(self.G.shape[1], bool)
        marked[self.G.indices[np.repeat(rows, np.diff(self.G.indptr))]] = True
        return marked

    def about(self, origin: Vector) -> "Polytope":
        """For x − origin."""
        h = self.h - self.G @ origin
        return replace(self, h=h, point=self.point - origin, sizes=self._terms(origin))

    def _terms(self, x: Vector) -> Vector:
        """Unknowns that rows couple share their rounding errors."""
        largest = abs(x[self._coupled]).max(initial=0.0)
        return self._moduli @ np.where(self._coupled, largest, abs(x)) + self.sizes

    def slack(self, x: Vector) -> Vector:
        return self.G @ x - self.h

    def violated(self, x: Vector, tolerance: float = TOUCHING) -> Mask:
        slack = self.slack(x)
        return np.where(self.equal, abs(slack), -slack) > tolerance * self._terms(x)

    def active(self, x: Vector) -> Mask:
        return self.equal | (self.slack(x) <= TOUCHING * self._terms(x))

    def inwards(self, x: Vector, descent: Vector) -> tuple[Vector, Mask]:
        """The part of a direction that the rows allow at x, and the rows that stop the rest."""
        rows = self.active(x)
        forces = Face(self, rows).multipliers(descent)
        wrong = ~self.equal & (forces < 0)
        if norm(self.G.T @ (wrong * forces)) > _NEGLIGIBLE * norm(descent):
            groups = self._groups(rows)
            for group in np.unique(groups[wrong]):
                own = rows & (groups == group)
                with suppress(RuntimeError):  # then the verdict sees what is left
                    forces[own] = self._one_sided(own, descent)
        forces = np.where(self.equal, forces, np.maximum(forces, 0.0))
        return descent + self.G.T @ forces, self.equal | (forces > 0)

    def _groups(self, rows: Mask) -> Any:
        """Labels that are the same for rows which share unknowns, directly or through others."""
        links = sp.diags_array(1.0 * rows) @ self._moduli
        links.eliminate_zeros()
        return connected_components(sp.block_array([[None, links], [links.T, None]]))[1][
            : len(rows)
        ]

    def _one_sided(self, rows: Mask, descent: Vector) -> Vector:
        """The best multipliers of the right signs, which dependent rows make a problem of NNLS."""
        used, equal = self.touched(rows), self.equal[rows]
        normals, size = self.G[rows][:, used].toarray(), norm(descent[used]) or 1.0
        both = np.vstack([normals, -normals[equal]])
        found = size * nnls(both.T, -descent[used] / size, maxiter=30 * len(both))[0]
        forces = found[: len(equal)]
        forces[equal] -= found[len(equal) :]
        return forces


class Face:
    """Where some rows hold with equality.

    Each unknown is pinned by a bound, tied to others, or free. Only the tied ones are mixed, by
    the basis Z of their null space, so the units of the others do not matter.
    """

    def __init__(self, polytope: Polytope, rows: Mask) -> None:
        G, self._polytope = polytope.G, polytope
        bounds = np.flatnonzero(rows & polytope.single)
        self._pinned, first = np.unique(G.indices[G.indptr[bounds]], return_index=True)
        self._bounds = bounds[first]
        self._signs = G.data[G.indptr[self._bounds]]
        self._origin = np.zeros(G.shape[1])
        self._origin[self._pinned] = self._signs * polytope.h[self._bounds]
        ties = rows & ~polytope.single
        self._tied = polytope.touched(ties)
        self.free = ~self._tied
        self._tied[self._pinned] = self.free[self._pinned] = False
        self._basic = np.flatnonzero(ties)[:0]
        self._Y = self._Z = self._R = np.zeros((0, 0))
        if self._tied.any():
            self._factor(np.flatnonzero(ties))

    def _factor(self, ties: Any) -> None:
        polytope = self._polytope
        normals = polytope.G[ties].toarray().T[self._tied]
        Q, R, order = scipy.linalg.qr(normals, overwrite_a=True, pivoting=True, check_finite=False)
        rank = np.count_nonzero(abs(R.diagonal()) > _DEPENDENT)
        self._basic, self._R = ties[order[:rank]], R[:rank, :rank]
        self._Y, self._Z = Q[:, :rank], Q[:, rank:]
        short = -polytope.slack(self._origin)[self._basic]
        self._origin[self._tied] = self._Y @ self._solve(short, "T")

    def _solve(self, right: Vector, transpose: str = "N") -> Vector:
        return scipy.linalg.solve_triangular(self._R, right, transpose) if len(right) else right

    def restrict(self, M: Any) -> Any:
        """M times the orthonormal directions within the face."""
        return np.concatenate([M[..., self.free], M[..., self._tied] @ self._Z], axis=-1)

    def lift(self, Y: Matrix) -> Matrix:
        """Those directions times Y."""
        X, count = np.zeros((len(self.free), *Y.shape[1:])), np.count_nonzero(self.free)
        X[self.free], X[self._tied] = Y[:count], self._Z @ Y[count:]
        return X

    def nearest(self, x: Vector) -> Vector:
        return self._origin + self.lift(self.restrict(x))

    def multipliers(self, descent: Vector) -> Vector:
        """λ with the least ‖descent + Gᵀλ‖. It is zero for a row that others imply."""
        G = self._polytope.G
        forces = np.zeros(G.shape[0])
        forces[self._basic] = -self._solve(descent[self._tied] @ self._Y)
        forces[self._bounds] = -self._signs * (descent + G.T @ forces)[self._pinned]
        return forces
