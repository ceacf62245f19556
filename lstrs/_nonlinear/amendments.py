"""Amendments of Newton's steps, for three ways in which they are slow.

Towards a singular minimum, and down an exponential, each full step is a fixed share of the one
before. Their sum is then taken at once. In a curved valley a step along the floor ends on the wall.
Short steps from there lead back to the floor, as the corrector of a continuation method does.
And where the model is nearly exact, the radius need not be content to double.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core import checks
from .._core.blas import Vector, dot, norm
from .loop import Step
from .objective import Objective
from .subproblem import Subproblem, Taylor

_STEADY_GAIN = 1.1  # actual over predicted decrease: 1.13 for |x|³, rising to 1.26 for eˣ
_PARALLEL = 0.99  # the cosine between two steps on one line
_LONGEST_SUM = 6.0  # in steps; that of x⁷
_POOR_STEPS = 4  # that show a valley. A correction costs derivatives, so it waits for them
_CORRECTIONS = 3  # Newton's method across the valley, which converges quadratically
_ACROSS = 100.0  # Cauchy lengths, which reach the floor unless the walls differ much in stiffness
_RTOL = 0.01  # of a correction, which is mostly along the stiff directions
_HELD_BACK = 16  # accepted steps in a row on the edge, after which a longer one is tried anyway
_LEAP = 0.1  # the relative error of the model at which a longer radius aims


class Sample(NamedTuple):
    x: Vector
    value: float


class Amendments:
    """`model_at` gives the model at a trial point. No amended step is longer than `longest`."""

    def __init__(
        self, objective: Objective, model_at: Callable[[Sample], Subproblem], longest: float
    ) -> None:
        self._objective, self._model_at, self._longest = objective, model_at, longest
        self._before: Step | None = None  # the last step, if it was full and taken as it stood
        self._gain = 1.0  # its actual over its predicted decrease
        self._poor, self._held_back = 0, 0
        self._wait, self._patience = 0, 1  # sums to leave untried, now and after the next failure
        self._rejected = math.inf  # the length of the last step that was
        self._amended = False
        self.radius = 0.0  # for the next step, at least

    def trial(self, point: Taylor, step: Step, aim: Vector) -> Sample:
        """The end of the step, or a better point."""
        if summed := self._extrapolated(point, step):
            self._amended = True
            return summed
        plain = Sample(aim, self._objective.value(aim))
        better = self._corrected(point, plain, step.length, step.predicted / 2)
        self._amended = better is not plain
        return better

    def note(self, step: Step, decrease: float) -> None:
        """Of the outcome of every step."""
        plain, self._amended, self.radius = not self._amended, False, 0.0
        self._before = step if plain and step.full and decrease > 0 else None
        self._held_back = self._held_back + 1 if decrease > 0 and not step.full else 0
        if not decrease > 0:
            self._rejected = step.length
            return
        self._gain = decrease / step.predicted
        if step.length >= self._rejected:
            self._rejected = math.inf
        growth = _LEAP / max(abs(self._gain - 1), 1e-3)  # the error grows about as the length does
        if plain and not step.full and growth > 2:
            self.radius = min(growth * step.length, self._rejected / 2, self._longest)
        if self._held_back >= _HELD_BACK:
            self.radius, self._held_back = max(self.radius, min(4 * step.length, self._longest)), 0

    def _extrapolated(self, point: Taylor, step: Step) -> Sample | None:
        """If the steps form a geometric series, and its sum gains more than one more term would."""
        if not (step.full and self._before and self._gain > _STEADY_GAIN):
            return None
        length, earlier = norm(step.d), norm(self._before.d)
        ratio, cosine = length / earlier, dot(step.d / length, self._before.d / earlier)
        if not (cosine > _PARALLEL and 0.4 < ratio < 1.05):
            return None
        if self._wait:
            self._wait -= 1
            return None
        stretch = min(1 / max(1 - ratio, 1 / _LONGEST_SUM), self._longest / step.length)
        x, needed = self._objective.inside(point.x + stretch * step.d), self._gain * step.predicted
        trial = self._corrected(
            point, Sample(x, self._objective.value(x)), stretch * step.length, needed
        )
        if needed <= point.value - trial.value < math.inf:
            self._patience = 1
            return trial
        self._wait, self._patience = self._patience, 2 * self._patience
        return None

    def _corrected(self, point: Taylor, trial: Sample, length: float, wanted: float) -> Sample:
        """The way down from a point that gains less than `wanted`, while that looks good."""
        if not point.value - wanted < trial.value < math.inf:
            return trial
        self._poor += 1
        for _ in range(_CORRECTIONS if self._poor > _POOR_STEPS else 0):
            try:
                model = self._model_at(trial)
                # A longer step would follow the valley, and end on the wall again.
                radius = min(length / 4, self._longest - length, _ACROSS * model.cauchy_length)
                if not radius > 0:
                    break
                step, x = model.step(radius, _RTOL)
            except checks.NotFinite:
                break
            if not step.predicted > max(0.8 * (trial.value - point.value), 0.0):
                break
            if not -math.inf < (value := self._objective.value(x)) < trial.value:
                break
            trial, length = Sample(x, value), length + step.length
            if value <= point.value - wanted:
                break
        return trial
