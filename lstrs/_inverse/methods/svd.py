"""The path from a singular value decomposition.

With β = Uᵀb and the filter factors φ = σ²/(σ² + μ), x = V(φβ/σ) and r = U((1 − φ)β) + r₀,
where r₀ is the part of b that no x can fit.
"""

import math

import numpy as np

from ..._core.blas import Vector, dot, norm
from ..._core.decomposition import Decomposition
from ..goal import Found, Goal
from ..penalties.standard_form import StandardForm
from ..problem import Resources, squared
from ..rules.path import CurvePoint, Derivative, Traces, grid
from ..rules.survey import Survey


class SpectralPath:
    """The path of a standard form in which `free` directions are fitted without penalty."""

    free_traces = True

    def __init__(self, factors: Decomposition, b: Vector, free: int) -> None:
        self._factors, self._rows, self._free = factors, len(b), free
        self.scale = squared(float(factors.values.max()))
        kept = factors.values > factors.rounding
        self._rank = int(kept.sum())
        self._beta = factors.Ut(b) * kept
        # A dropped value has β = 0, so any positive stand-in serves.
        self._squares = np.where(kept, factors.values, 1.0) ** 2
        self._kept, self._gradient = kept.astype(float), factors.values * self._beta
        fits_all = self._rank + free >= len(b)
        self._outside = np.zeros(len(b)) if fits_all else b - factors.U(self._beta)
        self._least = norm(self._outside)

    def _weights(self, mu: float) -> Vector:
        return self._gradient / (self._squares + mu)

    def _damped(self, mu: float) -> Vector:
        """1 − φ."""
        return mu / (self._squares + mu)

    def solution(self, mu: float) -> Vector:
        return self._factors.V(self._weights(mu))

    def point(self, mu: float) -> CurvePoint:
        misfit = np.hypot(norm(self._damped(mu) * self._beta), self._least)
        return CurvePoint(float(misfit), norm(self._weights(mu)))

    def derivative(self, mu: float) -> Derivative:
        y = self._weights(mu)
        change = self._damped(mu) * y
        return Derivative(dot(y / norm(y), change) / norm(y), norm(change))

    def traces(self, mu: float) -> Traces:
        damped = self._damped(mu) * self._kept
        left = self._rows - self._free - self._rank + damped.sum()
        return Traces(left / self._rows, (self._free + norm(self._kept - damped) ** 2) / self._rows)

    def residual(self, mu: float) -> Vector:
        return self._factors.U(self._damped(mu) * self._beta) + self._outside


def by_svd(form: StandardForm, b: Vector, goal: Goal, options: Resources) -> Found | None:
    """Solve the standard form; None if Aᵀb = 0, so that y = 0 whatever the multiplier."""
    path = SpectralPath(form.decomposition, b, form.free)
    if not path.point(path.scale).x_norm:
        return None
    survey, inside = Survey(path, goal.rule, grid(path.scale)), True
    if goal.rule is None:
        mu = goal.multiplier(path)
    else:
        mu, inside = survey.best()
        mu = survey.refine(mu, 1e-8)
    if mu < math.inf:
        survey.add(mu)
    return Found(path.solution(mu), mu, survey, interior_optimum=inside)
