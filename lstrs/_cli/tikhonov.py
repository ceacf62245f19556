"""The command that regularises Ax = b, and so smooths a series if A is the identity."""

import math
import re
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from .._core.blas import Matrix, Vector
from .._inverse import difference_matrix
from . import figures
from .files.read import read_columns, read_matrix, read_vector
from .files.spelling import INFINITY, NAN
from .points import DistinctPoints, is_ordered
from .progress import StatusLine
from .report import Report, given, regularise, solved
from .unstated import UnstatedInt

IDENTITY = "identity"


def tikhonov(args: Namespace, progress: StatusLine) -> Report:
    """Regularise Ax = b: minimise |W(Ax - b)|^2 + mu |L(x - prior)|^2."""
    smoothing = _is_identity(args.A)
    if smoothing and isinstance(args.order, UnstatedInt) and not args.tv:
        args = Namespace(**vars(args) | {"order": 2})  # 0 would shrink the series, not smooth it
    A, b = _system(args, smoothing)
    options, shape = _options(args, *A.shape), _shape(args, A.shape[1])
    listed = None
    if args.points is not None:
        listed = read_vector(args.points, "points", A.shape[1], args.decimal)
    points, places = listed, None
    if listed is not None and (args.order or args.monotone) and not is_ordered(listed):
        grid = _grid(listed, args, smoothing)
        A, points, places, shape = grid.matrix(A), grid.points, grid.places, grid.points.shape
        if "prior" in options:
            options["prior"] = grid.prior(options["prior"])
        if "bounds" in options:
            options["bounds"] = grid.bounds(*options["bounds"])
    if args.monotone:
        options["constraints"] = _monotone(args.monotone, A.shape[1], points)
    result, text = regularise(A, b, shape, args, progress, options, points)
    known = {name: options.get(name) for name in ("weights", "background")}
    title = args.b if smoothing else f"{args.A} and {args.b}"
    draw = partial(figures.regularised, result, title, A, b, points, **known)
    return solved(result, args, draw, text, listed, places)


def _is_identity(source: str) -> bool:
    """A file of that name comes first, since released commands could read one."""
    if source != IDENTITY:
        return False
    is_file = Path(source).exists() and not Path(source).is_dir()
    if is_file:
        warnings.warn(f"A is read from the file ./{IDENTITY}, which hides the word", stacklevel=1)
    return not is_file


def _system(args: Namespace, smoothing: bool) -> tuple[Any, Matrix]:
    if smoothing:
        b = _data(args, None)
        return sp.eye_array(len(b), format="csr"), b
    A = read_matrix(args.A, "A", args.decimal, real=False)
    return A, _data(args, A.shape[0])


def _data(args: Namespace, length: int | None) -> Matrix:
    read = read_columns if args.columns or args.joint else read_vector
    special = NAN if args.weights else None
    try:
        return read(args.b, "b", length, args.decimal, real=False, special=special)
    except ValueError as error:
        if not re.search(r"a value is missing|(?i:'[+-]?nan') is not", str(error)):
            raise
        raise ValueError(f"{error}. For a gap, write nan and give it 0 in --weights") from None


def _options(args: Namespace, m: int, n: int) -> dict[str, Any]:
    options = given(args, "radius", "noise_norm", "method", "noise", "background", "draws")
    if isinstance(args.background, str):
        options["background"] = read_vector(args.background, "background", m, args.decimal)
    options |= {name: True for name in ("real", "joint", "uncertainty") if getattr(args, name)}
    if args.weights is not None:
        options["weights"] = read_vector(args.weights, "weights", m, args.decimal)
    if args.prior is not None:
        options["prior"] = read_vector(args.prior, "prior", n, args.decimal, real=False)
    if args.bounds is not None:
        options["bounds"] = tuple(
            read_vector(bound, name, n, args.decimal, special=INFINITY)
            if isinstance(bound, str)
            else bound
            for name, bound in zip(("lower", "upper"), args.bounds, strict=True)
        )
    if args.baseline is not None:
        options["baseline"] = _baseline(args.baseline, m, args.decimal)
    return options


def _shape(args: Namespace, n: int) -> tuple[int, ...]:
    shape = tuple(args.shape or [n])
    if math.prod(shape) != n or min(shape) < 1:
        raise ValueError(f"--shape must multiply to the {n} columns of A, got {shape}")
    for name in ("points", "monotone") if len(shape) > 1 else ():
        if getattr(args, name) is not None:
            raise ValueError(f"--{name} is for a curve, so it cannot be combined with --shape")
    return shape


def _grid(listed: Vector, args: Namespace, smoothing: bool) -> DistinctPoints:
    grid = DistinctPoints(listed)
    if len(grid.points) <= max(args.order, 1):
        raise ValueError(
            f"{args.points}: --order {args.order} needs {max(args.order, 1) + 1} different "
            f"points, but it has {len(grid.points)}"
        )
    if len(grid.points) < len(listed) and not smoothing:  # for readings, repeats are usual
        warnings.warn(
            f"{args.points}: only {len(grid.points)} of its {len(listed)} points differ; "
            "entries of x at the same point are made equal",
            stacklevel=1,
        )
    return grid


def _baseline(given: float | str, rows: int, decimal: str | None) -> Any:
    """From a file, or the powers of a ramp from 0 at the first datum to 1 at the last."""
    if isinstance(given, str):
        return read_columns(given, "baseline", rows, decimal, real=False)
    if not (given.is_integer() and 0 <= given < rows):
        raise ValueError(f"--baseline must be a file, or a degree from 0 up; got {given:g}")
    return np.vander(np.linspace(0, 1, rows), int(given) + 1, increasing=True)


def _monotone(direction: str, n: int, points: Vector | None) -> LinearConstraint:
    backwards = points is not None and points[-1] < points[0]
    rises = (direction == "increasing") != backwards
    return LinearConstraint(difference_matrix(n) * (1 if rises else -1), 0, np.inf)
