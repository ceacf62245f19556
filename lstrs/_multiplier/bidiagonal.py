"""The projected problem min ‖By − β₁e₁‖² + μ‖y‖², by plane rotations.

Equation numbers are those of Cartis, Gould and Toint (2009). Rotations reduce B stacked on √μ·I
to an upper bidiagonal R with diagonal ρ and superdiagonal θ (2.32). All α and β are positive, so
y and the residual alternate in sign, and no sum below cancels: they keep their relative accuracy
however ill-conditioned B is.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtbsv

from .._core.blas import Matrix, Vector, norm


class Bidiagonal:
    """Bₖ and β₁e₁, from the coefficients of at least k ≥ 1 Golub-Kahan steps."""

    def __init__(self, alphas: Sequence[float], betas: Sequence[float], k: int) -> None:
        self.size, self.b_norm = k, betas[0]
        self.pairs = list(zip(betas[1 : k + 1], alphas[1 : k + 1], strict=True))  # βⱼ₊₁, αⱼ₊₁
        self.alphas, self.betas = np.array(alphas[: k + 1]), np.array(betas[1 : k + 1])

    def residual(self, y: Vector) -> Vector:
        """By − β₁e₁ for any y."""
        r = np.concatenate([[-self.b_norm], self.betas * y])
        r[:-1] += self.alphas[:-1] * y
        return r

    def times(self, y: Vector) -> Vector:
        return np.append(self.alphas[:-1] * y, 0.0) + np.append(0.0, self.betas * y)

    def gradient(self, r: Vector) -> Vector:
        """AᵀUr in the coordinates of Vₖ₊₁ (2.7)."""
        g = self.alphas * r
        g[:-1] += self.betas * r[1:]
        return g

    def preimage(self, g: Vector, last: float) -> Vector:
        """The r with Bᵀr = g that ends in `last`."""
        return dtbsv(1, self._transposed, np.concatenate([g, [last]]))

    @cached_property
    def _transposed(self) -> Matrix:
        band = _band(self.alphas, self.betas)
        band[1, -1] = 1.0
        return band


class Damped:
    """The solution y of the projected problem at one multiplier, in O(k) work."""

    def __init__(self, B: Bidiagonal, multiplier: float) -> None:
        self.B, self.multiplier = B, multiplier
        hypot, damp, rho_bar = math.hypot, math.sqrt(multiplier), float(B.alphas[0])
        diagonal = []
        for beta, alpha in B.pairs:
            rho_hat = hypot(rho_bar, damp)  # one rotation takes out √μ, and the next β
            diagonal.append(rho := hypot(rho_hat, beta))
            rho_bar = alpha * (rho_hat / rho)
        rhos = np.array(diagonal)
        self._factor = _band(rhos, B.alphas[1:-1] * (B.betas / rhos)[:-1])
        f = -self._factor[0] / rhos  # the rotated right-hand side has φⱼ = −φⱼ₋₁θⱼ/ρⱼ
        f[0] = B.b_norm * (B.alphas[0] / rhos[0])
        self.y = self._back(f.cumprod())  # (2.33)
        self.x_norm = norm(self.y)

    @cached_property
    def decay(self) -> float:
        """−d log‖y‖/dμ = ‖h‖²/‖y‖², where Rᵀh = y (section 2.3.3)."""
        length = norm(self._forward(self.y / self.x_norm))
        return length * length

    @cached_property
    def misfit(self) -> float:
        """‖By − β₁e₁‖, from Bᵀr = −μy, since the difference itself would cancel."""
        y = self.y / (self.x_norm or 1.0)
        return self.x_norm * norm(self.B.preimage(-self.multiplier * y, self.B.betas[-1] * y[-1]))

    @property
    def kkt(self) -> float:
        """The gradient in the whole space, relative to that at zero (section 2.3.4)."""
        B = self.B
        return float(B.alphas[-1] / B.alphas[0] * B.betas[-1] * abs(self.y[-1] / B.b_norm))

    def solve(self, rhs: Vector, factor: float) -> Vector:
        """factor·(BᵀB + μI)⁻¹rhs for a positive factor, applied in halves to stay in range."""
        root = math.sqrt(factor)
        return self._back(root * self._forward(root * rhs))

    def direction(self) -> Vector:
        """LSQR's wₖ in the coordinates of V (2.15): the last step, scaled to end in 1."""
        rhs = np.zeros(self.B.size)
        rhs[-1] = self._factor[1, -1]
        return self._back(rhs)

    def _back(self, rhs: Vector) -> Vector:
        return dtbsv(1, self._factor, rhs)

    def _forward(self, rhs: Vector) -> Vector:
        return dtbsv(1, self._factor, rhs, trans=1)


class Recurrence:
    """LSQR's scalars (section 2.2): the norms of the iterate at a fixed μ, in O(1) per step.

    The iterates themselves are xₖ = xₖ₋₁ + step·wₖ, with wₖ = vₖ − turn·wₖ₋₁ (2.15).
    """

    def __init__(self, alpha: float, beta: float, multiplier: float) -> None:
        self.multiplier, self.kkt, self.step, self.turn = multiplier, 1.0, 0.0, 0.0
        self._alpha, self._beta = alpha, beta
        # All that follows is in units where α₁ = β₁ = 1, so that squares stay in range.
        self._damp = math.sqrt(multiplier) / alpha
        self._rho_bar = self._phi_bar = 1.0
        self._next_turn = self._psi2 = self._xx = self._xw = self._ww = 0.0

    def advance(self, beta: float, alpha: float) -> None:
        """Take in βₖ₊₁ and αₖ₊₁."""
        beta, alpha = beta / self._alpha, alpha / self._alpha
        rho_hat = math.hypot(self._rho_bar, self._damp)
        rho = math.hypot(rho_hat, beta)
        psi = self._phi_bar * (self._damp / rho_hat)
        phi_hat = self._phi_bar * (self._rho_bar / rho_hat)
        c, s = rho_hat / rho, beta / rho
        step, turn = c * phi_hat / rho, self._next_turn
        self._rho_bar, self._phi_bar, self._next_turn = c * alpha, -s * phi_hat, s * alpha / rho
        self._psi2 += psi * psi
        self._ww = 1 + turn * turn * self._ww  # (2.24)
        before = -turn * self._xw  # xₖ₋₁ᵀwₖ
        self._xw = before + step * self._ww
        self._xx += step * (before + self._xw)
        self.kkt = abs(alpha * beta * step)  # section 2.3.4
        self.step, self.turn = step * (self._beta / self._alpha), turn

    @property
    def x_norm(self) -> float:
        return math.sqrt(self._xx) * (self._beta / self._alpha)

    @property
    def misfit(self) -> float:
        damped = max(self._psi2 - self._damp * self._xx * self._damp, 0.0)
        return math.hypot(self._phi_bar, math.sqrt(damped)) * self._beta


def _band(diagonal: Vector, above: Vector) -> Matrix:
    """An upper bidiagonal matrix in the banded storage of BLAS."""
    band = np.zeros((2, len(diagonal)), order="F")
    band[0, 1:], band[1] = above, diagonal
    return band
