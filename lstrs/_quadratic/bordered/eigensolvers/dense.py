"""The two lowest eigenpairs of an explicit B(α), by LAPACK."""

import numpy as np
from scipy.linalg.lapack import dsyev, dsyevr

from ...._core.blas import Matrix, Vector
from ..pairs import Pair


def _lowest_pairs(B: Matrix) -> tuple[Vector, Matrix]:
    values, vectors, found, _, info = dsyevr(B, range="I", il=1, iu=2)
    if info or found < 2:  # bisection can fail on a tight cluster, where the QR method does not
        values, vectors, _ = dsyev(B)
    return values[:2], vectors[:, :2]


class Dense:
    """A `Spectrum` whose pairs are exact, and certainly the lowest."""

    def __init__(self, H: Matrix, g: Vector) -> None:
        self._B, self._g = np.empty((len(g) + 1, len(g) + 1), order="F"), g
        self._B[0, 1:] = self._B[1:, 0] = g
        self._B[1:, 1:] = H

    def __call__(self, alpha: float) -> list[Pair]:
        self._B[0, 0] = alpha
        values, vectors = _lowest_pairs(self._B)
        return [Pair.of(alpha, values[j], vectors[:, j], self._g) for j in range(2)]
