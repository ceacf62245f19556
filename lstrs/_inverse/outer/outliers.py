"""Gross errors: min Σ min(r², (3.5s)²) + μ‖L(x − prior)‖², where s is the scale of the noise.

That is the plain fit without the data whose residuals exceed 3.5s, so clean data lose next to
nothing. It has many local minima. So the first rounds only cap each weighted residual, while s,
which is taken from their median, falls to the level of the noise.
"""

import math
from typing import Any

import numpy as np

from ..._core.blas import ROUNDING, Mask, Vector
from ..arguments import Block
from ..goal import Goal
from .noise import ROUGH, NoiseModel, Round, Rounds, Solution, has_settled

_CAP, _CUT = 2.0, 3.5  # in standard deviations. Gaussian noise passes the second once in 2000
_MEDIANS = 0.6745, 0.8326  # of the size of a real and of a complex datum of unit variance
_SETTLED = 1.2  # a change of the scale that needs no new μ
_CAPPED, _CHOICES = 30, 3  # the most rounds with capped residuals, and that choose μ after them
_MANY = 0.25  # the share of outliers from which the median says little of the noise


class Outliers(NoiseModel):
    name, refused = "outliers", ("radius", "noise_norm")

    def __init__(self, block: Block, background: Vector, goal: Goal) -> None:
        super().__init__(block, background, goal)
        self._factors: Any = np.ones(len(self.b))
        self._scale = math.inf

    def rounds(self) -> Rounds:
        self._factors, self._scale, rough = np.ones(len(self.b)), math.inf, ROUGH / 10
        for _ in range(_CAPPED):
            sizes = self._sizes((yield Round(self.stated(), rough, chooses=True)))
            if self._rescale(sizes):
                break
            self._factors = _CAP * self._scale / np.maximum(sizes, _CAP * self._scale)
        chooses, left = self.goal.is_rule, _CHOICES
        while True:  # the objective falls at a fixed scale and μ, so no set comes twice
            self._factors, left = 1.0 * (sizes <= _CUT * self._scale), left - 1
            sizes = self._sizes((yield Round(self.stated(), self.rtol, chooses)))
            chooses = left > 0 and not self._rescale(sizes, only_if_far=True)
            if not chooses and np.array_equal(self._factors, sizes <= _CUT * self._scale):
                return

    def _sizes(self, found: Solution) -> Vector:
        """Of the weighted residuals. The two parts of a complex one share theirs."""
        self.start, self.x, parts = found.X, found.X[:, 0], self.plain.channels
        residual = abs(self.weights * (self.b - self.fitted(self.x))).reshape(-1, parts)
        return np.repeat(np.hypot.reduce(residual, axis=1) / math.sqrt(parts), parts)

    def _rescale(self, sizes: Vector, only_if_far: bool = False) -> bool:
        """Whether the scale has settled. Data that a bound fits exactly say nothing of it."""
        data = abs(self.weights * self.b)
        least = max(self.rtol, ROUNDING) * _median(data[data > 0])
        scale = _median(sizes[sizes > 0]) / _MEDIANS[self.plain.channels - 1]
        scale = max(scale, least) or 1.0
        settled = has_settled(scale, self._scale, _SETTLED)
        if not (settled and only_if_far):
            self._scale = scale
        return settled

    def stated(self) -> Block:
        return self.weighted(self._factors, self.b)

    def _marked(self) -> Mask:
        marked = np.zeros(self.length, bool)
        marked[self.rows] = self._factors == 0
        return marked[:: self.plain.channels]

    def findings(self) -> dict[str, Any]:
        return {"outliers": self._marked()}

    def doubts(self) -> list[str]:
        if (share := np.mean(self._factors == 0)) < _MANY:
            return []
        return [
            f"{share:.0%} of the data were taken for outliers, so x may be too smooth, the model "
            "incomplete, or the noise of unequal size"
        ]


def _median(values: Vector) -> float:
    return float(np.median(values)) if len(values) else 0.0
