"""Factors of a banded K(μ): Cholesky's where they are accurate, or those of an augmented matrix.

In units where A and L are of one size, and with α = 1/√μ, that is

    [ α·AᵀA   Lᵀ ] [ x ]   [ α·Aᵀb ]
    [   L    −αI ] [ z ] = [   0   ],     Lx = αz.

Unlike AᵀA + μLᵀL, it keeps its accuracy at the vast μ that a smooth trend needs (Björck).
"""

import math
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dgbtrf, dgbtrs, dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.blas import Matrix, Vector, norm, scatter
from ..._core.memory import total_memory
from ..model import squared, typical
from .bordered import Factorisation
from .system import Unsuitable

WIDEST = 40  # half-width of the augmented matrix, beyond which iterating is quicker
LOWEST, HIGHEST = 1e-10, 1e30  # over the scale: the μ that AᵀA can resolve, and one for infinity
_CONDITION = 1e8  # up to which Cholesky's factors serve
_ACCURATE = 1e-11  # their error on a rough vector, which shows that where no bound does


class Augmented(NamedTuple):
    """The places of the unknowns in a band of this half-width.

    Each entry of AᵀA, of L and of Lᵀ has an index in LAPACK's band storage.
    """

    places: Any
    width: int
    normal: Any
    below: Any
    above: Any


class Band:
    """AᵀA and L. `least_gain` bounds the first from below. `logarithms` holds ln det K by μ."""

    def __init__(self, normal: Any, L: Any) -> None:
        self.normal, self.L, self.columns = normal, L, L.shape[1]
        self._stiffness = _upper_band_of_gram(L)
        rows = np.repeat(np.arange(self.columns), np.diff(normal.indptr))
        sums = np.bincount(rows, abs(normal.data), self.columns)
        self._offsets, self._rows = normal.indices - rows, rows
        self.least_gain = max(float((2 * normal.diagonal() - sums).min()), 0.0)  # by Gershgorin
        # A few huge rows, as two close points give, must not set the range of multipliers.
        sizes = np.add.reduceat(abs(L.data), L.indptr[:-1])
        self.of_A, self.of_L = float(sums.max()), typical(sizes)
        self._stiffest = float(sizes.max() * np.bincount(L.indices, abs(L.data)).max())
        self.scale = squared(math.sqrt(self.of_A) / self.of_L)
        self.logarithms: dict[float, float] = {}
        self._latest: tuple[float, Factorisation | None] = math.nan, None

    @property
    def fits(self) -> bool:
        """Whether it is narrow, in its own order or another, and its factors fit in memory."""
        if self._stiffness is not None and self._offsets.max() <= WIDEST // 2:
            width = 2 * max(len(self._stiffness), self._offsets.max())
        elif (width := self.augmented.width) > WIDEST:
            return False
        return bool(80 * (3 * width + 1) * sum(self.L.shape) <= total_memory())

    def factor(self, mu: float) -> Factorisation:
        """The latest is kept."""
        latest, factor = self._latest
        if factor is None or latest != mu:
            self._latest = math.nan, None  # frees its memory
            factor = self._cholesky(mu) or AugmentedFactor(self, mu)
            self._latest, self.logarithms[mu] = (mu, factor), factor.logarithm
        return factor

    def _cholesky(self, mu: float) -> "BandCholesky | None":
        if self._bands is None or mu > _CONDITION * self.scale:
            return None
        K = mu * self._bands[1]
        for row, diagonal in zip(K, self._bands[0], strict=False):
            row += diagonal
        R, failed = dpbtrf(K, lower=True, overwrite_ab=True)
        if failed:
            return None
        factor = BandCholesky(self, mu, R)
        if self.of_A + mu * self._stiffest <= _CONDITION * self.least_gain:
            return factor
        z = scatter(self.columns)[:, None]
        error = factor.solve(self.normal @ z, self.L @ z)[0] - z
        return factor if norm(error[:, 0]) <= _ACCURATE * norm(z[:, 0]) else None

    @cached_property
    def _bands(self) -> tuple[Matrix, Matrix] | None:
        """AᵀA and LᵀL by diagonals, if they are narrow in their own order."""
        if self._stiffness is None or self._offsets.max() > WIDEST // 2:
            return None
        normal, upper = np.zeros((self._offsets.max() + 1, self.columns)), self._offsets >= 0
        normal[self._offsets[upper], self._rows[upper]] = self.normal.data[upper]
        if (missing := len(normal) - len(self._stiffness)) > 0:
            self._stiffness = np.pad(self._stiffness, ((0, missing), (0, 0)))
        self._stiffness = np.asfortranarray(self._stiffness)
        return normal, self._stiffness

    @cached_property
    def augmented(self) -> Augmented:
        normal, L, n = self.normal, self.L, self.columns
        places = _narrowest(normal, L)
        rows = (
            np.repeat(places[:n], np.diff(normal.indptr)),
            np.repeat(places[n:], np.diff(L.indptr)),
        )
        columns = places[normal.indices], places[L.indices]
        width = max(int(abs(i - j).max()) for i, j in zip(rows, columns, strict=True))

        def index(i: Any, j: Any) -> Any:
            indices = j.astype(np.intp)
            indices *= 3 * width
            indices += i + 2 * width
            return indices

        of_normal, below = map(index, rows, columns)
        return Augmented(places, width, of_normal, below, index(columns[1], rows[1]))


