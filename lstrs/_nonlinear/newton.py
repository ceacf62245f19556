"""The search for a second-order point of F on the model gᵀd + ½dᵀHd.

On the way the subproblems are solved loosely and without a certificate. A step that would show
convergence is first solved again, accurately, in balanced units and with a certificate. At a saddle
that gives a step along the negative curvature. The search is then *tight*, until F falls visibly
by a step that is not full.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.blas import EPS, Vector, dot, norm
from . import verdict
from .amendments import Amendments, Sample
from .loop import MAX_FAILURES, TIGHT, Step, Stop, forcing_term
from .position import Position
from .verdict import Convergence

_SHORTEST, _LONGEST = 1e-60, 1e60  # radii whose powers stay in range
_PATIENCE = 100  # steps between renewals of the balance
_REVIEW = 8  # steps between tests for a singular minimum, which cost some products
_IDLE = 3  # steps that F cannot see, and that bring no better gradient either
_CRAWL = 30  # full steps in a row that meet under 1% of the curvature that they expect


class NewtonOptions(NamedTuple):
    """`gtol` is absolute, as in SciPy. A tolerance of 0 turns its test off."""

    radius: float | None
    max_radius: float
    xtol: float
    gtol: float


class Newton:
    """A `Descent`."""

    def __init__(self, position: Position, options: NewtonOptions) -> None:
        self._at, self._options, self._radius = position, options, options.radius
        self._amendments = Amendments(position.objective, position.model_at, options.max_radius)
        self._steps, self._review, self._idle, self._crawl = 0, 0, 0, 0
        self._tight = self._retried = False
        self._least_gain = math.inf  # predicted by a step since F last fell visibly
        self._lowest = position.point.value  # when it did
        self._first_slope = self._last_slope = norm(position.point.gradient)
        self._before: Step | None = None  # the last step, if it was full and accepted
        self._last_gain = 0.0  # of the last that was accepted
        # Of the step on trial.
        self._origin, self._was_tight = position.model, False
        self._full = self._skipped = False
        self._claim: Convergence | None = None
        self._trial = Sample(*position.point[:2])
        self._trial_gradient: Vector | None = None

    def first_radius(self) -> float:
        """‖x‖ or less, lengthened until the step gains enough to be measured."""
        if self._radius is not None:
            given, self._radius = self._radius, None
            return given
        point, D = self._at.point, self._at.D
        size = radius = norm(point.x if D is None else D * point.x) or 1.0
        if not self._steps and not self.step(size).full and point.H.size:
            # The origin may be far away, on the scale over which the slope changes.
            radius = min(size, 10 * norm(point.gradient) / point.H.size) or size
        for _ in range(30):
            step = self.step(radius)
            if step.full or step.predicted > 1e6 * self._noise(step):
                return radius
            radius = max(100 * radius, 1e-20)
        return size

    def test_point(self) -> Stop | None:
        at, gtol = self._at, self._options.gtol
        if gtol and norm(at.point.gradient) <= gtol:
            self._tighten()
            if at.model.rests(0.0):
                return verdict.on_claim(at, Convergence.GRADIENT, at.model)
        return Stop.DIVERGED if self._steps and norm(at.point.x) > _LONGEST else None

    def step(self, radius: float) -> Step:
        at, radius = self._at, min(max(radius, self._amendments.radius), _LONGEST)
        if radius < _SHORTEST:
            step, aim = Step(0 * at.point.x, 0.0, 0.0, 0.0, False), at.point.x
        elif self._tight:
            step, aim = at.model.certified_step(radius, tight=True)
        else:
            step, aim = at.model.step(radius, self._forcing())
            if self._claim_of(step):
                self._tighten()
                if at.D is not None and step.length:  # the same reach in the new units
                    radius *= norm(at.D * step.d) / step.length
                radius = min(radius, self._options.max_radius, _LONGEST)
                step, aim = at.model.certified_step(radius, tight=False)
        self._origin, self._was_tight, self._full = at.model, self._tight, step.full
        self._claim = self._claim_of(step) if self._tight else None
        self._trial, self._trial_gradient = Sample(aim, math.nan), None
        self._skipped = self._is_needless(step, aim)
        return step

    def decrease(self, step: Step) -> float:
        point, objective, aim = self._at.point, self._at.objective, self._trial.x
        if self._skipped:
            return math.nan
        if self._claim or step.predicted < 1e3 * self._at.rounding:
            self._trial = Sample(aim, objective.value(aim))
        else:
            self._trial = self._amendments.trial(point, step, aim)
        decrease = point.value - self._trial.value
        if step.full and self._trial.x is aim and self._is_unseen(step, decrease):
            self._idle += 1
            if step.predicted < self._least_gain / 2:
                self._idle, self._least_gain = 0, step.predicted
            if self._idle > _IDLE or (aim == point.x).all():
                return math.nan
            # F cannot tell the two points apart, but the trapezoidal rule on its slope can.
            self._trial_gradient = objective.gradient(aim)
            decrease = -(step.slope + dot(self._trial_gradient, step.d)) / 2
        return decrease if math.isfinite(decrease) else math.nan

    def advance(self) -> bool:
        at, slope = self._at, norm(self._at.point.gradient)
        if not at.move(self._trial, self._trial_gradient):
            return False
        self._steps, self._last_slope = self._steps + 1, slope
        if self._lowest - at.point.value > 1e3 * at.rounding:
            self._lowest, self._least_gain, self._idle = at.point.value, math.inf, 0
            self._retried, self._tight = False, self._tight and self._full
            at.forget_noise()
        if self._steps % _PATIENCE == 0:  # the units may be what holds it back
            at.rebalance()
        return True

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        self._before = step if step.full and decrease > 0 else None
        self._last_gain = decrease if decrease > 0 else self._last_gain
        self._amendments.note(step, decrease)
        self._crawl = self._crawl + 1 if step.full and decrease > 1.99 * step.predicted else 0
        if self._crawl >= _CRAWL:
            self._crawl = 0
            return None if self._tighten() else self._standstill(Stop.MISMATCH)
        if self._claim and not verdict.misses_a_slope(self._at, self._origin, step):
            return verdict.on_claim(self._at, self._claim, self._origin)
        # Towards a singular minimum the steps go on for ever, on curvature that is only rounding.
        if decrease > 0 and self._steps >= self._review and self._is_on_rounding(step, decrease):
            if self._tighten():
                return None
            if decrease > 1e3 * self._at.rounding and not verdict.has_vanished(self._at):
                return None
            self._review = self._steps + _REVIEW
            return self._standstill(None)
        return None

    def stuck(self, step: Step, decrease: float, failures: int) -> bool:
        if self._changed and step.length:
            return False
        return self._skipped or failures >= MAX_FAILURES or not step.predicted > self._noise(step)

    def test_stall(self) -> Stop | None:
        if self._tighten() or self._changed:
            return None
        if not self._full and not self._retried:
            self._retried = True
            return None
        return self._standstill(Stop.STALLED)

    def state(self) -> OptimizeResult:
        (x, value, g), objective = self._at.point[:3], self._at.objective
        counts = {"nfev": objective.nfev, "njev": objective.njev, "nhev": self._at.second.nhev}
        return OptimizeResult(nit=self._steps, x=x.copy(), fun=value, jac=g.copy(), **counts)

    @property
    def _changed(self) -> bool:
        """Whether the next step will differ from the last, even at the same radius."""
        return self._at.model is not self._origin or self._tight != self._was_tight

    def _tighten(self) -> bool:
        """Solve with care from now on; false if the last step already did."""
        if self._tight:
            return False
        self._at.refine()
        self._tight, self._least_gain = True, math.inf
        return True

    def _standstill(self, failure: Stop | None) -> Stop | None:
        stop = verdict.on_standstill(self._at, failure)
        if failure and not stop:  # more is known, so the steps get another chance
            self._idle, self._least_gain = 0, math.inf
        return stop

    def _claim_of(self, step: Step) -> Convergence | None:
        before = self._before.d if self._before else 0 * step.d
        return verdict.claim_of(self._at, step, before, self._options.xtol)

    def _forcing(self) -> float:
        """The relative residual to ask of a loose solve."""
        x, slope = self._at.point.x, norm(self._at.point.gradient)
        fall = slope / (self._first_slope or math.inf)
        if self._at.objective.box is not None:  # a looser step meets the wrong bounds
            return max(min(fall, 0.01), TIGHT)
        rtol = forcing_term(fall, self._steps)
        if self._before and slope:  # an error far below xtol is not worth its products
            expected = np.float64(norm(self._before.d) * (slope / (self._last_slope or slope)))
            rtol = max(rtol, self._options.xtol / 30 * np.median(np.abs(x)) / expected)
        return min(rtol, 0.1)

    def _is_needless(self, step: Step, aim: Vector) -> bool:
        """Whether a last step changes too little to be worth an evaluation."""
        at, box = self._at, self._at.objective.box
        if not self._claim:
            return False
        if box is not None and (box.interior(at.point.x) & ~box.interior(aim)).any():
            return False
        if (np.abs(step.d) <= at.path.grain).all():
            return True
        slight = step.predicted <= math.sqrt(EPS) * at.rounding
        return slight and at.path.settled(step.d, 0 * aim, self._options.xtol**1.5, at.D)

    def _is_unseen(self, step: Step, decrease: float) -> bool:
        """Whether the change in F is lost in its rounding."""
        noise = self._at.rounding
        collapsing = step.predicted <= 1e-4 * self._last_gain
        if collapsing and not decrease > step.predicted / 2:  # F may be small by cancellation
            noise = max(noise, self._at.hidden_noise)
        return max(step.predicted, abs(decrease)) <= 4 * noise

    def _is_on_rounding(self, step: Step, decrease: float) -> bool:
        """Whether the curvature along the step is no more than the error of H."""
        H, length, error = self._origin.point.H, norm(step.d), 1e3 * EPS
        if max(step.predicted, decrease) <= self._at.slight_fall:
            error = max(error, 10 * H.error)
        if not step.predicted <= 1e3 * error * H.size * length * length:  # this takes no product
            return False
        if step.predicted <= error * H.terms(step.d):
            return True
        self._review = self._steps + _REVIEW
        return False

    def _noise(self, step: Step) -> float:
        """The rounding error of F, and that of the model's curvature along the step."""
        of_model = EPS * self._at.point.H.size * step.length**2 if self._at.D is None else 0.0
        return self._at.rounding + of_model
