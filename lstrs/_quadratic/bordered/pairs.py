"""Eigenpairs of B(α) = [[α, gᵀ], [g, H]], and the units in which the iteration sees them.

An eigenvector (ν, u) for λ gives x = u/ν with (H − λI)x = −g and α = λ + φ, where φ = −gᵀx.
Within this package λ is the paper's multiplier, the negative of ours.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..._core.blas import EPS, Vector, dot, norm


class Units(NamedTuple):
    """The iteration works with H/curvature, x/length and g/(curvature·length)."""

    curvature: float = 1.0
    length: float = 1.0

    @property
    def gradient(self) -> float:
        return self.curvature * self.length

    def alpha(self, pair: "Pair") -> float:
        """The α that has the same iterate in the user's units: λ and φ scale differently."""
        if self.length == 1:
            return self.curvature * pair.alpha
        return self.curvature * (pair.value + self.length**2 * pair.phi)


@dataclass(frozen=True, slots=True)
class Pair:
    """A unit eigenvector (ν, u) of B(alpha), with ν ≥ 0 and residual `error`."""

    alpha: float
    value: float
    nu: float
    u: Vector
    u_norm: float
    slope: float  # gᵀu
    error: float

    @classmethod
    def of(cls, alpha: float, value: float, y: Vector, g: Vector, error: float = 0.0) -> "Pair":
        u = -y[1:] if y[0] < 0 else y[1:]
        # ‖u‖ is measured, as √(1 − ν²) would cancel for a small radius.
        return cls(alpha, float(value), abs(float(y[0])), u, norm(u), dot(g, u), error)

    @property
    def norm(self) -> float:
        """‖x‖, which is √φ′(λ)."""
        return self.u_norm / self.nu if self.nu else math.inf

    @property
    def phi(self) -> float:
        return -self.slope / self.nu if self.nu else self.alpha - self.value

    @property
    def rayleigh(self) -> float:
        """uᵀHu/uᵀu, an upper bound on the lowest eigenvalue of H, at no product."""
        square = self.u_norm**2
        if not square:
            return math.inf
        doubt = self.nu * (self.error + EPS * self.nu * abs(self.alpha))
        return self.value + (doubt - self.nu * self.slope) / square


class Spectrum(Protocol):
    """The source of eigenpairs for an iteration on α."""

    def __call__(self, alpha: float) -> list[Pair]:
        """The lowest eigenpair of B(α), and the next if it was computed."""
