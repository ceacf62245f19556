"""The problem projected on a Golub-Kahan space, with a bound on its error at any multiplier.

The iterate at μ is that of conjugate gradients on (AᵀA + μI)x = Aᵀb, whose eigenvalues are at
least μ. With gⱼ the gradient after j steps, Gauss-Radau quadrature bounds its error e by

    μ‖e‖² ≤ eᵀ(AᵀA + μI)e ≤ 1/(μ·Σⱼ‖gⱼ‖⁻²)        (Meurant and Tichý, 2019).
"""

import math

import numpy as np
import scipy.linalg

from ..._core.blas import EPS, Vector
from ..._core.operators import Operator
from ..._krylov.golub_kahan import GolubKahan, drive
from ..._multiplier.bidiagonal import Bidiagonal, Damped, Recurrence

_NOISE = 16 * EPS
_SOUND = 1e-8


class ErrorBound(Recurrence):
    """LSQR's norms at one multiplier, and how far its iterate can be from the solution."""

    def __init__(self, process: GolubKahan, mu: float) -> None:
        super().__init__(process.alphas[0], process.betas[0], mu)
        self._process, self._taken, self._smoothed = process, 0, 1.0
        self.catch_up()

    def catch_up(self) -> None:
        """Take in the steps that the process has made since."""
        process, first = self._process, self._taken + 1
        for beta, alpha in zip(process.betas[first:], process.alphas[first:], strict=True):
            self.advance(beta, alpha)
            if self._smoothed:
                self._smoothed *= self.kkt / math.hypot(self.kkt, self._smoothed)
        self._taken = process.steps

    @property
    def gradient(self) -> float:
        return self.kkt * self._process.alphas[0] * self._process.betas[0]

    @property
    def error(self) -> float:
        """A bound on ‖e‖; 0 once the iterate solves a problem within rounding of the true one."""
        process, misfit = self._process, self.misfit
        noise = _NOISE * process.gain
        residual = math.hypot(misfit, math.sqrt(self.multiplier) * self.x_norm)
        if self.gradient <= noise * residual or residual <= noise * self.x_norm:
            return 0.0
        if not self.multiplier:
            return math.inf
        return self._smoothed * process.betas[0] * (process.alphas[0] / self.multiplier)

    def within(self, rtol: float) -> bool:
        return self.error <= rtol * self.x_norm


class Projection:
    """The process of A from b, begun."""

    def __init__(self, A: Operator, b: Vector, max_vectors: int | None, rtol: float) -> None:
        self.A = A
        self.process = GolubKahan(
            b, A.shape[1], max_vectors=max_vectors, rtol=rtol, sweep=A.sweep()
        )
        drive(A, self.process.start())
        self._last: Damped | None = None

    def extend(self) -> None:
        drive(self.A, self.process.extend())

    def at(self, mu: float) -> Damped:
        """The projected solution, after at least one step."""
        process, last = self.process, self._last
        if last is None or last.B.size != process.steps:
            last = Damped(Bidiagonal(process.alphas, process.betas, process.steps), mu)
        elif last.multiplier != mu:
            last = Damped(last.B, mu)
        self._last = last
        return last

    @property
    def sound_steps(self) -> int:
        """The steps before α or β first falls so low that U may cease to be orthogonal.

        Later ones still refine x, but can add spurious singular values to B.
        """
        process = self.process
        small = np.minimum(process.alphas[1:], process.betas[1:]) < _SOUND * process.alphas[0]
        return int(small.argmax()) + 1 if small.any() else process.steps

    def singular_values(self, k: int) -> Vector:
        """Those of Bₖ, increasing: the positive eigenvalues of a permuted [0 B; Bᵀ 0]."""
        if not k:
            return np.zeros(0)
        chain = np.column_stack([self.process.alphas[:k], self.process.betas[1 : k + 1]]).ravel()
        values = scipy.linalg.eigvalsh_tridiagonal(
            np.zeros(2 * k + 1), chain, lapack_driver="sterf"
        )
        return np.abs(values[k + 1 :])
