"""Derivatives of an objective by differences: its gradient, and products with its Hessian."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._core import checks
from .._core.blas import EPS, Mask, Matrix, Vector, dot, norm
from .._core.box import Box
from .differences import two_ends
from .noise import measure_noise, probe_direction

_BAND = 10.0  # a step may be this many times too long or too short
_LEAP = 1e4  # the most by which one round changes it
_ROUNDS = 12
_FARTHEST = 1e12  # of |x| or 1: the step at which F is taken not to depend on an unknown
_RUNGS = 8  # factors of 100 by which the step of a product may change, each way


class CentralGradient:
    """Central differences of F, one-sided beside a bound, with a step for each unknown.

    The step is the one over which F bends by a fixed multiple of its noise. So it depends neither
    on the units nor on the origin, and the error of the gradient hides less than the noise does.
    """

    def __init__(self, value: Callable[[Vector], float], box: Box | None) -> None:
        self._value, self._box = value, box
        self.steps, self._noise = np.zeros(0), 0.0

    def __call__(self, x: Vector, value: float) -> Vector:
        """With the present steps, so that the difference of two gradients is smooth."""
        return self._derivatives(x, value, np.ones(len(x), bool))[0]

    def hessian(self, x: Vector, value: float, precision: float) -> Matrix:
        """From central second differences, whose best steps are longer: n² + n values of F."""
        steps, n = self.steps * precision ** (1 / 4 - 1 / 3), len(x)
        most = _BAND**2 * self._noise * precision ** (-3 / 4) or math.inf  # of a change in F
        for _ in range(_ROUNDS):
            ends = np.array(two_ends(x, steps, self._box))
            roomy, singles = self._singles(x, value, ends, np.ones(n, bool))
            # A step that F barely sees may end just short of a wall.
            if (modest := (np.abs(singles) <= most).all(axis=0)).all():
                break
            steps = np.where(modest, steps, steps / _BAND**2)
        H = np.diag(_parabolas(ends - x, singles, roomy)[1])
        for i, j in combinations(np.flatnonzero(roomy), 2):
            for end, step, single in zip(ends, ends - x, singles, strict=True):
                moved = x.copy()
                moved[[i, j]] = end[[i, j]]
                both = self._value(moved) - value
                H[i, j] += (both - single[i] - single[j]) / step[i] / step[j] / 2
            H[j, i] = H[i, j]
        return H

    def noise_near(self, x: Vector, value: float, precision: float) -> float:
        """On the scale that the present steps imply; zero if none is seen."""
        direction = probe_direction(x, self.steps / precision ** (1 / 3), self._box)
        found = measure_noise(lambda y: np.array([self._value(y)]), x, np.array([value]), direction)
        return found.deviations.item()

    def suits(self, noise: float) -> bool:
        """Whether the present steps were chosen for about this noise."""
        return self._noise / _BAND <= noise <= _BAND * self._noise

    def tuned(self, x: Vector, value: float, noise: float, precision: float) -> Vector:
        """With steps that suit this point. Each is bracketed, until it is within the band."""
        share = 2 * precision ** (1 / 3)  # of the scale: where rounding and truncation balance
        size = noise / precision  # of the terms of F
        least, most = 64 * EPS * np.abs(x) + 1e-150, _FARTHEST * np.maximum(np.abs(x), 1.0)
        first = self.steps = np.clip(self._expected_steps(x, noise, share), least, most)
        self._noise, g = noise, np.full(len(x), np.nan)
        active, unseen = np.ones(len(x), bool), np.zeros(len(x), bool)
        short, long = np.zeros(len(x)), np.full(len(x), np.inf)
        for remaining in reversed(range(_ROUNDS)):
            h, (slopes, bends) = self.steps, self._derivatives(x, value, active)
            finite = np.isfinite(slopes)
            g = np.where(active & finite, slopes, g)
            inverse_scale = np.maximum(np.sqrt(np.abs(bends) / size), np.abs(slopes) / size)
            excess = np.where(finite, h * inverse_scale / share, _LEAP)
            unseen = np.where(active, ~finite | (excess < 1 / _BAND), unseen)
            active &= (excess > _BAND) | (excess < 1 / _BAND)

            short, long = np.where(excess < 1, h, short), np.where(excess > 1, h, long)
            better = np.clip(h / np.clip(excess, 1 / _LEAP, _LEAP), least, most)
            blind = (excess == 0) & (long == np.inf)  # as at a start of 1e-200
            better[blind] = np.maximum(better[blind], share / _FARTHEST)
            better = np.where((short < better) & (better < long), better, np.sqrt(short * long))
            active &= (least <= better) & (better <= most)
            if self._box is not None:
                active &= (better < h) | (h < self._box.upper - self._box.lower)
            if not (size and remaining and active.any()):
                break
            self.steps = np.where(active, better, h)
        # Alone, an unseen unknown does nothing to F. With another, a vast step may do too much.
        self.steps = np.where(unseen, np.minimum(first, self.steps), self.steps)
        return g

    def _expected_steps(self, x: Vector, noise: float, share: float) -> Vector:
        if not len(self.steps):
            return share * np.where(x != 0, np.abs(x), 1.0)
        return self.steps * math.sqrt(noise / self._noise) if noise and self._noise else self.steps

    def _derivatives(self, x: Vector, value: float, wanted: Mask) -> tuple[Vector, Vector]:
        ends = np.array(two_ends(x, self.steps, self._box))
        roomy, changes = self._singles(x, value, ends, wanted)
        return _parabolas(ends - x, changes, roomy)

    def _singles(self, x: Vector, value: float, ends: Matrix, wanted: Mask) -> tuple[Mask, Matrix]:
        """The wanted unknowns that have room, and the change in F as each goes to its two ends."""
        roomy = wanted & (ends != x).all(axis=0) & (ends[0] != ends[1])
        changes = np.zeros(ends.shape)
        for j in np.flatnonzero(roomy):
            for side in range(2):
                moved = x.copy()
                moved[j] = ends[side, j]
                changes[side, j] = self._value(moved) - value
        return roomy, changes


def _parabolas(steps: Matrix, changes: Matrix, roomy: Mask) -> tuple[Vector, Vector]:
    """The first two derivatives along each axis, from two steps; zero where there is no room."""
    (a, b), (first, second) = steps, changes / steps
    half_bend = (first - second) / (a - b)
    return np.where(roomy, first - a * half_bend, 0.0), np.where(roomy, 2 * half_bend, 0.0)


class GradientDifferences:
    """Products with the Hessian at x, from one gradient each, or two for "3-point".

    `steps` suit each unknown alone. A product takes their mean, weighted by its vector (Brown and
    Saad, SIAM J. Sci. Stat. Comput. 11, 1990); or, if they are `tuned` to F, exceeds none.
    """

    def __init__(
        self,
        gradient: Callable[[Vector], Vector],
        x: Vector,
        g: Vector,
        steps: Vector,
        scheme: str,
        box: Box | None,
        tuned: bool = False,
    ) -> None:
        self._gradient, self._x, self._g, self._scheme, self._box = gradient, x, g, scheme, box
        self._steps, self._tuned = steps, tuned

    def __call__(self, v: Vector, factor: float = 1.0) -> Vector:
        if self._box is not None:
            v = v * (self._box.lower < self._box.upper)
        if not (length := norm(v)):
            return np.zeros(len(v))
        unit = v / length
        t = 1 / np.abs(unit / self._steps).max() if self._tuned else dot(np.abs(unit), self._steps)
        t *= factor
        for _ in range(3):
            if np.isfinite(image := self._quotient(unit, t)).all():
                return length * image
            t /= _LEAP
        raise checks.NotFinite("jac is not finite around x")

    def best_factor(self, tolerance: float) -> float:
        """For the steps: 1 if products agree with those of a longer step, else where they do best.

        As the step grows, rounding errors fall and truncation errors rise.
        """
        v = probe_direction(self._x, self._steps, None)
        images: dict[int, Vector] = {}

        def gap(rung: int) -> float:
            for k in {rung, rung + 1} - images.keys():
                try:
                    images[k] = self._steps * self(v, 100.0**k)
                except checks.NotFinite:
                    return math.inf
            size = norm(images[rung])
            return norm(images[rung + 1] - images[rung]) / size if size else math.inf

        gaps = {}
        for rung in sorted(range(-_RUNGS, _RUNGS + 1), key=abs):
            gaps[rung] = gap(rung)
            if gaps[rung] <= tolerance:
                break
        return 100.0 ** min(gaps, key=gaps.__getitem__)

    def _quotient(self, v: Vector, t: float) -> Vector:
        x, box = self._x, self._box
        if self._scheme == "cs":
            return self._gradient(x + 1e-8j * t * v).imag / (1e-8 * t)
        ahead = behind = v / 2
        if self._scheme == "2-point":
            ahead, behind = v, 0 * v
        if box is not None:  # each entry goes to the side on which it has room
            rooms = np.array([box.upper - x, x - box.lower])
            front, back = np.where(v > 0, rooms, rooms[::-1])
            t = float((np.maximum(front, back) / np.abs(v)).min(where=v != 0, initial=t))
            cramped = (t * np.abs(ahead) > front) | (t * np.abs(behind) > back)
            ahead = np.where(cramped, v * (front >= back), ahead)
            behind = v - ahead
        first = self._gradient(x + t * ahead) if ahead.any() else self._g
        second = self._gradient(x - t * behind) if behind.any() else self._g
        return (first - second) / t
