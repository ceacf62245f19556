"""The commands. Each reads, calls the library, and says what can be shown and saved."""

import math
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from .. import _inverse, _quadratic, _study
from .._study.comparison import METHODS
from . import figures
from .files.read import read_columns, read_matrix, read_system, read_vector
from .files.spelling import INFINITY, NAN
from .files.write import write_records
from .problems import chosen_problem
from .progress import StatusLine
from .report import LIMITS, Report, given, regularise, scalar_fields, solved

_DIRECT_ORDER = 1500  # up to which '--methods all' includes those that factor the matrix


def compare(args: Namespace, progress: StatusLine) -> Report:
    """Run several solvers on one problem, and print a table."""
    p = chosen_problem(args)
    methods = args.methods and [name for word in args.methods for name in word.split(",") if name]
    if methods == ["all"]:
        left_out = ["auto", "lstrs"] + ["lstr"] * (not p.least_squares)
        left_out += ["lstrs-dense", "more_sorensen"] * (p.matrix.shape[1] > _DIRECT_ORDER)
        methods = [name for name in METHODS if name not in left_out]
    progress.begin("comparing")
    options = given(args, *LIMITS)
    options.update(least_squares=p.least_squares, methods=methods, truth=p.truth)
    table = _study.compare(p.matrix, p.vector, p.radius, callback=progress, **options)
    title = f"{p.title}, radius {p.radius:.7g}"
    rows = [{"problem": p.title} | row._asdict() for row in table.rows]
    record = {"radius": p.radius, "unit": table.unit, "success": table.success, "rows": rows}
    text = f"{title}\n{table}"
    failed = ", ".join(row.method for row in table.rows if not row.status.success)
    write = partial(write_records, text=text, record=record, rows=rows)
    return Report(text, record, write, partial(figures.comparison, table, p, title), failed)


def tikhonov(args: Namespace, progress: StatusLine) -> Report:
    """Regularise Ax = b: minimise |W(Ax - b)|^2 + mu |L(x - prior)|^2."""
    A = read_matrix(args.A, "A", args.decimal, real=False)
    (m, n), read = A.shape, read_columns if args.columns or args.joint else read_vector
    b = read(args.b, "b", m, args.decimal, real=False, special=NAN if args.weights else None)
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
    grid = tuple(args.shape or [n])
    if math.prod(grid) != n or min(grid) < 1:
        raise ValueError(f"--shape must multiply to the {n} columns of A, got {grid}")
    for name in ("points", "monotone") if len(grid) > 1 else ():
        if getattr(args, name) is not None:
            raise ValueError(f"--{name} is for a curve, so it cannot be combined with --shape")
    points = None if args.points is None else read_vector(args.points, "points", n, args.decimal)
    if args.baseline is not None:
        options["baseline"] = _baseline(args.baseline, m, args.decimal)
    if args.monotone:
        options["constraints"] = _monotone(
            args.monotone, np.arange(n) if points is None else points
        )
    result, text = regularise(A, b, grid, args, progress, options, points)
    known = {name: options.get(name) for name in ("weights", "background")}
    draw = partial(figures.regularised, result, f"{args.A} and {args.b}", A, b, points, **known)
    return solved(result, args, draw, text, points)


def _baseline(given: float | str, rows: int, decimal: str | None) -> Any:
    """From a file, or the powers of a ramp from 0 at the first datum to 1 at the last."""
    if isinstance(given, str):
        return read_columns(given, "baseline", rows, decimal, real=False)
    if not (given.is_integer() and 0 <= given < rows):
        raise ValueError(f"--baseline must be a file, or a degree from 0 up; got {given:g}")
    return np.vander(np.linspace(0, 1, rows), int(given) + 1, increasing=True)


def _monotone(direction: str, points: Any) -> LinearConstraint:
    steps = _inverse.difference_matrix(len(points))[
        :, np.argsort(np.argsort(points, kind="stable"))
    ]
    return LinearConstraint(steps if direction == "increasing" else -steps, 0, np.inf)


def solve(args: Namespace, progress: StatusLine) -> Report:
    """Minimise x'Hx/2 + g'x subject to |x| <= radius."""
    H, g = read_system({"H": args.H, "g": args.g}, args.decimal)
    options = METHODS[args.method] | given(args, *LIMITS)
    if args.no_certify:
        options["certify"] = False
    progress.begin("solving")
    result = _quadratic.solve(H, g, args.radius, callback=progress, **options)
    return solved(result, args, partial(figures.solved, result, f"{args.H} and {args.g}"))


def diagnose(args: Namespace, progress: StatusLine) -> Report:
    """Say whether a trust-region problem is interior, easy, near hard or hard."""
    H, g = read_system({"H": args.H, "g": args.g}, args.decimal)
    options = given(args, "method", "rtol", "max_multiplicity", "max_iterations", "seed")
    progress.begin("finding the lowest eigenvalues")
    found = _study.diagnose(H, g, args.radius, **options)
    record = scalar_fields(found)  # with the x of a local minimum, for which a table has no room
    row = {name: value for name, value in record.items() if name != "local_minimum"}
    write = partial(write_records, text=str(found), record=record, rows=[row])
    draw = partial(figures.diagnosis, found, f"{args.H} and {args.g}: {found.case}")
    failure = "" if found.complete else "the figures are estimates"
    return Report(str(found), record, write, draw, failure)
