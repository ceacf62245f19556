"""Problems 3 to 19 of Moré, Garbow and Hillstrom, whose sizes are fixed. The data are theirs."""

from typing import Any

import numpy as np
from numpy import exp

from ._models import Array, Formulas


def _columns(*columns: Any) -> Array:
    return np.column_stack(np.broadcast_arrays(*columns))


def _data(text: str) -> Array:
    return np.array(text.split(), dtype=float)


def powell_badly_scaled() -> Formulas:
    return Formulas(
        lambda x: np.array([1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001]),
        lambda x: np.array([1e4 * x[::-1], -exp(-x)]),
        [0, 1],
    )


def brown_badly_scaled() -> Formulas:
    return Formulas(
        lambda x: np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]),
        lambda x: np.array([[1, 0], [0, 1], x[::-1]]),
        [1, 1],
    )


def beale() -> Formulas:
    i, y = np.arange(1, 4), np.array([1.5, 2.25, 2.625])
    return Formulas(
        lambda x: y - x[0] * (1 - x[1] ** i),
        lambda x: _columns(x[1] ** i - 1, i * x[0] * x[1] ** (i - 1)),
        [1, 1],
    )


def jennrich_sampson() -> Formulas:
    i = np.arange(1, 11)
    return Formulas(
        lambda x: 2 + 2 * i - exp(i * x[0]) - exp(i * x[1]),
        lambda x: -i[:, None] * exp(np.outer(i, x)),
        [0.3, 0.4],
    )


def helical_valley() -> Formulas:
    def fun(x: Array) -> Array:
        angle = np.arctan(x[1] / x[0]) if x[0] else np.copysign(np.pi / 2, x[1].real)
        turn = angle / (2 * np.pi) + (x[0].real < 0) / 2
        return np.array([10 * (x[2] - 10 * turn), 10 * (np.sqrt(x[:2] @ x[:2]) - 1), x[2]])

    def jac(x: Array) -> Array:
        r = np.hypot(x[0], x[1])
        rate = 50 / (np.pi * r**2)
        return np.array([[rate * x[1], -rate * x[0], 10], [*(10 * x[:2] / r), 0], [0, 0, 1]])

    return Formulas(fun, jac, [-1, 0, 0])


