"""The inner product aᵀM⁻¹b, for Krylov methods that know only the action of M⁻¹.

Such a method keeps its vectors in the space of the gradient: it holds Mx in place of x.
"""

import math

from .._core.blas import Vector, dot, norm
from .._core.operators import Product


class Metric:
    """Euclidean unless `inverse`, the product with M⁻¹, is given."""

    def __init__(self, inverse: Product | None = None) -> None:
        self.inverse = inverse

    def primal(self, v: Vector) -> Vector:
        """M⁻¹v; in the Euclidean case v itself, not a copy."""
        return v if self.inverse is None else self.inverse(v)

    def measure(self, v: Vector) -> tuple[float, Vector]:
        """The norm of v, and M⁻¹v."""
        if self.inverse is None:
            return norm(v), v
        image = self.inverse(v)
        square = dot(v, image)
        if square <= 0 and v.any():
            raise ValueError(f"M_inverse must be positive definite, but vᵀM⁻¹v = {square:.3g}")
        return math.sqrt(square), image

    def norm(self, v: Vector) -> float:
        return self.measure(v)[0]


EUCLIDEAN = Metric()
