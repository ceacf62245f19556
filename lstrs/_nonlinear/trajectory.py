"""What the iterates so far say about the scale of each unknown, and so about a short step."""

import math

import numpy as np

from .._core.blas import EPS, Mask, Vector, dot, norm
from .loop import ULPS
from .subproblem import Taylor

_STRIDE = 8  # steps, over which a trend shows through the zigzag of a valley


class Trajectory:
    """`reach` is the size beside which an unknown may count as zero.

    It is bound for zero, and not for a tiny minimiser, only if its slope has faded too.
    """

    def __init__(self, x0: Vector, value: float) -> None:
        self.start, self._first_value = x0, value
        self._lowest = self._highest = self._x = x0
        self._slopes = np.zeros(len(x0))
        self._trail: list[tuple[float, float]] = []  # ‖x‖ and F of each iterate

    def include(self, point: Taylor) -> None:
        x = self._x = point.x
        self._trail.append((norm(x), point.value))
        self._lowest, self._highest = np.minimum(self._lowest, x), np.maximum(self._highest, x)
        self._slopes = np.maximum(self._slopes, np.abs(point.g))
        sizes = np.maximum(self._highest, -self._lowest)
        self.reach = np.where(self.fades(point.g), sizes, np.abs(x))

    @property
    def grain(self) -> Vector:
        """The least change in each unknown that is more than rounding."""
        x = np.abs(self._x)
        return ULPS * np.where(x <= ULPS * self.reach, self.reach, x)

    def fades(self, g: Vector) -> Mask:
        """Which slopes are tiny beside earlier ones."""
        return np.abs(g) <= math.sqrt(EPS) * self._slopes

    @property
    def fall(self) -> float:
        """Of F, since the start."""
        return self._first_value - self._trail[-1][1]

    def collapsed(self, d: Vector, before: Vector, xtol: float) -> bool:
        """Whether each entry of the step is within xtol both of x and of its own scale, or is zero.

        Newton's steps obey |d| ≈ before²/scale, so their ratio measures that scale.
        """
        d, x, before = np.abs([d, self._x, before])
        small = (d <= xtol * x) & (d <= math.sqrt(xtol) * before + EPS * x)
        return bool((small | (d + x <= ULPS * self.reach)).all())

    def settled(self, d: Vector, before: Vector, xtol: float, D: Vector | None) -> bool:
        """The same, but an entry may be judged by the median one, and its scale by its travel.

        Among many unknowns some are small by chance, and an inexact step does not treat them apart.
        """

        def floored(v: Vector) -> Vector:
            v, units = np.abs(v), 1.0 if D is None else D
            nonzero = (v * units)[v > 0]
            median = np.quantile(nonzero, 0.5, method="lower") if len(nonzero) else 0.0
            return np.maximum(v, median / units)

        scale = np.maximum(floored(self._highest - self._lowest), floored(before) / math.sqrt(xtol))
        return bool((np.abs(d) <= xtol * np.minimum(floored(self._x), scale)).all())

    def drifts(self, point: Taylor) -> bool:
        """Whether x has grown vastly and still does, in a valley whose slopes have not faded."""
        lengths = [length for length, _ in self._trail]
        if len(lengths) <= 3 * _STRIDE or self.fades(point.gradient).all():
            return False
        now, before, earlier = lengths[::-_STRIDE][:3]
        return now > 1.01 * before > 1.01**2 * earlier > 100 * min(lengths)

    def ran_away(self, point: Taylor) -> bool:
        """Whether x has gone so far along a null vector of H that rounding made the minimum."""
        x, size = point.x, norm(point.x)
        earlier = [value for length, value in self._trail if 100 * length < size]
        if not earlier or size <= norm(self.start):
            return False
        H, fall = point.H, earlier[-1] - point.value
        terms = H.terms(x)
        # The user's H, too, may come from differences.
        flat = abs(dot(x, H.apply(x))) <= max(1e10 * EPS, 100 * H.error) * terms
        return flat and 0 < fall <= max(1e4 * EPS, H.error) * terms
