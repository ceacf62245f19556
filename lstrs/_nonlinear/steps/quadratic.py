"""The subproblem min gᵀy + ½yᵀHy with ‖y‖ ≤ Δ, for an H of any inertia.

A step is not checked by a further product, as a result of `gltr` is: the objective judges it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._core.blas import EPS, ROUNDING, Vector, dot, norm
from ..._core.result import Status
from ..._krylov.basis import vector_limit
from ..._krylov.lanczos import Lanczos
from ..._krylov.metric import Metric
from ..._multiplier.secular import solve_secular
from ..._multiplier.targets import Ball
from ..._quadratic import solve
from ..hessian import Hessian

_BOUNDARY_RTOL = 0.01  # of the length of a step, which the outer loop needs only roughly
_NUDGE = 8 * EPS  # of each diagonal entry, so that it holds in any units
_CONVERSIONS = 3  # attempts at the radius in M's norm that gives a Euclidean length


class Accuracy(NamedTuple):
    """The residual may be `rtol`·‖g‖, or `per_length`·‖y‖ if that is more."""

    rtol: float
    per_length: float = 0.0


class Minimiser(NamedTuple):
    y: Vector
    full: bool  # it is the unconstrained one, to the accuracy asked for
    value: float


Solver = Callable[[float, Accuracy], Minimiser]


def is_direct(H: Hessian, metric: Metric) -> bool:
    """Whether `solve` takes the steps, which may factor H; otherwise Lanczos does."""
    return H.matrix is not None and metric.inverse is None


def solver_for(H: Hessian, g: Vector, metric: Metric) -> Solver:
    """One solver serves every radius and accuracy, and keeps its basis."""
    if not g.any():
        return lambda radius, accuracy: Minimiser(np.zeros(len(g)), True, 0.0)
    if not is_direct(H, metric):
        return _Krylov(H, g, metric)

    doubt, nudge = max(ROUNDING, 10 * H.error), max(_NUDGE, 10 * H.error)

    def direct(radius: float, accuracy: Accuracy) -> Minimiser:
        A, rtol = H.matrix, min(accuracy.rtol, _BOUNDARY_RTOL)
        result = solve(A, g, radius, rtol=rtol, certify=False, seed=H.seed)
        if result.status is not Status.INTERIOR and result.multiplier <= doubt * H.size:
            # The step may have run to the edge along a null vector, on the error of H alone.
            nudged = A + sp.diags_array(nudge * np.abs(A.diagonal()), format="csr")
            other = solve(nudged, g, radius, rtol=rtol, certify=False, seed=H.seed)
            detour = result.x - other.x
            if dot(detour, A @ detour) <= _NUDGE * H.terms(detour):
                result = other
        return Minimiser(result.x, result.status is Status.INTERIOR, result.objective)

    return direct


class _Krylov:
    """The Lanczos method of Gould, Lucidi, Roma and Toint. It takes its first product at once.

    A preconditioner gives the path of minimisers in the norm of M. The radius stays Euclidean, and
    says how far along that path to go, so the scale of M does not matter.
    """

    def __init__(self, H: Hessian, g: Vector, metric: Metric) -> None:
        self._g, self._metric = g, metric
        self._lanczos = Lanczos(H.apply, g / norm(g), vector_limit(None, H.n), metric)
        self._ratio = 1 / norm(self._lanczos.primal)  # of M's norm to the Euclidean one
        self._slope, self._most = norm(g) * self._lanczos.start_norm, 10 * H.n + 100
        self._lanczos.step()

    def __call__(self, radius: float, accuracy: Accuracy) -> Minimiser:
        for _ in range(_CONVERSIONS):
            weights, inside, solved = self._converge(radius * self._ratio, accuracy)
            y = self._metric.primal(self._lanczos.combine(weights))
            if not (length := norm(y)):
                return Minimiser(y, False, 0.0)
            if self._metric.inverse is None:
                break
            self._ratio = norm(weights) / length
            if length <= 1.25 * radius and (inside or length >= 0.8 * radius):
                break
        share = min(radius / length, 1.0)
        bend = dot(weights, self._lanczos.tridiagonal().times(weights))
        value = share * (self._slope * weights[0] + share * bend / 2)
        return Minimiser(share * y, inside and solved and share == 1, float(value))

    def _converge(self, radius: float, accuracy: Accuracy) -> tuple[Vector, bool, bool]:
        """The weights of the basis; whether they lie inside; and whether they are accurate."""
        lanczos, mu = self._lanczos, -np.inf
        rtol = min(accuracy.rtol, _BOUNDARY_RTOL) / 10
        while True:
            g = self._slope * np.eye(1, lanczos.steps)[0]
            y, mu, status = solve_secular(lanczos.tridiagonal(), g, Ball(radius), rtol, guess=mu)
            residual = lanczos.betas[-1] * abs(y[-1])
            solved = residual <= max(accuracy.rtol * self._slope, accuracy.per_length * norm(y))
            if solved or not status.success or lanczos.steps >= self._most:
                return y, status is Status.INTERIOR, bool(solved)
            lanczos.advance(lanczos.steps + 1 + lanczos.steps // 20)
