"""The options that solvers share: their checks, and their entries in the docstrings."""

import re
import textwrap
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple, TypeVar

from . import checks
from .monitor import Callback, Monitor

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


class Inherit(Enum):
    """The default of an option that a path's method takes from its path."""

    FROM_PATH = 0

    def __repr__(self) -> str:
        return "<as for the path>"


INHERIT = Inherit.FROM_PATH


def inherited(value: T | Inherit, default: T) -> T:
    return default if isinstance(value, Inherit) else value


class RunOptions(NamedTuple):
    """The options of one run, as the user gave them. Its `Monitor` checks them."""

    rtol: float
    atol: float
    max_products: int | None
    max_iterations: int | None
    time_limit: float | None
    callback: Callback | None
    verbose: int

    def monitor(self) -> Monitor:
        return Monitor(
            rtol=self.rtol,
            atol=self.atol,
            max_products=self.max_products,
            max_iterations=self.max_iterations,
            time_limit=self.time_limit,
            callback=self.callback,
            verbose=self.verbose,
        )

    def overridden(
        self,
        rtol: float | Inherit,
        atol: float | Inherit,
        max_products: int | Inherit | None,
        max_iterations: int | Inherit | None,
        time_limit: float | Inherit | None,
        callback: Callback | Inherit | None,
        verbose: int | Inherit,
    ) -> "RunOptions":
        """For one call on a path."""
        return RunOptions(
            inherited(rtol, self.rtol),
            inherited(atol, self.atol),
            inherited(max_products, self.max_products),
            inherited(max_iterations, self.max_iterations),
            inherited(time_limit, self.time_limit),
            inherited(callback, self.callback),
            inherited(verbose, self.verbose),
        )


def fraction_opt(value: Any) -> float:
    return 1.0 if value is None else checks.number(value, "fraction_opt", above=0, at_most=1)


def max_vectors(value: Any) -> int | None:
    return None if value is None else checks.count(value, "max_vectors", at_least=0)


LIMITS = """
max_products, max_iterations : int, optional
    Budgets. A run that spends one returns its best feasible point, without success.
time_limit : float, optional
    The same, in seconds. No step begins after it, but the answer is still formed.
callback : callable, optional
    Called with each `Iteration`. It stops the solver by returning true.
verbose : int, default 0
    1 prints each iteration and the result, and 2 the inner steps as well.
"""
RESOURCES = """
seed : int, numpy.random.Generator or None, default 0
    For the solver's random vectors. None draws a fresh one.
workers : int, default 1
    Threads for the products of a large sparse matrix; −1 takes one per processor.
"""
FRACTION = """
fraction_opt : float or None, default 1
    Return the first iterate with this share of the best decrease in the objective, which
    shortens a second pass.
"""


def documented(*entries: str) -> Callable[[F], F]:
    """Put shared entries where a docstring has a line `%(options)s`, as SciPy's `doccer` does."""
    text = "\n".join(entry.strip() for entry in entries)

    def fill(function: F) -> F:
        function.__doc__ = function.__doc__ and re.sub(
            r"(?m)^( *)%\(options\)s", lambda line: textwrap.indent(text, line[1]), function.__doc__
        )
        return function

    return fill
