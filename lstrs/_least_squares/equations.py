"""The three problems, which differ only in the secular equation that fixes the multiplier.

Equation numbers are those of Cartis, Gould and Toint (2009), whose λ is our μ. Powers of ‖y‖ are
taken in logarithms and every test is a ratio, so that no step depends on the units.
"""

import math
import sys
from abc import ABC, abstractmethod

from .._core import checks
from .._core.blas import EPS, norm
from .._core.result import Status
from .._multiplier.bidiagonal import Bidiagonal, Point

_MAX_STEPS = 100
_TINY = sys.float_info.min


class Equation(ABC):
    """A problem's objective, and the condition that ties μ to ‖x‖ and ‖Ax − b‖."""

    method: str
    least = 0.0  # no multiplier is lower
    radius = math.inf
    steihaug_toint = False
    fixed = False  # whether μ is `least` whatever x is

    @abstractmethod
    def objective(self, x_norm: float, misfit: float) -> float: ...

    @abstractmethod
    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        """The μ with which an x of these norms must be stationary."""

    @abstractmethod
    def excess(self, multiplier: float, x_norm: float, misfit: float) -> float:
        """The logarithm of the ratio of the equation's two sides; positive left of the root."""

    @abstractmethod
    def improve(self, point: Point, excess: float, cautious: bool) -> float:
        """The next multiplier. From the left, a cautious step cannot pass the root."""

    def floor(self, B: Bidiagonal) -> float:
        """The lowest multiplier worth trying: any less is lost in the rounding of B."""
        rounding = EPS * float(B.alphas[0])
        return max(self.least * (1 + 4 * EPS), rounding * rounding, _TINY)

    def status(self, multiplier: float) -> Status:
        return Status.CONVERGED

    def solve(self, B: Bidiagonal, guess: float) -> tuple[Point, int]:
        """The solution of the projected problem, and the number of corrections it took."""
        if self.fixed:
            return Point(B, self.least), 0
        floor, high = self.floor(B), math.inf
        if guess < floor:  # with nothing to go on, the scale of B is nearer than the floor
            guess = floor + float(B.alphas[0]) ** 2
        point, left, cautious = Point(B, guess), None, False
        for steps in range(_MAX_STEPS):  # noqa: B007
            mu, excess = point.multiplier, self._excess_at(point)
            if abs(excess) <= 32 * EPS:
                break
            if excess > 0:
                left = point, excess
            elif left is None:
                high = mu
            elif cautious or excess > -1e-12:
                break  # only rounding can have carried it past the root
            else:
                (point, excess), high, cautious = left, mu, True  # the safeguard of section 4.3
            proposal = min(max(self.improve(point, excess, cautious), floor), high)
            if abs(proposal - point.multiplier) <= 4 * EPS * proposal or proposal == math.inf:
                break
            point = Point(B, proposal)
        return point, steps

    def _excess_at(self, point: Point) -> float:
        return self.excess(point.multiplier, point.x_norm, math.nan)


class TrustRegion(Equation):
    """min ‖Ax − b‖ with ‖x‖ ≤ radius: ‖y(μ)‖ = radius (2.35), or μ = 0."""

    method = "lstr"

    def __init__(self, radius: float, steihaug_toint: bool) -> None:
        self.radius, self.steihaug_toint = checks.radius(radius), bool(steihaug_toint)

    def objective(self, x_norm: float, misfit: float) -> float:
        return misfit

    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        return estimate

    def excess(self, multiplier: float, x_norm: float, misfit: float) -> float:
        excess = _log(x_norm / self.radius)
        return excess if multiplier else max(excess, 0.0)

    def improve(self, point: Point, excess: float, cautious: bool) -> float:
        """Newton's step on 1/‖y‖ (2.43)."""
        return point.multiplier + (point.x_norm / self.radius - 1) / point.decay

    def floor(self, B: Bidiagonal) -> float:
        return 0.0  # B has full column rank

    def status(self, multiplier: float) -> Status:
        return Status.BOUNDARY if multiplier else Status.INTERIOR


class _Penalised(Equation):
    """A problem with the term σ‖x‖ᵖ/p."""

    def __init__(self, sigma: float, p: float) -> None:
        self.sigma = checks.number(sigma, "sigma", above=0)
        self.p = checks.number(p, "p", at_least=2)

    def _log_weight(self, x_norm: float) -> float:
        return math.log(self.sigma) + (self.p - 2) * _log(x_norm)

    def _weight(self, x_norm: float) -> float:
        """σ‖x‖ᵖ⁻²."""
        if self.p == 2:
            return self.sigma
        return _exp(self._log_weight(x_norm)) if x_norm else 0.0

    def _penalty(self, x_norm: float) -> float:
        return self._weight(x_norm) * x_norm * x_norm / self.p


