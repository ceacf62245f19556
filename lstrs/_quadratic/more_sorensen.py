"""The direct solver: the Moré-Sorensen iteration on factorisations of H + μI."""

import math
from typing import Any, Unpack

import scipy.sparse as sp

from .._core.blas import Vector, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Result, Status
from .._krylov.lanczos import Lanczos
from .._multiplier.pencils import Explicit, Pencil, Solve, definite_solver
from .._multiplier.secular import solve_secular
from .._multiplier.targets import Ball
from .problem import Options, Quadratic, working_radius

_PROBE_FROM = 200  # below this order a failed factorisation is cheaper than a Lanczos probe


def more_sorensen(H: Any, g: Any, radius: float, **options: Unpack[Options]) -> Result:
    """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius, by factoring H + μI.

    An iteration is one successful factorisation: Cholesky's if H is dense, SuperLU's without
    pivoting if it is sparse. The last one proves the answer global, so nothing is left to
    chance. An operator is first made dense, at one product per column.

    Parameters
    ----------
    H, g, radius, **options
        As for `solve`.

    Returns
    -------
    Result
    """
    radius = working_radius(radius)
    return direct_solve(Quadratic(H, g, **options), radius)


def direct_solve(problem: Quadratic, radius: float) -> Result:
    if not radius:
        return problem.result_at_zero_radius("more_sorensen")
    monitor, best = problem.monitor, (0.0, problem.origin().x)

    def observe(multiplier: float, y: Vector) -> None:
        nonlocal best
        monitor.check_limits()
        length, slope = norm(y), dot(problem.g, y)
        t = min(1.0, radius / length) if length else 1.0
        objective = t * slope - t * t * (slope + multiplier * length * length) / 2
        best = min(best, (objective, t * y), key=lambda pair: pair[0])
        monitor.record(multiplier, length, objective=objective)

    try:
        pencil = _pencil(problem)
        tolerance = max(monitor.rtol, monitor.atol / (problem.g_norm or math.inf))
        x, mu, status = solve_secular(
            pencil, problem.g, Ball(radius), tolerance / 10, observe=observe
        )
        point = problem.point(x, mu)
        if radius == math.inf and problem.is_null(point, pencil.scale):
            status = Status.UNBOUNDED
        if status.success and not problem.solves(point, pencil.scale):
            status = Status.STALLED
    except Interrupted as stop:
        status, point = stop.status, problem.origin()
        if monitor.remaining:
            point = problem.with_best_multiplier(*problem.point(best[1], 0.0)[:2])
    return problem.result("more_sorensen", point, status, certified=True)


def _pencil(problem: Quadratic) -> Pencil:
    H, S = problem.operator.matrix, problem.substitution
    if S is not None and sp.issparse(H) and sp.issparse(S.matrix):
        return _Generalised(problem)
    if sp.issparse(problem.matrix):
        matrix = problem.matrix
    else:
        remedy = "use method='gltr' or 'lstrs', which need only products"
        matrix = problem.dense("more_sorensen", remedy)
    return _Probed(matrix, problem) if problem.size > _PROBE_FROM else Explicit(matrix)


def _lowest(problem: Quadratic) -> tuple[Lanczos, float, float]:
    """A short Lanczos run, its lowest Ritz value, and the residual of that."""
    process = problem.probe(int(max(min(30, problem.monitor.remaining - 1), 1)))
    value, weights = process.tridiagonal().lowest_pair()
    return process, value, process.betas[-1] * abs(weights[-1])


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
