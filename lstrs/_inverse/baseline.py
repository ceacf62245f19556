"""Columns B that are fitted beside A, with no penalty and no bounds.

For any x the best coefficients are c = (WB)⁺W(b − Ax), and the residual is then orthogonal to WB.
So the systems solve for x alone, with that range projected out of A and of b.
"""

import numpy as np

from .._core.blas import EPS, Matrix, Vector
from .._core.decomposition import significant, svd
from .._core.norms import column_norms


class Baseline:
    """Of the weighted columns, which times `root` give the orthonormal Q. Their units are free."""

    def __init__(self, columns: Matrix) -> None:
        sizes = column_norms(columns)[:, None]
        sizes[sizes == 0] = 1.0
        U, s, Vt = svd(columns / sizes.T)
        self.rank = rank = int(significant(s, max(columns.shape)).sum())
        self.Q, self.root = U[:, :rank], Vt[:rank].T / s[:rank] / sizes
        self.loose = np.sum(Vt[:rank] ** 2, axis=0) < 1 - EPS**0.5  # the data do not fix these

    def remove(self, R: Matrix) -> Matrix:
        """Twice, since the baseline may be nearly all of R."""
        for _ in range(2):
            R = R - self.Q @ (self.Q.T @ R)
        return R

    def coefficients(self, R: Matrix) -> Matrix:
        return self.root @ (self.Q.T @ R)

    def variances(self) -> Vector:
        """Those of the coefficients for a known x, and data of unit variance."""
        return np.where(self.loose, np.inf, np.sum(self.root**2, axis=1))
