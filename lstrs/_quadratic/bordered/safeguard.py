"""The interval that holds the optimal α (sections 3.1, 3.3 and 3.4)."""

import math

from ..._core.blas import EPS
from .interpolation import tangent
from .pairs import Pair


class Bracket:
    """[αL, αU], the bound δU on the lowest eigenvalue of H, and the pairs at the two ends.

    `inner` and `outer` are the latest lowest pairs with ‖x‖ below and above the radius.
    """

    def __init__(
        self, delta_upper: float, g_norm: float, radius: float, cautious: bool = False
    ) -> None:
        self._cautious = cautious
        self.delta_upper, self._g_norm, self._radius = delta_upper, g_norm, radius
        # The margin keeps the bound true when ‖g‖Δ is lost in the rounding of δU.
        self.lower, self.upper = -math.inf, delta_upper + g_norm * radius
        self.upper += 16 * EPS * abs(delta_upper)
        self.inner: Pair | None = None
        self.outer: Pair | None = None
        self._widths: list[float] = []
        self._moves: list[float] = []

    def learn(self, lowest: Pair) -> None:
        """Take in what any solve shows, usable or not."""
        self.delta_upper = min(self.delta_upper, lowest.rayleigh)
        if self.lower == -math.inf:
            self.lower = lowest.value - lowest.error - self._g_norm / self._radius
        if lowest.norm < self._radius:
            self.inner = lowest
        else:
            self.outer = lowest

    def narrow(self, alpha: float, too_small: bool) -> None:
        if too_small:
            self.lower = max(self.lower, alpha)
        else:
            self.upper = min(self.upper, alpha)

    def ceiling(self, point: Pair) -> float:
        """How near to zero a `cautious` search aims its next λ.

        The paper aims at zero and beyond, into the cluster of an ill-posed problem, where one
        call of an iterative eigensolver can cost a hundred times more than all the others.
        """
        return min(point.value, 0.0) / 20 if self._cautious else math.inf

    def highest(self, point: Pair) -> float:
        """The greatest λ worth aiming at from this point."""
        return min(self.delta_upper, self.ceiling(point))

    @property
    def middle(self) -> float:
        return (self.lower + self.upper) / 2

    def closed(self, tolerance: float) -> bool:
        return self.upper - self.lower <= tolerance * max(abs(self.lower), abs(self.upper))

    def safeguard(self, alpha: float, previous: Pair | None, point: Pair) -> float:
        """Figure 4. The ends count as outside once they have been tried."""
        self._widths.append(self.upper - self.lower)
        if previous is not None:
            self._moves.append(abs(point.alpha - previous.alpha))
        if self._creeping():
            return self.middle
        base = point if previous is None or point.norm < previous.norm else previous
        tried = [pair.alpha for pair in (self.inner, self.outer) if pair is not None]
        for candidate in (alpha, tangent(base, self.highest(point))):
            if self.lower <= candidate <= self.upper and candidate not in tried:
                return candidate
        return self.middle

    def _creeping(self) -> bool:
        """Whether three iterations have halved neither the interval nor the steps.

        The figure has no such test, and near a weak pole it can take thousands of tiny steps.
        """
        moves, widths = self._moves, self._widths
        if len(moves) < 6:
            return False
        return widths[-1] > widths[-4] / 2 and max(moves[-3:]) > max(moves[-6:-3]) / 2
