"""What the singular value decomposition A = Σ σ_i u_i v_iᵀ says about a problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lstrs._core import checks
from lstrs._core.decomposition import COPIES, Decomposition, decompose
from lstrs._core.memory import require_memory
from lstrs._core.operators.structured import Kronecker
from lstrs._core.types import MatrixLike

from ._arguments import Array, array, between


@dataclass(frozen=True, eq=False)
class Picard:
    """The data of a Picard plot, in order of decreasing singular value.

    Attributes
    ----------
    singular_values : ndarray
        σ_i.
    coefficients : ndarray
        |u_iᵀb|. They fall faster than σ_i until they level off at the noise.
    ratios : ndarray
        |u_iᵀb|/σ_i, smoothed if asked. NaN where σ_i is zero or the window overhangs an end.
    """

    singular_values: Array
    coefficients: Array
    ratios: Array


def picard(A: MatrixLike, b: ArrayLike, *, smoothing: int = 0) -> Picard:
    """The Picard coefficients |u_iᵀb| and |u_iᵀb|/σ_i.

    Parameters
    ----------
    A : matrix or LinearOperator
        An operator is formed column by column, unless it is a Kronecker blur.
    b : array_like
        The data.
    smoothing : int
        In the ratios, take the geometric mean of each coefficient with this many on either side.

    Returns
    -------
    Picard
        `lstrs.plot.picard` draws it.

    Examples
    --------
    >>> data = regtools.picard(np.diag([4.0, 2.0, 0.5]), [8, 2, 1])
    >>> data.ratios
    array([2., 1., 2.])
    """
    factors, beta, order = _expand(A, b)
    s, beta = factors.values[order], np.abs(beta[order])
    d = between(smoothing, "smoothing", 0, (len(s) - 1) // 2)
    means = np.full(len(s), np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(beta ** (1 / (2 * d + 1)), 2 * d + 1)
    means[d : len(s) - d] = windows.prod(axis=1)
    return Picard(s, beta, means / np.where(s > 0, s, np.nan))


def tsvd(A: MatrixLike, b: ArrayLike, k: int | Sequence[int] | NDArray[np.integer]) -> Array:
    """The truncated SVD solution x = Σ (u_iᵀb/σ_i)·v_i over the k largest singular values.

    Parameters
    ----------
    A : matrix or LinearOperator
        An operator is formed column by column, unless it is a Kronecker blur.
    b : array_like
        The data.
    k : int or sequence of int
        From 0 to the rank of A. A sequence gives a column for each, from one decomposition.

    Returns
    -------
    ndarray
        The solution, or a column for each k.

    Examples
    --------
    >>> x = regtools.tsvd(np.diag([4.0, 2.0, 1e-9]), [8, 2, 1], 2)
    >>> np.allclose(x, [2, 1, 0])
    True
    """
    factors, beta, order = _expand(A, b)

    def solution(count: Any) -> Array:
        kept = order[: between(count, "k", 0, int(np.count_nonzero(factors.values)))]
        weights = np.zeros(len(order))
        weights[kept] = beta[kept] / factors.values[kept]
        return factors.V(weights)

    if np.ndim(k):
        return np.column_stack([solution(count) for count in np.asarray(k, object)])
    return solution(k)


def filter_factors(singular_values: ArrayLike, multiplier: float) -> Array:
    """Tikhonov's filter factors σ²/(σ² + μ): the share of each term that the solution keeps.

    Parameters
    ----------
    singular_values : array_like
        σ, for instance from `picard`.
    multiplier : float
        μ, which is the square of Hansen's λ.

    Returns
    -------
    ndarray
        A factor from 0 to 1 for each singular value.

    Examples
    --------
    >>> regtools.filter_factors([3.0, 1.0, 0.0], multiplier=1.0)
    array([0.9, 0.5, 0. ])
    """
    s = array(singular_values, "singular_values", 0, 1)
    scale = np.hypot(s, checks.number(multiplier, "multiplier", at_least=0) ** 0.5)
    return (s / np.where(scale > 0, scale, 1)) ** 2


def _expand(A: Any, b: Any) -> tuple[Decomposition, Array, Any]:
    """The decomposition, Uᵀb, and the order of decreasing singular value."""
    b = checks.vector(b, "b")
    if not isinstance(A, Kronecker):
        if len(getattr(A, "shape", ())) == 2:
            m, n = A.shape
            require_memory(8.0 * COPIES * m * n, f"the SVD of a {m} x {n} A", "use lstrs.tikhonov")
        if hasattr(A, "matvec"):
            A = np.column_stack([np.array(A.matvec(np.eye(1, n, j)[0])) for j in range(n)])
        A = array(A, "A", 2)
    if b.size != A.shape[0]:
        raise ValueError(f"b must be a vector of {A.shape[0]} entries, got {b.size}")
    factors = decompose(A)
    return factors, factors.Ut(b), np.argsort(-factors.values, kind="stable")
