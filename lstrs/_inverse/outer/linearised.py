"""A nonlinear model, by Gauss-Newton steps for the new x itself (Occam's inversion: Constable,
Parker and Constable, Geophysics 52, 1987).

At each x the model is forward(x) + J(y − x), whose problem the noise model solves for y. So the
penalty is on y and not on the step. Far from the solution that y is wild, and a larger μ is taken,
which asks for only part of the fall in the misfit. A line search does the rest.
"""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..._core import checks
from ..._core.blas import ROUNDING, Vector, all_finite, norm
from ..._core.monitor import Interrupted, Monitor
from ..._core.operators import as_operator
from ..._core.result import Status
from ..arguments import Block
from ..errors.inverse import finite
from ..goal import Goal, OutOfReach
from ..model import Memo
from .forward import Forward
from .noise import ROUGH, NoiseModel, Round, Rounds, Solution, residual
from .settling import Settling

_STEPS = 100  # unless the user has set a limit
_SHARE, _SHARES = 0.3, (1e-3, 0.8)  # of the misfit that a step aims at: the first, and their range
_TRUSTED, _DOUBTED = 0.9, 0.5  # the fall of the objective, over the predicted one
_ENOUGH = 1e-4  # the same, for a step to be taken
_SHORTENINGS = 30
_FORCING = 0.03  # the error of a round, over the length of the step before it
_SLOWEST = 0.9  # the rate of convergence that the estimate of the error allows for
_MISMATCH = 1e-3  # the error in a Jacobian that shows it to be wrong, unless rtol allows more
_WINDOW, _PROGRESS = 6, 0.1  # steps, in which the misfit must close so much of its gap


class Step(NamedTuple):
    """To `y`, at which J gives `image`. It is `limited` if the goal would have gone further."""

    y: Vector
    image: Vector
    mu: float
    limited: bool


