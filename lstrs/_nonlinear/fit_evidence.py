"""Whether a point is a minimum of ‖f‖, where the cosines between f and J are not plainly zero.

Nothing here takes |x| for the scale of x, or J for the truth: |x| only sets the level of rounding,
and a claim that rests on the size of J is checked on f itself.
"""

import math

import numpy as np

from .._core.blas import EPS, Mask, Vector, norm
from .loop import Stop, negligible
from .noise import EVALUATIONS, probe_direction
from .residuals import Point, Residuals


class FitEvidence:
    """`sizes` holds the largest that each unknown has been, and `travel` the range it has covered.

    `reach` is the size beside which an unknown may count as zero. That takes its effect on f to
    have faded too, as that of log(x) never does.
    """

    def __init__(self, residuals: Residuals, max_nfev: float) -> None:
        self._residuals, self._max_nfev = residuals, max_nfev
        self._lowest = self._highest = residuals.start.x
        self.sizes = self._effects = np.zeros_like(residuals.start.x)
        self.include(residuals.start)

    def include(self, point: Point) -> None:
        self._lowest = np.minimum(self._lowest, point.x)
        self._highest = np.maximum(self._highest, point.x)
        self.sizes = np.maximum(self._highest, -self._lowest)
        self._effects = np.maximum(self._effects, np.abs(point.x) * point.columns)
        self.reach = np.fmin(self.sizes, self._effects / point.columns)

    def evaluation_limit(self, more: int = 1) -> Stop | None:
        """If that many more evaluations would be too many."""
        return Stop.EVALUATIONS if self._residuals.nfev + more > self._max_nfev else None

    def rounding(self, point: Point) -> float:
        """The rounding error of a decrease, at worst."""
        x, f, size, J, columns = point[:5]
        level = self._residuals.precision * (1 + J.sensitivity(f / size, x, columns) / size)
        loss = self._residuals.loss
        return level if loss is None else level + loss.rounding(point.raw, size)

    def settles(self, point: Point, d: Vector, raw: Vector, gain: float, xtol: float) -> bool:
        """Whether a full step from this point, small beside x, is small on f's own scale too.

        It led to the residuals `raw`, and gained this share of what the model promised.
        """
        image = point.J.value @ d
        change = norm(image)
        if change <= 1e-6 * point.size:
            return True
        if norm((raw - point.raw) * point.root - image) <= math.sqrt(xtol) * change:
            return True  # the step is √xtol of the scale on which f bends, so the next is xtol
        if gain > 0.25 and negligible(d, self._highest - self._lowest, self.reach, xtol):
            return True
        return change <= 8 * self._residuals.precision * self._terms(point) and self.genuine(point)

    def at_root(self, point: Point) -> bool:
        """Whether f is zero to the rounding of its terms, as J gives them."""
        return point.size <= EPS * self._terms(point)

    def genuine(self, point: Point) -> bool:
        """Whether f changes by anything like what J says, at one evaluation."""
        residuals = self._residuals
        if self.evaluation_limit():
            return False
        sizes = min(1e3 * residuals.precision, 1e-3) * self.reach
        x = residuals.inside(point.x + probe_direction(point.x, 1e3 * sizes, residuals.box) / 1e3)
        change = norm((residuals(x) - point.raw) * point.root)
        return change >= 0.1 * norm(point.J.value @ (x - point.x))

    def within_noise(self, point: Point) -> tuple[bool, Point | None]:
        """Whether no unknown promises a gain that the noise in f would let a step confirm.

        If the noise has misled the differences, a better point comes in place of a verdict.
        """
        gain, residuals = point.cosine() ** 2, self._residuals
        if gain <= min(1e3 * self.rounding(point), math.sqrt(residuals.precision)):
            return True, None
        if self.evaluation_limit(EVALUATIONS + 1):
            return False, None
        noise, better = residuals.noise(point, self.reach)
        noise, grain = noise / point.size, EPS * norm(point.columns * point.x) / point.size
        level = 100 * norm(noise * point.f / point.size) + 100 * norm(noise) * norm(noise)
        if residuals.loss is not None:
            level += 100 * residuals.loss.rounding(point.raw, point.size)
        return gain <= level or (gain <= 100 * grain * grain and self.genuine(point)), better

    def last_verdict(self, point: Point) -> Stop:
        """Allow for more noise in f than was seen, and for columns that vanish."""
        steep = np.abs(point.gradient) > self._residuals.precision**0.25 * point.columns
        if not steep.any() or (self.fitted(point) and self.genuine(point)):
            return Stop.ROUNDING
        if self.turns(point, steep):
            return Stop.ROUNDING
        return self.evaluation_limit() or (Stop.STALLED if self.genuine(point) else Stop.MISMATCH)

    def fitted(self, point: Point) -> bool:
        """Whether what one unknown could remove from f is tiny beside the terms of f."""
        terms = min(self._terms(point), 100 * self._residuals.start.size)
        return point.size * point.cosine() <= math.sqrt(self._residuals.precision) / 100 * terms

    def turns(self, point: Point, unknowns: Mask) -> bool:
        """Whether the columns of these unknowns vanish at a minimum, and not on a plateau.

        At the minimum of (x² + 1)² the cosine is 1. But a little further on the column has grown
        again, and the slope has changed its sign.
        """
        if self.evaluation_limit():
            return False
        scales = np.where(self._highest > self._lowest, self._highest - self._lowest, self.sizes)
        move = np.copysign(1e-3 * np.minimum(scales, self.sizes), -point.gradient) * unknowns
        x = self._residuals.inside(point.x + move)
        if (beyond := self._residuals.linearise(x, self._residuals(x))) is None:
            return False
        turned = (beyond.slope * move > 0) & (beyond.columns > 10 * point.columns)
        return bool(turned[unknowns].all())

    def _terms(self, point: Point) -> float:
        return norm(point.columns * self.reach)
