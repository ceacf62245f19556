"""The path from a singular value decomposition of the standard form."""

import numpy as np

from ..._core.blas import Vector, norm
from ..goal import Found, Goal
from ..penalties.standard_form import Posed
from ..problem import Resources, squared
from .exact import follow
from .filters import Filter, FilterPath


class SvdPath(FilterPath):
    def __init__(self, posed: Posed) -> None:
        self._posed, self._factors, b = posed, posed.decomposition(), posed.data
        values = self._factors.values
        self._kept = kept = np.flatnonzero(values > self._factors.rounding)
        self._values, self._beta = values[kept], self._factors.Ut(b)[kept]
        fits_all = len(kept) + posed.free >= len(b)
        self._rest = np.zeros(len(b)) if fits_all else b - self._factors.U(self._all(self._beta))
        largest, unit = float(values.max()), norm(b)
        squares = (self._values / largest) ** 2
        spectrum = Filter(squares, np.ones(len(kept)), squared(largest), posed.free, len(b))
        super().__init__(spectrum, (self._beta / unit) ** 2, (norm(self._rest) / unit) ** 2, unit)
        self.describe(posed.columns)

    def _all(self, coefficients: Vector) -> Vector:
        out = np.zeros(len(self._factors.values))
        out[self._kept] = coefficients
        return out

    def solution(self, mu: float) -> Vector:
        weights = self._beta * (self._values / (self._values**2 + mu))
        return self._posed.solution(self._factors.V(self._all(weights)))

    def residual(self, mu: float) -> Vector:
        gains, share, _ = self.spectrum.gains(mu)
        return self._factors.U(self._all(share * gains * self._beta)) + self._rest


def by_svd(posed: Posed, goal: Goal, options: Resources) -> Found | None:
    """None if Aᵀb = 0, so that y = 0 whatever the multiplier."""
    factors = posed.decomposition()
    if not (factors.values > factors.rounding).any():
        return None
    path = SvdPath(posed)
    return follow(path, goal) if path.point(path.scale).x_norm else None
