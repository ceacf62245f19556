"""What the singular value decomposition A = Σ σ_i u_i v_iᵀ says about a problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lstrs._core.decomposition import COPIES, Decomposition, decompose
from lstrs._core.memory import require_memory
from lstrs._core.operators.structured import Kronecker

from ._arguments import Array, array, integer, real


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


def picard(A: Any, b: Any, *, smoothing: int = 0) -> Picard:
    """The Picard coefficients |u_iᵀb| and |u_iᵀb|/σ_i.

    Parameters
    ----------
    A : matrix or LinearOperator
        An operator is formed column by column, unless it is a Kronecker blur.
    b : array_like
        The data.
    smoothing : int
        In the ratios, take the geometric mean of each coefficient with this many on either side.
    """
    factors, beta, order = _expand(A, b)
    s, beta = factors.values[order], np.abs(beta[order])
    d = integer(smoothing, "smoothing", least=0, most=(len(s) - 1) // 2)
    means = np.full(len(s), np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(beta ** (1 / (2 * d + 1)), 2 * d + 1)
    means[d : len(s) - d] = windows.prod(axis=1)
    return Picard(s, beta, means / np.where(s > 0, s, np.nan))


def tsvd(A: Any, b: Any, k: Any) -> Array:
    """The truncated SVD solution x = Σ (u_iᵀb/σ_i)·v_i over the k largest singular values.

    Parameters
    ----------
    A, b
        As for `picard`.
    k : int or sequence of int
        From 0 to the rank of A. A sequence gives a column for each, from one decomposition.
    """
    factors, beta, order = _expand(A, b)

    def solution(count: int) -> Array:
        kept = order[: integer(count, "k", least=0, most=int(np.count_nonzero(factors.values)))]
        weights = np.zeros(len(order))
        weights[kept] = beta[kept] / factors.values[kept]
        return factors.V(weights)

    return np.column_stack([solution(count) for count in k]) if np.ndim(k) else solution(k)


def filter_factors(singular_values: Any, multiplier: float) -> Array:
    """Tikhonov's filter factors σ²/(σ² + μ): the share of each term that the solution keeps.

    Parameters
    ----------
    singular_values : array_like
        σ, for instance from `picard`.
    multiplier : float
        μ, which is the square of Hansen's λ.
    """
    s = array(singular_values, "singular_values", 0, 1)
    scale = np.hypot(s, real(multiplier, "multiplier", least=0) ** 0.5)
    return (s / np.where(scale > 0, scale, 1)) ** 2


def _expand(A: Any, b: Any) -> tuple[Decomposition, Array, Any]:
    """The decomposition, Uᵀb, and the order of decreasing singular value."""
    b = array(b, "b")
    if not isinstance(A, Kronecker):
        if len(getattr(A, "shape", ())) == 2:
            m, n = A.shape
            require_memory(8.0 * COPIES * m * n, f"the SVD of a {m} x {n} A", "use lstrs.tikhonov")
        if hasattr(A, "matvec"):
            A = np.column_stack([np.array(A.matvec(np.eye(1, n, j)[0])) for j in range(n)])
        A = array(A, "A", 2)
    if b.size != A.shape[0] or b.size != max(b.shape, default=1):
        raise ValueError(f"b must be a vector of {A.shape[0]} entries, got shape {b.shape}")
    factors = decompose(A)
    return factors, factors.Ut(b.ravel()), np.argsort(-factors.values, kind="stable")
