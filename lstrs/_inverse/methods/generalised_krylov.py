"""Any penalty, on one search space for all multipliers (Lampe, Reichel and Voss, LAA 436, 2012).

At each step μ is chosen on the projected problem, and the space is extended by the gradient
Aᵀ(b − Ax) − μLᵀLx, preconditioned where a transform nearly diagonalises the problem. That takes
one product with A and one with Aᵀ. A restart keeps the last two iterates, which carry the momentum
of conjugate gradients, and the solutions at two neighbouring multipliers.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core import checks
from ..._core.blas import EPS, Mask, Vector, dot, norm, project
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..._krylov.basis import vector_limit
from ..._krylov.space import PenalisedSpace
from ..goal import Goal
from ..penalties.transform import Transform
from ..problem import Column, InverseProblem, Resources
from ..rules.path import CurvePoint, Traces, combined
from .filters import Filter
from .iterative import Fit, IterativePath

_VECTORS, _FEWEST = 48, 12  # more costs time in each step, and saves few steps
_ROUGH = 1e-4  # of the objective: a decrease that is still to come, and no rule would notice
_CAUTION = 0.8  # for a Ritz value that has not yet come down to the least eigenvalue
_MOST_STEPS = 20_000
_FALL = 2  # by which μ may fall in one step, while the space cannot yet meet the target
_PATIENCE = 500  # steps before a target that is out of reach may be given up


class Preconditioning(NamedTuple):
    """Transforms that nearly solve the problem, used in turn; and a spectrum for its traces."""

    transforms: tuple[Transform, ...]
    filter: Filter


class GeneralisedKrylov:
    """min ‖Ad − data‖² + μ‖Ld‖² over the unknowns that are `free`. d = Vy has the residual r."""

    def __init__(
        self,
        problem: InverseProblem,
        data: Vector,
        options: Resources,
        transforms: Sequence[Transform] = (),
        free: Mask | None = None,
    ) -> None:
        self._problem, self._data, self._transforms, self._free = problem, data, transforms, free
        m, n = problem.A.shape
        vectors = max(min(vector_limit(options.max_vectors, max(m, n)), _VECTORS), _FEWEST)
        self._space = PenalisedSpace(problem.A.apply, problem.stiffness, (m, n), vectors)
        self.d, self.r = np.zeros(n), data.copy()
        self._y = self._previous = self._pull = np.zeros(0)  # the last is (AV)ᵀr
        self._basis: tuple[Any, ...] | None = None
        self._least = math.inf, math.inf  # a multiplier, and the least Ritz value seen there
        self._falls: list[float] = []  # of the objective, at each step
        self.steps = 0

    def model(self, mu: float) -> CurvePoint:
        """By the change from the present y, as ‖b‖² less the fitted part would cancel."""
        space, step, size = self._space, self._step(mu), norm(self.r)
        if not space.size:
            return CurvePoint(size, 0.0)
        y, fitted = self._y + step, dot(step, 2 * self._pull - space.H @ step)
        return CurvePoint(
            max(size * size - fitted, 0.0) ** 0.5, max(dot(y, space.P @ y), 0.0) ** 0.5
        )

    def _step(self, mu: float) -> Vector:
        """From y to the projected solution, in a basis that is diagonal for every μ."""
        space = self._space
        if not space.size:
            return np.zeros(0)
        if self._basis is None:
            scale = min(
                max(self._least[0], 1e-12 * self._problem.scale), 1e12 * self._problem.scale
            )
            values, Q = np.linalg.eigh(space.H + scale * space.P)
            kept = values > 16 * EPS * values[-1]
            Q = Q[:, kept] / np.sqrt(values[kept])
            fit, Z = np.linalg.eigh(Q.T @ space.H @ Q)
            X = Q @ Z
            self._basis = X, np.maximum(fit, EPS), np.maximum((X * (space.P @ X)).sum(axis=0), 0.0)
        X, fit, penalty = self._basis
        return X @ ((self._pull - mu * (space.P @ self._y)) @ X / (fit + mu * penalty))

    def move(self, mu: float) -> None:
        """Go to the projected solution."""
        space, step = self._space, self._step(mu)
        if not space.size:
            return
        self._falls.append(dot(step, (space.H + mu * space.P) @ step))
        self._previous, self._y = self._y, self._y + step
        self.d, self.r = space.combine(self._y), self._data - space.image(self._y)
        self._pull = project(space.HV, self.r)

    def extend(self, mu: float, rtol: float) -> bool:
        """Add the gradient at μ to the space, unless d is within rtol; say whether it was added."""
        problem, space = self._problem, self._space
        gradient = problem.A.apply_transpose(self.r)
        gradient -= mu * problem.stiffness(self.d)
        if self._free is not None:
            gradient *= self._free
        slope, length = norm(gradient), norm(self.d)
        stiffest = problem.gain**2 + mu * problem.L_norm**2
        noise = 16 * EPS * (problem.gain * norm(self._data) + stiffest * length)
        least = min(self._least_eigenvalue(mu), problem.gain**2)
        if slope <= max(rtol * least * length, noise):
            return False
        if space.full:
            kept = [self._y, self._previous, self._step(3 * mu), self._step(mu / 3)]
            Q = space.restart(np.column_stack(kept)[:, : space.capacity - 1])
            self._y, self._pull = self._y @ Q, self._pull @ Q
        self._basis, self.steps = None, self.steps + 1
        if turns := self._transforms:
            gradient = turns[self.steps % len(turns)].precondition(gradient, mu)
        if not space.add(gradient):
            return False
        self._y, self._pull = (
            np.append(self._y, 0),
            np.append(self._pull, dot(space.HV[-1], self.r)),
        )
        self._previous = self._y
        return True

    def _least_eigenvalue(self, mu: float) -> float:
        """Of AᵀA + μLᵀL: a bound for L = I, and otherwise an estimate from the Ritz values."""
        problem, space = self._problem, self._space
        least = problem.curvature(mu, *self._least)
        if space.size:
            least = min(least, max(np.linalg.eigvalsh(space.H + mu * space.P)[0], 0.0))
        self._least = mu, least
        return max(_CAUTION * least, mu if problem.L is None else 0.0)

    def solve(self, mu: float, rtol: float | None, report: Any = None) -> None:
        """As for `Fit`. `report` sees each step."""
        self.move(mu)
        for steps in range(_MOST_STEPS):
            self._problem.monitor.check_time()
            if rtol is None and steps >= 2:
                misfit, size = self.model(mu)
                if sum(self._falls[-max(2, steps // 3) :]) <= _ROUGH * (misfit**2 + mu * size**2):
                    return
            if not self.extend(mu, 1e-3 if rtol is None else rtol):
                return
            self.move(mu)
            if report is not None:
                report(mu)
        raise Interrupted(Status.STALLED)


def probed_traces(probe: GeneralisedKrylov, z: Vector, mu: float) -> Traces:
    """From a probe whose data z are random signs, and whose fit is therefore Fz (Hutchinson)."""
    probe.solve(mu, None)
    return Traces(dot(z, probe.r) / len(z), norm(z - probe.r) ** 2 / len(z))


def signs(problem: InverseProblem, options: Resources) -> Vector:
    return checks.generator(options.seed).spawn(2)[1].choice([-1.0, 1.0], problem.A.shape[0])


class KrylovFit(Fit):
    def __init__(self, column: Column, options: Resources, model: Preconditioning | None) -> None:
        super().__init__(column)
        self._options, self._transforms = options, model.transforms if model else ()
        self._filter = model.filter if model else None
        self.run = GeneralisedKrylov(self.problem, column.start(), options, self._transforms)
        self._probe: tuple[GeneralisedKrylov, Vector] | None = None
        self.update()

    def update(self) -> None:
        self.x, self.residual = self.column.prior + self.run.d, self.run.r

    def solve(self, mu: float, rtol: float | None) -> None:
        self.problem.monitor.check_limits()
        try:
            self.run.solve(mu, rtol, self._report)
        finally:
            self.update()

    def _report(self, mu: float) -> None:
        self.problem.monitor.record(mu, self.run.model(mu).x_norm)
        self.problem.monitor.check_limits()

    def traces(self, mu: float) -> Traces:
        if self._filter and self.problem.uniform:
            return self._filter.traces(mu)
        if self._probe is None:
            z = signs(self.problem, self._options)
            self._probe = GeneralisedKrylov(self.problem, z, self._options, self._transforms), z
        return probed_traces(*self._probe, mu)

    def tangent(self, mu: float) -> Vector:
        run = GeneralisedKrylov(self.problem, self.residual, self._options, self._transforms)
        run.solve(mu, 1e-2)
        return run.d


class GeneralisedKrylovPath(IterativePath[KrylovFit]):
    def __init__(self, fits: list[KrylovFit], options: Resources, preconditioned: bool) -> None:
        super().__init__(fits)
        self._futile = options.futile_growth < math.inf
        self.span = 1e-20, 1e14 if preconditioned else 1e10

    def meet(self, goal: Goal) -> float:
        """Choose μ on the projected problem at every step."""
        runs, monitor, mu = [fit.run for fit in self.fits], self.monitor, _FALL * self.scale

        def model(mu: float) -> CurvePoint:
            return combined([run.model(mu) for run in runs])

        try:
            while True:  # the monitor bounds the steps
                monitor.check_limits()
                wanted = (
                    goal.multiplier(self, mu, 1e-10, step=0.1, point=model) if runs[0].steps else 0
                )
                mu = self.mu = min(max(wanted, mu / _FALL), self.span[1] * self.scale)
                for run in runs:
                    run.move(mu)
                monitor.record(mu, model(mu).x_norm)
                grown = [run.extend(mu, monitor.rtol) for run in runs]
                if wanted == math.inf or (not any(grown) and mu == wanted):
                    break
                if mu < self.span[0] * self.scale:
                    if self._futile and runs[0].steps > _PATIENCE and not wanted:
                        raise Interrupted(Status.ITERATION_LIMIT)
                    if not any(grown):
                        break
                    mu = self.span[0] * self.scale
        finally:
            for fit in self.fits:
                fit.update()
        self.visited = {m: model(m) for m in (mu * np.geomspace(0.5, 8, 9)).tolist()}
        self.visited[mu] = model(mu)
        return wanted