def bard() -> Formulas:
    y = _data(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.1 4.39")
    u = np.arange(1, 16)
    v, w = 16 - u, np.minimum(u, 16 - u)

    def jac(x: Array) -> Array:
        rate = u / (v * x[1] + w * x[2]) ** 2
        return _columns(-1, v * rate, w * rate)

    return Formulas(lambda x: y - x[0] - u / (v * x[1] + w * x[2]), jac, [1, 1, 1])


def gaussian() -> Formulas:
    half = _data(".0009 .0044 .0175 .054 .1295 .242 .3521")
    y, t = np.r_[half, 0.3989, half[::-1]], (8 - np.arange(1, 16)) / 2

    def jac(x: Array) -> Array:
        s = t - x[2]
        e = exp(-x[1] * s**2 / 2)
        return _columns(e, -x[0] * e * s**2 / 2, x[0] * x[1] * e * s)

    return Formulas(lambda x: x[0] * exp(-x[1] * (t - x[2]) ** 2 / 2) - y, jac, [0.4, 1, 0])


def meyer() -> Formulas:
    y = _data("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820")
    y, t = np.r_[y, 3307, 2872], 45 + 5 * np.arange(1, 17)

    def jac(x: Array) -> Array:
        s = 1 / (t + x[2])
        e = exp(x[1] * s)
        return _columns(e, x[0] * e * s, -x[0] * x[1] * e * s**2)

    return Formulas(lambda x: x[0] * exp(x[1] / (t + x[2])) - y, jac, [0.02, 4000, 250])


def gulf() -> Formulas:
    t = np.arange(1, 100) / 100
    y = 25 + (-50 * np.log(t)) ** (2 / 3)

    def power(x: Array) -> Array:
        return ((y - x[1]) * np.sign(y - x[1].real)) ** x[2] / x[0]

    def jac(x: Array) -> Array:
        p, s = power(x), y - x[1]
        return (p * exp(-p))[:, None] * _columns(1 / x[0], x[2] / s, -np.log(abs(s)))

    return Formulas(lambda x: exp(-power(x)) - t, jac, [5, 2.5, 0.15])


def box() -> Formulas:
    t = np.arange(1, 21) / 10
    y = exp(-t) - exp(-10 * t)
    return Formulas(
        lambda x: exp(-t * x[0]) - exp(-t * x[1]) - x[2] * y,
        lambda x: _columns(-t * exp(-t * x[0]), t * exp(-t * x[1]), -y),
        [0, 10, 20],
    )


def kowalik_osborne() -> Formulas:
    u = _data("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
    y = _data(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246")

    def jac(x: Array) -> Array:
        s = 1 / (u * (u + x[2]) + x[3])
        ratio = u * (u + x[1]) * s
        return _columns(-ratio, -x[0] * u * s, x[0] * ratio * s * u, x[0] * ratio * s)

    return Formulas(
        lambda x: y - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3]),
        jac,
        [0.25, 0.39, 0.415, 0.39],
    )


def brown_dennis() -> Formulas:
    t = np.arange(1, 21) / 5
    sine = np.sin(t)

    def parts(x: Array) -> Array:
        return np.array([x[0] + t * x[1] - exp(t), x[2] + sine * x[3] - np.cos(t)])

    def jac(x: Array) -> Array:
        a, b = 2 * parts(x)
        return _columns(a, a * t, b, b * sine)

    return Formulas(lambda x: (parts(x) ** 2).sum(axis=0), jac, [25, 5, -5, -1])


def osborne_1() -> Formulas:
    t = 10 * np.arange(33)
    y = _data(""".844 .908 .932 .936 .925 .908 .881 .85 .818 .784 .751 .718 .685 .658 .628 .603 .58
        .558 .538 .522 .506 .49 .478 .467 .457 .448 .438 .431 .424 .42 .414 .411 .406""")

    def jac(x: Array) -> Array:
        a, b = exp(-t * x[3]), exp(-t * x[4])
        return _columns(-1, -a, -b, t * x[1] * a, t * x[2] * b)

    return Formulas(
        lambda x: y - x[0] - x[1] * exp(-t * x[3]) - x[2] * exp(-t * x[4]),
        jac,
        [0.5, 1.5, -1, 0.01, 0.02],
    )


def biggs() -> Formulas:
    t = np.arange(1, 14) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)

    def jac(x: Array) -> Array:
        a, b, c = exp(-t * x[0]), exp(-t * x[1]), exp(-t * x[4])
        return _columns(-t * x[2] * a, t * x[3] * b, a, -b, -t * x[5] * c, c)

    return Formulas(
        lambda x: x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y,
        jac,
        [1, 2, 1, 1, 1, 1],
    )


def osborne_2() -> Formulas:
    t = np.arange(65) / 10
    y = _data("""1.366 1.191 1.112 1.013 .991 .885 .831 .847 .786 .725 .746 .679 .608 .655 .616
        .606 .602 .626 .651 .724 .649 .649 .694 .644 .624 .661 .612 .558 .533 .495 .5 .423 .395
        .375 .372 .391 .396 .405 .428 .429 .523 .562 .607 .653 .672 .708 .633 .668 .645 .632 .591
        .559 .597 .625 .739 .71 .729 .72 .636 .581 .428 .292 .162 .098 .054""")

    def fun(x: Array) -> Array:
        return y - x[0] * exp(-t * x[4]) - exp(-((t[:, None] - x[8:]) ** 2) * x[5:8]) @ x[1:4]

    def jac(x: Array) -> Array:
        s = t[:, None] - x[8:]
        decay, bells = exp(-t * x[4]), exp(-(s**2) * x[5:8])
        slopes = x[1:4] * bells * s
        return np.column_stack([-decay, -bells, t * x[0] * decay, slopes * s, -2 * slopes * x[5:8]])

    return Formulas(fun, jac, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5])
