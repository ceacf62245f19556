"""Where to go along a Gauss-Newton step. An evaluation costs far less than a Jacobian, so it tries
a few points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.blas import Vector

# Falls of the objective, over the predicted one.
_POOR, _DOUBTED, _CONTENT, TRUSTED, _FURTHER = 0.2, 0.5, 0.75, 0.9, 1.3

_SHARE, _SHARES = 0.3, (1e-3, 0.8)  # of the misfit that a step aims at: the first, and their range
_SHORTENINGS = 60
_DOUBLINGS = 8
_MEMORY = 3


class Trial(NamedTuple):
    """`gain` is the fall of the objective, and −∞ where the model is not finite."""

    x: Vector
    f: Vector
    gain: float


def outwards(at: Callable[[float], Trial], t: float) -> Trial | None:
    """The best point on the way from t towards 1, if the objective turns up or levels off there.

    A step that is far longer than x may cross a valley, and end on a plateau that is lower than x.
    """
    best = at(t)
    while (t := 3 * t) < 1:
        if not (trial := at(t)).gain > 1.01 * best.gain:
            return best if best.gain > 0 else None
        best = trial
    return best if best.gain > 0 and not at(1.0).gain > 1.01 * best.gain else None


def search(at: Callable[[float], Trial], whole: Trial, fall: float, slack: float) -> Trial | None:
    """On a path whose point at 1 is `whole`, and for which the model predicts fall·t·(2 − t).

    A change within `slack` may be rounding.
    """
    best, trial, t = whole, whole, 1.0
    if whole.gain > _FURTHER * fall + slack:  # as on the way down from a saddle
        return max(whole, at(2.5), key=lambda point: point.gain)
    if whole.gain >= _CONTENT * fall - slack:
        return whole
    for _ in range(_SHORTENINGS):
        if fall * t <= slack:
            break
        vertex = fall * t * t / (2 * fall * t - trial.gain)  # of the parabola with that slope
        t = min(max(vertex, t / 4), 0.8 * t)
        trial = at(t)
        best = max(best, trial, key=lambda point: point.gain)
        if trial.gain >= _DOUBTED * fall * t * (2 - t):  # a long step may have crossed a valley
            break
    return best if best.gain > 0 else None


def onwards(tried: Callable[[Vector], Trial], best: Trial, direction: Vector) -> Trial:
    """Along the last two steps together, which follows a valley that they zigzag across.

    On a quadratic this is the method of conjugate gradients (parallel tangents).
    """
    for k in range(_DOUBLINGS):
        trial = tried(best.x + 2.0 ** (k - 1) * direction)
        if not trial.gain > best.gain:
            break
        best = trial
    return best


class Caution:
    """A step aims at no less than `share` of the misfit, and has a μ of `least_mu` or more."""

    def __init__(self) -> None:
        self.share, self.least_mu, self._served = _SHARE, 0.0, 0.0

    def learn(self, mu: float, whole: float, best: float, fall: float) -> None:
        """From the gains of the whole step at μ and of the best point, and the predicted one."""
        if whole < _DOUBTED * fall:
            self.share = min(math.sqrt(self.share), _SHARES[1])
        elif whole > TRUSTED * fall:
            self.share = max(self.share**2, _SHARES[0])
        if best < _POOR * fall and 3 * mu < self._served < math.inf:
            self.least_mu = math.sqrt(mu) * math.sqrt(self._served)
        else:
            self.least_mu, self._served = self.least_mu / 10, mu


class Anderson:
    """Gauss-Newton converges only linearly where a residual is left. This extrapolates its steps
    (Walker and Ni, SIAM J. Numer. Anal. 49, 2011).
    """

    def __init__(self) -> None:
        self._steps: list[tuple[Vector, Vector]] = []

    def forget(self) -> None:
        self._steps = []

    def beyond(self, x: Vector, y: Vector, units: Vector) -> Vector | None:
        """A guess at the limit, given the step from x to y and the units in which it counts."""
        self._steps = [*self._steps[-_MEMORY:], (y, y - x)]
        if len(self._steps) < 2:
            return None
        ends, steps = np.diff(self._steps, axis=0).swapaxes(0, 1)
        shares = np.linalg.lstsq((steps * units).T, (y - x) * units, rcond=math.ulp(1.0) ** 0.25)[0]
        return y - shares @ ends
