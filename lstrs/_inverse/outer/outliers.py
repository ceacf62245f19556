"""Gross errors: x is the plain fit without the data whose residuals exceed 3.5s.

s is the scale of the noise, so clean data lose next to nothing. Many sets of data would do, since
a gross error gives its neighbours large residuals too. So a search first leaves out only the worst
data, while s falls to the level of the noise.

Of an error in a datum, the share `spare` = tr(I − F)/m stays in its residual, on average. All of
it does once the datum is left out, so where the fit is close it would never return. The search
therefore judges each datum by the residual that it would have if it were kept.
"""

import itertools
import math
from typing import Any

import numpy as np

from ..._core.blas import ROUNDING, Mask, Vector, dot
from ..arguments import Block
from ..goal import Goal, Task
from ..model import typical
from .noise import ROUGH, Asking, NoiseModel, Round, Rounds, Solution, has_settled

_CUT = 3.5  # in standard deviations
_CHANCE = 5e-4  # that Gaussian noise passes it
_MEDIANS = 0.6745, 0.8326  # of the size of a real and of a complex datum of unit variance
_SPREAD = 0.15, 1 / 3  # of the largest residual: the least and most that its neighbours get
_SETTLED = 1.2  # a change of the scale, or of the number of outliers, that needs no new μ
_SEARCHES = 40
_FORCING = 0.3  # the error of a round, over the scale of the residuals before it
_ADDING = 2  # exact rounds that may add outliers. More would let a hole eat into its neighbours
_MANY = 0.25  # the share of outliers from which the median says little of the noise

# The `spare` of a fit that leans on single data, that hides small outliers, and that hides all.
_LEANING, _CLOSE, _THROUGH = 0.7, 0.1, 1e-3

_AUTO = Goal("auto", np.array([math.nan]))


