"""Jacobians by finite differences.

The step in xⱼ is relative to |xⱼ|, and so the same in any units. Near zero such a step is lost in
the rounding of f. A column for which that may have happened is taken again with ever longer steps,
and keeps the estimate that agrees best with the next: as the step grows, rounding errors fall and
truncation errors rise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.blas import Mask, Vector, norm
from .._core.box import Box
from .._core.norms import column_norms
from .layouts import EachColumn, Grouped
from .noise import measure_noise, probe_direction

SCHEMES = ("2-point", "3-point", "cs")

_STEP_GROWTH = 100.0
_MAX_LENGTHENINGS = 24
_LOWEST = 1e-12  # the first longer step where x is zero, as a share of the typical size
_BLIND = 1e-2  # how high it goes without a sign of change in f, likewise, until `refine`
_ASKEW = 1e-4  # the error of forward differences that calls for a closer look
_FINER = 100.0  # by which a measured scale must be finer to replace the present one
_STRAIGHT = 0.05  # a step, over twice the scale, at which the quotients' gap is linear in it
_CRUDE = 1e-3  # the most error that is assumed, lest a fit in single precision seem singular
_CLEAR = 30.0  # a change in f, over its rounding, that a long computation does not explain
_LOOKS = 3  # at the scale of one unknown; at a kink, none succeeds


def two_ends(x: Vector, h: Vector, box: Box | None) -> tuple[Vector, Vector]:
    """A step to either side; beside a bound, one step and two towards the other."""
    if box is None:
        return x + h, x - h
    up, down = box.upper - x, x - box.lower
    short = np.where(up >= down, 1.0, -1.0) * np.minimum(h, np.maximum(up, down) / 2)
    first, second = np.where(h <= np.minimum(up, down), [h, -h], [short, 2 * short])
    return np.clip(x + first, *box), np.clip(x + second, *box)


class Differences:
    """Estimates of the Jacobian of `fun`, whose values have the relative error `precision`.

    Forward differences become central ones after `refine`.
    """

    def __init__(
        self,
        fun: Callable[[Vector], Vector],
        shape: tuple[int, int],
        *,
        scheme: str,
        sparsity: Any,
        step: Vector | None,
        typical: Vector | float,
        precision: float,
        box: Box | None = None,
    ) -> None:
        self._fun, self._scheme, self._step = fun, scheme, step
        self._typical, self.precision = typical, precision
        self._layout = EachColumn(shape) if sparsity is None else Grouped(sparsity, shape)
        self._refined, self._box = False, box
        self.reach = np.zeros(shape[1])  # the largest that each unknown has been
        self._scales, self._looks = np.full(shape[1], np.inf), np.zeros(shape[1], int)
        self.unmoved = np.zeros(shape[1], bool)  # f ignored their last step, before any lengthening
        self.lost = np.zeros(shape[1], bool)  # no step changed f by much more than its rounding
        self._rounding = np.zeros(shape[1])  # of the latest columns, relative to their norms
        self._checked = step is not None  # the user's own steps are left as they are

    @property
    def _central(self) -> bool:
        return self._refined or self._scheme == "3-point"

    @property
    def error(self) -> float:
        """A generous estimate for the latest Jacobian, with its columns scaled to unit length."""
        if self._scheme == "cs":
            return 0.0
        truncation = self.precision ** (2 / 3 if self._central else 1 / 2)
        rounding = np.fmin(self._rounding, self.precision**0.35)  # beyond it, steps are lengthened
        return min(10 * max(truncation, float(rounding.max())), _CRUDE)

    def refine(self) -> bool:
        """Take more care from now on; false if there is no more to take."""
        before, self._refined = self._refined, True
        return not before and self._scheme != "cs"

    def allow_for(self, precision: float) -> bool:
        """Take longer steps if f is much noisier than was thought, and say whether it is."""
        coarser = precision > _FINER * self.precision and self._scheme != "cs"
        self.precision = 4 * precision if coarser else self.precision
        return coarser

    def __call__(self, x: Vector, f: Vector) -> Any:
        layout, size, h = self._layout, np.abs(x), self._steps(x)
        if self._scheme == "cs":
            return layout.matrix(self._complex_step(x, 1e-8 * h))
        values, bend = self._estimate(x, f, h, None)
        if not self._checked:
            self._checked = True
            if self._askew(x, f, h, values):
                direction = probe_direction(x, size, self._box)
                if self.allow_for(measure_noise(self._fun, x, f, direction).precision):
                    return self(x, f)
                bend = self._bend(*self._quotients(x, f, h, None)) if bend is None else bend
        if bend is not None and self._step is None and self._measure_scales(x, f, h, bend):
            values = self._estimate(x, f, h := self._steps(x), None)[0]
        norms = column_norms(layout.matrix(values))
        self.unmoved = norms * h <= self.precision * norm(f)
        # An unknown that has shrunk far may be added to a constant that f does not show.
        self.reach = np.maximum(self.reach, size)
        noise = self.precision * layout.term_sizes(f, norms * np.minimum(size, self._scales))
        doubtful = (norms * h <= noise * self.precision**-0.35) | (size <= 1e-4 * self.reach)
        self._rounding = noise / (norms * h)
        self.lost = norms * h <= _CLEAR * noise
        if doubtful.any():
            values = self._lengthen_steps(x, f, h, doubtful, values, noise)
        return layout.matrix(values)

    def _steps(self, x: Vector) -> Vector:
        """Where the rounding of x, over the step, balances the step over the scale."""
        size, power = np.abs(x), 1 / 3 if self._central else 1 / 2
        relative = self.precision**power
        h = (relative if self._step is None else self._step) * size
        if self._looks.any():
            h *= np.fmin(self._scales / size, 1.0) ** (1 - power)
        return np.where(h > 1e-300, h, relative * _LOWEST * self._typical)

    def _askew(self, x: Vector, f: Vector, h: Vector, values: Any) -> bool:
        """Whether the estimate fails to predict one step back in all the unknowns at once."""
        moved = two_ends(x, h * np.abs(probe_direction(x, np.ones(len(x)), None)), self._box)[1]
        predicted = self._layout.matrix(values) @ (moved - x)
        error = norm(self._fun(moved) - f - predicted)
        unseen = not column_norms(self._layout.matrix(values))[x != 0].all()
        return unseen or not error <= _ASKEW * norm(predicted) + 100 * self.precision * norm(f)

    def _measure_scales(self, x: Vector, f: Vector, h: Vector, bend: Vector) -> bool:
        """Shorten the steps that bend too much until the bend falls with them; say if any did."""
        scales, floor = np.minimum(self._scales, np.abs(x)), 8 * self.precision * np.abs(x)
        active = ~(2 * bend * scales <= _FINER * h) & (self._looks < _LOOKS) & (x != 0)
        self._looks += active
        found = np.zeros(len(x), bool)
        while (active := active & (h > 10 * floor)).any():
            shorter = self._bend(*self._quotients(x, f, h / 10, active))
            straight = active & (bend < _STRAIGHT)
            smooth = straight & (shorter < bend / 3) & (2 * bend * scales > _FINER * h)
            self._scales[smooth] = h[smooth] / (2 * bend[smooth])
            h, bend, found = h / 10, shorter, found | smooth
            active &= ~straight
        return bool(found.any())

    def _lengthen_steps(
        self, x: Vector, f: Vector, h: Vector, active: Mask, best: Any, noise: Any
    ) -> Any:
        """Improve the active columns of `best`. A change in f below `noise` goes unseen."""
        layout, lower, best_error = self._layout, best, np.full(len(x), np.inf)
        size = np.maximum(np.abs(x), self._typical)
        width = 0.0 if self._box is None else self._box.upper - self._box.lower
        highest = np.maximum(size / _LOWEST, np.nan_to_num(width, posinf=0.0))
        unseen = column_norms(layout.matrix(best)) * h <= noise
        for _ in range(_MAX_LENGTHENINGS):
            top = np.where(unseen & (not self._refined), _BLIND * size, highest)
            active = active & (h < top)
            if not active.any():
                break
            leap = np.maximum(h * _STEP_GROWTH**2, _LOWEST * self._typical)
            h = np.minimum(np.where(unseen, leap, h * _STEP_GROWTH), top)
            upper = self._estimate(x, f, h, active)[0]
            norms = column_norms(layout.matrix(upper))
            self.lost &= ~active | (norms * h <= _CLEAR * noise)
            error = column_norms(layout.matrix(upper - lower)) / norms
            # At the longest step, any change in f is better than none.
            last = active & (h >= top) & (error == 1) & (not self._refined)
            best = np.where(layout.spread(active & (error < best_error)), lower, best)
            best = np.where(layout.spread(last), upper, best)
            improving = (error > self.precision**0.35) & (error < best_error / 2)
            active &= np.isfinite(norms) & (unseen | improving)
            lower, best_error, unseen = upper, np.fmin(error, best_error), norms * h <= noise
        return best

    def _quotient(self, x: Vector, f: Vector, end: Vector, wanted: Mask | None) -> Any:
        def change(columns: Any) -> Vector:
            moved = x.copy()
            moved[columns] = end[columns]
            return self._fun(moved) - f

        steps = end - x
        if not steps.all():  # its bounds leave an unknown no room
            wanted = steps != 0 if wanted is None else wanted & (steps != 0)
            steps[steps == 0] = 1.0
        return self._layout.gather(change, wanted) / self._layout.spread(steps)

    def _quotients(self, x: Vector, f: Vector, h: Vector, wanted: Mask | None) -> tuple[Any, ...]:
        """At the two ends, and the ratio of the second step to the first."""
        ends = two_ends(x, h, self._box)
        first, second = (self._quotient(x, f, end, wanted) for end in ends)
        return first, second, (ends[1] - x) / (ends[0] - x)

    def _bend(self, first: Any, second: Any, ratio: Vector) -> Vector:
        """The step over twice the scale on which each column changes; 0 where f does not move."""
        gap, mean = (column_norms(self._layout.matrix(first + s * second)) for s in (-1, 1))
        return np.where(gap == 0, 0.0, 2 * gap / (mean * abs(1 - ratio)))

    def _estimate(
        self, x: Vector, f: Vector, h: Vector, wanted: Mask | None
    ) -> tuple[Any, Vector | None]:
        """The wanted columns, from one end where f is not finite at the other; and their bend."""
        ends = two_ends(x, h, self._box)
        first = self._quotient(x, f, ends[0], wanted)
        if not self._central and np.isfinite(first).all():
            return first, None
        second = self._quotient(x, f, ends[1], wanted)
        one_sided = np.where(np.isfinite(first), first, second)
        if not self._central:
            return one_sided, None
        ratio = (ends[1] - x) / (ends[0] - x)
        both = first + (second - first) / self._layout.spread(1 - ratio)  # extrapolated to no step
        return np.where(np.isfinite(both), both, one_sided), self._bend(first, second, ratio)

    def _complex_step(self, x: Vector, h: Vector) -> Any:
        def change(columns: Any) -> Vector:
            moved = x.astype(complex)
            moved[columns] += 1j * h[columns]
            return self._fun(moved).imag

        return self._layout.gather(change, None) / self._layout.spread(h)
