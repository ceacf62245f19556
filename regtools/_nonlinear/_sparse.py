"""The sparse problems that have no dense namesake."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy import exp, tan

from ._models import Array, Element, Formulas, assemble


def _cragg_levy_partials(a: Array, b: Array, c: Array, d: Array) -> Any:
    first, second, third = 2 * (exp(a) - b), 30 * (b - c) ** 2, 2 * tan(c - d) / np.cos(c - d) ** 2
    return (
        (first * exp(a), -first, None, None),
        (None, second, -second, None),
        (None, None, third, -third),
        (4 * a**3, None, None, None),
        (None, None, None, 1),
    )


def _toint_partials(a: Array, b: Array, c: Array, d: Array) -> Any:
    total = 2 * (a + b + c + d)
    return (
        (1, 3 * (c - 1), 3 * b, 2 * d),
        (2 * (a + b), 2 * (a + b), 2 * (c - 1), -1),
        (b, a, -d, -c),
        (2 * c, d, 2 * a, b),
        (total + 2 * (a - 1), total, total, total),
        (b * c * d, a * c * d, a * b * d, a * b * c + 2 * (d - 1)),
    )


CRAGG_LEVY = Element(
    4,
    lambda a, b, c, d: ((exp(a) - b) ** 2, 10 * (b - c) ** 3, tan(c - d) ** 2, a**4, d - 1),
    _cragg_levy_partials,
)
TOINT = Element(
    4,
    lambda a, b, c, d: (
        a + 3 * b * (c - 1) + d**2 - 1,
        (a + b) ** 2 + (c - 1) ** 2 - d - 3,
        a * b - c * d,
        2 * a * c + b * d - 3,
        (a + b + c + d) ** 2 + (a - 1) ** 2,
        a * b * c * d + (d - 1) ** 2 - 1,
    ),
    _toint_partials,
)


def broyden_banded(n: int) -> Formulas:
    offsets = [k for k in range(-5, 2) if -k < n]
    band = sp.diags_array(np.ones(len(offsets)), offsets=offsets, shape=(n, n), format="csr")
    rows, columns = band.nonzero()

    def jac(x: Array) -> Any:
        values = (1 + 2 * x)[columns]
        values[rows == columns] += 2 + 15 * x**2
        return assemble(values, rows, columns, (n, n), False)

    return Formulas(lambda x: (2 + 5 * x**2) * x + 1 + band @ (x * (1 + x)), jac, np.full(n, -1.0))


def wright_holt(n: int) -> Formulas:
    m = 5 * n
    k = np.arange(1, m + 1)
    i, j = k % (n // 2), k % (n // 2) + n // 2
    p, q, s = np.where(k <= m // 2, 1, 2), 5 - k // (m // 4), k % 5 + 1

    def jac(x: Array) -> Any:
        outer = s * (x[i] ** p - x[j] ** q) ** (s - 1)
        values = np.r_[outer * p * x[i] ** (p - 1), -outer * q * x[j] ** (q - 1)]
        return assemble(values, np.r_[k, k] - 1, np.r_[i, j], (m, n), False)

    return Formulas(lambda x: (x[i] ** p - x[j] ** q) ** s, jac, np.sin(k[:n]) ** 2)


def chained_exponential(n: int) -> Formulas:
    """The pair (xᵢ, xᵢ₊₁) adds 2r + 2 − exp(r xᵢ) − exp(r xᵢ₊₁) to row 2i + r − 2, for r ≤ 3."""
    rates, i = np.arange(1, 4)[:, None], np.arange(n - 1)
    rows = np.tile(2 * i + rates - 1, 2).ravel()
    columns = np.tile(np.r_[i, i + 1], 3)

    def fun(x: Array) -> Array:
        terms, f = rates + 1 - exp(rates * x), np.zeros(2 * n - 1, np.result_type(x, float))
        for r, term in enumerate(terms):
            f[2 * i + r] += term[:-1] + term[1:]
        return f

    def jac(x: Array) -> Any:
        slopes = -rates * exp(rates * x)
        values = np.c_[slopes[:, :-1], slopes[:, 1:]].ravel()
        return assemble(values, rows, columns, (2 * n - 1, n), False)

    return Formulas(fun, jac, np.full(n, 0.2))
