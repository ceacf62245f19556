"""A nonlinear model, by Gauss-Newton steps for the new x itself (Occam's inversion: Constable,
Parker and Constable, Geophysics 52, 1987).

At each x the model is forward(x) + J(y − x), whose problem the noise model solves for y. So the
penalty is on y and not on the step. Far from the solution that y is wild, and a larger μ is taken,
which asks for only part of the fall in the misfit. step_search.py does the rest.
"""

import math
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np

from ..._core.blas import ROUNDING, Vector, norm
from ..._core.monitor import Interrupted, Monitor
from ..._core.result import Status
from ..arguments import Block
from ..goal import Goal, OutOfReach
from ..model import column_sizes, squared
from .forward import Forward
from .local_model import LinearStep, LocalModel, at_multiplier
from .noise import ROUGH, Asking, NoiseModel, Round, Rounds, Solution
from .settling import Settling
from .step_search import StepSearch

_STEPS = 100  # unless the user has set a limit
_FORCING = 0.03  # the error of a round, over the length of the step before it
_SHORT = 0.01  # a relative step that needs no caution
_SLOWEST = 0.9  # the rate of convergence that the estimate of the error allows for
_MISMATCH = 1e-3  # the error in a Jacobian that shows it to be wrong, unless rtol allows more
_LEVEL = 0.01  # a change of the misfit that hardly counts
_WINDOW, _PROGRESS = 10, 0.1  # steps, in which the misfit must close so much of its gap
_FLAT = "the Jacobian is zero at x, so the data had no say; start from another x0"


