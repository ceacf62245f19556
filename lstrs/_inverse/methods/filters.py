"""The path of a problem that is diagonal in some basis.

With the squares σ² of its singular values, the coefficients β of the data and the filter factors
φ = σ²/(σ² + μ), Lx has the coefficients φβ/σ and the residual (1 − φ)β, plus a part that no x fits.
"""

import math
from typing import Any, NamedTuple

from ..._core.blas import Vector, dot
from ..rules.path import CurvePoint, Derivative, SolutionPath, Traces


class Filter(NamedTuple):
    """`squares` is σ² over `scale`, and each occurs `counts` times.

    `free` directions are fitted without penalty, among `rows` data.
    """

    squares: Vector
    counts: Vector
    scale: float
    free: int
    rows: int

    def gains(self, mu: float) -> tuple[Vector, float, float]:
        """Factors that stay in range: 1 − φ is the first times the second, and φ/σ² the third."""
        nu = min(mu / self.scale, 1e300)
        return (1 + nu) / (self.squares + nu), nu / (1 + nu), 1 / (1 + nu)

    def traces(self, mu: float) -> Traces:
        gains, share, _ = self.gains(mu)
        damped = share * gains
        left = self.rows - self.free - self.counts.sum() + dot(self.counts, damped)
        spent = self.free + dot(self.counts, (1 - damped) ** 2)
        return Traces(float(left) / self.rows, spent / self.rows)


class FilterPath(SolutionPath):
    """`power` is β² summed for each σ, and `outside` the rest, both over the square of `unit`."""

    def __init__(self, spectrum: Filter, power: Any, outside: float, unit: float) -> None:
        self.spectrum, self._power, self._outside, self._unit = spectrum, power, outside, unit
        self._pull = power * spectrum.squares
        self._of_x = unit / math.sqrt(spectrum.scale)

    @property
    def scale(self) -> float:
        return self.spectrum.scale

    def point(self, mu: float) -> CurvePoint:
        gains, share, rest = self.spectrum.gains(mu)
        gains *= gains
        misfit = math.hypot(share * math.sqrt(dot(self._power, gains)), math.sqrt(self._outside))
        return CurvePoint(self._unit * misfit, self._of_x * rest * dot(self._pull, gains) ** 0.5)

    def derivative(self, mu: float) -> Derivative:
        gains, share, rest = self.spectrum.gains(mu)
        terms = self._pull * gains**2
        drift = self._of_x * rest * share * math.sqrt(dot(terms, gains**2))
        return Derivative(share * dot(terms, gains) / float(terms.sum()), drift)

    def traces(self, mu: float) -> Traces:
        return self.spectrum.traces(mu)
