"""Truncated conjugate gradients as a solver."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from .._core.blas import dot
from .._core.monitor import Callback
from .._core.options import RunOptions, documented
from .._core.result import Result, Status
from .._core.types import Seed, SymmetricLike
from .problem import (
    OPTIONS,
    Candidate,
    Quadratic,
    QuadraticEvidence,
    QuadraticMethod,
    QuadraticOptions,
    ball,
)


@documented(*OPTIONS)
def steihaug(
    H: SymmetricLike,
    g: ArrayLike,
    radius: float,
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    certify: bool = True,
    failure_probability: float = 1e-4,
    M: SymmetricLike | None = None,
    M_inverse: SymmetricLike | None = None,
    max_vectors: int | None = None,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: int = 0,
    seed: Seed = 0,
    workers: int = 1,
) -> Result:
    """Reduce ½xᵀHx + gᵀx within ‖x‖ ≤ radius, by conjugate gradients stopped at the boundary.

    This is the cheap step of a trust-region method, in four vectors. For a convex problem it
    gains at least half of the best decrease. It is never certified, whatever `certify` says. On
    the boundary the multiplier is the one that leaves the least residual.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Real and symmetric, of any inertia.
    g : array_like
        The gradient at zero.
    radius : float
        From zero to infinity.
    %(options)s

    Returns
    -------
    Result

    Examples
    --------
    >>> lstrs.steihaug(np.eye(2), [3.0, 4.0], 1.0).x
    array([-0.6, -0.8])
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = QuadraticOptions(certify, failure_probability, M, M_inverse, max_vectors, seed, workers)
    return truncated(H, g, radius, setup, limits)


def truncated(
    H: SymmetricLike, g: ArrayLike, radius: float, setup: QuadraticOptions, limits: RunOptions
) -> Result:
    setup = setup._replace(certify=False)
    problem = Quadratic(H, g, ball(radius), setup, limits, takes_metric=True)
    return problem.solve("steihaug", _Steihaug)


class _Steihaug(QuadraticMethod):
    def __init__(self, problem: Quadratic) -> None:
        self._problem, self._cg = problem, problem.cg()
        problem.monitor.cap_iterations(20 * problem.size + 1000)

    def propose(self) -> Candidate:
        problem, cg = self._problem, self._cg
        while not cg.blocked and cg.residual > problem.goal(0, cg.length):
            problem.monitor.check_limits()
            cg.step()
            problem.scale = cg.scale
            objective = (dot(cg.x, cg.gradient) + dot(cg.x, problem.g)) / 2
            mu, kkt = (math.nan,) * 2 if cg.blocked else (0.0, cg.residual / problem.g_norm)
            problem.monitor.record(mu, cg.length, kkt, objective)
        if not cg.blocked:
            return Candidate(cg.dual_x, 0.0, Status.INTERIOR)
        if problem.radius == math.inf:
            return self.salvage()._replace(status=Status.UNBOUNDED)
        return self.salvage()._replace(multiplier=math.nan, status=Status.STEIHAUG_TOINT)

    def retry(self, evidence: QuadraticEvidence, status: Status) -> bool:
        return evidence.early

    def salvage(self) -> Candidate:
        return Candidate(self._cg.dual_x, 0.0, Hx=self._cg.gradient - self._problem.g)
