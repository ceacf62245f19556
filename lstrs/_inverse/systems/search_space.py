"""Any penalty, on one search space for all multipliers (Lampe, Reichel and Voss, LAA 436, 2012).

At each step μ is chosen on the projected problem, and the space is extended by the gradient
Aᵀ(b − Ax) − μLᵀLx, preconditioned where a transform nearly diagonalises the model. That takes
one product with A and one with Aᵀ. A restart keeps the last two iterates, which carry the momentum
of conjugate gradients, and the solutions at two neighbouring multipliers.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from ..._core.blas import EPS, Mask, Matrix, Vector, dot, norm, project
from ..._core.monitor import Interrupted
from ..._core.operators import Product
from ..._core.result import Status
from ..._krylov.basis import vector_limit
from ..._krylov.space import PenalisedSpace
from ..arguments import Block
from ..model import LinearModel
from ..penalties.transform import Transform
from .path import Need, Samples, SolutionPath
from .stepped import ROUGH_OBJECTIVE, Solved, SteppedPath
from .system import System, Unsuitable
from .transform import TransformForm, natural_transform

_VECTORS, _FEWEST = 48, 12  # more costs time in each step, and saves few steps
_CAUTION = 0.8  # for a Ritz value that has not yet come down to the least eigenvalue
_MOST_STEPS = 20_000
_FALL = 2  # by which μ may fall in one step, while the space cannot yet meet the target
_PATIENCE = 500  # steps before a target that is out of reach may be given up


class GeneralisedKrylov:
    """min ‖Ad − data‖² + μ‖Ld‖² over the unknowns that are `free`. d = Vy has the residual r."""

    def __init__(
        self,
        model: LinearModel,
        data: Vector,
        max_vectors: int | None,
        transforms: Sequence[Transform] = (),
        free: Mask | None = None,
    ) -> None:
        self._model, self._data, self._transforms, self._free = model, data, transforms, free
        m, n = model.A.shape
        vectors = max(min(vector_limit(max_vectors, max(m, n)), _VECTORS), _FEWEST)
        self._space = PenalisedSpace(model.A.apply, model.stiffness, (m, n), vectors)
        self.d, self.r = np.zeros(n), data.copy()
        self._y = self._previous = self._pull = np.zeros(0)  # the last is (AV)ᵀr
        self._basis: tuple[Any, ...] | None = None
        self._least = math.inf, math.inf  # a multiplier, and the least Ritz value seen there
        self._falls: list[float] = []  # of the objective, at each step
        self.steps = self._least_steps = 0

    def begin_at(self, d: Vector) -> float:
        """Put a guess into the space, and return the μ that suits it best, which may be negative.

        The test for stopping rests on Ritz values, so it must wait for a few steps.
        """
        size, self._least_steps = norm(d), _FEWEST
        if not self._add(d.copy()):
            return 0.0
        penalty = self._space.P[0, 0] * size
        return float((self._pull[0] - self._space.H[0, 0] * size) / penalty) if penalty > 0 else 0.0

    def norms(self, mu: float) -> tuple[float, float]:
        """‖r‖ and ‖Ld‖ within the space.

        They come from the change of y, as ‖b‖² less the fitted part would cancel.
        """
        space, step, size = self._space, self._step(mu), norm(self.r)
        if not space.size:
            return size, 0.0
        y, fitted = self._y + step, dot(step, 2 * self._pull - space.H @ step)
        return (max(size * size - fitted, 0.0) ** 0.5, max(dot(y, space.P @ y), 0.0) ** 0.5)

    def _step(self, mu: float) -> Vector:
        """From y to the projected solution, in a basis that is diagonal for every μ."""
        space = self._space
        if not space.size:
            return np.zeros(0)
        if self._basis is None:
            scale = min(max(self._least[0], 1e-12 * self._model.scale), 1e12 * self._model.scale)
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
        model, space = self._model, self._space
        gradient = model.A.apply_transpose(self.r)
        gradient -= mu * model.stiffness(self.d)
        if self._free is not None:
            gradient *= self._free
        slope, length = norm(gradient), norm(self.d)
        stiffest = model.gain**2 + mu * model.L_norm**2
        noise = 16 * EPS * (model.gain * norm(self._data) + stiffest * length)
        least = min(self._least_eigenvalue(mu), model.gain**2)
        least *= self.steps >= self._least_steps or model.L is None
        if slope <= max(rtol * least * length, noise):
            return False
        if space.full:
            kept = [self._y, self._previous, self._step(3 * mu), self._step(mu / 3)]
            Q = space.restart(np.column_stack(kept)[:, : space.capacity - 1])
            self._y, self._pull = self._y @ Q, self._pull @ Q
        self._basis, self.steps = None, self.steps + 1
        if self._transforms:
            gradient = _preconditioned(self._transforms, mu, gradient)
        return self._add(gradient)

    def _add(self, direction: Vector) -> bool:
        space = self._space
        if not space.add(direction):
            return False
        self._y, self._pull = (
            np.append(self._y, 0),
            np.append(self._pull, dot(space.HV[-1], self.r)),
        )
        self._previous = self._y
        return True

    def _least_eigenvalue(self, mu: float) -> float:
        """Of AᵀA + μLᵀL: a bound for L = I, and otherwise an estimate from the Ritz values."""
        model, space = self._model, self._space
        least = model.curvature(mu, *self._least)
        if space.size:
            least = min(least, max(np.linalg.eigvalsh(space.H + mu * space.P)[0], 0.0))
        self._least = mu, least
        return max(_CAUTION * least, mu if model.L is None else 0.0)

    def solve(
        self, mu: float, rtol: float | None, report: Callable[[float], None] | None = None
    ) -> None:
        """To this error in d, or for None well enough for a rule. `report` sees each step."""
        self.move(mu)
        for steps in range(_MOST_STEPS):
            self._model.monitor.check_time()
            if rtol is None and steps >= 2:
                misfit, size = self.norms(mu)
                fall = sum(self._falls[-max(2, steps // 3) :])
                if fall <= ROUGH_OBJECTIVE * (misfit**2 + mu * size**2):
                    return
            if not self.extend(mu, 1e-3 if rtol is None else rtol):
                return
            self.move(mu)
            if report is not None:
                report(mu)
        raise Interrupted(Status.STALLED)


def _preconditioned(transforms: Sequence[Transform], mu: float, gradient: Vector) -> Vector:
    """Their sum takes half the steps that using them in turn does."""
    return reduce(np.add, (transform.precondition(gradient, mu) for transform in transforms))


class TraceProbe:
    """Data z of random signs, whose fit is therefore Fz (Hutchinson)."""

    def __init__(self, system: System, transforms: Sequence[Transform], free: Mask | None) -> None:
        model = system.model
        self._z = model.rng("probes").choice([-1.0, 1.0], model.shape[0])
        self._run = GeneralisedKrylov(model, self._z, system.task.max_vectors, transforms, free)

    def traces(self, mu: float) -> tuple[float, float]:
        """tr(I − F) and tr F²."""
        self._run.solve(mu, None)
        return dot(self._z, self._run.r), norm(self._z - self._run.r) ** 2


class SearchSpaceSystem(System):
    name, direct = "krylov", False

    @property
    def transforms(self) -> Sequence[Transform]:
        """They nearly solve the problem. The last is the FFT."""
        return ()

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return SearchSpacePath(self, block, B)


class PreconditionedSystem(SearchSpaceSystem):
    @cached_property
    def transforms(self) -> Sequence[Transform]:
        """Cosines suit the edges best, but only the FFT sees a kernel's true gains."""
        model = self.model
        if (natural := natural_transform(model)) is None:
            raise Unsuitable
        if not natural.cosine:
            return (natural,)
        return natural, model.memo.get("fourier", lambda: Transform(model, fourier=True))

    def inverse(self, mu: float) -> Product:
        return partial(_preconditioned, self.transforms, mu)


