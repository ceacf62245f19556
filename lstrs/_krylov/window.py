"""The lowest Ritz vector of a long Lanczos run, in a few vectors and at no further product.

This is the window of eigCG (Stathopoulos and Orginos). When it is full, it shrinks to the lowest
Ritz vectors of the last two steps, which between them keep the momentum of the recurrence.
With so few it levels off at about four digits, and the search space supplies the rest.
"""

import numpy as np
from scipy.linalg.lapack import dsyev

from .._core.blas import Matrix, Vector, norm, orthonormal, recombine

SMALLEST_WINDOW = 6


class Window:
    """Works in the rows that it is lent."""

    def __init__(self, rows: Matrix) -> None:
        self._rows, self._size = rows, 0
        self._projected = np.zeros((len(rows), len(rows)))

    def append(self, v: Vector, alpha: float, beta: float) -> None:
        """Add a Lanczos vector, with its diagonal entry and its coupling to the one before."""
        G, k = self._projected, self._size
        if k == len(self._rows):
            newest = self._shrink()
            k = len(newest)
            G[:k, k] = G[k, :k] = beta * newest
        elif k:
            G[k - 1, k] = G[k, k - 1] = beta
        self._rows[k], G[k, k], self._size = v, alpha, k + 1

    def _shrink(self) -> Vector:
        """Returns the weight of the last Lanczos vector in each row that is left."""
        G, keep = self._projected, min(max(len(self._rows) // 4, 2), 3)
        weights = np.zeros((len(G), 2 * keep))
        weights[:, :keep] = dsyev(G)[1][:, :keep]
        weights[:-1, keep:] = dsyev(G[:-1, :-1])[1][:, :keep]
        Q = orthonormal(weights)
        recombine(self._rows, Q)
        G[:], G[: 2 * keep, : 2 * keep] = 0.0, Q.T @ G @ Q
        return Q[-1]

    def lowest(self) -> Vector:
        k = self._size
        z = dsyev(self._projected[:k, :k])[1][:, 0] @ self._rows[:k]
        return z / (norm(z) or 1.0)
