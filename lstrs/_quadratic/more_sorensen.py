"""The direct solver: the Moré-Sorensen iteration on factorisations of H + μI."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dsyevr

from .._core.blas import EPS, Matrix, dot
from .._core.monitor import Callback
from .._core.options import RunOptions, documented
from .._core.result import Result, Status
from .._core.types import Seed, SymmetricLike
from .._krylov.lanczos import Lanczos
from .._multiplier.pencils import Explicit, Pencil, Shifted, Solve, definite_solver
from .._multiplier.secular import solve_secular
from .problem import (
    OPTIONS,
    Candidate,
    Quadratic,
    QuadraticEvidence,
    QuadraticMethod,
    QuadraticOptions,
    ball,
)

_PROBE_FROM = 200  # below this order a failed factorisation is cheaper than a Lanczos probe


@documented(*OPTIONS)
def more_sorensen(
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
    """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius, by factoring H + μI.

    An iteration is one successful factorisation: Cholesky's if H is dense, SuperLU's without
    pivoting if it is sparse. The last one proves the answer global, so nothing is left to
    chance. An operator is first made dense, at one product per column.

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
    >>> round(lstrs.more_sorensen(np.eye(2), [3.0, 4.0], 1.0).multiplier, 6)
    4.0
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = QuadraticOptions(certify, failure_probability, M, M_inverse, max_vectors, seed, workers)
    return by_factors(Quadratic(H, g, ball(radius), setup, limits))


def by_factors(problem: Quadratic, /) -> Result:
    return problem.solve("more_sorensen", DirectMethod)


class DirectMethod(QuadraticMethod):
    """`known` is a feasible point to fall back on, which a sphere needs in place of x = 0."""

    def __init__(self, problem: Quadratic, known: QuadraticEvidence | None = None) -> None:
        self._problem, self._resolution = problem, math.inf
        # The least objective seen, at a multiple of a vector.
        self._best = (known.objective, 1.0, known.x) if known else (0.0, 0.0, problem.g)

    def propose(self) -> Candidate:
        problem, pencil = self._problem, pencil_of(self._problem)
        problem.scale, monitor = pencil.scale, problem.monitor
        rtol = min(max(monitor.rtol, monitor.atol / (problem.g_norm or math.inf)), 1.0) / 10
        x, mu, status = solve_secular(
            pencil,
            problem.g,
            problem.target,
            rtol,
            guess=0.0,  # also on a sphere, as −‖H‖ may be far from the root
            resolution=self._resolution,
            observe=self._observe,
        )
        return Candidate(x, mu, status, lowest=-mu)

    def retry(self, evidence: QuadraticEvidence, status: Status) -> bool:
        """Beside huge rows, a factorisation resolves μ far below the rounding of ‖H‖.

        A coarse attempt may leave x far too short, so each one can show a finer scale.
        """
        if not evidence.hidden:
            return False
        before = self._resolution
        self._resolution = self._problem.g_norm / evidence.length or abs(evidence.multiplier)
        return self._resolution < before / 2

    def salvage(self) -> Candidate:
        problem, (_, t, y) = self._problem, self._best
        return Candidate(t * y, math.nan) if problem.monitor.remaining else problem.origin()

    def _observe(self, multiplier: float, point: Shifted) -> None:
        problem = self._problem
        problem.monitor.check_limits()
        length, slope = point.x_norm, dot(problem.g, point.y)
        curvature = -slope - multiplier * length * length
        t, penalty = problem.target.to_feasible(length), problem.target.penalty(length)
        if t and (objective := t * (slope + t * curvature / 2) + penalty) < self._best[0]:
            self._best = objective, t, point.y
        problem.monitor.record(multiplier, length, math.nan, slope + curvature / 2 + penalty)


def is_sparse(problem: Quadratic) -> bool:
    """Whether H + μM is a sparse matrix."""
    if problem.operator.matrix is None or isinstance(problem.operator.matrix, np.ndarray):
        return False
    S = problem.substitution
    return problem.metric.inverse is None and (S is None or sp.issparse(S.matrix))


def pencil_of(problem: Quadratic) -> Pencil:
    if is_sparse(problem):
        if problem.substitution is not None:
            return _Generalised(problem)
        matrix = problem.matrix
    else:
        remedy = "use method='gltr' or 'lstrs', which need only products"
        matrix = problem.dense("more_sorensen", remedy)
    if problem.size > _PROBE_FROM:
        return _Probed(matrix, problem)
    return _SmallDense(matrix, problem) if isinstance(matrix, np.ndarray) else Explicit(matrix)


def _lowest(problem: Quadratic) -> tuple[Lanczos, float, float]:
    """A short Lanczos run, its lowest Ritz value, and the residual of that."""
    process = problem.probe(int(max(min(30, problem.monitor.remaining - 1), 1)))
    value, weights = process.tridiagonal().lowest_pair()
    return process, value, process.betas[-1] * abs(weights[-1])


class _SmallDense(Explicit):
    """An array whose lowest eigenpair (λ, z) costs less than the factorisations that it saves."""

    def __init__(self, matrix: Matrix, problem: Quadratic) -> None:
        super().__init__(matrix)
        self._problem = problem

    def lowest(self) -> tuple[float, float]:
        """The root lies at least |zᵀg|/radius beyond the pole, so that is the margin to try."""
        values, vectors, _, _, info = dsyevr(self._matrix, 1, "I", 1, 0.0, 0.0, 1, 1)
        if info:
            return super().lowest()
        value, rounding = float(values[0]), 8 * EPS * self.scale
        radius = self._problem.target.radius(-value)
        beyond = abs(dot(vectors[:, 0], self._problem.g)) / radius if radius else 0.0
        return value + rounding, beyond + 2 * rounding


class _Probed(Explicit):
    """A large matrix, for which a few products save several factorisations."""

    def __init__(self, matrix: Any, problem: Quadratic) -> None:
        super().__init__(matrix)
        self._problem = problem

    def lowest(self) -> tuple[float, float]:
        return _lowest(self._problem)[1:]


class _Generalised:
    """SᵀHS + μI, inverted as SᵀM(H + μM)⁻¹MS so that sparse H and M stay sparse."""

    def __init__(self, problem: Quadratic) -> None:
        self._H, self._S = problem.operator.matrix, problem.substitution
        process, self._value, self._error = _lowest(problem)
        self.scale = 2 * process.scale

    def factor(self, shift: float) -> Solve | None:
        assert self._S is not None
        forward, transposed, M = self._S
        solve = definite_solver(self._H + shift * M)
        return None if solve is None else lambda v: transposed(M @ solve(M @ forward(v)))

    def lowest(self) -> tuple[float, float]:
        return self._value, self._error
