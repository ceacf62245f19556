"""What the two SciPy-style entry points do alike with their arguments."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core import checks


class BadArgument(TypeError, ValueError):
    """Of the wrong type. SciPy raises ValueError for most such, and its users catch that."""


@contextmanager
def checking_arguments() -> Iterator[None]:
    """Call none of the user's functions within this: their own errors must stay as they are."""
    try:
        yield
    except TypeError as error:
        raise BadArgument(*error.args) from None


def bind(
    function: Any, name: str, args: Iterable[Any], kwargs: Mapping[str, Any] | None = None
) -> Callable[..., Any]:
    if not callable(function):
        raise TypeError(
            f"{name} must be a function, got an object of type {type(function).__name__}"
        )
    if not isinstance(args, Iterable):
        raise TypeError(f"args must be a tuple, got {args!r}; write args=({args!r},)")
    extra, named = tuple(args), dict(kwargs or {})
    return (lambda *own: function(*own, *extra, **named)) if extra or named else function


def limit(value: Any, name: str, default: float, at_least: int = 0) -> float:
    """A count, which SciPy's users also write as 1e3 or inf."""
    if value is None:
        return default
    if isinstance(value, float | np.floating):
        return checks.number(value, name, at_least=at_least, infinite=True)
    return checks.count(value, name, at_least)


def tolerance(value: Any, name: str) -> float:
    """None turns a test off, as 0 does."""
    return 0.0 if value is None else checks.number(value, name, at_least=0)
