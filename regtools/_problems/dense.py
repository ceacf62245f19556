"""One-dimensional problems whose matrix is always an array."""

import math

import numpy as np
import scipy.linalg

from lstrs._core import checks

from .._arguments import Array, between
from .base import LinearProblem, midpoints, nearest, size


def shaw(n: int) -> LinearProblem:
    """Shaw's image restoration: K = (cos s + cos t)²·sinc²(sin s + sin t) on [−π/2, π/2].

    The midpoint rule, with b = Ax.

    Parameters
    ----------
    n : int
        The order; even.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.shaw(32)
    >>> np.allclose(A @ x, b), np.allclose(A, A.T)
    (True, True)
    """
    n = size("shaw", n, step=2, copies=5)
    t = np.pi * (midpoints(n) - 0.5)
    cos, sin = np.cos(t), np.sin(t)
    A = np.pi / n * (np.sinc(sin[:, None] + sin) * (cos[:, None] + cos)) ** 2
    x = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
    return LinearProblem("shaw", A, A @ x, x)


def baart(n: int) -> LinearProblem:
    """Baart's problem: K = exp(s·cos t) and f = sin t, with s in [0, π/2] and t in [0, π].

    Galerkin's method, with Simpson's rule where an integral is not exact. b comes from g.

    Parameters
    ----------
    n : int
        The order; even.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.baart(100)
    >>> np.allclose(A @ x, b, rtol=1e-3)
    True
    """
    n = size("baart", n, step=2, copies=5)
    hs, ht = np.pi / (2 * n), np.pi / n
    nodes = np.arange(2 * n + 1) / 2  # the ends and the middle of each cell
    cos, s = np.cos(ht * nodes), hs * nodes[1:]  # no float has a cosine of zero
    over_s = np.exp(np.outer(hs * np.arange(n), cos)) * (np.expm1(hs * cos) / cos)
    g = np.append(2.0, 2 * np.sinh(s) / s)
    x = 2 * np.sin(np.pi * midpoints(n)) * math.sin(ht / 2) / math.sqrt(ht)
    return LinearProblem("baart", math.sqrt(2) * _simpson(over_s), math.sqrt(hs) * _simpson(g), x)


def foxgood(n: int) -> LinearProblem:
    """Fox and Goodwin's problem: K = √(s² + t²) and f = t on [0, 1].

    The midpoint rule. b comes from g.

    Parameters
    ----------
    n : int
        The order.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.foxgood(4)
    >>> x
    array([0.125, 0.375, 0.625, 0.875])
    """
    n = size("foxgood", n, copies=2)
    t = midpoints(n)
    return LinearProblem("foxgood", np.hypot.outer(t, t) / n, ((1 + t**2) ** 1.5 - t**3) / 3, t)


def i_laplace(n: int, example: int = 1) -> LinearProblem:
    """The inverse Laplace transform: K = exp(−st) on [0, ∞), by Gauss-Laguerre quadrature.

    The data are g(s) at s = 10/n, …, 10, and the problem's `t` holds the nodes.

    Parameters
    ----------
    n : int
        The order.
    example : {1, 2, 3, 4}
        f(t) is e^(−t/2), 1 − e^(−t/2), t²e^(−t/2), or the unit step at t = 2.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> problem = regtools.i_laplace(32)
    >>> np.allclose(problem.x, np.exp(-problem.t / 2))
    True
    """
    n, example = size("i_laplace", n, copies=3), between(example, "example", 1, 4)
    t, log_weights = _gauss_laguerre(n)
    s = 10 * np.arange(1, n + 1) / n
    x, b = [
        (np.exp(-t / 2), 1 / (s + 0.5)),
        (-np.expm1(-t / 2), 0.5 / (s * (s + 0.5))),
        (t**2 * np.exp(-t / 2), 2 / (s + 0.5) ** 3),
        (np.where(t > 2, 1.0, 0.0), np.exp(-2 * s) / s),
    ][example - 1]
    return LinearProblem("i_laplace", np.exp(log_weights + np.outer(1 - s, t)), b, x, t)


def wing(n: int, t1: float = 1 / 3, t2: float = 2 / 3) -> LinearProblem:
    """Wing's problem: K = t·exp(−st²) on [0, 1], with f = 1 on (t1, t2) and 0 elsewhere.

    The midpoint rule in Galerkin's scaling. b comes from g.

    Parameters
    ----------
    n : int
        The order.
    t1, t2 : float
        Where the solution jumps; t1 ≤ t2.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.wing(4, t1=0.25, t2=0.75)
    >>> x
    array([0. , 0.5, 0.5, 0. ])
    """
    n, t1 = size("wing", n, copies=3), checks.number(t1, "t1")
    t2 = checks.number(t2, "t2", at_least=t1)
    t = midpoints(n)
    g = -np.exp(-t * t1**2) * np.expm1(t * (t1 - t2) * (t1 + t2)) / (2 * t)
    x = np.where((t1 < t) & (t < t2), n**-0.5, 0.0)
    return LinearProblem("wing", np.exp(-np.outer(t, t**2)) * (t / n), g * n**-0.5, x)


def spikes(n: int, t_max: int = 5) -> LinearProblem:
    """A train of spikes on a unit step, under K = s·exp(−s²/(4t))/(2√π·t^(3/2)); b = Ax.

    Parameters
    ----------
    n : int
        The order; at least `t_max`.
    t_max : int
        The length of the interval, which has one spike in each unit.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> A, b, x = regtools.spikes(100)
    >>> x[x > 1]
    array([25.,  9.,  5.,  4.,  3.])
    """
    t_max = checks.count(t_max, "t_max")
    n = size("spikes", checks.count(n, "n", at_least=t_max), copies=3)
    t = np.arange(1, n + 1) * (t_max / n)
    A = np.exp(-np.outer(t**2, 0.25 / t)) * np.outer(t, t**-1.5 / (2 * math.sqrt(math.pi)))
    # A running sum, whose rounding breaks ties as the toolbox does.
    places = nearest(n * np.cumsum([0.5 / t_max] + [1 / t_max] * (t_max - 1)))
    places = np.maximum(places, 1) - 1
    x = np.where(np.arange(n) < places[0], 0.0, 1.0)
    for place, height in zip(places, [25, 9, 5, 4, 3] + [2] * t_max, strict=False):
        x[place] = height
    return LinearProblem("spikes", A, A @ x, x)


def _simpson(values: Array) -> Array:
    """The mean over each cell, from its ends and its middle along the last axis."""
    return (values[..., :-1:2] + 4 * values[..., 1::2] + values[..., 2::2]) / 6


def _gauss_laguerre(n: int) -> tuple[Array, Array]:
    """The nodes, and the logarithms of the weights, which themselves underflow from n = 186."""
    t = scipy.linalg.eigvalsh_tridiagonal(2.0 * np.arange(n) + 1, np.arange(1.0, n))
    # 1/w = Σ L_k(t)². Each step rescales the polynomials so that the sum so far is 1.
    before, current, log_sum = np.zeros(n), np.ones(n), np.zeros(n)
    for k in range(n - 1):
        after = ((2 * k + 1 - t) * current - k * before) / (k + 1)
        log_sum += np.log1p(after**2)
        scale = np.hypot(1, after)
        before, current = current / scale, after / scale
    return t, -log_sum
