"""Where to go along a Gauss-Newton step. An evaluation costs far less than a Jacobian, so it tries
a few points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.blas import EPS, Vector

# Falls of the objective, over the predicted one.
_POOR, DOUBTED, CONTENT, TRUSTED, _FURTHER = 0.2, 0.5, 0.75, 0.9, 1.3

_SHARE, _SHARES = 0.3, (1e-3, 0.8)  # of the misfit that a step aims at: the first, and their range
_SHORTENINGS = 60
_LEVEL = 1.01  # a ratio of two gains that shows no progress
_DOUBLINGS = 8
LONG = 2.0  # a step over the size of x, from which a fall may be that of a plateau
_MEMORY = 3


class Trial(NamedTuple):
    """`gain` is the fall of the objective, and −∞ where the model is not finite."""

    x: Vector
    f: Vector
    gain: float


def better(first: Trial, second: Trial) -> Trial:
    return second if second.gain > first.gain else first


class Line(NamedTuple):
    """From x to y. At t of the way the model predicts the gain fall·t·(2 − t).

    A change within `slack` may be rounding.
    """

    x: Vector
    y: Vector
    tried: Callable[[Vector], Trial]
    objective: float  # at x
    fall: float
    slack: float

    def bears_out(self, whole: Trial, share: float) -> bool:
        """Whether the whole step gains this share of the predicted fall."""
        return whole.gain >= share * self.fall - self.slack

    def near_end(self, whole: Trial, stretch: Vector) -> Trial | None:
        """The first minimum on the way, or the first point that is as good as the `whole` step.

        A long step may cross a valley, and end on a plateau that is lower than x. `stretch` is the
        step of each unknown over its size. The walk limits that to 1, 3, 9 and so on.
        """
        if (longest := stretch.max()) <= LONG:
            return None
        step, before = self.y - self.x, None
        for k in range(_SHORTENINGS):
            if arrived := 3.0**k >= longest:
                trial = whole
            else:
                trial = self.tried(self.x + step / np.maximum(stretch / 3.0**k, 1))
            if before and trial.gain <= before.gain:
                return before
            if before and max(trial.gain, whole.gain) <= _LEVEL * before.gain:
                return before
            if arrived:
                break
            before = trial if trial.gain > 0 else None
        return None

    def search(self, whole: Trial) -> Trial | None:
        """On the arc that sets out towards y and ends at `whole`."""
        fall, slack = self.fall, self.slack

        def at(t: float) -> Trial:
            return self.tried((1 - t) * (self.x + t * self.y) + t * t * whole.x)

        if whole.gain > _FURTHER * fall + slack:  # as on the way down from a saddle
            return better(whole, at(2.5))
        if self.bears_out(whole, CONTENT):
            return whole
        best, trial, t = whole, whole, 1.0
        for _ in range(_SHORTENINGS):
            if fall * t <= slack:
                break
            vertex = fall * t * t / (2 * fall * t - trial.gain)  # of the parabola with that slope
            t = min(max(vertex, t / 4), 0.8 * t)
            best = better(best, trial := at(t))
            if trial.gain >= DOUBTED * fall * t * (2 - t):
                break
        return best if best.gain > 0 else None


class Caution:
    """A step aims at no less than `share` of the misfit, and has a μ of `least_mu` or more."""

    def __init__(self) -> None:
        self.share, self.least_mu, self._served = _SHARE, 0.0, 0.0

    def learn(self, mu: float, whole: float, best: float, fall: float) -> None:
        """From the gains of the whole step at μ and of the best point, and the predicted one."""
        if whole < DOUBTED * fall:
            self.share = min(math.sqrt(self.share), _SHARES[1])
        elif whole > TRUSTED * fall:
            self.share = max(self.share**2, _SHARES[0])
        if best < _POOR * fall and 3 * mu < self._served < math.inf:
            self.least_mu = math.sqrt(mu) * math.sqrt(self._served)
        else:
            self.least_mu, self._served = self.least_mu / 10, mu


class RecentSteps:
    """Gauss-Newton converges only linearly where a residual is left. Its last steps show more."""

    def __init__(self) -> None:
        self._steps: list[tuple[Vector, Vector]] = []  # where each would end, and the way there

    def improve(self, line: Line, best: Trial | None, units: Vector | None) -> Trial | None:
        """Without `units` the step is unlike the others, and they are forgotten."""
        if units is None:
            self._steps = []
            return best
        self._steps = [*self._steps[-_MEMORY:], (line.y, line.y - line.x)]
        if len(self._steps) < 2:
            return best
        other = line.tried(self._limit(units))
        best = other if other.gain > (best.gain if best else 0.0) - line.slack else best
        if best and abs(best.gain - line.fall) > (1 - TRUSTED) * line.fall + line.slack:
            best = self._onwards(line, best)
        return best

    def _limit(self, units: Vector) -> Vector:
        """By Anderson's extrapolation (Walker and Ni, SIAM J. Numer. Anal. 49, 2011)."""
        (y, step), (ends, steps) = self._steps[-1], np.diff(self._steps, axis=0).swapaxes(0, 1)
        return y - np.linalg.lstsq((steps * units).T, step * units, rcond=EPS**0.25)[0] @ ends

    def _onwards(self, line: Line, best: Trial) -> Trial:
        """Along the last two steps together, down a valley that they zigzag across."""
        direction = best.x - np.subtract(*self._steps[-2])
        for k in range(_DOUBLINGS):
            if (trial := line.tried(best.x + 2.0 ** (k - 1) * direction)).gain <= best.gain:
                break
            best = trial
        return best
