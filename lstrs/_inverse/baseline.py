"""Columns B that are fitted beside A, with no penalty and no bounds.

For any x the best coefficients are c = (WB)⁺W(b − Ax), and the residual is then orthogonal to WB.
So the systems solve for x alone, with that range projected out of A and of b.
"""

import numpy as np

from .._core.blas import EPS, Mask, Matrix, Vector
from .._core.decomposition import significant, svd
from .._core.norms import column_norms

_IMITATED = 1e-10  # the sine of an angle to the baseline's range that may be rounding


class Baseline:
    """Of the weighted columns, which times `root` give the orthonormal Q. Their units are free.

    `free` are fits that x gives at no penalty. What they imitate of the baseline is left to x,
    or K would be singular; but not if x is `bounded`, and so may be unable to take it.
    `loose` marks the coefficients that the data do not fix.
    """

    def __init__(self, columns: Matrix, free: Matrix | None = None, bounded: bool = False) -> None:
        Q, root, whole = _orthonormal(columns)
        kept, self.imitated = np.eye(Q.shape[1]), False
        if free is not None and free.size and Q.size:
            others = _orthonormal(free)[0]
            _, sines, Vt = svd(Q - others @ (others.T @ Q))
            self.imitated = bool(sines.min() <= _IMITATED)
            kept = Vt[sines > _IMITATED].T if self.imitated and not bounded else kept
        self.Q, self.root, self.rank = Q @ kept, root @ kept, kept.shape[1]
        lost = column_norms(root.T - kept @ self.root.T)
        self.loose = ~whole | (lost > EPS**0.5 * column_norms(root.T))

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


def _orthonormal(columns: Matrix) -> tuple[Matrix, Matrix, Mask]:
    """A basis Q = columns·root, and which columns the others do not span."""
    sizes = column_norms(columns)[:, None]
    sizes[sizes == 0] = 1.0
    U, s, Vt = svd(columns / sizes.T)
    rank = int(significant(s, max(columns.shape)).sum())
    return (
        U[:, :rank],
        Vt[:rank].T / s[:rank] / sizes,
        np.sum(Vt[:rank] ** 2, axis=0) > 1 - EPS**0.5,
    )
