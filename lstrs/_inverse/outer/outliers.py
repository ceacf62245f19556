"""Gross errors: x is the plain fit without the data whose residuals exceed 3.5s.

s is the scale of the noise, so clean data lose next to nothing. Many sets of data would do, since
a gross error gives its neighbours large residuals too. So a search first leaves out only the worst
data, while s falls to the level of the noise.

Where the fit follows the data closely, leaving one out makes its residual far larger, and it would
never return. So the search judges each by the residual that it would have if it were kept.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import ROUNDING, Mask, Vector, dot
from ..arguments import Block
from ..goal import Task
from ..model import typical
from ..systems.diagonal import StructuredForm
from .noise import ROUGH, Asking, NoiseModel, Round, Rounds, Solution, has_settled

_CUT = 3.5  # in standard deviations
_CHANCE = 5e-4  # that Gaussian noise passes it
_MEDIANS = 0.6745, 0.8326  # of the size of a real and of a complex datum of unit variance
_SPREAD = 0.15, 1 / 3  # of the largest residual: the least and most that its neighbours get
_SETTLED = 1.2  # a change of the scale, or of the number of outliers, that needs no new μ
_SEARCHES, _RTOL = 40, ROUGH / 10  # the most rounds of a search, and their error
_ADDING = 2  # exact rounds that may add outliers. More would let a hole eat into its neighbours
_THROUGH = 1e-3  # the `spare` of a fit that passes through every datum
_MANY = 0.25  # the share of outliers from which the median says little of the noise

Solve = Callable[[Block], Asking[Solution]]


class Attempt(NamedTuple):
    """A fit in the search.

    `spare` is tr(I − F)/m, the share of an error that stays in its residual; 1 if it is unknown.
    """

    found: Solution
    residual: Vector  # that each datum would have if it were kept
    unexplained: Vector  # what is left of the data that were fitted
    spare: float


class Outliers(NoiseModel):
    name, refused = "outliers", ("radius", "noise_norm")

    def __init__(self, block: Block, background: Vector, task: Task) -> None:
        super().__init__(block, background, task)
        self._least = max(self.rtol, ROUNDING) * typical(abs(self.weights * self.b))  # of the scale
        self._begin()

    def _begin(self) -> None:
        self._kept, self._scale = np.ones(len(self.b), bool), math.inf
        self._replacements, self._spare = self.b, math.nan

    def rounds(self) -> Rounds:
        self._begin()
        form, bounded = self.form(), bool(self.plain.box)
        if bounded and self.goal.is_rule:  # under bounds, a rule may choose to fit the spikes
            yield from self._search(self._without_bounds, form)
        stale = yield from self._search(self._chosen, None if bounded else form)
        for count in itertools.count():  # the outliers soon only get fewer
            found = yield Round(self.stated(), self.rtol, stale and self.goal.is_rule and not count)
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

    def _search(self, solve: Solve, form: StructuredForm | None) -> Asking[bool]:
        """Returns whether a rule should choose μ again, for the outliers that were found."""
        for _ in range(_SEARCHES):
            before = self._kept
            attempt = yield from (self._replaced(solve, form) if form else self._left_out(solve))
            if attempt.spare < _THROUGH or self._judge(attempt):
                break
        # Replaced data serve a rule as well as gaps do, unless the fit passes through them.
        return attempt.spare < _THROUGH if form else not np.array_equal(before, self._kept)

    def _chosen(self, block: Block) -> Asking[Solution]:
        found = yield Round(block, _RTOL, chooses=True)
        self.start, self.x = found.X, found.X[:, 0]
        return found

    def _without_bounds(self, block: Block) -> Asking[Solution]:
        return self.without_bounds(block, _RTOL, self.goal)

    def _left_out(self, solve: Solve) -> Asking[Attempt]:
        block = self.stated()
        found = yield from solve(block)
        residual = self.b - self.fitted(found.X[:, 0])
        if self.goal.is_rule:
            self._spare = found.spare
        elif math.isnan(self._spare) and not self.plain.box:  # a given μ needs one probe
            signs, fit = yield from self.probed(block, found.multiplier, 1)
            self._spare = 1 - dot(signs[:, 0], fit[:, 0]) / len(fit)
        spare = float(np.fmin(self._spare, 1.0))
        restored = np.where(self._kept, residual, spare * residual)
        return Attempt(found, restored, residual * self._kept, spare)

    def _replaced(self, solve: Solve, form: StructuredForm) -> Asking[Attempt]:
        """Weights would lose the form, so each outlier is moved towards the fit instead."""
        data = np.where(self._kept, self.b, self._replacements)
        found = yield from solve(self.with_data(data))
        unexplained = data - self.fitted(found.X[:, 0])
        mu = np.array([found.multiplier / self.weights[0] ** 2])
        filters = form.squares * form.inverse(mu)[:, 0]  # the eigenvalues of F, but for some zeros
        spare = 1 - float(np.sum(form.counts * filters)) / form.rows
        # Richardson's step, over the largest eigenvalue of I − F. A convolution leaves none out.
        largest = 1 - filters.min() if self.plain.kernel else 1.0
        self._replacements = data - unexplained / (largest or 1.0)
        return Attempt(found, unexplained + spare * (self.b - data), unexplained, spare)

    def _judge(self, attempt: Attempt) -> bool:
        """Choose the data to keep, and say whether the search has ended."""
        # Errors of one sign shift the whole fit, so residuals are measured from their median.
        parts = (self.weights * attempt.residual).reshape(-1, self.plain.channels)
        middle = len(parts) // 2
        sizes = _moduli(parts - np.partition(parts, middle, axis=0)[middle])
        scale = max(self._scale_of(sizes[attempt.residual != 0]), self._roughness(attempt))
        # The neighbours of an error get the part of it that does not stay in its own residual.
        spread = 2 * (1 - attempt.spare) / attempt.spare or _SPREAD[1]
        worst = np.clip(spread, *_SPREAD) * self._sizes(attempt.unexplained).max()
        kept = sizes <= max(_CUT * scale, worst)
        now, before = (np.sum(~mask) + _CHANCE * len(mask) + 1 for mask in (kept, self._kept))
        settled = has_settled(scale, self._scale, _SETTLED) and has_settled(now, before, _SETTLED)
        self._kept, self._scale = kept, scale
        return settled and worst <= _CUT * scale

    def _scale_of(self, sizes: Vector) -> float:
        """Data that a bound fits exactly say nothing of it."""
        return max(typical(sizes) / _MEDIANS[self.plain.channels - 1], self._least)

    def _roughness(self, attempt: Attempt) -> float:
        """The residual that a datum may have because its neighbours cannot predict it.

        For REML the variance of the noise includes μ‖Lx‖²/m. The median misses that part where the
        fit rests on few data, so it is weighted by tr F/m.
        """
        mu, spare = attempt.found.multiplier, attempt.spare
        if mu == math.inf:
            return 0.0
        return (1 - spare) * math.sqrt(spare * mu / len(self.b)) * attempt.found.x_norm

    def _sizes(self, residual: Vector) -> Vector:
        return _moduli((self.weights * residual).reshape(-1, self.plain.channels))

    def stated(self) -> Block:
        return self.weighted(1.0 * self._kept, self.b)

    def _marked(self) -> Mask:
        marked = np.zeros(self.length, bool)
        marked[self.rows] = ~self._kept
        return marked[:: self.plain.channels]

    def findings(self) -> dict[str, Any]:
        return {"outliers": self._marked()}

    def doubts(self) -> list[str]:
        if self._scale == math.inf:
            return [
                "the fit passes through every datum, so no outlier can show; give a larger "
                "multiplier"
            ]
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
