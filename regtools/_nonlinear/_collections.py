"""The two collections: each problem's name, start and known minima."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lstrs._core import checks
from lstrs._core.memory import require_memory

from .._arguments import between, require_multiple
from . import _fixed, _scalable, _sparse
from ._models import (
    FREUDENSTEIN_ROTH,
    POWELL_SINGULAR,
    ROSENBROCK,
    WOOD,
    Array,
    Element,
    Formulas,
    broyden_tridiagonal,
    chain,
)


@dataclass(frozen=True, eq=False)
class NonlinearProblem:
    """min ½‖fun(x)‖², from x0.

    Attributes
    ----------
    name : str
    fun, jac : callable
        The residuals, which also accept complex x, and their Jacobian.
    x0 : ndarray
        The standard start.
    minima : tuple of float
        ½‖fun‖² at the known local minima, lowest first, to about six digits. It is empty where
        none is on record for this size.
    """

    name: str
    fun: Callable[[Array], Array] = field(repr=False)
    jac: Callable[[Array], Any] = field(repr=False)
    x0: Array = field(repr=False)
    minima: tuple[float, ...]


def _disjoint(element: Element, start: list[float], n: int = 0) -> Formulas:
    return chain(element, np.resize(start, n or len(start)), element.width, dense=True)


# Sums of squares at the minima. The dictionaries hold those that depend on n.
_FIXED: list[tuple[str, Callable[[], Formulas], list[float]]] = [
    ("Rosenbrock", lambda: _disjoint(ROSENBROCK, [-1.2, 1]), [0]),
    ("Freudenstein-Roth", lambda: _disjoint(FREUDENSTEIN_ROTH, [0.5, -2]), [0, 48.98425]),
    ("Powell badly scaled", _fixed.powell_badly_scaled, [0]),
    ("Brown badly scaled", _fixed.brown_badly_scaled, [0]),
    ("Beale", _fixed.beale, [0]),
    ("Jennrich-Sampson", _fixed.jennrich_sampson, [124.3622]),
    ("helical valley", _fixed.helical_valley, [0]),
    ("Bard", _fixed.bard, [8.214877e-3]),
    ("Gaussian", _fixed.gaussian, [1.127933e-8]),
    ("Meyer", _fixed.meyer, [87.94586]),
    ("Gulf", _fixed.gulf, [0]),
    ("Box 3-D", _fixed.box, [0]),
    ("Powell singular", lambda: _disjoint(POWELL_SINGULAR, [3, -1, 0, 1]), [0]),
    ("Wood", lambda: _disjoint(WOOD, [-3, -1, -3, -1]), [0]),
    ("Kowalik-Osborne", _fixed.kowalik_osborne, [3.075056e-4]),
    ("Brown-Dennis", _fixed.brown_dennis, [85822.2]),
    ("Osborne 1", _fixed.osborne_1, [5.464895e-5]),
    ("Biggs EXP6", _fixed.biggs, [0, 5.65565e-3]),
    ("Osborne 2", _fixed.osborne_2, [4.013774e-2]),
]
_Entry = tuple[str, Callable[[int], Formulas], int, list[float], dict[int, list[float]]]
"""A name, its model, what must divide n, the minima for every n, and those for some."""

_SCALABLE: list[_Entry] = [
    ("Watson", _scalable.watson, 1, [], {12: [4.72238e-10]}),
    ("extended Rosenbrock", lambda n: _disjoint(ROSENBROCK, [-1.2, 1], n), 2, [0], {}),
    ("extended Powell", lambda n: _disjoint(POWELL_SINGULAR, [3, -1, 0, 1], n), 4, [0], {}),
    ("penalty I", _scalable.penalty_1, 1, [], {12: [8.785811e-5], 40: [3.39251e-4]}),
    ("penalty II", _scalable.penalty_2, 1, [], {12: [6.161977e-4], 40: [0.556912]}),
    ("variably dimensioned", _scalable.variably_dimensioned, 1, [0], {}),
    ("trigonometric", _scalable.trigonometric, 1, [0], {12: [2.75231e-7, 3.02705e-5]}),
    ("Brown almost linear", _scalable.brown_almost_linear, 1, [0], {}),
    ("boundary value", _scalable.boundary_value, 1, [0], {}),
    ("integral equation", _scalable.integral_equation, 1, [0], {}),
    ("Broyden tridiagonal", lambda n: broyden_tridiagonal(n, 2, dense=True), 1, [0], {}),
]


def _chained(
    element: Element, head: list[float], repeated: list[float], tail: tuple[float, ...] = ()
) -> Callable[[int], Formulas]:
    """Neighbouring windows share half of their variables."""

    def model(n: int) -> Formulas:
        start = np.r_[head, np.resize(repeated, n - len(head) - len(tail)), tail]
        return chain(element, start, element.width // 2)

    return model


_SPARSE: list[_Entry] = [
    ("chained Rosenbrock", _chained(ROSENBROCK, [], [-1.2, 1]), 1, [0], {}),
    ("chained Wood", _chained(WOOD, [-3, -1, -3, -1], [-2, 0]), 2, [0], {}),
    ("chained Powell singular", _chained(POWELL_SINGULAR, [], [3, -1, 0, 1]), 2, [0], {}),
    ("chained Cragg-Levy", _chained(_sparse.CRAGG_LEVY, [1], [2]), 2, [], {100: [25.20612946]}),
    ("Broyden tridiagonal", lambda n: broyden_tridiagonal(n, 1), 1, [0], {}),
    ("Broyden banded", _sparse.broyden_banded, 1, [0], {}),
    (
        "chained Freudenstein-Roth",
        _chained(FREUDENSTEIN_ROTH, [], [0.5], (-2,)),
        1,
        [],
        {100: [11964.57735]},
    ),
    ("Wright-Holt", _sparse.wright_holt, 4, [0], {}),
    (
        "Toint quadratic merging",
        _chained(_sparse.TOINT, [], [5]),
        2,
        [],
        {100: [434.9194932, 441.616]},
    ),
    ("chained exponential", _sparse.chained_exponential, 1, [], {100: [38.73950929]}),
]


def more_garbow_hillstrom(number: int, n: int | None = None) -> NonlinearProblem:
    """min ½‖f(x)‖² for one of the first 30 problems of Moré, Garbow and Hillstrom.

    They come from "Testing unconstrained optimization software", ACM Trans. Math. Software 7
    (1981). Where the number of residuals is free, it is 10 (problem 6), 99 (11), 20 (12 and 16)
    or 13 (18).

    Parameters
    ----------
    number : int
        From 1 to 30.
    n : int, optional
        The number of unknowns in problems 20 to 30; 12 by default. The others have a fixed size.

    Returns
    -------
    NonlinearProblem
        Its Jacobian is an array.

    Examples
    --------
    >>> problem = regtools.more_garbow_hillstrom(1)
    >>> problem.name, lstrs.least_squares(problem.fun, problem.x0, problem.jac).x.round(4)
    ('Rosenbrock', array([1., 1.]))
    """
    number = between(number, "number", 1, len(_FIXED) + len(_SCALABLE))
    if number > len(_FIXED):
        n = 12 if n is None else checks.count(n, "n", 2)
        require_memory(32.0 * n * n, f"a dense Jacobian with n = {n}", "try regtools.luksan")
        return _sized(_SCALABLE[number - len(_FIXED) - 1], n)
    name, model, sums = _FIXED[number - 1]
    problem = _problem(name, model(), sums)
    if n not in (None, problem.x0.size):
        raise ValueError(f"n is fixed at {problem.x0.size} in the {name} problem, got {n}")
    return problem


def luksan(number: int, n: int = 100) -> NonlinearProblem:
    """min ½‖f(x)‖² for one of Lukšan's ten sparse problems.

    They are those of "Combined trust region methods for nonlinear least squares", Kybernetika 32
    (1996), as defined in his collection TEST15, up to the signs of the residuals.

    Parameters
    ----------
    number : int
        From 1 to 10.
    n : int
        The number of unknowns, at least 4. Any multiple of 4 suits every problem.

    Returns
    -------
    NonlinearProblem
        Its Jacobian is a CSR array that stores every structural entry, zero or not.

    Examples
    --------
    >>> problem = regtools.luksan(5, n=1000)
    >>> problem.name, problem.jac(problem.x0).nnz
    ('Broyden tridiagonal', 2998)
    """
    entry, n = _SPARSE[between(number, "number", 1, len(_SPARSE)) - 1], checks.count(n, "n", 4)
    require_memory(600.0 * n, f"the {entry[0]} problem with n = {n}", "choose a smaller n")
    return _sized(entry, n)


def _sized(entry: _Entry, n: int) -> NonlinearProblem:
    name, model, divisor, sums, sums_by_size = entry
    require_multiple(n, divisor)
    return _problem(name, model(n), sums + sums_by_size.get(n, []))


def _problem(name: str, model: Formulas, sums: list[float]) -> NonlinearProblem:
    def quiet(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def call(x: Array) -> Any:
            x = np.asarray(x, complex if np.iscomplexobj(x) else float)
            with np.errstate(all="ignore"):  # a solver's far trial points may overflow
                return function(x)

        return call

    x0, minima = np.array(model.start, float), tuple(s / 2 for s in sums)
    return NonlinearProblem(name, quiet(model.fun), quiet(model.jac), x0, minima)
