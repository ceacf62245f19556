"""One-dimensional problems whose matrix has a fast product."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from lstrs._core import checks
from lstrs._core.operators.portable import SymmetricOperator
from lstrs._core.operators.structured import Convolution

from .._arguments import Array, between
from .base import LinearProblem, midpoints, nearest, size


def heat(n: int, kappa: float = 1.0, *, matrix_free: bool = False) -> LinearProblem:
    """Inverse heat conduction: ∫₀ˢ k(s − t)f(t)dt = g(s) on [0, 1], by the midpoint rule.

    The kernel is k(τ) = τ^(−3/2)·exp(−1/(4κ²τ))/(2κ√π), and b = Ax.

    Parameters
    ----------
    n : int
        The order; even.
    kappa : float
        1 is severely ill-conditioned and 5 mildly so.
    matrix_free : bool
        Apply the lower triangular Toeplitz matrix by FFT.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.heat(100)
    >>> np.allclose(regtools.heat(100, matrix_free=True).A @ x, b)
    True
    """
    n, kappa = size("heat", n, matrix_free, step=2), checks.number(kappa, "kappa", above=0)
    tau = midpoints(n)
    column = np.exp(-0.25 / kappa / kappa / tau) / (2 * kappa * math.sqrt(math.pi) * n * tau**1.5)
    A = _toeplitz(column, np.zeros(n), matrix_free)
    u = 20 * np.arange(1, n + 1) / n
    pieces = [3 * u**2 / 16, 0.75 + (u - 2) * (3 - u), 0.75 * np.exp(-2 * (u - 3))]
    x = np.select([u < 2, u < 3, u <= 10], pieces)
    return LinearProblem("heat", A, A @ x, x)


def phillips(n: int, *, matrix_free: bool = False) -> LinearProblem:
    """Phillips' problem: K = φ(s − t) and f = φ on [−6, 6], by Galerkin's method.

    φ(y) is 1 + cos(πy/3) for |y| < 3, and zero beyond. b comes from g.

    Parameters
    ----------
    n : int
        The order; a multiple of 4.
    matrix_free : bool
        Apply the symmetric banded Toeplitz matrix by FFT.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.phillips(100)
    >>> result = lstrs.lstr(A, regtools.add_noise(b, 0.01), 2.9)
    >>> print(f"{result.x_norm:.2f}, where the true norm is {np.linalg.norm(x):.2f}")
    2.90, where the true norm is 3.00
    """
    n = size("phillips", n, matrix_free, step=4)
    h, c = 12 / n, math.pi / 3
    half = c * h / 2
    sinc = math.sin(half) / half
    column = np.zeros(n)
    column[: n // 4] = h * (1 + sinc**2 * np.cos(c * h * np.arange(n // 4)))
    column[n // 4] = h * (1 - sinc**2) / 2
    u = np.abs(12 * midpoints(n) - 6)
    cosine = sinc * np.cos(c * u)
    x = math.sqrt(h) * np.where(u < 3, 1 + cosine, 0)
    g = (6 - u) * (1 + cosine / 2) + (4 * sinc - math.cos(half)) * np.sin(c * u) / (2 * c)
    return LinearProblem("phillips", _toeplitz(column, column, matrix_free), math.sqrt(h) * g, x)


def gravity(
    n: int,
    example: int = 1,
    a: float = 0.0,
    b: float = 1.0,
    d: float = 0.25,
    *,
    matrix_free: bool = False,
) -> LinearProblem:
    """Gravity surveying: K = d·(d² + (s − t)²)^(−3/2), t in [0, 1], by the midpoint rule.

    Parameters
    ----------
    n : int
        The order.
    example : {1, 2, 3}
        A smooth, a piecewise linear or a piecewise constant solution.
    a, b : float
        The interval of the measurements s.
    d : float
        The depth of the mass; the deeper, the worse the conditioning.
    matrix_free : bool
        Apply A by FFT. It is a Toeplitz matrix only if b − a = 1.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.gravity(6, example=3)
    >>> x
    array([2., 2., 1., 1., 1., 1.])
    """
    example = between(example, "example", 1, 3)
    a, b, d = checks.number(a, "a"), checks.number(b, "b"), checks.number(d, "d", above=0)
    toeplitz = math.isclose(b - a, 1, rel_tol=1e-15)
    if matrix_free and not toeplitz:
        raise ValueError(f"gravity has a matrix-free form only if b - a = 1, got {b - a:g}")
    n = size("gravity", n, matrix_free) if toeplitz else size("gravity", n, copies=3)
    t = midpoints(n)
    s = a + (b - a) * t

    def kernel(gap: Array) -> Array:
        return d / n / (d * d + gap**2) ** 1.5

    if toeplitz:
        A = _toeplitz(kernel(s - t[0]), kernel(s[0] - t), matrix_free)
    else:
        A = kernel(s[:, None] - t)
    j, p, q = np.arange(1, n + 1), nearest(n / 3), nearest(7 * n / 8)
    if example == 1:
        x = np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2
    elif example == 2:
        knots = 3 + (q < n)
        x = np.interp(j, [0, p, q, n][:knots], [0, 2, 1, 0][:knots])
    else:
        x = np.where(j <= p, 2.0, 1.0)
    return LinearProblem("gravity", A, A @ x, x)


def deriv2(n: int, example: int = 1, *, matrix_free: bool = False) -> LinearProblem:
    """The second derivative: K = min(s, t)·(max(s, t) − 1) on [0, 1], by Galerkin's method.

    Parameters
    ----------
    n : int
        The order; even for example 3.
    example : {1, 2, 3}
        f(t) is t, eᵗ or min(t, 1 − t). b comes from g.
    matrix_free : bool
        Apply the semiseparable matrix by running sums.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.deriv2(32)
    >>> np.allclose(np.linalg.solve(A, b), x)
    True
    """
    example = between(example, "example", 1, 3)
    n = size("deriv2", n, matrix_free, step=2 if example == 3 else 1, copies=2)
    h, t = 1 / n, midpoints(n)
    if matrix_free:
        A: Any = _SecondDerivative(n)
    else:
        A = np.minimum.outer(t, t)
        A *= np.maximum.outer(h * (t - 1), h * (t - 1))
        A.flat[:: n + 1] += h * h / 6
    if example == 1:
        f, g = t, t * (t**2 + h * h / 4 - 1) / 6
    elif example == 2:
        f = 2 * math.sinh(h / 2) / h * np.exp(t)
        g = f + (1 - math.e) * t - 1
    else:
        f = np.minimum(t, 1 - t)
        g = f * (4 * f**2 + h * h - 3) / 24
    return LinearProblem("deriv2", A, math.sqrt(h) * g, math.sqrt(h) * f)


def ursell(n: int, *, matrix_free: bool = False) -> LinearProblem:
    """Ursell's problem: K = 1/(s + t + 1) and g = 1 on [0, 1], by Galerkin's method.

    No square-integrable f exists, so the problem's `x` is None.

    Parameters
    ----------
    n : int
        The order.
    matrix_free : bool
        Apply the Hankel matrix by FFT.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.ursell(4)
    >>> b, x
    (array([0.5, 0.5, 0.5, 0.5]), None)
    """
    n = size("ursell", n, matrix_free)
    q = 1 / (n + np.arange(1, 2 * n))
    entries = np.log1p(-q * q) / q + 2 * np.arctanh(q)
    A = _Hankel(entries, n) if matrix_free else scipy.linalg.hankel(entries[:n], entries[n - 1 :])
    return LinearProblem("ursell", A, np.full(n, n**-0.5), None)


class _SecondDerivative(SymmetricOperator):
    """The matrix of `deriv2`, by running sums."""

    def __init__(self, n: int) -> None:
        super().__init__((n, n))
        self._t = midpoints(n)

    def _matvec(self, v: Array) -> Array:
        v, t, h = np.ravel(v), self._t, 1 / len(self._t)
        left, right = np.cumsum(t * v), np.cumsum(((t - 1) * v)[::-1])[::-1]
        return h * ((t - 1) * left + t * np.append(right[1:], 0) + h / 6 * v)


class _Hankel(SymmetricOperator):
    """Entry (i, j) is entries[i + j]: a Toeplitz matrix with its columns reversed."""

    def __init__(self, entries: Array, n: int) -> None:
        super().__init__((n, n))
        self._toeplitz = Convolution(entries, (n - 1,), (n,))

    def _matvec(self, v: Array) -> Array:
        return self._toeplitz @ np.ravel(v)[::-1]


def _toeplitz(column: Array, row: Array, matrix_free: bool) -> Any:
    if not matrix_free:
        return scipy.linalg.toeplitz(column, row)
    above, below = np.trim_zeros(row[1:], "b"), np.trim_zeros(column[1:], "b")
    kernel = np.concatenate([above[::-1], column[:1], below])
    return Convolution(kernel, (len(above),), column.shape)
