"""Samples of a path: the search for a rule's optimum, and the curve that the result keeps.

The global optimum of a criterion is often a bad choice. Near the smallest singular values it is
decided by a handful of noisy coefficients or by rounding, and at either end of the range some
criteria vanish whatever the data. So the candidates are the local optima, taken from large μ to
small, and a better value displaces the incumbent only if the data can support it.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.optimize

from ..._core.blas import norm
from ..result import Curve
from .criteria import Rule, l_curve, levelled_gcv
from .path import CurvePoint, SolutionPath

_PROMINENCE = 1e-9  # a dip less deep than this, relatively, is rounding
_FREEDOM = 0.1  # the share of the data that a trustworthy residual keeps
_AMPLIFICATION = 1.2  # growth of ‖r‖·‖Lx‖ which shows that a smaller μ only adds noise
_EXPLAINED = 0.9  # a misfit, relative to the variation of the data, that shows a trend
_SAFER = 1.5  # a fall in ‖Lx‖ that is worth a warning


class Survey:
    """The L-curve of a path, and a rule's criterion if there is one, at the multipliers added."""

    def __init__(
        self, path: SolutionPath, rule: Rule | None, multipliers: Iterable[float] = ()
    ) -> None:
        self._path, self._rule = path, rule
        self.points: dict[float, CurvePoint] = {}
        self._values: dict[float, float] = {}
        for mu in multipliers:
            self.add(mu)

    def add(self, mu: float) -> float:
        """Sample the path at mu, and return the criterion there, or infinity if it has none."""
        if mu not in self.points:
            point, value = self._path.point(mu), math.inf
            if self._rule is not None and point.misfit and point.x_norm:
                with suppress(ZeroDivisionError, OverflowError):
                    value = self._rule.criterion(self._path, mu)
            self.points[mu], self._values[mu] = point, value
        return self._values[mu]

    def include(self, mu: float, point: CurvePoint) -> None:
        """Put a point on the curve, with the criterion of its neighbours."""
        mus = sorted(self.points)
        value = np.interp(math.log(mu), np.log(mus), [self._values[m] for m in mus])
        self.points[mu], self._values[mu] = point, float(value)

    def best(self) -> tuple[float, bool]:
        """The best multiplier sampled, and whether it lies inside the range."""
        mus, value = sorted(self.points, reverse=True), self._values.__getitem__
        dips = self._dips()
        if dips and self._starts_best(dips):
            return mus[0], False
        best = dips[0] if dips else min(reversed(mus), key=value)
        for mu in dips[1:]:
            if self._displaces(mu, best):
                best = mu
        if self._rule is not None and self._rule.chance and self.corner_before(best):
            best = next(mu for mu in mus if value(mu) <= value(best) + self._rule.chance)
            return best, best < mus[0]
        return best, bool(dips)

    def _starts_best(self, dips: list[float]) -> bool:
        """Whether the null space of L, a straight line say, outdoes every optimum inside."""
        if not (self._path.general and self._rule and self._rule.needs_traces):
            return False
        if not self._rule.guarded and self._path.traces(dips[0]).left >= _FREEDOM / 2:
            return False  # a plain rule keeps its optimum, unless next to no data support it
        return self._values[max(self.points)] < min(self._values[mu] for mu in dips)

    def _dips(self) -> list[float]:
        mus, value = sorted(self.points, reverse=True), self._values.__getitem__
        return [mus[i] for i in range(1, len(mus) - 1) if _is_dip(*map(value, mus[i - 1 : i + 2]))]

    def rivals(self, best: float, factor: float) -> list[float]:
        """The other optima whose value is no worse than this one's by a factor, the best first."""
        value, bar = self._values.__getitem__, self._values[best]
        optima, (*_, before, top) = self._dips(), sorted(self.points)
        if self._path.general and self._rule and self._rule.needs_traces:
            optima += [top] if value(top) <= value(before) else []  # the null space of L alone
        near = [mu for mu in optima if value(mu) < bar + (factor - 1) * abs(bar)]
        apart = [mu for mu in near if not 0.1 < mu / best < 10]
        return sorted((mu for mu in apart if self._path.traces(mu).left >= _FREEDOM), key=value)

    def promising_below(self, best: float) -> bool:
        """Whether a better optimum may lie below the range, whose lower end outdoes this one."""
        return self._displaces(min(self.points), best)

    def _displaces(self, mu: float, incumbent: float) -> bool:
        if not self._values[mu] < self._values[incumbent] < math.inf:
            return False
        noisier = self._growth(mu, incumbent) > _AMPLIFICATION and self.corner_before(mu)
        return not noisier and self._path.traces(mu).left >= _FREEDOM

    def corner_before(self, mu: float, growth: float = _AMPLIFICATION) -> float | None:
        """The μ at a corner of the L-curve, if mu lies well up the steep leg beyond it.

        On that leg a smaller μ buys little misfit with much norm, so their product grows. The
        corner is the product's local minimum (Regińska).
        """
        if not all(self.points[mu]):
            return None
        larger = sorted(m for m in self.points if m > mu and all(self.points[m]))
        corners = [m for m, after in pairwise(larger) if self._growth(after, m) > 1]
        corner = max(corners, key=lambda m: self._growth(mu, m), default=None)
        return corner if corner and self._growth(mu, corner) > growth else None

    def safer_than(self, mu: float, general: bool) -> CurvePoint | None:
        """A point of much smaller norm that explains the data as well, if there is one.

        In general form the L-curve often has no corner, or one that is far too smooth. Then
        GCV is the judge, provided that it costs no products.
        """
        if mu not in self.points or not all(self.points[mu]):
            return None
        corner = self.corner_before(mu, noisy_growth(general))
        if not self._path.free_traces:
            return self.points[corner] if corner else None
        score = partial(levelled_gcv, self._path)
        if corner and not (general and score(corner) > _AMPLIFICATION * score(mu)):
            return self.points[corner]
        smaller = [
            m for m in self.points if _SAFER * self.points[m].x_norm < self.points[mu].x_norm
        ]
        best = min(smaller, key=score, default=None)
        return self.points[best] if best and _AMPLIFICATION * score(best) < score(mu) else None

    def is_trend(self, mu: float) -> bool:
        """Whether mu is the top of the range, where the null space of L alone explains the data."""
        if not self._path.general or mu != max(self.points):
            return False
        variation = math.hypot(*(norm(c.b - c.b.mean()) for c in self._path.columns))
        return self.points[mu].misfit < _EXPLAINED * variation

    def starved(self, mu: float) -> bool:
        """Whether a GCV rule judged the noise at mu by too small a part of the data."""
        if self._rule is None or not self._rule.needs_traces or mu not in self.points:
            return False
        return self._path.traces(mu).left < _FREEDOM / 2

    def _growth(self, mu: float, reference: float) -> float:
        here, there = self.points[mu], self.points[reference]
        return here.misfit / there.misfit * (here.x_norm / there.x_norm)

    def refine(self, mu: float, tolerance: float) -> float:
        """If mu is a dip, the optimum between its neighbours, to this tolerance in ln μ."""
        below = max((m for m in self.points if m < mu), default=mu)
        above = min((m for m in self.points if m > mu), default=mu)
        around = [self._values[m] for m in (below, mu, above)]
        if not below < mu < above or not _is_dip(*around):
            return mu
        if tolerance >= 0.1:  # each trial is dear, so take the vertex of a parabola
            bend, slope, _ = np.polyfit(np.log([below / mu, 1, above / mu]), around, 2)
            return mu * math.exp(-slope / bend / 2)
        scratch, unit = Survey(self._path, self._rule), abs(self._values[mu]) or 1.0
        found = scipy.optimize.minimize_scalar(
            lambda t: min(scratch.add(mu * math.exp(t)) / unit, 1e100),
            bounds=(math.log(below / mu), math.log(above / mu)),
            method="bounded",
            options={"xatol": tolerance},
        )
        refined = mu * math.exp(found.x)
        return refined if self.add(refined) <= self._values[mu] else mu

    def corner(self, mu: float) -> tuple[float, float, float] | None:
        """An optimum with its point, if the criterion is the curvature and shows a convex bend."""
        bends = self._rule and self._rule.criterion is l_curve and self._values.get(mu, 0.0) < 0
        return (mu, *self.points[mu]) if bends else None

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


def noisy_growth(general: bool) -> float:
    """The growth of ‖r‖·‖Lx‖ beyond the L-curve's corner that marks x as mostly noise.

    A seminorm also grows as the signal's finer features come in, so it has more leeway.
    """
    return 4.0 if general else 1.5


def _is_dip(before: float, value: float, after: float) -> bool:
    low, high = sorted((before, after))
    return value <= low and _PROMINENCE * abs(value) < high - value < math.inf
