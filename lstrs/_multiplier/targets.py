"""Targets: the conditions that tie the multiplier μ to the norms of the solution x(μ).

Equation numbers are those of Cartis, Gould and Toint (2009), whose λ is our μ. Powers are taken
in logarithms and every test is a ratio, so that no step depends on the units.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._core import checks


class Norms(Protocol):
    """What a target reads of x(μ). Only a target on the misfit reads that too."""

    @property
    def x_norm(self) -> float: ...

    @property
    def decay(self) -> float:
        """−d ln‖x‖/dμ, or NaN if it is not to be had."""


class Target(ABC):
    @property
    def floor(self) -> float:
        """The least multiplier allowed."""
        return 0.0

    @property
    def fixed(self) -> bool:
        """Whether μ is the floor whatever x is, so that nothing holds x in."""
        return False

    @abstractmethod
    def excess(self, mu: float, point: Any) -> float:
        """The logarithm of the ratio of the condition's two sides; positive left of the root."""

    def improve(self, mu: float, point: Any) -> float:
        """The next multiplier by a model of x(μ), or NaN to leave that to the search."""
        return math.nan


@dataclass(frozen=True)
class Ball(Target):
    """‖x‖ ≤ size, or ‖x‖ = size with a multiplier of either sign."""

    size: float
    equality: bool = False

    @property
    def floor(self) -> float:
        return -math.inf if self.equality else 0.0

    @property
    def fixed(self) -> bool:
        return self.size == math.inf

    def radius(self, mu: float) -> float:
        """The norm that a solution with this multiplier, above the floor, must have."""
        return self.size

    def ceiling(self, g_norm: float, scale: float) -> float:
        """A bound on the multiplier when ‖H‖ ≤ scale."""
        return scale + g_norm / self.size

    def penalty(self, length: float) -> float:
        return 0.0

    def to_feasible(self, length: float) -> float:
        """The factor that makes a vector of this length feasible; 0 for the zero vector."""
        if not length:
            return 0.0
        return self.size / length if self.equality or length > self.size else 1.0

    def excess(self, mu: float, point: Norms) -> float:
        return log(point.x_norm / self.size)

    def improve(self, mu: float, point: Norms) -> float:
        """Newton's step on 1/‖x‖, which is concave (2.43)."""
        return mu + 1 / point.decay * (point.x_norm / self.size - 1) if point.decay else math.nan


@dataclass(frozen=True)
class Penalty(Target):
    """σ‖x‖ᵖ/p, whose multiplier is σ‖x‖ᵖ⁻². The methods mean what those of `Ball` do."""

    sigma: float
    p: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", checks.number(self.sigma, "sigma", at_least=0))
        object.__setattr__(self, "p", checks.number(self.p, "p", at_least=2))

    @property
    def floor(self) -> float:
        return self.sigma if self.p == 2 else 0.0

    @property
    def fixed(self) -> bool:
        return self.p == 2 or not self.sigma

    def radius(self, mu: float) -> float:
        if self.fixed:
            return math.inf
        return exp((log(mu) - log(self.sigma)) / (self.p - 2), ceiling=325.0)

    def ceiling(self, g_norm: float, scale: float) -> float:
        # If μ ≥ 2‖H‖ then ‖x‖ ≤ 2‖g‖/μ.
        share = 1 / (self.p - 1)
        return max(2 * scale, self.sigma**share * (2 * g_norm) ** (1 - share))

    def weight(self, length: float) -> float:
        """σ‖x‖ᵖ⁻²."""
        if self.p == 2 or not self.sigma:
            return self.sigma
        power = (self.p - 2) * log(length)
        return self.sigma * length ** (self.p - 2) if abs(power) < 700 else exp(self._log(length))

    def penalty(self, length: float) -> float:
        return self.weight(length) * length * length / self.p

    def to_feasible(self, length: float) -> float:
        return 1.0

    def excess(self, mu: float, point: Norms) -> float:
        return self._log(point.x_norm) - log(mu)

    def improve(self, mu: float, point: Norms) -> float:
        """Linearise 1/‖x‖ alone (Lemma 3.3), since the tangent of σ/μ would creep from a small μ.

        That model has a pole, and in units of 1/decay its root solves ν·(ν − pole)ᵖ⁻² = weight.
        In t = ln(ν − max(pole, 0)) this is convex, so Newton's method falls to the root.
        """
        if not 0 < point.decay < math.inf:
            return math.nan
        pole, q = mu * point.decay - 1, self.p - 2
        weight, gap = self._log(point.x_norm) + log(point.decay), log(abs(pole))
        plain, shifted = (q, 1.0) if pole > 0 else (1.0, q)
        t = weight / (q + 1)
        for _ in range(100):
            total = float(np.logaddexp(t, gap))
            step = (plain * t + shifted * total - weight) / (plain + shifted * exp(t - total))
            t -= step
            if abs(step) < 1e-9:
                break
        return max(pole, 0.0) / point.decay + exp(t - log(point.decay))

    def _log(self, length: float) -> float:
        """The logarithm of `weight`."""
        return log(self.sigma) + ((self.p - 2) * log(length) if self.p > 2 else 0.0)


@dataclass(frozen=True)
class Misfit(Target):
    """‖Ax − b‖ = size: the discrepancy principle."""

    size: float

    def excess(self, mu: float, point: Any) -> float:
        return log(self.size / point.misfit) if point.misfit else math.inf


Region = Ball | Penalty
"""The targets of a quadratic problem."""


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def exp(value: float, ceiling: float = 709.0) -> float:
    return math.exp(min(value, ceiling))
