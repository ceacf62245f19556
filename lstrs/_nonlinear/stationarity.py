"""The evidence that a point is stationary, from F and its gradient at points close by.

Close means that F can just tell the points apart, so neither |x| nor a unit enters. The Hessian
only proposes the distance. If it is wrong, the evidence is missing, not forged.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core import checks
from .._core.blas import EPS, Vector, dot
from .hessian import Hessian
from .noise import Noise, measure_noise
from .objective import Objective

_VISIBLE = 1e4  # a change in F of this many times its noise is known to four digits
_ULPS = 16 * EPS
_PROBES = 4
_MAX_SHORTENINGS = 40


class LocalEvidence(NamedTuple):
    level: bool  # each slope is within its own change over the neighbourhood
    contradicted: bool  # F changes by far more than the gradient allows, or by far less
    mismatch: bool  # the slope or the curvature is not the one that the derivatives give


class Neighbourhood:
    def __init__(
        self, objective: Objective, x: Vector, value: float, g: Vector, H: Hessian, seed: int | None
    ) -> None:
        self._objective, self._x, self._value, self._g, self._H = objective, x, value, g, H
        rng, shape = checks.generator(seed), (_PROBES, len(x))
        self._directions = rng.choice([-1.0, 1.0], shape) * rng.uniform(0.5, 1.5, shape)

    def noise(self) -> Noise:
        """Measured as near to x as F changes at all."""
        x, value = self._x, np.array([self._value])
        direction = self._directions[0] * (np.abs(x) + math.sqrt(abs(self._value)) / self._H.units)
        for _ in range(6):
            noise = measure_noise(
                lambda y: np.array([self._objective.value(y)]), x, value, direction
            )
            if noise.deviations.any():
                break
            direction = 100 * direction
        return noise

    def examine(self, noise: float) -> LocalEvidence:
        x, g = self._x, self._g
        change, promised = np.zeros((2, len(x)))
        contradicted = mismatch = False
        for direction in self._directions:
            d, ahead, behind = self._probe(direction, noise)
            Hd, slope = self._H.apply(d), dot(g, d)
            allowed = 100 * noise + 4 * (abs(slope) + max(-dot(d, Hd), 0.0))
            contradicted |= -min(ahead, behind) > allowed
            contradicted |= abs(slope) > 100 * noise + 4 * (abs(ahead) + abs(behind))
            error = abs((ahead - behind) / 2 - slope)
            mismatch |= error > 100 * noise + abs(slope) / 2 + abs(ahead + behind)
            change = np.fmax(change, np.abs(self._objective.gradient(x + d) - g))
            promised = np.fmax(promised, np.abs(Hd))
            if level := bool((np.abs(g) <= change).all()):
                break
        mismatch |= bool(((np.abs(g) > change) & (promised > 10 * change)).any())
        return LocalEvidence(level, contradicted, mismatch or contradicted)

    def falls(self, direction: Vector, amount: float) -> bool:
        """Whether F falls by that amount along the line, about as its slope foretells.

        A gentle slope along a valley is lost in `examine` beside the changes across it.
        """
        y = self._x - direction * (4 * amount / np.float64(dot(self._g, direction)))
        if not np.isfinite(y).all():
            return False
        return amount < self._value - self._objective.value(y) < 8 * amount

    def _probe(self, direction: Vector, noise: float) -> tuple[Vector, float, float]:
        """A displacement that F can just see, and the changes in F ahead and behind."""
        x, length = self._x, math.sqrt(_VISIBLE * noise)
        for _ in range(_MAX_SHORTENINGS):
            own, least = length / self._H.units, _ULPS * np.abs(x)
            d = (x + direction * (own + least)) - x
            ahead, behind = (self._objective.value(y) - self._value for y in (x + d, x - d))
            # At a singular minimum the Hessian proposes too much.
            if abs(ahead) + abs(behind) <= 100 * _VISIBLE * len(x) * noise or (own <= least).all():
                break
            length /= 10
        return d, ahead, behind