class Linearised(LocalModel):
    """`view` is the user's: it has a row for each step, and none for the solves within one."""

    most_rounds, catches = math.inf, (KeyboardInterrupt,)

    def __init__(
        self, noise: NoiseModel, block: Block, background: Vector, forward: Forward, view: Monitor
    ) -> None:
        super().__init__(noise, block, background, forward)
        self.rtol = noise.rtol = view.rtol / 10  # so that a step is no error of the solve
        self._view, self._settling, self._search = view, Settling(self.goal), StepSearch(self)
        self._exact = False  # whether the latest solve was direct
        self._blind: list[str] = []  # warnings of what the Jacobian does not see at the solution
        self._far = True  # until a step has gone all the way to its goal
        self._near = False  # whether the latest step was short
        self._misfits: list[float] = []

    def rounds(self) -> Rounds:
        rough, last = ROUGH, math.inf
        self.linearise()
        for _ in range(_STEPS) if self._view.max_iterations == math.inf else count():
            self._view.check_limits()
            step = yield from self._step(rtol := max(rough, self.rtol), last)
            if step.mu < (least := self._search.caution.least_mu) and self.size(step) > _SHORT:
                step = self._to(
                    (yield at_multiplier(self.noise.stated(), least, rtol)), limited=True
                )
            size, self._far = self.size(step), step.limited
            self._near = size <= _SHORT
            precise = rough <= self.rtol or self._exact
            error = size / (1 - min(size / last, _SLOWEST)) if last else size
            if self._is_solved(step, error):
                if not precise:  # look again, more closely
                    rough = self.rtol
                    continue
                if self.forward.is_blind() and self.forward.refine():
                    self.linearise()
                    continue
                self._require_true_jacobian()
                if self._settling.reopens():
                    continue
                self._blind = self._blindness()
                self._record(step.mu)
                yield None
            rough, last = min(_FORCING * size, rough), size
            if (yield from self._search.follow(step, rtol)):
                self._record(step.mu)
            elif not precise:
                rough = self.rtol
                continue
            elif not self.forward.refine():
                self._require_true_jacobian()
                if self._is_solved(step, size, leeway=10):  # the model's noise hides the rest
                    yield None
                raise Interrupted(Status.STALLED)
            self.linearise()
            self._require_progress()
        raise Interrupted(Status.ITERATION_LIMIT)

    # The linear problem

    def _step(self, rtol: float, last: float) -> Asking[LinearStep]:
        misfit, goal, share = self.misfit(self.image), self.goal, self._search.caution.share
        aim = share * misfit
        if not (goal.kind == "noise_norm" and aim > goal.values[0] and last > _SHORT):
            try:
                found = yield from self._as_asked(rtol, last, aim if self._far else 0.0)
            except OutOfReach as short:
                if goal.kind != "noise_norm":
                    raise
                if short.least > (1 - _LEVEL) * misfit > goal.values[0]:
                    self._require_true_jacobian()
                    raise Interrupted(Status.OUT_OF_REACH) from None
                aim = max(aim, short.least + share * (misfit - short.least))
            else:
                step = self._to(found, limited=False)
                mild = step.mu == math.inf or self.size(step) <= _SHORT
                if mild or self.misfit(step.image) >= aim:
                    return step
        for _ in range(2):
            try:
                limit = Goal("noise_norm", np.array([aim]))
                return self._to((yield Round(self.noise.stated(), rtol, goal=limit)), True)
            except OutOfReach as short:
                aim = short.least + share * (misfit - short.least)
        raise Interrupted(Status.OUT_OF_REACH)

    def _as_asked(self, rtol: float, last: float, least: float) -> Asking[Solution]:
        """Through the noise model's own rounds, while what they estimate has not settled."""
        noise, settling = self.noise, self._settling
        noise.rtol = rtol
        if settling.done and not self.goal.is_target:
            found = yield from _relayed(noise.resumed(), chooses=False, multiplier=settling.mu)
        else:
            found = yield from _relayed(
                noise.resumed() if settling.done else noise.rounds(), least_misfit=least
            )
            if (mu := settling.take(found.multiplier, last)) != found.multiplier:
                found = yield from _relayed(noise.resumed(), chooses=False, multiplier=mu)
        found = found._replace(X=noise.x[:, None])
        self.anchor()
        return found

    def _to(self, found: Solution, limited: bool) -> LinearStep:
        self._exact, self.penalised = found.direct, found.model
        y = found.X[:, 0].copy()
        idle = self._idle()  # they would go to their prior, and lose their start
        y[idle] = self.x[idle]
        return self.towards(y, found.multiplier, limited)

    def _idle(self) -> Any:
        """The free parameters that have no effect at x."""
        model = self.penalised
        idle = ~np.any(column_sizes(model), axis=0)
        if model.constraints:
            idle &= ~model.constraints.touched(~model.constraints.single)
        return np.flatnonzero(idle)

    # The end

    def _is_solved(self, step: LinearStep, error: float, leeway: float = 1) -> bool:
        """The objective is tested too, since unknowns in small units would not show in x."""
        rtol, goal = leeway * max(self._view.rtol, ROUNDING), self.goal
        if step.limited or error > rtol:
            return False
        here = self.objective(self.x, self.image, step.mu)
        fall = here - self.objective(step.y, step.image, step.mu)
        if fall > (10 * rtol) ** 2 * here + self.rounding(here):
            return False
        if not (goal.is_target and 0 < step.mu < math.inf):
            return True
        size = self.x_norm(self.x)
        reached = size if goal.kind == "radius" else self.misfit(self.image)
        return bool(abs(reached - goal.values[0]) <= rtol * goal.values[0] + self.blur())

    def _blindness(self) -> list[str]:
        if not self.block.model.bare.gain:
            return [_FLAT]
        return [
            f"forward does not depend on x[{j}] here, and L does not hold it, so the data had no "
            "say in it; start from another x0"
            for j in self._idle()[:1]
        ]

    def _record(self, mu: float) -> None:
        size = self.x_norm(self.x)
        self._view.products = self._monitor.products
        self._view.record(mu, size, objective=self.objective(self.x, self.image, mu))

    def _require_progress(self) -> None:
        """A noise norm is out of reach once the misfit has all but stopped falling above it."""
        self._misfits.append(misfit := self.misfit(self.image))
        if self.goal.kind != "noise_norm" or len(self._misfits) <= _WINDOW:
            return
        gap, before = misfit - self.goal.values[0], min(self._misfits[:-_WINDOW])
        if gap > _LEVEL * misfit and before - misfit < _PROGRESS * gap:
            self._require_true_jacobian()
            raise Interrupted(Status.OUT_OF_REACH)

    def _require_true_jacobian(self) -> None:
        times, rtol = self.block.model.plain.apply, max(self._view.rtol, _MISMATCH)
        if self.forward.contradicts(self.x[: self.n], self.f, times, rtol):
            raise Interrupted(Status.WRONG_JACOBIAN)

    # For the loop

    def doubts(self) -> list[str]:
        return [*self.noise.doubts(), *self._settling.doubts(), *self._blind]

    def ending(self, status: Status) -> Status:
        """Far from a solution, a failure of the arithmetic is the fault of the point reached."""
        if status is Status.STALLED and not self._near:
            return Status.STUCK
        if status is Status.OUT_OF_RANGE and _is_in_range(norm(self.given.B[:, 0])):
            return Status.STUCK
        return status


def _is_in_range(size: float) -> bool:
    try:
        squared(size)
    except Interrupted:
        return False
    return True


def _relayed(rounds: Rounds, **changes: Any) -> Asking[Solution]:
    """Up to their end or their call for the verdict, with these changes."""
    found: Any = None
    with suppress(StopIteration):
        wanted = next(rounds)
        while wanted:
            reply = yield wanted._replace(**changes)
            found = found if wanted.goal else reply
            wanted = rounds.send(reply)
    return found
