"""Bounds with products alone, by SciPy's L-BFGS-B with our own stopping test.

The unknowns are scaled by the norms of their columns, where those differ widely.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ..._core.blas import EPS, Mask, Matrix, Vector, dot, norm
from ..._core.box import Box
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..arguments import Block
from ..goal import OutOfReach
from ..model import LinearModel, trends
from ..rules.optima import is_amplified
from ..systems.path import SolutionPath
from ..systems.search_space import GeneralisedKrylov, TraceProbe
from ..systems.system import Unsuitable
from .path import BoundedPath, BoundedSystem, exact_traces, face_factors

_PAIRS = 10
_WINDOW = 10  # iterations between rows of the history, and between looks at the curvature
_CAUTION = 0.5  # for a curvature that has not yet come down to the least eigenvalue
_RESTARTS, _MOST_STEPS = 8, 50_000
_ROUGH = 1e-2  # the error in x that will do for a rule's criterion
_NEAR = 3e-2  # the error in x and in ln μ that will do for a first look at a root
_FEW_FREE = 64  # unknowns, whose columns cost less than a probe, which would be noisy
_PATIENCE = 2000  # products before a noise norm may be declared out of reach


class QuasiNewtonSystem(BoundedSystem):
    direct = False

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return QuasiNewtonPath(self, block, B)


class QuasiNewtonPath(BoundedPath):
    """A target is met by rough solves, and then by better ones close by."""

    def __init__(self, system: BoundedSystem, block: Block, B: Matrix) -> None:
        super().__init__(system, block, B)
        model, rtol = self.model, self.model.monitor.rtol
        self._iteration = QuasiNewton(model, np.ascontiguousarray(B[:, 0]), self.box(0))
        self._recent: list[tuple[float, Vector]] = []  # two solutions, with their ln μ
        self._columns: dict[int, tuple[Vector, Vector]] = {}
        self._stages = [stage for stage in (_NEAR, _NEAR**2) if stage > rtol] + [rtol]
        self.tolerance, self.nullity = max(self._stages[0], 1e-14), trends(model).shape[1]

    @property
    def accuracy(self) -> float:
        return self._stages[0]

    def refine(self, mu: Vector) -> bool:
        if len(self._stages) == 1 or not self.system.task.goal.is_target:
            return False
        self.first_step = self._stages.pop(0)
        self.tolerance = max(self._stages[0], 1e-14)
        return True

    def norms(self, mu: Vector) -> tuple[Vector, Vector]:
        if self.accuracy == _NEAR:
            self._require_reachable()
        return super().norms(mu)

    def minimise(self, mu: float, columns: Any, rtol: float | None) -> Matrix:
        x = self.D[:, 0]
        self._predict(mu, x)
        most = self.system.patience  # for each solve, since an exact one is dear too
        if not self._iteration.solve(x, mu, self._rough(mu) if rtol is None else rtol, most):
            raise Unsuitable
        self._recent = [*self._recent[-1:], (math.log(mu or 1e-300), x.copy())]
        return self.B - self.model.fit(self.D)

    def _rough(self, mu: float) -> float:
        """An error e in x moves the misfit by up to √μ‖Le‖, which matters to a close fit."""
        if not self.visited:
            return _ROUGH
        misfit, size = (float(norm[0]) for norm in self.visited[min(self.visited)])
        share = misfit / (math.sqrt(mu) * size) if size else 1.0
        return _ROUGH * min(max(share * share, 1e-4), 1.0)

    def _predict(self, mu: float, x: Vector) -> None:
        """Start on the line through the last two solutions, if mu is close to them."""
        if mu and len(self._recent) == 2:
            (s, older), (t, newer) = self._recent
            if abs(math.log(mu) - t) < min(4 * abs(t - s), 1):
                x[:] = np.clip(newer + (math.log(mu) - t) / (t - s) * (newer - older), *self.box(0))

    def face_traces(self, mu: float, free: Mask) -> tuple[float, float]:
        if not 0 < np.count_nonzero(free) <= _FEW_FREE:
            return TraceProbe(self.system, (), free).traces(mu)
        A, L = map(
            np.column_stack, zip(*map(self._column, np.flatnonzero(free).tolist()), strict=True)
        )
        return exact_traces(self.rows, face_factors(A, L, mu)[0])

    def _column(self, j: int) -> tuple[Vector, Vector]:
        """Of A and of L."""
        if j not in self._columns:
            unit = np.eye(len(self.D), 1, -j)
            self._columns[j] = self.model.fit(unit)[:, 0], self.model.penalise(unit)[:, 0]
        return self._columns[j]

    def face_solution(self, mu: float, free: Mask, data: Vector) -> Vector:
        run = GeneralisedKrylov(self.model, data, self.system.task.max_vectors, free=free)
        run.solve(mu, 1e-2)
        return run.d

    def _require_reachable(self) -> None:
        """Small multipliers are dear, so do not try them all for a target that none will meet."""
        mus, task = sorted(self.visited)[:3], self.system.task
        if len(mus) < 3 or self._mu[0] != mus[0]:
            return
        curve = self.curve(self._mu)
        if (
            task.gives_up
            and curve
            and is_amplified(curve, self._mu, *self.visited[mus[0]], self.general)
        ):
            raise Interrupted(Status.ITERATION_LIMIT)
        if task.goal.kind != "noise_norm" or self.model.monitor.products < _PATIENCE:
            return
        last, before, first = (float(self.visited[mu][0][0]) ** 2 for mu in mus)
        if first <= before or mus[1] <= 5 * mus[0]:
            return
        # Three times what would remain if the gains went on shrinking at their present rate.
        ratio, target = max(before - last, 0.0) / (first - before), float(task.goal.values[0])
        if ratio < 0.8 and last - 3 * (before - last) * ratio / (1 - ratio) > target**2:
            raise OutOfReach(
                f"noise_norm = {target:.6g} cannot be reached: within the bounds the misfit "
                f"levels off at about {math.sqrt(last):.3g}",
                math.sqrt(last),
            )


def within_radius(block: Block, D: Matrix, radii: Vector) -> Matrix:
    """The points of a run that was cut short, drawn into the radius without a product.

    Under bounds they move towards the feasible point of least penalty, which may lie outside too.
    """
    model, D = block.model, np.array(D, order="F")
    for j in np.flatnonzero((sizes := model.seminorms(D)) > radii).tolist():
        inside = np.zeros(len(D))
        if model.constraints:
            inside = block.polytope(j).point
        elif model.box:
            box = Box(*(side[:, j] for side in block.room()))
            inside = np.clip(inside, *box)
            with suppress(Interrupted):
                QuasiNewton(model, inside, box).smoothen(inside, radii[j])
        least = model.seminorms(inside[:, None])[0]
        share = np.clip((radii[j] - least) / (sizes[j] - least or 1.0), 0.0, 1.0)
        D[:, j] = inside + share * (D[:, j] - inside)
    return D


class _Enough(Exception):
    pass


class QuasiNewton:
    """min ‖Ax − b‖² + μ‖Lx‖² within a box."""

    def __init__(self, model: LinearModel, b: Vector, box: Box) -> None:
        self._model, self._b, self._box = model, b, box
        self._least = math.inf, math.inf  # a multiplier, and the least scaled curvature seen there

    def solve(self, x: Vector, mu: float, rtol: float, most: float) -> bool:
        """Move x to within rtol of the minimiser; or say that `most` products did not do."""
        model, monitor = self._model, self._model.monitor
        sizes, start = model.units(np.array([mu]))[:, 0], monitor.products
        units = sizes / sizes.min() if model.uneven else np.ones(len(x))
        least = model.curvature(mu, *self._least)
        rigorous = mu if model.L is None and not model.uneven else 0.0
        anchor: list[Any] = []

        def done(step: int, gradient: Vector) -> bool:
            nonlocal least
            if step % _WINDOW == 0:
                if anchor and (length := norm(units * (x - anchor[0]))):
                    least = min(least, abs(dot(x - anchor[0], gradient - anchor[1])) / length**2)
                    monitor.record(mu, self._size(x))
                    monitor.check_limits()
                anchor[:], self._least = (x.copy(), gradient), (mu, least)
            slope = self._box.inwards(x, -gradient)
            noise = 16 * EPS * (norm(self._b) + norm(sizes * x))
            small = norm(slope / units) <= rtol * max(_CAUTION * least, rigorous) * norm(x)
            return small or norm(slope / sizes) <= noise or monitor.products - start > most

        self._minimise(x, mu, True, units, done)
        return monitor.products - start <= most

    def smoothen(self, x: Vector, radius: float) -> None:
        """Lower ‖Lx‖ until it is within the radius, without using A."""

        def done(step: int, gradient: Vector) -> bool:
            return self._size(x) <= radius

        if self._model.L is not None:  # otherwise x is the nearest point already
            self._minimise(x, 1.0, False, np.ones(len(x)), done)

    def _size(self, x: Vector) -> float:
        return float(self._model.seminorms(x[:, None])[0])

    def _minimise(
        self, x: Vector, mu: float, fit: bool, units: Vector, done: Callable[[int, Vector], bool]
    ) -> None:
        """Each restart measures the objective from the point reached, which regains its digits."""
        model, A = self._model, self._model.A
        for _ in range(_RESTARTS):
            gradient = mu * model.stiffness(x)
            if fit:
                gradient += A.apply_transpose(A.apply(x) - self._b)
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
        model, origin, (lower, upper) = self._model, x.copy(), self._box
        curvature = (mu + (model.scale if fit else 0.0)) * model.L_norm**2
        slope = norm(self._box.inwards(x, -first) / units) or 1.0
        reach = slope / curvature / units  # of a unit step in the solver's unknowns
        limits = Bounds((lower - x) / reach, (upper - x) / reach)
        latest, steps = [first], iter(range(1, _MOST_STEPS + 1))

        def objective(u: Vector) -> tuple[float, Vector]:
            model.monitor.check_time()
            d = reach * u
            change = mu * model.stiffness(d)
            if fit and d.any():
                change += model.A.apply_transpose(model.A.apply(d))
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
