"""From a command's options to a solver's, and from its result to what is shown and saved."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from .. import _inverse
from .._core.blas import Matrix
from .._core.result import Result
from .._inverse.penalties.differences import GridDifferences
from .files.write import write_array
from .progress import StatusLine
from .variation import least_variation, together

LIMITS = ("rtol", "max_products", "max_iterations", "max_vectors", "time_limit", "seed")
_ERRORS = ("standard_errors", "noise_errors", "draws")
_BASELINE = ("baseline", "baseline_errors")
_BULKY = (*_ERRORS, "x", "history", "curve", "columns", "warnings", "eigenvalues", "components")
_KNOWN = ("bounds", "baseline_fit")  # they repeat the input
_ENTRIES_SHOWN = 10
_NARROW = 40  # the side of an image beyond which no solver has a use for the entries of L


@dataclass(frozen=True)
class Report:
    """`failure` is empty on success. A `provisional` outcome never replaces an earlier file."""

    text: str
    record: dict[str, Any]
    write: Callable[..., None]
    draw: Callable[[], Any]
    failure: str = ""
    provisional: bool = False


def regularise(
    A: Any,
    b: Matrix,
    grid: tuple[int, ...],
    args: Namespace,
    progress: StatusLine,
    options: dict[str, Any],
    points: Any = None,
) -> tuple[Result, str]:
    """The result, and its description."""
    options = given(args, "rule", "multiplier", "nonnegative", *LIMITS) | options
    if args.tv:
        parts = least_variation(A, b, grid, args, progress, options)
        names = [f"column {j}, " * (len(parts) > 1) for j in range(len(parts))]
        return together(parts), "\n".join(map("{}{}".format, names, parts))
    progress.begin("regularising")
    L: Any = None
    if args.order and min(grid) > _NARROW and len(grid) > 1:
        L = GridDifferences(grid, args.order)
    elif args.order:
        L = _inverse.difference_matrix(grid, args.order, points)
    result = _inverse.tikhonov(A, b, L=L, callback=progress, **options)
    return result, str(result)


def solved(
    result: Result,
    args: Namespace,
    draw: Callable[[], Any],
    text: str = "",
    points: Any = None,
    places: Any = None,
) -> Report:
    """`places` gives the entry of x for each of the user's `points`, if those were reordered."""
    record = scalar_fields(result) | {"success": result.success, "message": result.message}
    if (marked := getattr(result, "outliers", None)) is not None:
        rows = [np.flatnonzero(column).tolist() for column in np.atleast_2d(marked.T)]
        record["outliers"] = rows if marked.ndim > 1 else rows[0]
    lines = [
        line for line in (text or str(result)).split("\n") if not line.startswith("  warning:")
    ]
    order = slice(None) if places is None else places
    x = result.x[order]
    errors = {k: v[order] for k in _ERRORS if (v := getattr(result, k, None)) is not None}
    if args.output is None:
        record |= {"x": x} | errors | ({} if points is None else {"points": points})
        more = " ... (--output saves all)" * (len(x) > _ENTRIES_SHOWN)
        shown = {"x": x} | ({"error": errors["standard_errors"]} if errors else {})
        for label, values in shown.items():
            for j, column in enumerate(np.atleast_2d(values.T)):
                entries = " ".join(f"{value:.9g}" for value in column[:_ENTRIES_SHOWN])
                name = label if values.ndim == 1 else f"{label}[:, {j}]"
                lines.append(f"  {name:<12}{entries}{more}")
    failure = "" if result.success else result.message
    apart = {k: v for k in _BASELINE if (v := getattr(result, k, None)) is not None}
    write = partial(write_array, x=x, beside=errors, points=points, apart=apart)
    return Report("\n".join(lines), record, write, draw, failure, provisional=bool(failure))


def scalar_fields(found: Any) -> dict[str, Any]:
    return {f.name: getattr(found, f.name) for f in fields(found) if f.name not in _BULKY + _KNOWN}


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that were set; the others keep the library's defaults."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}