class SearchSpacePath(SteppedPath):
    tolerance, first_step = 1e-10, 0.1

    def __init__(self, system: SearchSpaceSystem, block: Block, B: Matrix) -> None:
        self._transforms = system.transforms
        super().__init__(system, B, system.model.scale)
        self._run = self._new_run(np.ascontiguousarray(B[:, 0]))
        self.span, self._mu = (1e-20, 1e14 if self._transforms else 1e10), _FALL * self.scale
        if block.start is not None and not system.task.goal.is_rule:
            start = block.start if block.prior is None else block.start - block.prior
            if (mu := self._run.begin_at(start[:, 0])) > 0:
                self._mu = min(self._mu, _FALL * mu)

    def _new_run(self, data: Vector) -> GeneralisedKrylov:
        return GeneralisedKrylov(self.model, data, self.system.task.max_vectors, self._transforms)

    def solve(self, mu: float, columns: Any, rtol: float | None) -> Solved:
        self.model.monitor.check_limits()
        self._mu = mu
        self._run.solve(mu, rtol, self._report)
        return self._solved()

    def _solved(self) -> Solved:
        D = self._run.d[:, None]
        return Solved(D, self._run.r[:, None], self.model.seminorms(D))

    def _report(self, mu: float) -> None:
        self.model.monitor.record(mu, self._run.norms(mu)[1])
        self.model.monitor.check_limits()
        self.system.check_patience()

    def traces(self, mu: float) -> tuple[Any, ...]:
        null = self.system.null_space.shape[1]
        if self._transforms and self._transforms[-1].stationary:
            samples = self._model_path.sample(np.array([[mu]]), Need.TRACES)
            return samples.spare[0], samples.squares[0], null, 0
        return *self._probe.traces(mu), null, 0

    @cached_property
    def _model_path(self) -> SolutionPath:
        """That of the periodic problem, whose traces differ only by the edges."""
        return TransformForm(self._transforms[-1], self.rows).spectrum.path()

    @cached_property
    def _probe(self) -> TraceProbe:
        return TraceProbe(self.system, self._transforms, None)

    def tangent(self, mu: float, point: Solved) -> Matrix:
        run = self._new_run(point.R[:, 0])
        run.solve(mu, 1e-2)
        return run.d[:, None]

    # A target chooses μ on the projected problem, at every step.

    def norms(self, mu: Vector) -> tuple[Vector, Vector]:
        misfit, size = self._run.norms(float(mu[0]))
        return np.array([misfit]), np.array([size])

    def refine(self, mu: Vector) -> bool:
        if not self.system.task.goal.is_target:
            return False
        run, monitor, wanted = self._run, self.model.monitor, float(mu[0])
        lowest, highest = (end * self.scale for end in self.span)
        monitor.check_limits()
        self.system.check_patience()
        self._mu = min(max(wanted, self._mu / _FALL), highest)
        run.move(self._mu)
        monitor.record(self._mu, run.norms(self._mu)[1])
        grown = run.extend(self._mu, monitor.rtol)
        if wanted == math.inf or (not grown and (self._mu == wanted or self._mu < lowest)):
            return False
        if self._mu < lowest:
            if self.system.task.gives_up and run.steps > _PATIENCE and not wanted:
                raise Interrupted(Status.ITERATION_LIMIT)
            self._mu = lowest
        return True

    def solutions(self, mu: Vector) -> Matrix:
        if self.system.task.goal.is_target and 0 < mu[0] == self._mu:
            return self._run.d[:, None]
        return super().solutions(mu)

    def curve(self, mu: Vector) -> Samples | None:
        if not (self.system.task.goal.is_target and self._run.steps):
            return super().curve(mu)
        near = self._mu * np.geomspace(8, 0.5, 9)[:, None]
        misfit, size = np.array([self.norms(row) for row in near]).swapaxes(0, 1)
        return Samples(near, misfit, size)

    def salvage(self) -> tuple[Vector, Matrix]:
        return np.array([self._mu]), self._run.d[:, None]
