"""CLTR: CG whose first m steps may leave the region (Algorithm 3.2 of Lukšan).

Those steps are also the Lanczos process, at no further product. With step lengths γ and residuals
r, the vectors are qᵢ = ±rᵢ₋₁/‖rᵢ₋₁‖ in alternation, and for δᵢ = ‖rᵢ‖²/‖rᵢ₋₁‖² the tridiagonal
matrix has αᵢ = 1/γᵢ + δᵢ₋₁/γᵢ₋₁ and βᵢ = √δᵢ/γᵢ: (3.7) and (3.8). If they end outside the region,
the step is the solution in their span; otherwise CG goes on.
"""

import math

import numpy as np

from ..._core.blas import Vector, dot, norm
from ..._krylov.cg import TruncatedCG
from ..._multiplier.pencils import Tridiagonal
from .lctr import projected_shift
from .model import Model, Stepper, run_cg


def cltr(model: Model, steps: int) -> Stepper:
    unused = [head := _Opening(model, steps)]

    def step(radius: float) -> tuple[Vector, bool]:
        if head.distance > radius:
            y = projected_shift(head.T, norm(model.g), radius).y
            d = y @ head.basis
            return d * min(radius / norm(d), 1.0), False  # five solves may not have been enough
        cg = unused.pop().confined(radius) if unused else _Opening(model, steps).confined(radius)
        return run_cg(cg, model)

    return step


class _Opening(TruncatedCG):
    """CG after its first steps, taken with no radius; `distance` is how far they went."""

    def __init__(self, model: Model, steps: int) -> None:
        curvatures: list[float] = []
        vectors: list[Vector] = []
        residuals = [norm(model.g)]

        def product(p: Vector) -> Vector:
            image = model.A.normal(p)
            if len(curvatures) < len(vectors):
                curvatures.append(dot(p, image))
            return image

        super().__init__(product, model.g, math.inf)
        while len(vectors) < steps and not self.blocked:
            vectors.append(self.gradient * ((-1) ** len(vectors) / self.residual))
            self.step()
            residuals.append(self.residual)
            if self.residual <= model.forcing * residuals[0]:
                break
        r = np.array(residuals)
        pivots, ratios = np.array(curvatures) / r[:-1] ** 2, r[1:-1] / r[:-2]  # 1/γ and √δ
        betas, alphas = ratios * pivots[:-1], pivots.copy()
        alphas[1:] += ratios * betas
        self.T, self.basis = Tridiagonal(alphas, betas, 2 * alphas.max()), np.array(vectors)
        self.distance = math.inf if self.blocked else self.length

    def confined(self, radius: float) -> "_Opening":
        self.radius = radius
        return self