class Linearised(NoiseModel):
    """`view` is the user's: it has a row for each step, and none for the solves within one."""

    most_rounds, catches = math.inf, (KeyboardInterrupt,)

    def __init__(
        self, noise: NoiseModel, block: Block, background: Vector, forward: Forward, view: Monitor
    ) -> None:
        assert block.start is not None
        self._noise, self._given, self._background = noise, block, background
        self._forward, self._view, self._monitor = forward, view, block.model.monitor
        self.goal, self.least_level = noise.goal, noise.least_level
        self.rtol = noise.rtol = view.rtol / 10  # so that a step is no error of the solve
        self.n, self.block = len(block.start), block
        self.x, self._f = np.append(block.start, noise.x[self.n :]), forward.first
        self._image = np.zeros(len(self._f))  # Jx
        self._anchor()
        self._settling, self._share = Settling(self.goal), _SHARE
        self._exact, self._penalised = False, block.model  # of the latest solve
        self._misfits: list[float] = []

    def rounds(self) -> Rounds:
        rough, last = ROUGH, math.inf
        self._linearise()
        for _ in range(_STEPS) if self._view.max_iterations == math.inf else count():
            self._view.check_limits()
            step = yield from self._step(max(rough, self.rtol), last)
            size = self._size(step)
            error = size / (1 - min(size / last, _SLOWEST)) if last else size
            if self._is_solved(step, error):
                if rough > self.rtol and not self._exact:  # look again, more closely
                    rough = self.rtol
                    continue
                self._require_true_jacobian()
                self._record(step.mu)
                yield None
            rough, last = min(_FORCING * size, rough), size
            if self._search(step):
                self._record(step.mu)
                self._require_progress(step)
            elif not self._forward.refine():
                self._require_true_jacobian()
                raise Interrupted(Status.STALLED)
            self._linearise()
        raise Interrupted(Status.ITERATION_LIMIT)

    # The linear problem

    def _linearise(self) -> None:
        try:
            J = self._forward.jacobian(self.x[: self.n], self._f)
            plain = as_operator(J, "jac", rows=len(self._f), monitor=self._monitor)
            image = plain.apply(self.x[: self.n])
        except checks.NotFinite:
            if self.block is self._given:
                raise
            raise Interrupted(Status.WRONG_JACOBIAN) from None
        model = replace(self._given.model, given=J, plain=plain, memo=Memo())
        self.block, self._image = self._given._replace(model=model), image
        self._anchor()

    def _anchor(self) -> None:
        """Make the noise model's problem agree with the forward model at x."""
        block = self.block._replace(start=self.x[: self.n, None])
        self._noise.move(block, self._background + self._f - self._image, self.x, self._image)

    def _step(self, rtol: float, last: float) -> Generator[Round, Solution, Step]:
        misfit, goal = self._misfit(self._image), self.goal
        aim = self._share * misfit
        if not (goal.kind == "noise_norm" and aim > goal.values[0]):
            try:
                found = yield from self._as_asked(rtol, last)
            except OutOfReach as short:
                if goal.kind != "noise_norm":
                    raise
                aim = max(aim, short.least + self._share * (misfit - short.least))
            else:
                step = self._to(found, limited=False)
                if self._misfit(step.image) >= aim or found.multiplier == math.inf:
                    return step
        for _ in range(2):
            try:
                limit = Goal("noise_norm", np.array([aim]))
                return self._to((yield Round(self._noise.stated(), ROUGH, goal=limit)), True)
            except OutOfReach as short:
                aim = short.least + self._share * (misfit - short.least)
        raise Interrupted(Status.OUT_OF_REACH)

    def _as_asked(self, rtol: float, last: float) -> Generator[Round, Solution, Solution]:
        """Through the noise model's own rounds, while what they estimate has not settled."""
        noise, settling = self._noise, self._settling
        noise.rtol = rtol
        if settling.done and not self.goal.is_target:
            found = yield from _relayed(noise.resumed(), settling.mu)
        else:
            found = yield from _relayed(noise.resumed() if settling.done else noise.rounds(), None)
            if (mu := settling.take(found.multiplier, last)) != found.multiplier:
                found = yield from _relayed(noise.resumed(), mu)
        found = found._replace(X=noise.x[:, None])
        self._anchor()
        return found

    def _to(self, found: Solution, limited: bool) -> Step:
        y, self._exact = found.X[:, 0], found.direct
        image = self._image + self.block.model.plain.apply((y - self.x)[: self.n])
        self._penalised = found.model
        return Step(y, image, found.multiplier, limited)

    def _misfit(self, image: Vector) -> float:
        """That of the linear problem, with the baseline fitted."""
        return norm(residual(self._noise.stated(), image))

    # The step

    def _offset(self, x: Vector) -> Vector:
        prior = self._given.prior
        return x[: self.n] if prior is None else x[: self.n] - prior[:, 0]

    def _objective(self, x: Vector, image: Vector, mu: float) -> float:
        size = float(self._penalised.seminorms(self._offset(x)[:, None])[0])
        return self._noise.loss(image, x[self.n :]) + finite(self._penalised, mu) * size * size

    def _size(self, step: Step) -> float:
        """Over that of x − prior."""
        extent = max(norm(self._offset(self.x)), norm(self._offset(step.y)))
        floor = ROUNDING / self.rtol * norm(self.x[: self.n]) if self.rtol else 0.0
        return norm((step.y - self.x)[: self.n]) / (extent + floor or 1.0)

    def _is_solved(self, step: Step, error: float) -> bool:
        """The objective is tested too, since unknowns in small units would not show in x."""
        rtol, goal = max(self._view.rtol, ROUNDING), self.goal
        if step.limited or error > rtol:
            return False
        here, there = (
            self._objective(*point, step.mu) for point in ((self.x, self._image), step[:2])
        )
        if here - there > (10 * rtol) ** 2 * here + self._rounding(here):
            return False
        if not (goal.is_target and 0 < step.mu < math.inf):
            return True
        size = self._penalised.seminorms(self._offset(self.x)[:, None])[0]
        reached = size if goal.kind == "radius" else self._misfit(self._image)
        return bool(abs(reached - goal.values[0]) <= rtol * goal.values[0] + self._blur())

    def _blur(self) -> float:
        """The rounding error of the weighted residual."""
        model = self._noise.stated().model
        return 16 * self._forward.precision * norm(model.weigh(self._f[:, None])[:, 0])

    def _rounding(self, objective: float) -> float:
        return (blur := self._blur()) * (blur + 2 * math.sqrt(objective))

    def _search(self, step: Step) -> bool:
        """Move along the step until the objective falls. A value that is not finite shortens it."""
        here = self._objective(self.x, self._image, step.mu)
        fall, slack = here - self._objective(step.y, step.image, step.mu), self._rounding(here)
        slack += self.rtol**2 * here
        offset, t = self._f - self._image, 1.0
        for _ in range(_SHORTENINGS):
            x = step.y if t == 1 else self._noise.clipped(self.x + t * (step.y - self.x))
            f = self._forward(x[: self.n])
            with np.errstate(all="ignore"):
                gain = (
                    here - self._objective(x, f - offset, step.mu) if all_finite(f) else -math.inf
                )
            predicted = fall * t * (2 - t)
            if gain >= _ENOUGH * predicted - slack * (t == 1) and (t == 1 or gain > 0):
                break
            # The minimum of the parabola with the model's slope.
            vertex = fall * t * t / (2 * fall * t - gain) if gain > -math.inf and fall > 0 else 0.0
            t = min(max(vertex, t / 4), t / 2)
            if fall * t <= slack:
                return False
        else:
            return False
        if t < 1 or gain < _DOUBTED * predicted:
            self._share = min(math.sqrt(self._share), _SHARES[1])
        elif gain > _TRUSTED * predicted:
            self._share = max(self._share**2, _SHARES[0])
        self.x, self._f, self._image = x, f, self._image + t * (step.image - self._image)
        self._anchor()
        return True

    def _record(self, mu: float) -> None:
        size = float(self._penalised.seminorms(self._offset(self.x)[:, None])[0])
        self._view.products = self._monitor.products
        self._view.record(mu, size, objective=self._objective(self.x, self._image, mu))

    def _require_progress(self, step: Step) -> None:
        """A noise norm is out of reach once the misfit has all but stopped falling above it."""
        self._misfits.append(misfit := self._misfit(self._image))
        if self.goal.kind != "noise_norm" or len(self._misfits) <= _WINDOW:
            return
        gap, before = misfit - self.goal.values[0], min(self._misfits[:-_WINDOW])
        if gap > 0.01 * misfit and before - misfit < _PROGRESS * gap:
            self._require_true_jacobian()
            raise Interrupted(Status.OUT_OF_REACH)

    def _require_true_jacobian(self) -> None:
        times, rtol = self.block.model.plain.apply, max(self._view.rtol, _MISMATCH)
        if self._forward.contradicts(self.x[: self.n], self._f, times, rtol):
            raise Interrupted(Status.WRONG_JACOBIAN)

    # For the loop

    def stated(self) -> Block:
        return self._noise.stated()

    def misfits(self, measured: float) -> tuple[float, float]:
        return self._noise.misfits(self._misfit(self._image))

    def findings(self) -> dict[str, Any]:
        return self._noise.findings()

    def doubts(self) -> list[str]:
        return [*self._noise.doubts(), *self._settling.doubts()]

    def keep(self, x: Vector) -> None:
        """The forward model has not been tried there."""


def _relayed(rounds: Rounds, mu: float | None) -> Generator[Round, Solution, Solution]:
    """Up to their end or their call for the verdict, at this μ if there is one."""
    found: Any = None
    with suppress(StopIteration):
        wanted = next(rounds)
        while wanted:
            reply = yield wanted if mu is None else wanted._replace(chooses=False, multiplier=mu)
            found = found if wanted.goal else reply
            wanted = rounds.send(reply)
    return found
