"""MDTR: a dog-leg whose first legs are m steps of CG (Algorithm 2.1 of Lukšan)."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._core.blas import EPS, Matrix, Vector, dot, norm
from ..._core.memory import require_memory
from ..._core.operators import Product
from ..._krylov.basis import Basis
from ..._krylov.cg import TruncatedCG
from ..._multiplier.sphere import step_to_sphere
from .model import Model, Stepper, run_cg


def mdtr(model: Model, steps: int, modified: bool, min_pivot: float) -> Stepper:
    """`min_pivot` is the paper's ω₁, or 0."""
    g = model.g

    @cache
    def newton() -> Vector:
        n = len(g)
        require_memory(24.0 * n * n, f'method="mdtr" on {n} unknowns', 'use method="lctr"')
        A = model.A.array("mdtr")
        B = A.T @ A
        diagonal = B.diagonal()
        floors = 100 * EPS * np.where(diagonal > 0, diagonal, 1.0)  # any less is rounding error
        floors = np.maximum(floors, min_pivot * max(diagonal.max(), 1.0))
        return dpotrs(gill_murray(B, floors), -g, lower=True)[0]

    def step(radius: float) -> tuple[Vector, bool]:
        cg = _OrthogonalCG(model.A.normal, g, radius)
        d, solved = run_cg(cg, model._replace(forcing=EPS, max_steps=steps))
        if cg.blocked or (solved and len(cg.earlier) < len(g)):  # n steps always leave no residual
            return d, solved
        s = newton()
        length = norm(s)
        if length <= radius:
            return s, True
        share = min(max(dot(d, g) / dot(s, g), radius / length), 1.0) if modified else 1.0
        leg = share * s - d
        leg /= norm(leg) or 1.0
        return d + step_to_sphere(dot(d, leg), norm(d), radius, ahead=True) * leg, False

    return step


class _OrthogonalCG(TruncatedCG):
    """CG with its residuals kept orthogonal.

    On ill-conditioned normal equations even the second leg would otherwise be set by rounding.
    """

    def __init__(self, product: Product, g: Vector, radius: float) -> None:
        super().__init__(product, g, radius)
        self.earlier = np.empty((0, len(g)))

    def step(self) -> None:
        Q = self.earlier = np.vstack([self.earlier, self.gradient / self.residual])
        p, before = self._p.copy(), self.residual
        super().step()
        self.residual = Basis.over(Q).orthogonalise(self.gradient).length
        self._p[:] = (self.residual / before) ** 2 * p - self.gradient


def gill_murray(B: Matrix, floors: Vector) -> Matrix:
    """The lower Cholesky factor of B + E, where E is diagonal and 0 if B is safely definite."""
    lower, info = dpotrf(B, lower=True)
    if not info and (lower.diagonal() ** 2 >= floors).all():
        return lower
    n = len(B)
    bound = max(np.abs(B.diagonal()).max(), np.abs(B).max() / n, floors.min())
    lower = np.zeros((n, n), order="F")
    for j in range(n):
        column = B[j:, j] - lower[j:, :j] @ lower[j, :j]
        pivot = max(abs(column[0]), np.abs(column[1:]).max(initial=0) ** 2 / bound, floors[j])
        column[0] = pivot
        lower[j:, j] = column / np.sqrt(pivot)
    return lower
