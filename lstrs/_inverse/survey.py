"""Samples of a path: the search for a rule's optimum, and the curve that the result keeps.

The global optimum of a criterion is often a bad choice. Near the smallest singular values it is
decided by a handful of noisy coefficients or by rounding, and at either end of the range some
criteria vanish whatever the data. So the candidates are the local optima, taken from large μ to
small, and a better value displaces the incumbent only if the data can support it.
"""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import scipy.optimize

from .path import Path, Point
from .result import Curve
from .rules import Rule

_PROMINENCE = 1e-9  # a dip less deep than this, relatively, is rounding
_FREEDOM = 0.1  # the share of the data that a trustworthy residual keeps
_AMPLIFICATION = 1.5  # growth of ‖r‖·‖Lx‖ which shows that a smaller μ only adds noise


class Survey:
    """The L-curve of a path, and a rule's criterion if there is one, at the multipliers added."""

    def __init__(self, path: Path, rule: Rule | None, multipliers: Iterable[float] = ()) -> None:
        self._path, self._rule = path, rule
        self.points: dict[float, Point] = {}
        self._values: dict[float, float] = {}
        for mu in multipliers:
            self.add(mu)

    def add(self, mu: float) -> float:
        """Sample the path at mu, and return the criterion there, or infinity if it has none."""
        if mu not in self.points:
            point, value = self._path.point(mu), math.inf
            if self._rule is not None and point.misfit and point.norm:
                with suppress(ZeroDivisionError, OverflowError):
                    value = self._rule.criterion(self._path, mu)
            self.points[mu], self._values[mu] = point, value
        return self._values[mu]

    def best(self) -> tuple[float, bool]:
        """The best multiplier sampled, and whether it is a local optimum inside the range."""
        mus = sorted(self.points, reverse=True)
        values = [self._values[mu] for mu in mus]
        dips = [mus[i] for i in range(1, len(mus) - 1) if _is_dip(*values[i - 1 : i + 2])]
        if not dips:
            return min(reversed(mus), key=self._values.__getitem__), False
        best = dips[0]
        for mu in dips[1:]:
            if self._values[mu] < self._values[best] and self._supported(mu, best):
                best = mu
        return best, True

    def _supported(self, mu: float, incumbent: float) -> bool:
        growth = math.prod(self.points[mu]) / math.prod(self.points[incumbent])
        return growth <= _AMPLIFICATION and self._path.traces(mu).left >= _FREEDOM

    def refine(self, mu: float, tolerance: float) -> float:
        """The optimum between the neighbours of a dip, to this tolerance in ln μ."""
        below, above = max(m for m in self.points if m < mu), min(m for m in self.points if m > mu)
        scratch, unit = Survey(self._path, self._rule), abs(self._values[mu]) or 1.0
        found = scipy.optimize.minimize_scalar(
            lambda t: min(scratch.add(mu * math.exp(t)) / unit, 1e100),
            bounds=(math.log(below / mu), math.log(above / mu)),
            method="bounded",
            options={"xatol": tolerance},
        )
        refined = mu * math.exp(found.x)
        return refined if self.add(refined) <= self._values[mu] else mu

    def curve(self) -> Curve | None:
        mus = sorted(mu for mu in self.points if 0 < mu < math.inf)
        if len(mus) < 2:
            return None
        misfits, norms = np.array([self.points[mu] for mu in mus]).T
        if self._rule is None:
            return Curve(np.array(mus), misfits, norms)
        values = self._rule.sign * np.array([self._values[mu] for mu in mus])
        values[~np.isfinite(values)] = np.nan
        return Curve(np.array(mus), misfits, norms, values, self._rule.label)


def _is_dip(before: float, value: float, after: float) -> bool:
    low, high = sorted((before, after))
    return value <= low and _PROMINENCE * abs(value) < high - value < math.inf
