"""Problems 20 and 23 to 29 of Moré, Garbow and Hillstrom: any size, with dense Jacobians."""

import math

import numpy as np

from ._models import Array, Formulas

_PENALTY = math.sqrt(1e-5)


def watson(n: int) -> Formulas:
    powers = np.vander(np.arange(1, 30) / 29, n, increasing=True)
    slopes = np.c_[np.zeros(29), powers[:, :-1] * np.arange(1, n)]

    def fun(x: Array) -> Array:
        return np.append(slopes @ x - (powers @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1])

    def jac(x: Array) -> Array:
        last = np.eye(2, n)
        last[1, 0] = -2 * x[0]
        return np.vstack([slopes - 2 * (powers @ x)[:, None] * powers, last])

    return Formulas(fun, jac, np.zeros(n))


def penalty_1(n: int) -> Formulas:
    return Formulas(
        lambda x: np.append(_PENALTY * (x - 1), x @ x - 0.25),
        lambda x: np.vstack([_PENALTY * np.eye(n), 2 * x]),
        np.arange(1, n + 1),
    )


def penalty_2(n: int) -> Formulas:
    weights, target = np.arange(n, 0, -1), _PENALTY * np.exp(np.arange(1, n + 1) / 10)

    def fun(x: Array) -> Array:
        e = _PENALTY * np.exp(x / 10)
        pairs = e[1:] + e[:-1] - target[1:] - target[:-1]
        singles = e[1:] - _PENALTY * math.exp(-0.1)
        return np.concatenate([[x[0] - 0.2], pairs, singles, [weights @ x**2 - 1]])

    def jac(x: Array) -> Array:
        E = np.diag(_PENALTY * np.exp(x / 10) / 10)
        return np.vstack([np.eye(1, n), E[1:] + E[:-1], E[1:], 2 * weights * x])

    return Formulas(fun, jac, np.full(n, 0.5))


def variably_dimensioned(n: int) -> Formulas:
    j = np.arange(1, n + 1)
    return Formulas(
        lambda x: np.append(x - 1, [j @ (x - 1), (j @ (x - 1)) ** 2]),
        lambda x: np.vstack([np.eye(n), j, 2 * (j @ (x - 1)) * j]),
        1 - j / n,
    )


def trigonometric(n: int) -> Formulas:
    i = np.arange(1, n + 1)
    return Formulas(
        lambda x: n - np.cos(x).sum() + i * (1 - np.cos(x)) - np.sin(x),
        lambda x: np.sin(x) + np.diag(i * np.sin(x) - np.cos(x)),
        np.full(n, 1 / n),
    )


def brown_almost_linear(n: int) -> Formulas:
    return Formulas(
        lambda x: np.append(x[:-1] + x.sum() - (n + 1), x.prod() - 1),
        lambda x: np.vstack([np.eye(n - 1, n) + 1, np.where(np.eye(n), 1, x).prod(axis=1)]),
        np.full(n, 0.5),
    )


def boundary_value(n: int) -> Formulas:
    t = np.arange(1, n + 1) / (n + 1)
    T = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    return Formulas(
        lambda x: T @ x + t[0] ** 2 * (x + t + 1) ** 3 / 2,
        lambda x: T + np.diag(1.5 * t[0] ** 2 * (x + t + 1) ** 2),
        t * (t - 1),
    )


def integral_equation(n: int) -> Formulas:
    t = np.arange(1, n + 1) / (n + 1)
    K = t[0] / 2 * np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return Formulas(
        lambda x: x + K @ (x + t + 1) ** 3,
        lambda x: np.eye(n) + 3 * K * (x + t + 1) ** 2,
        t * (t - 1),
    )
