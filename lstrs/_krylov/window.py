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
        self._newest = np.zeros(0)  # the last Lanczos vector's weight in each row

    def append(self, v: Vector, alpha: float, beta: float) -> None:
        """Add a Lanczos vector, with its diagonal entry and its coupling to the one before."""
        if self._size == len(self._rows):
            self._shrink()
        k = self._size
        self._rows[k] = v
        self._projected[:k, k] = self._projected[k, :k] = beta * self._newest
        self._projected[k, k] = alpha
        self._size, self._newest = k + 1, np.zeros(k + 1)
        self._newest[k] = 1.0

    def _shrink(self) -> None:
        G, keep = self._projected, min(max(len(self._rows) // 4, 2), 3)
        weights = np.zeros((len(G), 2 * keep))
        weights[:, :keep] = dsyev(G)[1][:, :keep]
        weights[:-1, keep:] = dsyev(G[:-1, :-1])[1][:, :keep]
        Q = orthonormal(weights)
        recombine(self._rows, Q)
        G[: 2 * keep, : 2 * keep] = Q.T @ G @ Q
        self._size, self._newest = 2 * keep, Q[-1]

    def lowest(self) -> Vector:
        k = self._size
        z = dsyev(self._projected[:k, :k])[1][:, 0] @ self._rows[:k]
        return z / (norm(z) or 1.0)
