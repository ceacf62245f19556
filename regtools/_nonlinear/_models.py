"""What the problems are made of: their formulas, and the small elements that chain into large ones.

Every residual accepts complex x and is analytic in it, so that a complex step checks its Jacobian.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
R5, R10, R90 = math.sqrt(5), math.sqrt(10), math.sqrt(90)


class Formulas(NamedTuple):
    fun: Callable[[Array], Array]
    jac: Callable[[Array], Any]
    start: Any


class Element(NamedTuple):
    """Residuals of `width` variables, and their partial derivatives; None is a structural zero."""

    width: int
    residuals: Callable[..., Sequence[Any]]
    partials: Callable[..., Sequence[Sequence[Any]]]


def assemble(
    values: Array, rows: Array, columns: Array, shape: tuple[int, int], dense: bool
) -> Any:
    if not dense:
        return sp.csr_array((values, (rows, columns)), shape=shape)
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix


def chain(element: Element, start: Any, stride: int, *, dense: bool = False) -> Formulas:
    """The element applied to windows of x that lie `stride` apart."""
    n = len(start)
    windows = np.add.outer(np.arange(element.width), np.arange(0, n - element.width + 1, stride))
    sample, count = element.partials(*np.ones(element.width)), windows.shape[1]
    entries = [(i, j) for i, row in enumerate(sample) for j, p in enumerate(row) if p is not None]
    rows = np.concatenate([i + len(sample) * np.arange(count) for i, _ in entries])
    columns = np.concatenate([windows[j] for _, j in entries])

    def jac(x: Array) -> Any:
        partials, values = element.partials(*x[windows]), np.empty((len(entries), count))
        for row, (i, j) in zip(values, entries, strict=True):
            row[:] = partials[i][j]
        return assemble(values.ravel(), rows, columns, (len(sample) * count, n), dense)

    return Formulas(lambda x: np.array(element.residuals(*x[windows])).T.ravel(), jac, start)


def broyden_tridiagonal(n: int, upper: float, *, dense: bool = False) -> Formulas:
    """(3 − 2xᵢ)xᵢ + 1 − xᵢ₋₁ − upper·xᵢ₊₁."""
    i = np.arange(n)
    rows, columns = np.r_[i, i[1:], i[:-1]], np.r_[i, i[:-1], i[1:]]
    constant = np.repeat([-1.0, -upper], n - 1)

    def fun(x: Array) -> Array:
        f = (3 - 2 * x) * x + 1
        f[1:] -= x[:-1]
        f[:-1] -= upper * x[1:]
        return f

    def jac(x: Array) -> Any:
        return assemble(np.concatenate([3 - 4 * x, constant]), rows, columns, (n, n), dense)

    return Formulas(fun, jac, np.full(n, -1.0))


ROSENBROCK = Element(
    2,
    lambda u, v: (10 * (v - u**2), 1 - u),
    lambda u, v: ((-20 * u, 10), (-1, None)),
)
FREUDENSTEIN_ROTH = Element(
    2,
    lambda u, v: (u - 13 + ((5 - v) * v - 2) * v, u - 29 + ((v + 1) * v - 14) * v),
    lambda u, v: ((1, (10 - 3 * v) * v - 2), (1, (3 * v + 2) * v - 14)),
)
POWELL_SINGULAR = Element(
    4,
    lambda a, b, c, d: (a + 10 * b, R5 * (c - d), (b - 2 * c) ** 2, R10 * (a - d) ** 2),
    lambda a, b, c, d: (
        (1, 10, None, None),
        (None, None, R5, -R5),
        (None, 2 * (b - 2 * c), -4 * (b - 2 * c), None),
        (2 * R10 * (a - d), None, None, -2 * R10 * (a - d)),
    ),
)
WOOD = Element(
    4,
    lambda a, b, c, d: (
        10 * (b - a**2),
        1 - a,
        R90 * (d - c**2),
        1 - c,
        R10 * (b + d - 2),
        (b - d) / R10,
    ),
    lambda a, b, c, d: (
        (-20 * a, 10, None, None),
        (-1, None, None, None),
        (None, None, -2 * R90 * c, R90),
        (None, None, -1, None),
        (None, R10, None, R10),
        (None, 1 / R10, None, -1 / R10),
    ),
)
