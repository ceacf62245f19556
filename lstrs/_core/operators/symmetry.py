"""The test of symmetry: in full for a matrix, and on the first few products for a function.

Asymmetry is measured against the rows in which it occurs. Against the norm, one huge entry, such
as a boundary condition imposed by a penalty, would hide it everywhere else.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.blas import dasum

from .. import checks
from ..blas import EPS, ROUNDING, Vector, dot, norm
from .kernels import equals_transpose

_ROUNDINGS = 16  # units in the last place that a few matrix products may leave behind
_ASYMMETRY = 1e-4  # passes products in single precision and from finite differences
_FEW_ENTRIES = 4096  # two copies of so many cost less than the wrapper of SciPy's test
_PRODUCTS_WATCHED = 8  # the first few Krylov vectors go to the huge entries, if there are any


def symmetrised(matrix: Any, name: str, source: Any) -> Any:
    """`matrix` itself, or without the asymmetry that the precision of `source` explains."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square and symmetric, got shape {matrix.shape}")
    if _is_symmetric(matrix):
        return matrix
    return symmetric_part(matrix, name, checks.precision(source))


def _is_symmetric(matrix: Any) -> bool:
    if not isinstance(matrix, np.ndarray):
        return equals_transpose(matrix)
    if matrix.size <= _FEW_ENTRIES and matrix.tobytes() == matrix.tobytes("F"):
        return True
    return scipy.linalg.issymmetric(matrix)


def symmetric_part(matrix: Any, name: str, eps: float) -> Any:
    """Of a square matrix whose asymmetry is no more than rounding to `eps`."""
    half = matrix / 2  # sums cannot overflow, and sparse arithmetic may sort this copy in place
    if place := _unexplained(half, eps):
        i, j = place
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {2 * half[i, j]:.12g} and "
            f"{name}[{j}, {i}] = {2 * half[j, i]:.12g}; pass ({name} + {name}.T)/2 if that is meant"
        )
    return half + half.T if sp.issparse(half) else np.ascontiguousarray(half + half.T)


def _unexplained(H: Any, eps: float) -> tuple[int, int] | None:
    """The place of the largest asymmetry that is not rounding.

    With rᵢ the largest entry of row i, the terms summed for entry (i, j) of a product like AᵀDA
    are of size √(rᵢrⱼ), and a third of the digits may cancel. But a row that cancels altogether
    holds only the rounding of other rows: of a typical one, or of the largest if that is seen
    all over the matrix, as after a change to the basis of eigenvectors.
    """
    n, skew, sizes = H.shape[0], abs(H - H.T), abs(H)
    rows = (sizes + sizes.T).max(axis=1) / 2
    if sp.issparse(H):
        skew, rows = skew.tocoo(), rows.toarray().ravel()
        i, j, gaps = skew.row, skew.col, skew.data
    else:
        (i, j), gaps = np.ogrid[:n, :n], skew
    if not gaps.any():
        return None
    # Spread over n rows by a rotation, the rounding of one entry is still about 1/n of itself.
    all_over = np.count_nonzero(gaps > eps * rows.max() / (_ROUNDINGS * n)) > n * n / 2
    others = rows.max() if all_over else np.quantile(rows[rows > 0], 0.5, method="lower")
    tolerance, roots = eps ** (2 / 3), np.sqrt(rows)
    floor = min(_ROUNDINGS * eps, tolerance) * others
    gaps[gaps <= np.maximum(tolerance * roots[i] * roots[j], floor)] = 0.0
    if not gaps.any():
        return None
    i, j = (np.broadcast_to(index, gaps.shape).flat[gaps.argmax()] for index in (i, j))
    return int(i), int(j)


class SymmetryWatch:
    """Compares uᵀHv with vᵀHu over the first products that a solver takes anyway.

    A difference that is large beside ‖H‖ is refused at once. One that is large only beside the
    rows that u and v touch may be the noise of the function. Noise is not linear, so one more
    product, charged by `spend`, tells the two apart. `product` returns Hv and the
    precision in which that came.

    It misses asymmetry that those few vectors do not reach, or that is below the rounding of ‖H‖.

    `noise` estimates the error of a product, as a share of ‖H‖, where that is above rounding.
    """

    spend: Callable[[], None]

    def __init__(self, product: Callable[[Vector], tuple[Vector, float]], name: str) -> None:
        self._product, self._name = product, name
        self._left, self._gain = _PRODUCTS_WATCHED, 0.0
        self.noise = self._skew_noise = 0.0
        self._rows: Any = 0.0  # the largest size of each entry of the products seen
        self._last: tuple[Vector, Vector] | None = None

    def __call__(self, v: Vector) -> Vector:
        out, eps = self._product(v)
        if self._left and (length := norm(v)):
            self._left -= 1
            if eps > EPS:
                self.noise = max(self.noise, eps)
            self._gain = max(self._gain, norm(out) / length)
            image = out * (1 / length)
            self._rows = np.maximum(self._rows, sizes := abs(image), out=sizes)
            if self._last is not None:
                self._compare(*self._last, v, out, length, eps)
                self._last = None
            if self._left:
                self._last = v * (1 / length), image
            else:  # only now is the skew known not to be asymmetry
                self._rows, self.noise = None, max(self.noise, self._skew_noise)
        return out

    def _compare(
        self, u: Vector, Hu: Vector, v: Vector, Hv: Vector, length: float, eps: float
    ) -> None:
        """For a unit vector u, and a v of the given length."""
        # One direction twice shows nothing, and if it is a null vector the gain is mere rounding.
        if abs(dot(u, v)) > (1 - _ASYMMETRY) * length:
            return
        skew = abs(dot(u, Hv) - dot(v, Hu)) / length
        tolerance = max(_ASYMMETRY, _ROUNDINGS * eps)
        if skew > tolerance * self._gain:
            self._refuse(f"{skew / self._gain:.1e} of its norm")
        if skew <= _ROUNDINGS * EPS * self._gain:
            return
        if skew > ROUNDING * self._gain:  # uᵀe holds about 1/√n of an error e
            self._skew_noise = max(self._skew_noise, len(u) ** 0.5 * skew / self._gain)
        # The terms of the two sums, and lest these have cancelled, a typical row that they touch.
        size = (dasum(u * Hv) + dasum(v * Hu)) / length
        if skew <= tolerance * size:
            return
        v, Hv = v / length, Hv / length
        reach = abs(u) + abs(v)
        size += reach.sum() * np.quantile(self._rows, 0.5, weights=reach, method="inverted_cdf")
        if skew > tolerance * size:
            self.spend()
            self._left = 0
            noise = self._product(0.6 * u + 0.8 * v)[0] - 0.6 * Hu - 0.8 * Hv
            if skew > _ROUNDINGS * dot(reach, abs(noise)):
                self._refuse(f"{skew / size:.1e} of the size of their terms")

    def _refuse(self, amount: str) -> None:
        H = self._name
        raise ValueError(f"{H} must be symmetric, but uᵀ{H}v and vᵀ{H}u differ by {amount}")
