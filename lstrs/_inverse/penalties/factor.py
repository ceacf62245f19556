"""A right inverse and the null space of the penalty L, where they can be had cheaply."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.blas import Matrix, norm
from ..._core.decomposition import COPIES, NEGLIGIBLE, nullity, significant, svd
from ..._core.memory import require_memory
from ..._core.operators import Operator

_SMALL, _MEDIUM = 400, 2000  # orders up to which an SVD of L is the first resort, and the last
_WIDEST_FRONT = 1200  # the bandwidth of LᵀL up to which a sparse LU takes a few seconds
BAND = 8  # the half-width of a narrow band, and the largest null space sought for one
_SYMMETRIC = {"SymmetricMode": True}


class Inverses(NamedTuple):
    """For an M of full column rank: M⁺, and the inverse of a root of MᵀM with `size` rows."""

    least_squares: Callable[[Any], Any]
    size: int
    solve: Callable[[Any], Any]
    solve_transpose: Callable[[Any], Any]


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
        for count in range(max(n - band.shape[0], 0), BAND + 1):
            pinned = np.linspace(0, n - 1, count).round().astype(int)
            if factor := _by_pinning(band, pinned, _left_inverse, rng):
                return factor
    return _by_svd(L, insist) if insist or n <= _MEDIUM else None


def factorise_sparse(L: Any, rng: np.random.Generator) -> Factor | None:
    """For any sparse L whose factors stay sparse, such as the differences of a section."""
    n = L.shape[1]
    if not fills_little(sp.csr_array(abs(L).T @ abs(L))):
        return None
    scattered = rng.permutation(n)  # points in a row would not fix a plane
    for count in range(max(n - L.shape[0], 0), BAND + 1):
        if factor := _by_pinning(L, scattered[:count], _by_normal_equations, rng):
            return factor
    return None


def fills_little(K: Any) -> bool:
    """Whether the factors of a sparse symmetric matrix will take no more than a few seconds."""
    places = np.argsort(reverse_cuthill_mckee(K, symmetric_mode=True))
    rows, columns = K.nonzero()
    return bool(abs(places[rows] - places[columns]).max(initial=0) <= _WIDEST_FRONT)


def symmetric_lu(K: Any) -> Any:
    """SuperLU's factors of a positive definite matrix, with no pivoting to add fill."""
    return scipy.sparse.linalg.splu(sp.csc_array(K), "MMD_AT_PLUS_A", 0.0, options=_SYMMETRIC)


def _by_svd(L: Operator, insist: bool) -> Factor | None:
    """Rows of very different size make a tiny singular value true, and the inverse useless."""
    (p, n), remedy = L.shape, "use method='krylov'"
    require_memory(8.0 * COPIES * n * max(p, n), f"the SVD of a {p} x {n} L", remedy)
    entries = L.dense("the SVD", remedy)
    _, s, Vt = svd(entries, full=p < n)
    rank = int(significant(s, max(L.shape)).sum())
    if not insist and rank < min(p, n) and nullity(entries) != n - rank:
        return None
    inverse = Vt[:rank].T / s[:rank]
    return Factor(rank, inverse.dot, inverse.T.dot, Vt[rank:].T)


def narrow_band(L: Operator, rng: np.random.Generator) -> Any:
    """L without its zero rows, if nearly all of them reach over only a few columns."""
    matrix = recover_band(L, rng) if L.matrix is None else L.matrix
    if matrix is None:
        return None
    band = sp.csr_array(matrix)
    if not (band.has_canonical_format and band.data.all() and np.diff(band.indptr).all()):
        band = band.copy()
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


def _by_pinning(
    L: Any, pinned: Any, invert: Callable[[Any], Inverses], rng: np.random.Generator
) -> Factor | None:
    """Pin some unknowns and solve for the rest, if that proves sound."""
    n, count = L.shape[1], len(pinned)
    keep = sp.eye_array(n, format="csc")[:, np.delete(np.arange(n), pinned)]
    try:
        fit, size, solve, solve_transpose = invert(L @ keep)
    except RuntimeError:  # exactly singular
        return None
    z = rng.standard_normal(n - count)
    if not norm(fit(L @ (keep @ z)) - z) <= 1e-5 * norm(z):
        return None
    null = np.zeros((n, count))
    null[pinned, range(count)] = 1
    if count:
        null = np.linalg.qr(null - keep @ fit(L @ null))[0]
        if np.abs(L @ null).max() > NEGLIGIBLE * abs(L).max():
            return None

    def outside(x: Any) -> Any:
        along = null.dot(null.T @ x)
        return np.subtract(x, along, out=along)

    return Factor(
        size,
        lambda y: outside(keep @ solve(y)),
        lambda x: solve_transpose(keep.T @ outside(x)),
        null,
    )


def _left_inverse(M: Any) -> Inverses:
    """The root is M itself."""
    p, n = M.shape
    if p == n:
        lu = scipy.sparse.linalg.splu(sp.csc_array(M))
        return Inverses(lu.solve, p, lu.solve, lambda x: lu.solve(x, "T"))
    # The augmented system of least squares; a small weight keeps the pivots inside M.
    weight = abs(M).max() / n
    blocks = [[weight * sp.eye_array(p), M], [M.T, None]]
    lu = scipy.sparse.linalg.splu(sp.block_array(blocks, format="csc"))
    top, bottom = sp.eye_array(p + n, p), sp.eye_array(p + n, n, k=-p)

    def solve(y: Any) -> Any:
        return lu.solve(top @ y)[p:]

    return Inverses(solve, p, solve, lambda x: lu.solve(bottom @ x)[:p])


def _by_normal_equations(M: Any) -> Inverses:
    """With far less fill, for an M whose condition can bear to be squared."""
    lu = symmetric_lu(M.T @ M)
    if (pivots := lu.U.diagonal()).min() <= 0 or (lu.perm_r != lu.perm_c).any():
        raise RuntimeError("singular")
    # Cholesky's factor is `upper` with its columns in the order of the unknowns. SuperLU leaves a
    # triangle as it is, and solves with it column by column, which wakes no threads.
    upper = sp.csc_array(sp.diags_array(pivots**-0.5) @ lu.U)
    triangle = scipy.sparse.linalg.splu(upper, "NATURAL", 0.0, relax=1, options=_SYMMETRIC)
    places, order = lu.perm_c, np.argsort(lu.perm_c)
    return Inverses(
        lambda y: lu.solve(M.T @ y),
        len(pivots),
        lambda y: triangle.solve(y)[places],
        lambda x: triangle.solve(x[order], "T"),
    )