class SquaredMisfit(_Penalised):
    """min ½‖Ax − b‖² + σ‖x‖ᵖ/p: μ = σ‖y(μ)‖ᵖ⁻² (3.5)."""

    method = "lsrt"

    def __init__(self, sigma: float, p: float) -> None:
        super().__init__(sigma, p)
        if self.p == 2:
            self.fixed, self.least = True, self.sigma

    def objective(self, x_norm: float, misfit: float) -> float:
        return misfit * misfit / 2 + self._penalty(x_norm)

    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        return self._weight(x_norm)

    def excess(self, multiplier: float, x_norm: float, misfit: float) -> float:
        return 0.0 if self.fixed else self._log_weight(x_norm) - _log(multiplier)

    def improve(self, point: Point, excess: float, cautious: bool) -> float:
        """Linearise the concave side of the equation and keep σ/μ as it is (Lemma 3.3)."""
        mu, q, decay = point.multiplier, self.p - 2, point.decay
        if q <= 1:  # the larger root of (1 + q·decay·Δ)(μ + Δ) = σ‖y‖^q, which is (3.10)
            weight, half = self._weight(point.x_norm), (1 - q * decay * mu) / 2
            return weight / (half + math.hypot(half, math.sqrt(q * decay) * math.sqrt(weight)))
        # ‖y‖^−q need not be concave now, but 1/‖y‖ is: solve (1 + decay·Δ)^q (μ + Δ) = σ‖y‖^q.
        # In t = log(1 + Δ/μ) this is convex, so Newton's method falls to its root.
        share, t = min(decay * mu, 1.0), 0.0
        for _ in range(_MAX_STEPS):
            rise = share * _exp(t)
            total = 1 - share + rise
            step = (q * _log(total) + t - excess) / (1 + q * rise / max(total, _TINY))
            t -= step
            if abs(step) < 1e-9:
                break
        return mu * _exp(t)


class PlainMisfit(_Penalised):
    """min ν + σ‖x‖ᵖ/p, with ν² = ‖Ax − b‖² + shift·‖x‖²: μ = shift + σν‖y(μ)‖ᵖ⁻² (4.5).

    Where the penalty is exact there is no positive root, and the iteration ends on the floor.
    """

    method = "l2rt"

    def __init__(self, sigma: float, p: float, shift: float) -> None:
        super().__init__(sigma, p)
        self.least = checks.number(shift, "shift", at_least=0)

    def objective(self, x_norm: float, misfit: float) -> float:
        return self._nu(x_norm, misfit) + self._penalty(x_norm)

    def multiplier(self, estimate: float, x_norm: float, misfit: float) -> float:
        return self.least + self._weight(x_norm) * self._nu(x_norm, misfit)

    def excess(self, multiplier: float, x_norm: float, misfit: float) -> float:
        log_tau = _log(self._nu(x_norm, misfit)) - _log(multiplier - self.least)
        return self._log_weight(x_norm) + log_tau

    def improve(self, point: Point, excess: float, cautious: bool) -> float:
        lam = point.multiplier - self.least
        of_tau, of_weight = self._tau_slope(point, lam), (self.p - 2) * point.decay * lam
        slope, q = of_tau + of_weight, max(self.p - 2, 1)
        ratio = _exp(-excess / q)
        safe = q * (1 - ratio) / (ratio * of_tau + of_weight)  # (4.7), β = max(−1, −1/(p − 2))
        bold = (self.p - 1) * (_exp(excess / (self.p - 1)) - 1) / slope  # (4.8), β = −1/(p − 1)
        growth = 1 + (safe if cautious else max(safe, bold))
        if growth < 0.5:  # from far to the right, Newton's step in log λ stays positive
            growth = _exp(excess / slope)
        return self.least + lam * growth

    def _excess_at(self, point: Point) -> float:
        return self.excess(point.multiplier, point.x_norm, point.misfit)

    def _nu(self, x_norm: float, misfit: float) -> float:
        return math.hypot(misfit, math.sqrt(self.least) * x_norm)

    def _tau_slope(self, point: Point, lam: float) -> float:
        """−d log τ/d log λ, for τ = ν/λ and λ = μ − shift.

        This is 1 − (λ‖h‖/ν)², which cancels when Ax = b is nearly consistent. With
        z = λ(BᵀB + μI)⁻¹y it is also (‖B(y + z) − β₁e₁‖² + shift·‖y + z‖² + λ‖z‖²)/ν².
        """
        B, y, z = point.B, point.y, point.solve(point.y, lam)
        r = B.preimage(-self.least * y - point.multiplier * z, B.betas[-1] * (y[-1] + z[-1]))
        length = math.hypot(self._nu(norm(y + z), norm(r)), math.sqrt(lam) * norm(z))
        return max(length / max(self._nu(point.x_norm, point.misfit), _TINY), EPS**2) ** 2


def _log(value: float) -> float:
    return math.log(max(value, _TINY))


def _exp(value: float) -> float:
    return math.exp(min(value, 700.0))
