"""The correlation of the noise in a convolution's data, from their spectrum (Whittle, 1953).

In the basis that diagonalises the convolution, the coefficients of b are nearly independent. Each
has the variance σ²(v + c²/μs²), where v is that of unit noise with the correlation ρ = tanh θ.
Leaving out those without a penalty gives the restricted likelihood, and it takes no solve.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..._core.blas import EPS, Vector, dot, norm
from ..systems.diagonal import StructuredForm

_DECADES = np.arange(-24, 7, 3)  # of μ over the largest c²/s², at which the search may begin
_SLOPE = 0.1  # of −2 ln(likelihood), which is 2 or more at one standard error from its least
_MOST_TRIALS = 100


class Periodogram:
    """Its likelihood is a function of θ and of t = ln μ, with μ over the largest c²/s²."""

    def __init__(self, form: StructuredForm, data: Vector) -> None:
        self._form, self._shape = form, (-1, len(form.toeplitz(np.ones(1))))
        penalised = form.penalty > 0
        self._counts = form.counts * penalised.astype(float)
        self._total = self._counts.sum()
        coefficients = form.coefficients(data[:, None] / (norm(data) or 1.0))[:, 0]
        self._powers = self._counts * abs(coefficients) ** 2
        signal = np.divide(form.squares, form.penalty, np.zeros(len(penalised)), where=penalised)
        self._signal = signal / (signal.max() or 1.0)

    def likeliest(self, first: float, limit: float) -> float:
        """The θ up to ±`limit`, by a search from `first`, under the prior of correlated.py."""
        if not self._powers.sum() > EPS**2:  # the data show no noise
            return 0.0
        places = math.log(10) * _DECADES
        t = min(places, key=lambda t: self._loss(np.array([first, t]))[0])
        bounds = (-limit, limit), (places[0], places[-1])
        options = {"gtol": _SLOPE / self._total, "ftol": EPS, "maxfun": _MOST_TRIALS}
        return float(
            minimize(self._loss, [first, t], jac=True, bounds=bounds, options=options).x[0]
        )

    def _noise(self, theta: float) -> tuple[Vector, Vector]:
        """v and dv/dθ, down a column."""
        rho = math.tanh(theta)
        reach = math.log(EPS) / math.log(max(abs(rho), EPS)) + 2
        lags = np.arange(min(int(reach), self._form.rows))
        powers: Any = rho**lags
        slopes = (1 - rho * rho) * lags * np.roll(powers, 1)
        return self._form.toeplitz(powers), self._form.toeplitz(slopes)

    def _loss(self, place: Vector) -> tuple[float, Vector]:
        """−2 ln(likelihood·prior) for each datum at the best σ, and its gradient."""
        (theta, t), counts, total = place, self._counts, self._total
        noise, slope = self._noise(theta)
        signal = self._signal * math.exp(-t)
        variances = (signal.reshape(self._shape) + noise).ravel()
        squares = self._powers / variances
        level = squares.sum() / total
        prior = 4 * math.log(math.cosh(theta))
        loss = total * math.log(level) + dot(counts, np.log(variances)) + prior
        rates = (counts - squares / level) / variances  # of the loss, with each variance
        along_theta = dot(rates.reshape(self._shape).sum(axis=0), slope) + 4 * math.tanh(theta)
        return loss / total, np.array([along_theta, -dot(rates, signal)]) / total
