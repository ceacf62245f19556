"""The options that lstr, lsrt and l2rt share."""

from collections.abc import Mapping
from typing import Any, TypedDict

from .._core import checks
from .._core.monitor import Callback, Monitor


class RunOptions(TypedDict, total=False):
    """Those that may change from one solve to the next."""

    rtol: float
    atol: float
    max_products: int | None
    max_iterations: int | None
    time_limit: float | None
    fraction_opt: float
    callback: Callback | None
    verbose: int


class Options(RunOptions, total=False):
    """Those, and the ones that define the Krylov space."""

    weights: Any
    scaling: Any
    scaling_inverse: Any
    max_vectors: int | None
    seed: int | None
    workers: int


def require_known(options: Mapping[str, Any], kind: type, caller: str) -> None:
    for name in options:
        if name not in kind.__annotations__:
            known = ", ".join(kind.__annotations__)
            raise TypeError(f"{caller} has no option {name!r}; it takes {known}")


def run_settings(options: Mapping[str, Any]) -> tuple[Monitor, float]:
    """A new monitor, and fraction_opt."""
    chosen = {name: options[name] for name in RunOptions.__annotations__ if name in options}
    fraction = chosen.pop("fraction_opt", None)
    fraction = 1.0 if fraction is None else fraction
    return Monitor(**chosen), checks.number(fraction, "fraction_opt", above=0, at_most=1)
