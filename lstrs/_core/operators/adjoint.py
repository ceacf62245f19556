"""The test of a transpose: uᵀ(Az) = (Aᵀu)ᵀz.

With z random, one product Az tests every Aᵀu that a solver takes anyway. The solver's own vectors
would not do for z, since they lie in the range of the transpose and cannot show what it leaves out.
"""

import numpy as np

from ..blas import ROUNDING, Vector, dot, norm
from ..monitor import Monitor
from .operator import Operator


class AdjointTest:
    """Set `image` to A·z before the first comparison.

    `mismatch` estimates the relative error of the transpose, and `gain` is at most ‖A‖.
    """

    def __init__(self, columns: int, rng: np.random.Generator) -> None:
        self.z = rng.uniform(-1, 1, columns)
        self.image: Vector | None = None
        self.mismatch = self.gain = 0.0
        self._seen = 0

    def observe(self, u: Vector, product: Vector) -> None:
        """Compare the first, second, fourth, ... product, which costs next to nothing."""
        self._seen += 1
        if not self._seen & (self._seen - 1):
            self.compare(u, product)

    def compare(self, u: Vector, product: Vector) -> None:
        """Take in `product`, which should be Aᵀu."""
        assert self.image is not None
        if not (length := norm(u)):
            return
        self.gain = max(self.gain, norm(self.image) / norm(self.z), norm(product) / length)
        skew = abs(dot(u, self.image) - dot(product, self.z)) - ROUNDING * self.gain * length
        if skew > 1e-300:  # clear of underflow
            # Against the terms of the two sums, so that one huge row cannot hide the others.
            terms = max(norm(u * self.image), norm(product * self.z))
            self.mismatch = max(self.mismatch, skew / terms)


def watched(A: Operator, monitor: Monitor, rng: np.random.Generator) -> Operator:
    """A, with its transpose under test. The monitor is told the mismatch."""
    test = AdjointTest(A.shape[1], rng)

    def transposed(u: Vector) -> Vector:
        if test.image is None:
            test.image = A.apply(test.z)
        test.observe(u, product := A.apply_transpose(u))
        monitor.mismatch = max(monitor.mismatch, test.mismatch)
        return product

    return Operator(A.name, A.shape, A.apply, transposed)
