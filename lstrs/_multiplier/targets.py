"""How the norm of a solution is tied to its multiplier: by a radius, or by a penalty."""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from .._core.blas import EPS


@dataclass(frozen=True)
class Ball:
    """‖x‖ ≤ size, or ‖x‖ = size with a multiplier of either sign."""

    size: float
    equality: bool = False

    @property
    def floor(self) -> float:
        """The least multiplier allowed."""
        return -math.inf if self.equality else 0.0

    @property
    def finite(self) -> bool:
        """Whether the problem has a minimiser for every H and g."""
        return self.size < math.inf

    def radius(self, multiplier: float) -> float:
        """The norm that a solution with this multiplier, above the floor, must have."""
        return self.size

    def ceiling(self, g_norm: float, scale: float) -> float:
        """A bound on the multiplier when ‖H‖ ≤ scale."""
        return scale + g_norm / self.size

    def newton(self, multiplier: float, length: float, reach: float) -> float:
        """The root of the secular equation with 1/‖x(μ)‖ replaced by its tangent.

        `length` is ‖x‖ at `multiplier`, and `reach` is ‖x‖²/xᵀ(H + μI)⁻¹x.
        """
        return multiplier + reach * (length / self.size - 1)

    def penalty(self, length: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Penalty:
    """σ‖x‖ᵖ/p, whose multiplier is σ‖x‖ᵖ⁻². The methods mean what those of `Ball` do."""

    sigma: float
    p: float

    @property
    def floor(self) -> float:
        return self.sigma if self.p == 2 else 0.0

    @property
    def finite(self) -> bool:
        return self.p > 2 and self.sigma > 0

    def radius(self, multiplier: float) -> float:
        if not self.finite:
            return math.inf
        if multiplier <= 0:
            return 0.0
        ratio, power = multiplier / self.sigma, 1 / (self.p - 2)
        return ratio**power if ratio <= 1 or power * math.log(ratio) < 300 else math.exp(300)

    def multiplier(self, length: float) -> float:
        try:
            return self.sigma * length ** (self.p - 2)
        except OverflowError:
            return math.inf if self.sigma else 0.0

    def ceiling(self, g_norm: float, scale: float) -> float:
        # If μ ≥ 2‖H‖ then ‖x‖ ≤ 2‖g‖/μ.
        share = 1 / (self.p - 1)
        return max(2 * scale, self.sigma**share * (2 * g_norm) ** (1 - share))

    def newton(self, multiplier: float, length: float, reach: float) -> float:
        # Only 1/‖x‖ is linearised, as in (3.10) of Cartis, Gould and Toint: the tangent of σ/μ
        # would creep away from a small μ. The unknown is t = log(μ − pole), where the model
        # has ‖x‖ = length·reach/(μ − pole).
        pole, power = multiplier - reach, self.p - 2
        offset = math.log(self.sigma) + power * (math.log(length) + math.log(reach))

        def excess(t: float) -> float:
            return pole + math.exp(t) - math.exp(min(offset - power * t, 700.0))

        high = math.log(2) + max(offset / (power + 1), math.log(abs(pole) + reach))
        if excess(high - 200) >= 0:
            return pole
        t = brentq(excess, high - 200, high, xtol=EPS, maxiter=500)
        return pole + math.exp(t) if pole >= 0 else math.exp(offset - power * t)

    def penalty(self, length: float) -> float:
        return self.multiplier(length) * length * length / self.p


Target = Ball | Penalty
