"""--tv: from the options of a command to `total_variation`, one column at a time."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.blas import Matrix
from .._core.options import RunOptions
from .._inverse import VariationResult, total_variation
from .progress import StatusLine
from .unstated import UnstatedFloat

_FOREIGN = "rule", "radius", "order", "prior", "joint", "uncertainty", "method", "max_vectors"
_OWN = "background", "baseline", "points", "monotone", "draws"  # zero is a value of these
_SHARED = {*RunOptions._fields, "noise_norm", "multiplier", "bounds", "weights", "real", "seed"}


def least_variation(
    A: Any,
    b: Matrix,
    grid: tuple[int, ...],
    args: Namespace,
    progress: StatusLine,
    options: dict[str, Any],
) -> list[VariationResult]:
    for name in _FOREIGN:
        if getattr(args, name, None) not in (None, False, "auto"):
            raise ValueError(f"--tv cannot be combined with --{name.replace('_', '-')}")
    if isinstance(args.noise, str) and args.noise != "white":
        raise ValueError(f"--tv cannot be combined with --noise {args.noise}")
    for name in _OWN:
        if getattr(args, name, None) is not None:
            raise ValueError(f"--tv cannot be combined with --{name}")
    given = {name: options[name] for name in _SHARED if name in options}
    if isinstance(args.rtol, UnstatedFloat):
        del given["rtol"]
    if args.nonnegative:
        lower, upper = given.get("bounds", (0.0, np.inf))
        given["bounds"] = np.maximum(lower, 0.0), upper
    columns, parts = np.atleast_2d(b.T), []
    for j, column in enumerate(columns, 1):
        progress.begin("total variation" + f", part {j} of {len(columns)}" * (len(columns) > 1))
        parts.append(total_variation(A, column, grid, callback=progress, **given))
    return parts


def together(parts: list[VariationResult]) -> VariationResult:
    """With a column of x for each part, and the status of the worst."""
    if len(parts) == 1:
        return parts[0]
    each = "multiplier", "objective", "misfit", "x_norm", "noise_norm"
    figures: dict[str, Any] = {k: [getattr(part, k) for part in parts] for k in each}
    figures |= {k: sum(getattr(part, k) for part in parts) for k in ("iterations", "products")}
    worst = min(parts, key=lambda part: (part.success, -part.kkt))
    return replace(worst, x=np.column_stack([part.x for part in parts]), **figures)
