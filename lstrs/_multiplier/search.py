"""The safeguarded search for the multiplier at which x(μ) meets a target."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Generic, TypeVar

from .._core.blas import EPS
from .targets import Target, exp, log

P = TypeVar("P")

HIGHEST = 1e306
MOST_TRIALS = 200
_DECADE = math.log(10)


class Search(Generic[P]):
    """The root lies in [low, high], and `mu` is the multiplier to try next.

    Each trial narrows that bracket. The target proposes the next one, and where it cannot, or its
    proposal falls outside or makes no headway, the search takes a secant step or bisects in ln μ.
    A root beyond `low` or `high` ends the search on that limit. `tolerance` is relative to μ.
    With `side` at 1 or −1, the search ends on that side of the root.
    """

    point: P  # the latest

    def __init__(
        self,
        path: Callable[[float], P | None],
        target: Target,
        low: float,
        high: float = HIGHEST,
        tolerance: float = 4 * EPS,
        side: int = 0,
        stride: float = _DECADE,
    ) -> None:
        self.path, self.target, self.low, self.high = path, target, low, high
        self._tolerance, self._side, self._stride = tolerance, side, stride
        self.tried: list[tuple[float, float]] = []  # each μ with its excess

    def run(self, guess: float) -> bool:
        """Search from `guess`, and say whether that came to an end."""
        self.mu = min(max(guess, self.low), self.high)
        for _ in range(MOST_TRIALS):
            if (point := self.path(self.mu)) is None:
                self.avoid_pole()
            elif self.take(point):
                return True
        return False

    def take(self, point: P) -> bool:
        """Narrow the bracket by the point at `mu`, and say whether the search has ended."""
        self.point, excess = point, self.excess(point)
        self.tried.append((self.mu, excess))
        self.low, self.high = (self.mu, self.high) if excess > 0 else (self.low, self.mu)
        return self.ends(point, excess)

    def avoid_pole(self) -> None:
        """Move `mu`, where x(μ) does not exist. A least-squares path has no such place."""
        raise NotImplementedError

    def excess(self, point: P) -> float:
        return self.target.excess(self.mu, point)

    def ends(self, point: P, excess: float) -> bool:
        """Whether this point is the answer; if not, choose the next `mu`."""
        mu, wanted = self.mu, self._side * excess <= 0
        bracketed = len({value > 0 for _, value in self.tried}) == 2
        if self.low == self.high or not excess:
            return True
        noisy = len(self.tried) > 1 and abs(self.tried[-2][1]) < 2 * abs(excess)
        if wanted and abs(excess) <= (1e-12 if noisy else 32 * EPS):  # the rest is rounding
            return True
        proposal = self.target.improve(mu, point)
        if math.isnan(proposal):
            proposal = self._secant(excess, bracketed)
        if min(abs(proposal - mu), self.high - self.low) <= self._tolerance * mu:
            if not wanted:
                self.mu = mu * (1 + self._side * 2 * self._tolerance)
            return wanted
        proposal *= 1 + self._side * self._tolerance / 2
        if bracketed and (not self.low < proposal < self.high or self._creeping()):
            proposal = math.sqrt(self.low) * math.sqrt(self.high) or self.high / 16
        self.mu = min(max(proposal, self.low), self.high)
        return False

    def _secant(self, excess: float, bracketed: bool) -> float:
        """A step in ln μ. In the open it grows by degrees, as a solve starts from the last one."""
        step = math.copysign(math.inf, excess)
        if len(self.tried) > 1:
            before, value = self.tried[-2]
            run = log(self.mu) - log(before)
            if math.isfinite(rise := excess - value) and rise * run < 0:
                step = -excess * run / rise
        if not bracketed:
            step = math.copysign(min(abs(step), self._stride), step)
            self._stride = 4 * self._stride if step > 0 else min(4 * self._stride, _DECADE)
        return self.mu * exp(step)

    def _creeping(self) -> bool:
        return len(self.tried) > 3 and abs(self.tried[-1][1]) > abs(self.tried[-4][1]) / 2


def first_to_reach(steps: int, share: float, decrease: Callable[[int], float]) -> int:
    """The size of the smallest space that gives a share of the decrease that the largest does."""
    return bisect_left(range(steps), share * decrease(steps), lo=1, key=decrease)
