"""The three objectives, which differ only in the target that fixes the multiplier.

Equation numbers are those of Cartis, Gould and Toint (2009), whose λ is our μ.
"""

import math
import sys
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

from .._core import checks
from .._core.blas import EPS, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._multiplier.bidiagonal import Bidiagonal, Damped
from .._multiplier.search import HIGHEST, Search
from .._multiplier.targets import Ball, Penalty, Target, exp, log

_TINY = sys.float_info.min


class LinearObjective(ABC):
    name: str
    target: Target
    radius = math.inf
    steihaug_toint = False

    @abstractmethod
    def value(self, x_norm: float, misfit: float) -> float: ...

    @abstractmethod
    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        """The μ with which an x of these norms must be stationary."""

    def status(self, multiplier: float) -> Status:
        return Status.CONVERGED

    def lowest(self, B: Bidiagonal) -> float:
        """The lowest multiplier worth trying: any less is lost in the rounding of B."""
        rounding = EPS * float(B.alphas[0])
        return max(self.target.floor * (1 + 4 * EPS), rounding * rounding, _TINY)

    def solve(self, B: Bidiagonal, guess: float) -> tuple[Damped, int]:
        """The solution of the projected problem, and the number of corrections it took."""
        if self.target.fixed:
            return Damped(B, self.target.floor), 0
        scale = float(B.alphas[0]) * float(B.alphas[0])
        if not 1 / HIGHEST < scale < HIGHEST:  # μ goes as the square of A
            raise Interrupted(Status.OUT_OF_RANGE)
        search = Search(partial(Damped, B), self.target, low := self.lowest(B))
        search.run(guess if guess >= low else low + scale)  # which is nearer than `low`
        if search.low == HIGHEST or not 0 < search.point.x_norm < math.inf:
            raise Interrupted(Status.OUT_OF_RANGE)
        return search.point, len(search.tried) - 1


class TrustRegion(LinearObjective):
    """min ‖Ax − b‖ with ‖x‖ ≤ radius: ‖y(μ)‖ = radius (2.35), or μ = 0."""

    name = "lstr"

    def __init__(self, radius: float, steihaug_toint: bool) -> None:
        self.radius, self.steihaug_toint = checks.radius(radius), bool(steihaug_toint)
        self.target = Ball(self.radius)

    def value(self, x_norm: float, misfit: float) -> float:
        return misfit

    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        return estimate

    def status(self, multiplier: float) -> Status:
        return Status.BOUNDARY if multiplier else Status.INTERIOR

    def lowest(self, B: Bidiagonal) -> float:
        return 0.0  # B has full column rank


class SquaredMisfit(LinearObjective):
    """min ½‖Ax − b‖² + σ‖x‖ᵖ/p: μ = σ‖y(μ)‖ᵖ⁻² (3.5)."""

    name = "lsrt"
    target: Penalty

    def __init__(self, sigma: float, p: float) -> None:
        self.target = Penalty(sigma, p)

    def value(self, x_norm: float, misfit: float) -> float:
        return misfit * misfit / 2 + self.target.penalty(x_norm)

    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        return self.target.weight(x_norm)


class PlainMisfit(LinearObjective, Target):
    """min ν + σ‖x‖ᵖ/p, with ν² = ‖Ax − b‖² + shift·‖x‖²: μ = shift + σν‖y(μ)‖ᵖ⁻² (4.5).

    It is its own target. Where the penalty is exact there is no root, and μ ends at its lowest.
    """

    name = "l2rt"

    def __init__(self, sigma: float, p: float, shift: float) -> None:
        self.target, self._penalty = self, Penalty(sigma, p)
        self._shift = checks.number(shift, "shift", at_least=0)

    @property
    def floor(self) -> float:
        return self._shift

    @property
    def fixed(self) -> bool:
        return not self._penalty.sigma

    def value(self, x_norm: float, misfit: float) -> float:
        return self._nu(x_norm, misfit) + self._penalty.penalty(x_norm)

    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        return self._shift + self._penalty.weight(x_norm) * self._nu(x_norm, misfit)

    def excess(self, mu: float, point: Any) -> float:
        nu = max(self._nu(point.x_norm, point.misfit), _TINY)
        return self._penalty.excess(mu - self._shift, point) + log(nu)

    def improve(self, mu: float, point: Damped) -> float:
        """The longer of two Newton steps, of which only the first is sure not to overshoot."""
        lam, p, excess = mu - self._shift, self._penalty.p, self.excess(mu, point)
        of_tau, of_weight = self._tau_slope(point, lam), (p - 2) * point.decay * lam
        slope, q = of_tau + of_weight, max(p - 2, 1)
        ratio = max(exp(-excess / q), EPS)
        safe = q * (1 - ratio) / (ratio * of_tau + of_weight)  # (4.7), β = max(−1, −1/(p − 2))
        bold = (p - 1) * (exp(excess / (p - 1)) - 1) / slope  # (4.8), β = −1/(p − 1)
        growth = 1 + max(safe, bold)
        if growth < 0.5:  # from far to the right, Newton's step in log λ stays positive
            growth = exp(excess / slope)
        return self._shift + lam * growth

    def _nu(self, x_norm: float, misfit: float) -> float:
        return math.hypot(misfit, math.sqrt(self._shift) * x_norm)

    def _tau_slope(self, point: Damped, lam: float) -> float:
        """−d log τ/d log λ, for τ = ν/λ and λ = μ − shift.

        This is 1 − (λ‖h‖/ν)², which cancels when Ax = b is nearly consistent. With
        z = λ(BᵀB + μI)⁻¹y it is also (‖B(y + z) − β₁e₁‖² + shift·‖y + z‖² + λ‖z‖²)/ν².
        """
        B, z = point.B, point.solve(y := point.y / point.x_norm, lam)
        r = B.preimage(-self._shift * y - point.multiplier * z, B.betas[-1] * (y[-1] + z[-1]))
        length = math.hypot(self._nu(norm(y + z), norm(r)), math.sqrt(lam) * norm(z))
        return max(length / max(self._nu(1.0, point.misfit / point.x_norm), _TINY), EPS**2) ** 2
