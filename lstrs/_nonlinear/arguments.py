"""What the two SciPy-style entry points do alike with their arguments."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .._core import checks


def _unbounded(bounds: Any) -> bool:
    if bounds is None:
        return True
    try:
        low, high = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        return bool(np.isneginf(low).all() and np.isposinf(high).all())
    except (TypeError, ValueError):
        return False


# SciPy's options that we lack: how to recognise a value that asks for nothing, and the remedy.
_LACKING: dict[str, tuple[Callable[[Any], bool], str]] = {
    "bounds": (_unbounded, "substitute for the bounded unknowns, or use SciPy's own methods"),
    "constraints": (lambda value: not value, "use SciPy's trust-constr"),
    "loss": (lambda value: value == "linear", "use scipy.optimize.least_squares for robust fits"),
    "f_scale": (lambda value: value == 1, "it belongs to the robust losses"),
    "tr_solver": (lambda value: value is None, "choose the step with method"),
    "tr_options": (lambda value: not value, "choose the step with method"),
    "workers": (lambda value: value in (None, 1), "pass jac or jac_sparsity to save evaluations"),
}


def refuse_unsupported(caller: str, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name not in _LACKING:
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
        idle, remedy = _LACKING[name]
        if not idle(value):
            raise ValueError(f"lstrs.{caller} does not support {name}; {remedy}")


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