class Outliers(NoiseModel):
    name, refused = "outliers", ("radius", "noise_norm")

    def __init__(self, block: Block, background: Vector, task: Task) -> None:
        super().__init__(block, background, task)
        self._level = typical(abs(self.weights * self.b))
        self._begin()

    def _begin(self) -> None:
        self._kept, self._scale = np.ones(len(self.b), bool), math.inf
        self._predicted = self.b  # each datum, by the others
        self._spare = math.nan  # until a rule or a probe has found it
        self._stale = False  # whether the rule's μ is not yet that for the data which are kept

    def rounds(self) -> Rounds:
        self._begin()
        if self.plain.box and self.goal.is_rule:  # under bounds, a rule may choose to fit spikes
            yield from self._search(self.goal)
        yield from self._search(None)
        if self._spare < _CLOSE and not self.goal.is_rule:
            self._begin()
            yield from self._search(_AUTO)
        found = yield Round(self.stated(), self.rtol, chooses=self._stale and self.goal.is_rule)
        for count in itertools.count():  # the outliers soon only get fewer
            self.start, self.x = found.X, found.X[:, 0]
            sizes = self._sizes(self.b - self.fitted(self.x))
            if (scale := self._scale_of(sizes)) > _SETTLED * self._scale:  # so most data stay
                self._scale = scale
            kept = (sizes <= _CUT * self._scale) | (self._kept & (count >= _ADDING))
            # In a long record some data always lie near the cut, and are not worth another solve.
            gross = np.any(sizes[self._kept & ~kept] > 2 * _CUT * self._scale)
            if not gross and np.mean(kept != self._kept) <= _CHANCE:
                return
            self._kept = kept
            found = yield Round(self.stated(), self.rtol)

    def _search(self, rule: Goal | None) -> Asking[None]:
        """On the problem as it was asked, or by a `rule` and without bounds."""
        fast = (rule or (self.goal.is_rule and not self.plain.box)) and self.form()
        least = _THROUGH if rule or self.goal.is_rule else _CLOSE
        for _ in range(_SEARCHES):
            before = self._kept
            found = yield from (self._fit_by_form(rule) if fast else self._fit(self.stated(), rule))
            ended = self._spare < least or self._judge(found)
            self._stale = not np.array_equal(before, self._kept)
            if fast:  # predictions serve a rule as well as gaps do, if they have little weight
                self._stale = self._spare < _LEANING and not self._kept.all()
            if ended:
                return

    def _fit(self, block: Block, rule: Goal | None) -> Asking[Solution]:
        if rule:
            found = yield from self.without_bounds(block, self._rough, rule)
        else:
            found = yield Round(block, self._rough, chooses=True)
            self.start, self.x = found.X, found.X[:, 0]
        if rule or self.goal.is_rule:
            self._spare = found.spare
        elif math.isnan(self._spare) and not self.plain.box:
            self._spare = 1 - (yield from self._freedom(block, found.multiplier)) / len(self.b)
        return found

    def _freedom(self, block: Block, mu: float) -> Asking[float]:
        """tr F at a given μ."""
        if form := self.form():
            inverse = form.inverse(np.array([mu / self.weights[0] ** 2]))[:, 0]
            return float(np.sum(form.counts * form.squares * inverse))
        signs, fit = yield from self.probed(block, mu, 1)
        return dot(signs[:, 0], fit[:, 0])

    def _fit_by_form(self, rule: Goal | None) -> Asking[Solution]:
        """Gaps would lose the fast form, so the rule sees predictions in place of the outliers."""
        data = np.where(self._kept, self.b, self._predicted)
        found = yield from self._fit(self.with_data(data), rule)
        if self._kept.all() or self._spare < _THROUGH:
            return found
        held = Goal("multiplier", np.array([found.multiplier]))
        return (yield from self.without_bounds(self.stated(), self._rough, held))

    def _judge(self, found: Solution) -> bool:
        """Choose the data to keep, and say whether the search has ended."""
        spare, residual = float(np.fmin(self._spare, 1.0)), self.b - self.fitted(found.X[:, 0])
        restored = np.where(self._kept, residual, spare * residual)
        self._predicted = self.b - restored / spare
        # Errors of one sign shift the whole fit, so residuals are measured from their median.
        parts = (self.weights * restored).reshape(-1, self.plain.channels)
        middle = len(parts) // 2
        sizes = _moduli(parts - np.partition(parts, middle, axis=0)[middle])
        scale = max(self._scale_of(sizes[residual != 0]), self._roughness(found, spare))
        # The neighbours of an error get the part of it that does not stay in its own residual.
        spread = _SPREAD[1] if math.isnan(self._spare) else 2 * (1 - spare) / spare
        worst = np.clip(spread, *_SPREAD) * self._sizes(residual * self._kept).max()
        kept = sizes <= max(_CUT * scale, worst)
        now, before = (np.sum(~mask) + _CHANCE * len(mask) + 1 for mask in (kept, self._kept))
        settled = has_settled(scale, self._scale, _SETTLED) and has_settled(now, before, _SETTLED)
        self._kept, self._scale = kept, scale
        return settled and worst <= _CUT * scale

    def _scale_of(self, sizes: Vector) -> float:
        """Data that a bound fits exactly say nothing of it."""
        least = max(self.rtol, ROUNDING) * self._level
        return max(typical(sizes) / _MEDIANS[self.plain.channels - 1], least)

    @property
    def _rough(self) -> float:
        """The relative error that will do in the search."""
        return min(_FORCING * self._scale / self._level, ROUGH)

    def _roughness(self, found: Solution, spare: float) -> float:
        """The residual that a datum may have because its neighbours cannot predict it.

        For REML the variance of the noise includes μ‖Lx‖²/m. The median misses that part where the
        fit rests on few data, so it is weighted by tr F/m.
        """
        if found.multiplier == math.inf:
            return 0.0
        return (1 - spare) * math.sqrt(spare * found.multiplier / len(self.b)) * found.x_norm

    def _sizes(self, residual: Vector) -> Vector:
        return _moduli((self.weights * residual).reshape(-1, self.plain.channels))

    def stated(self) -> Block:
        if self._kept.all() and not self.plain.box and self.form():
            return self.with_data(self.b)
        return self.weighted(1.0 * self._kept, self.b)

    def _marked(self) -> Mask:
        marked = np.zeros(self.length, bool)
        marked[self.rows] = ~self._kept
        return marked[:: self.plain.channels]

    def findings(self) -> dict[str, Any]:
        return {"outliers": self._marked()}

    def doubts(self) -> list[str]:
        if self._spare < _THROUGH and self._kept.all():
            return ["the fit passes through every datum, so no outlier can show"]
        if (share := np.mean(~self._kept)) < _MANY:
            return []
        return [
            f"{share:.0%} of the data were taken for outliers, so x may be too smooth, the model "
            "incomplete, or the noise of unequal size"
        ]


def _moduli(parts: Any) -> Vector:
    """From a row for each datum. The two parts of a complex one share their mean size."""
    if parts.shape[1] == 1:
        return abs(parts[:, 0])
    return np.repeat(np.hypot(*parts.T) / math.sqrt(2), 2)