def _narrowest(normal: Any, L: Any) -> Any:
    """A place for each unknown of the augmented matrix, by Cuthill and McKee."""
    normal, L = (M.astype(bool) for M in (normal, L))
    blocks = [[normal, L.T.tocsr()], [L, sp.eye_array(L.shape[0], dtype=bool, format="csr")]]
    order = reverse_cuthill_mckee(sp.block_array(blocks, format="csr"), symmetric_mode=True)
    return np.argsort(order).astype(order.dtype)


def _upper_band_of_gram(L: Any) -> Matrix | None:
    """Row k holds the k-th diagonal of LᵀL above the main one. None if that is wide."""
    n, lengths = L.shape[1], np.diff(L.indptr)
    first = L.indices[L.indptr[:-1]].astype(np.intp)
    width = int((L.indices[L.indptr[1:] - 1] - first).max()) + 1
    if width > WIDEST // 2:
        return None
    rows = L.data  # each from its first column on, with its zeros
    if lengths.min() < width:
        rows = np.zeros(len(first) * width)
        rows[L.indices + np.repeat(np.arange(len(first)) * width - first, lengths)] = L.data
    entries, band = rows.reshape(-1, width).T, np.zeros((width, n))
    for i, j in combinations_with_replacement(range(width), 2):
        band[j - i, i:] += np.bincount(first, entries[i] * entries[j], n)[: n - i]
    return band


class BandCholesky:
    def __init__(self, band: Band, mu: float, R: Matrix) -> None:
        self._L, self._mu, self._R = band.L, mu, R
        self.logarithm = 2 * float(np.log(R[0] / math.sqrt(band.of_A)).sum())

    def solve(self, G: Matrix, aim: Matrix | None = None) -> tuple[Matrix, Matrix]:
        if aim is None:
            return (X := dpbtrs(self._R, G, lower=True)[0]), self._L @ X
        X = dpbtrs(self._R, G + self._mu * (self._L.T @ aim), lower=True)[0]
        return X, self._L @ X - aim


class AugmentedFactor:
    """Of K + diag(barrier). An infinite entry of that holds its unknown at zero."""

    def __init__(self, band: Band, mu: float, barrier: Vector | None = None) -> None:
        (self._places, self._width, normal, below, above), n = band.augmented, band.columns
        self._alpha = alpha = min(max(mu / band.scale, LOWEST), HIGHEST) ** -0.5
        self._of_A, self._of_L, width = band.of_A, band.of_L, self._width
        matrix = np.zeros((len(self._places), 3 * width + 1))
        matrix.ravel()[normal] = band.normal.data * (alpha / band.of_A)
        matrix.ravel()[below] = matrix.ravel()[above] = band.L.data / band.of_L
        matrix[self._places[n:], 2 * width] = -alpha
        self._units: Any = 1.0
        if barrier is not None:  # scaled away, since a huge entry would defeat the pivoting
            units = np.ones(len(matrix))
            units[self._places[:n]] = (1 + barrier * (alpha / band.of_A)) ** -0.5
            rows = sliding_window_view(np.pad(units, (2 * width, width)), 3 * width + 1)
            matrix *= units[:, None] * rows
            matrix[:, 2 * width] += 1 - units**2
            self._units = units[:, None]
        self._lu, self._pivots, singular = dgbtrf(matrix.T, width, width, overwrite_ab=True)
        if singular:
            raise Unsuitable
        self.logarithm = float(np.log(abs(self._lu[2 * width]) / alpha).sum())

    def solve(self, G: Matrix, aim: Matrix | None = None) -> tuple[Matrix, Matrix]:
        of_x, of_z = self._places[: len(G)], self._places[len(G) :]
        right = np.zeros((len(self._places), G.shape[1]), order="F")
        right[of_x] = G * (self._alpha / self._of_A)
        if aim is not None:
            right[of_z] = aim / self._of_L
        right *= self._units
        both = dgbtrs(self._lu, self._width, self._width, right, self._pivots, overwrite_b=True)[0]
        both *= self._units
        return both[of_x], both[of_z] * (self._alpha * self._of_L)
