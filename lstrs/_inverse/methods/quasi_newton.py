"""The problem at one multiplier, within bounds, by SciPy's L-BFGS-B with our own stopping test."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ..._core.blas import EPS, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..problem import Column

_PAIRS = 10
_WINDOW = 10  # iterations between rows of the history, and between looks at the curvature
_CAUTION = 0.5  # for a curvature that has not yet come down to the least eigenvalue
_RESTARTS, _MOST_STEPS = 8, 50_000


class _Enough(Exception):
    pass


class QuasiNewton:
    def __init__(self, column: Column) -> None:
        self._column, self._problem = column, column.problem
        self._least = math.inf, math.inf  # a multiplier, and the least scaled curvature seen there

    def solve(self, x: Vector, mu: float, rtol: float, most: float) -> bool:
        """Move x to within rtol of the minimiser; or say that `most` products did not do."""
        problem, column, monitor = self._problem, self._column, self._problem.monitor
        sizes, start = problem.column_sizes(mu), monitor.products
        units = sizes / sizes.min() if problem.uneven else np.ones(len(x))
        least = problem.curvature(mu, *self._least)
        rigorous = mu if problem.L is None and not problem.uneven else 0.0
        anchor: list[Any] = []

        def done(step: int, gradient: Vector) -> bool:
            nonlocal least
            if step % _WINDOW == 0:
                if anchor and (length := norm(units * (x - anchor[0]))):
                    least = min(least, abs(dot(x - anchor[0], gradient - anchor[1])) / length**2)
                    monitor.record(mu, norm(problem.penalised(x - column.prior)))
                    monitor.check_limits()
                anchor[:], self._least = (x.copy(), gradient), (mu, least)
            slope = problem.box.inwards(x, -gradient)
            noise = 16 * EPS * (norm(column.b) + norm(sizes * x))
            small = norm(slope / units) <= rtol * max(_CAUTION * least, rigorous) * norm(x)
            return small or norm(slope / sizes) <= noise or monitor.products - start > most

        self._minimise(x, mu, True, units, done)
        return monitor.products - start <= most

    def smoothen(self, x: Vector, radius: float) -> None:
        """Lower ‖L(x − prior)‖ until it is within the radius, without using A."""

        def done(step: int, gradient: Vector) -> bool:
            return norm(self._problem.penalised(x - self._column.prior)) <= radius

        self._minimise(x, 1.0, False, np.ones(len(x)), done)

    def _minimise(
        self, x: Vector, mu: float, fit: bool, units: Vector, done: Callable[[int, Vector], bool]
    ) -> None:
        """Each restart measures the objective from the point reached, which regains its digits."""
        problem, column, A = self._problem, self._column, self._problem.A
        for _ in range(_RESTARTS):
            gradient = mu * problem.stiffness(x - column.prior)
            if fit:
                gradient += A.apply_transpose(A.apply(x) - column.b)
            if done(0, gradient) or self._run(x, gradient, mu, fit, units, done):
                return
        raise Interrupted(Status.STALLED)

    def _run(
        self,
        x: Vector,
        first: Vector,
        mu: float,
        fit: bool,
        units: Vector,
        done: Callable[[int, Vector], bool],
    ) -> bool:
        problem, origin, (lower, upper) = self._problem, x.copy(), self._problem.box
        curvature = (mu + (problem.scale if fit else 0.0)) * problem.L_norm**2
        slope = norm(problem.box.inwards(x, -first) / units) or 1.0
        reach = slope / curvature / units  # of a unit step in the solver's unknowns
        limits = Bounds((lower - x) / reach, (upper - x) / reach)
        latest, steps = [first], iter(range(1, _MOST_STEPS + 1))

        def objective(u: Vector) -> tuple[float, Vector]:
            problem.monitor.check_time()
            d = reach * u
            change = mu * problem.stiffness(d)
            if fit and d.any():
                change += problem.A.apply_transpose(problem.A.apply(d))
            latest[0], unit = first + change, curvature / slope / slope
            return unit * dot(d, first + change / 2), unit * reach * latest[0]

        def observe(u: Vector) -> None:
            inside = np.clip(origin + reach * u, lower, upper)
            x[:] = np.where(u <= limits.lb, lower, np.where(u >= limits.ub, upper, inside))
            if done(next(steps), latest[0]):
                raise _Enough

        options = {"maxcor": _PAIRS, "ftol": 0, "gtol": 0, "maxiter": _MOST_STEPS, "maxfun": 2**30}
        try:
            minimize(objective, 0 * x, jac=True, bounds=limits, callback=observe, options=options)
        except _Enough:
            return True
        return False
