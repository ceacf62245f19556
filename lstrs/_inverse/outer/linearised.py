"""A nonlinear model, by Gauss-Newton steps for the new x itself (Occam's inversion: Constable,
Parker and Constable, Geophysics 52, 1987).

At each x the model is forward(x) + J(y − x), whose problem the noise model solves for y. So the
penalty is on y and not on the step. Far from the solution that y is wild, and a larger μ is taken,
which asks for only part of the fall in the misfit. Where the model still fails along a wide step,
damping turns it. A line search does the rest.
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
from ..._core.norms import column_norms
from ..._core.operators import as_operator
from ..._core.result import Status
from ..arguments import Block
from ..goal import Goal, OutOfReach
from ..memo import Memo
from ..model import column_sizes, squared
from .damping import damped, finite, is_long, stretch
from .forward import Forward
from .line_search import CONTENT, DOUBTED, TRUSTED, Caution, Line, RecentSteps, Trial, better
from .noise import ROUGH, NoiseModel, Round, Rounds, Solution, residual
from .settling import Settling

_STEPS = 100  # unless the user has set a limit
_OUTSIDE = 1e-9  # a relative violation of the constraints that is no rounding
_FORCING = 0.03  # the error of a round, over the length of the step before it
_HALVINGS = 10
_DAMPINGS = 30  # each of which shortens a step about threefold, or more
_SHORT = 0.01  # a relative step that needs no caution
_WIDE = 0.5  # a relative step up to which the line search does better than damping
_LINEAR = 0.03  # the share of the change in the data that J may miss along a long step
_RISE = 10.0  # of the loss, over the present and the predicted one, that no step may cause
_LOST = 100.0  # a rise of the objective, over itself, from which no correction leads back
_SLOWEST = 0.9  # the rate of convergence that the estimate of the error allows for
_MISMATCH = 1e-3  # the error in a Jacobian that shows it to be wrong, unless rtol allows more
_LEVEL = 0.01  # a change of the misfit that hardly counts
_WINDOW, _PROGRESS = 10, 0.1  # steps, in which the misfit must close so much of its gap
_FLAT = "the Jacobian is zero at x, so the data had no say; start from another x0"


class LinearStep(NamedTuple):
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
        self._settling, self._caution = Settling(self.goal), Caution()
        self._exact, self._penalised = False, block.model  # of the latest solve
        self._recent, self._flat = RecentSteps(), False
        self._far = True  # until a step has gone all the way to its goal
        self._near = False  # whether the latest step was short
        self._misfits: list[float] = []

    def rounds(self) -> Rounds:
        rough, last = ROUGH, math.inf
        self._linearise()
        for _ in range(_STEPS) if self._view.max_iterations == math.inf else count():
            self._view.check_limits()
            step = yield from self._step(rtol := max(rough, self.rtol), last)
            if step.mu < (least := self._caution.least_mu) and self._size(step) > _SHORT:
                step = self._to((yield _at(self._noise.stated(), least, rtol)), limited=True)
            size, self._far = self._size(step), step.limited
            self._near = size <= _SHORT
            precise = rough <= self.rtol or self._exact
            error = size / (1 - min(size / last, _SLOWEST)) if last else size
            if self._is_solved(step, error):
                if not precise:  # look again, more closely
                    rough = self.rtol
                    continue
                if self._forward.is_blind() and self._forward.refine():
                    self._linearise()
                    continue
                self._require_true_jacobian()
                self._flat = not self.block.model.bare.gain
                self._record(step.mu)
                yield None
            rough, last = min(_FORCING * size, rough), size
            if (yield from self._search(step, rtol)):
                self._record(step.mu)
            elif not precise:
                rough = self.rtol
                continue
            elif not self._forward.refine():
                self._require_true_jacobian()
                if self._is_solved(step, size, leeway=10):  # the model's noise hides the rest
                    yield None
                raise Interrupted(Status.STALLED)
            self._linearise()
            self._require_progress()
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

    def _step(self, rtol: float, last: float) -> Generator[Round, Solution, LinearStep]:
        misfit, goal, share = self._misfit(self._image), self.goal, self._caution.share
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
                mild = step.mu == math.inf or self._size(step) <= _SHORT
                if mild or self._misfit(step.image) >= aim:
                    return step
        for _ in range(2):
            try:
                limit = Goal("noise_norm", np.array([aim]))
                return self._to((yield Round(self._noise.stated(), rtol, goal=limit)), True)
            except OutOfReach as short:
                aim = short.least + share * (misfit - short.least)
        raise Interrupted(Status.OUT_OF_REACH)

    def _as_asked(
        self, rtol: float, last: float, least: float
    ) -> Generator[Round, Solution, Solution]:
        """Through the noise model's own rounds, while what they estimate has not settled."""
        noise, settling = self._noise, self._settling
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
        self._anchor()
        return found

    def _to(self, found: Solution, limited: bool) -> LinearStep:
        self._exact, self._penalised = found.direct, found.model
        y = found.X[:, 0].copy()
        if limited and not found.model.constraints:
            # A free parameter that has no effect yet would go to its prior, and lose its start.
            idle = np.flatnonzero(~np.any(column_sizes(found.model), axis=0))
            y[idle] = self.x[idle]
        return self._towards(y, found.multiplier, limited)

    def _towards(self, y: Vector, mu: float, limited: bool) -> LinearStep:
        image = self._image + self.block.model.plain.apply((y - self.x)[: self.n])
        for _ in range(_HALVINGS * limited):  # only a quadratic model of the noise has chosen y
            if self._objective(y, image, mu) < self._objective(self.x, self._image, mu):
                break
            y, image = (y + self.x) / 2, (image + self._image) / 2
        return LinearStep(y, image, mu, limited)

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

    def _size(self, step: LinearStep) -> float:
        """Over that of x − prior."""
        extent = max(norm(self._offset(self.x)), norm(self._offset(step.y)))
        floor = ROUNDING / self.rtol * norm(self.x[: self.n]) if self.rtol else 0.0
        return norm((step.y - self.x)[: self.n]) / (extent + floor or 1.0)

    def _is_solved(self, step: LinearStep, error: float, leeway: float = 1) -> bool:
        """The objective is tested too, since unknowns in small units would not show in x."""
        rtol, goal = leeway * max(self._view.rtol, ROUNDING), self.goal
        if step.limited or error > rtol:
            return False
        here = self._objective(self.x, self._image, step.mu)
        fall = here - self._objective(step.y, step.image, step.mu)
        if fall > (10 * rtol) ** 2 * here + self._rounding(here):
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

    def _search(self, step: LinearStep, rtol: float) -> Generator[Round, Solution, bool]:
        """Move to a point with a lower objective, and say whether one was found."""
        line = self._line(step)
        if line.fall < -line.slack:  # the solve was too rough
            return False
        whole = yield from self._whole(self._noise.stated(), step, line, rtol)
        undamped_gain, undamped_fall = whole.gain, line.fall
        step, line, whole = yield from self._damp(step, line, whole, rtol)
        best = line.near_end(whole, stretch(self._penalised, self.x, step.y))
        if best is None:
            best = self._recent.improve(line, line.search(whole), self._units(step))
        self._caution.learn(step.mu, undamped_gain, best.gain if best else 0.0, undamped_fall)
        if best is None:
            return False
        self.x, self._f, self._image = (
            best.x,
            best.f,
            self.block.model.plain.apply(best.x[: self.n]),
        )
        self._anchor()
        return True

    def _line(self, step: LinearStep) -> Line:
        offset, here = self._f - self._image, self._objective(self.x, self._image, step.mu)
        loss, slack = self._noise.loss, self._rounding(here)
        worst = _RISE * max(loss(self._image, self.x[self.n :]), loss(step.image, step.y[self.n :]))

        def tried(z: Vector) -> Trial:
            z, polytope = self._noise.clipped(z), self.block.model.constraints
            if polytope and polytope.violated(z[: self.n], _OUTSIDE).any():
                return Trial(z, self._f, -math.inf)
            f = self._forward(z[: self.n])
            gain = here - self._objective(z, f - offset, step.mu) if all_finite(f) else math.nan
            if gain > 0 and loss(f - offset, z[self.n :]) > worst + slack:
                gain = 0.0  # a huge μ would buy smoothness at any misfit
            return Trial(z, f, -math.inf if math.isnan(gain) else gain)

        fall = here - self._objective(step.y, step.image, step.mu)
        return Line(self.x, step.y, tried, here, fall, slack)

    def _whole(
        self, block: Block, step: LinearStep, line: Line, rtol: float
    ) -> Generator[Round, Solution, Trial]:
        """The end of the step that solves `block`.

        If that disappoints, the step is solved again for data less what J missed of it. That
        follows a curved valley.
        """
        whole = line.tried(step.y)
        if line.bears_out(whole, TRUSTED) or whole.gain <= -_LOST * line.objective:
            return whole
        missed = whole.f - (self._f - self._image) - step.image
        change = self._noise.stated().model.weigh(missed[:, None])
        B = block.B.copy()
        B[: len(change)] -= change  # any rows below are those of the damping
        again = block._replace(B=B, start=step.y[: self.n, None])
        z = (yield _at(again, step.mu, rtol)).X[:, 0]
        return better(whole, line.tried(z))

    def _damp(
        self, step: LinearStep, line: Line, whole: Trial, rtol: float
    ) -> Generator[Round, Solution, tuple[LinearStep, Line, Trial]]:
        """Raise the damping until the model bears the step out.

        The predicted fall over the squared length is the curvature along the step, plus twice the
        damping. So adding that to the damping shortens the step about threefold, in any units.
        """
        model, x, damping = self._penalised, self.x[: self.n], 0.0
        if self._size(step) < _WIDE and not is_long(model, x, step.y[: self.n]):
            return step, line, whole
        # In these units a large μ damps the penalised unknowns first, and lets a free one catch up.
        units = model.units(np.array([finite(model, step.mu)]))[:, 0]
        for _ in range(_DAMPINGS):
            y = step.y[: self.n]
            needed = CONTENT if damping else DOUBTED  # once it has failed, more is asked of it
            trusted = not is_long(model, x, y) or self._is_linear(step, whole)
            if trusted and line.bears_out(whole, needed):
                break
            length = norm(units * (y - x))
            if line.fall <= line.slack or not length:
                break
            damping += line.fall / length / length
            block = damped(self._noise.stated(), x, math.sqrt(damping) * units)
            found = yield _at(block, step.mu, rtol)
            shorter = self._towards(found.X[:, 0], step.mu, limited=True)
            if not (along := self._line(shorter)).fall > 0:  # the solve was too rough
                break
            step, line = shorter, along
            whole = yield from self._whole(block, step, line, rtol)
        return step, line, whole

    def _is_linear(self, step: LinearStep, end: Trial) -> bool:
        """Whether J foretold the data there. The objective may fall as well on a plateau."""
        change = step.image - self._image
        missed = end.f - self._f - change
        sizes = column_norms(self._noise.stated().model.weigh(np.column_stack([missed, change])))
        return bool(sizes[0] <= _LINEAR * sizes[1] + self._blur())

    def _units(self, step: LinearStep) -> Vector | None:
        """Those in which successive steps are compared; None if this one has another aim."""
        if step.limited or not 0 < step.mu < math.inf:
            return None
        units = self._penalised.units(np.array([step.mu]))[:, 0]
        return np.pad(units, (0, len(self.x) - self.n))

    def _record(self, mu: float) -> None:
        size = float(self._penalised.seminorms(self._offset(self.x)[:, None])[0])
        self._view.products = self._monitor.products
        self._view.record(mu, size, objective=self._objective(self.x, self._image, mu))

    def _require_progress(self) -> None:
        """A noise norm is out of reach once the misfit has all but stopped falling above it."""
        self._misfits.append(misfit := self._misfit(self._image))
        if self.goal.kind != "noise_norm" or len(self._misfits) <= _WINDOW:
            return
        gap, before = misfit - self.goal.values[0], min(self._misfits[:-_WINDOW])
        if gap > _LEVEL * misfit and before - misfit < _PROGRESS * gap:
            self._require_true_jacobian()
            raise Interrupted(Status.OUT_OF_REACH)

    def _require_true_jacobian(self) -> None:
        times, rtol = self.block.model.plain.apply, max(self._view.rtol, _MISMATCH)
        if self._forward.contradicts(self.x[: self.n], self._f, times, rtol):
            raise Interrupted(Status.WRONG_JACOBIAN)

    # For the loop

    def stated(self) -> Block:
        self._anchor()  # the noise model may have been stopped at a point of its own
        return self._noise.stated()

    def misfits(self, measured: float) -> tuple[float, float]:
        return self._noise.misfits(self._misfit(self._image))

    def findings(self) -> dict[str, Any]:
        return self._noise.findings()

    def doubts(self) -> list[str]:
        return [*self._noise.doubts(), *self._settling.doubts(), *[_FLAT] * self._flat]

    def ending(self, status: Status) -> Status:
        """Far from a solution, a failure of the arithmetic is the fault of the point reached."""
        if status is Status.STALLED and not self._near:
            return Status.STUCK
        if status is Status.OUT_OF_RANGE and _is_in_range(norm(self._given.B[:, 0])):
            return Status.STUCK
        return status

    def keep(self, x: Vector) -> None:
        """The forward model has not been tried there."""


def _at(block: Block, mu: float, rtol: float) -> Round:
    return Round(block, rtol, goal=Goal("multiplier", np.array([mu])))


def _is_in_range(size: float) -> bool:
    try:
        squared(size)
    except Interrupted:
        return False
    return True


def _relayed(rounds: Rounds, **changes: Any) -> Generator[Round, Solution, Solution]:
    """Up to their end or their call for the verdict, with these changes."""
    found: Any = None
    with suppress(StopIteration):
        wanted = next(rounds)
        while wanted:
            reply = yield wanted._replace(**changes)
            found = found if wanted.goal else reply
            wanted = rounds.send(reply)
    return found
