"""A right inverse and the null space of the penalty L, where they can be had cheaply."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from ..._core.blas import Matrix, norm
from ..._core.decomposition import COPIES, rounding_level, svd
from ..._core.memory import require_memory
from ..._core.operators import Operator

_SMALL, _MEDIUM = 400, 2000  # orders up to which an SVD of L is the first resort, and the last
BAND = 8  # the half-width of a narrow band, and the largest null space sought for one


class Factor(NamedTuple):
    """Each x is inverse(y) + null·c, where the least such ‖y‖ is ‖Lx‖ and y has `size` entries.

    Both functions take vectors or columns, and `null` has orthonormal columns.
    """

    size: int
    inverse: Callable[[Any], Any]
    inverse_transpose: Callable[[Any], Any]
    null: Matrix


def factorise(L: Operator, rng: np.random.Generator, insist: bool) -> Factor | None:
    """Factorise a small or banded L; any other only if the caller insists.

    The differences of a large image are best left alone: their inverse would spread the
    spectrum of a blur so far that the iteration took many times longer.
    """
    n = L.shape[1]
    if n > _SMALL and (band := narrow_band(L, rng)) is not None:
        for nullity in range(max(n - band.shape[0], 0), BAND + 1):
            if factor := _by_pinning(band, nullity, rng):
                return factor
    return _by_svd(L) if insist or n <= _MEDIUM else None


def _by_svd(L: Operator) -> Factor:
    (p, n), remedy = L.shape, "use method='krylov'"
    require_memory(8.0 * COPIES * n * max(p, n), f"the SVD of a {p} x {n} L", remedy)
    _, s, Vt = svd(L.dense("the SVD", remedy), full=p < n)
    rank = int(np.sum(s > rounding_level(s, L.shape)))
    inverse = Vt[:rank].T / s[:rank]
    return Factor(rank, inverse.dot, inverse.T.dot, Vt[rank:].T)


def narrow_band(L: Operator, rng: np.random.Generator) -> Any:
    """L without its zero rows, if nearly all of them reach over only a few columns."""
    matrix = recover_band(L, rng) if L.matrix is None else L.matrix
    if matrix is None:
        return None
    band = sp.csr_array(matrix, copy=True)
    band.sum_duplicates()
    band.eliminate_zeros()
    band = band[np.flatnonzero(np.diff(band.indptr))]
    reach = band.indices[band.indptr[1:] - 1] - band.indices[band.indptr[:-1]]
    return band if np.sum(reach > 2 * BAND) <= 2 * BAND else None


def recover_band(L: Operator, rng: np.random.Generator) -> Any:
    """The entries of an operator, if it is banded: one product yields every so-manyth column."""
    (p, n), period = L.shape, 2 * BAND + 1
    parts = []
    for first in range(period):
        values = L.apply((np.arange(n) % period == first).astype(float))
        rows = np.flatnonzero(values)
        columns = rows + (first - rows + BAND) % period - BAND
        parts.append((values[rows], rows, columns % n))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    band, z = sp.csr_array((values, (rows, columns)), shape=(p, n)), rng.standard_normal(n)
    expected = L.apply(z)
    return band if norm(band @ z - expected) <= 1e-12 * norm(expected) else None


def _by_pinning(L: Any, nullity: int, rng: np.random.Generator) -> Factor | None:
    """Pin `nullity` evenly spaced unknowns and solve for the rest, if that proves sound."""
    n = L.shape[1]
    pinned = np.linspace(0, n - 1, nullity).round().astype(int)
    keep = sp.eye_array(n, format="csc")[:, np.delete(np.arange(n), pinned)]
    try:
        solve, solve_transpose = _left_inverse(L @ keep)
    except RuntimeError:  # exactly singular
        return None
    z = rng.standard_normal(n - nullity)
    if not norm(solve(L @ (keep @ z)) - z) <= 1e-5 * norm(z):
        return None
    null = np.zeros((n, nullity))
    null[pinned, range(nullity)] = 1
    if nullity:
        null = np.linalg.qr(null - keep @ solve(L @ null))[0]
        if np.abs(L @ null).max() > 1e-13 * abs(L).max():
            return None

    def outside(x: Any) -> Any:
        return x - null @ (null.T @ x)

    return Factor(
        L.shape[0],
        lambda y: outside(keep @ solve(y)),
        lambda x: solve_transpose(keep.T @ outside(x)),
        null,
    )


def _left_inverse(M: Any) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """Products with M⁺ and its transpose, for a sparse M of full column rank."""
    p, n = M.shape
    if p == n:
        lu = scipy.sparse.linalg.splu(sp.csc_array(M))
        return lu.solve, lambda x: lu.solve(x, "T")
    # The augmented system of least squares; a small weight keeps the pivots inside M.
    weight = abs(M).max() / n
    blocks = [[weight * sp.eye_array(p), M], [M.T, None]]
    lu = scipy.sparse.linalg.splu(sp.block_array(blocks, format="csc"))
    top, bottom = sp.eye_array(p + n, p), sp.eye_array(p + n, n, k=-p)
    return (lambda y: lu.solve(top @ y)[p:]), (lambda x: lu.solve(bottom @ x)[:p])
