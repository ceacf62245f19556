"""The commands. Each reads, calls the library, and says what can be shown and saved."""

import math
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import IO, Any

import numpy as np

import regtools

from .. import _inverse, _quadratic, _study
from .._core import checks
from .._core.blas import Matrix, norm
from .._core.result import Result
from .._study.comparison import METHODS
from . import figures
from .files.images import write_picture
from .files.read import read_columns, read_image, read_matrix, read_system, read_vector
from .files.spelling import INFINITY, NAN
from .files.write import PICTURES, write_array, write_records
from .problems import chosen_problem
from .progress import StatusLine
from .variation import least_variation, together

_LIMITS = ("rtol", "max_products", "max_iterations", "max_vectors", "time_limit", "seed")
_ERRORS = ("standard_errors", "noise_errors")
_BULKY = (*_ERRORS, "x", "history", "curve", "columns", "warnings", "eigenvalues", "components")
_ENTRIES_SHOWN = 10
_DIRECT_ORDER = 1500  # up to which '--methods all' includes those that factor the matrix


@dataclass(frozen=True)
class Report:
    """`failure` is empty on success. A `provisional` outcome never replaces an earlier file."""

    text: str
    record: dict[str, Any]
    write: Callable[..., None]
    draw: Callable[[], Any]
    failure: str = ""
    provisional: bool = False


def compare(args: Namespace, progress: StatusLine) -> Report:
    """Run several solvers on one problem, and print a table."""
    p = chosen_problem(args)
    methods = args.methods and [name for word in args.methods for name in word.split(",") if name]
    if methods == ["all"]:
        left_out = ["auto", "lstrs"] + ["lstr"] * (not p.least_squares)
        left_out += ["lstrs-dense", "more_sorensen"] * (p.matrix.shape[1] > _DIRECT_ORDER)
        methods = [name for name in METHODS if name not in left_out]
    progress.begin("comparing")
    options = _given(args, *_LIMITS)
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
    options = _given(args, "radius", "noise_norm", "method")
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
    result, text = _regularise(A, b, grid, args, progress, options)
    title, weights = f"{args.A} and {args.b}", options.get("weights")
    return _solved(result, args, partial(figures.regularised, result, title, A, b, weights), text)


def solve(args: Namespace, progress: StatusLine) -> Report:
    """Minimise x'Hx/2 + g'x subject to |x| <= radius."""
    H, g = read_system({"H": args.H, "g": args.g}, args.decimal)
    options = METHODS[args.method] | _given(args, *_LIMITS)
    if args.no_certify:
        options["certify"] = False
    progress.begin("solving")
    result = _quadratic.solve(H, g, args.radius, callback=progress, **options)
    return _solved(result, args, partial(figures.solved, result, f"{args.H} and {args.g}"))


def diagnose(args: Namespace, progress: StatusLine) -> Report:
    """Say whether a trust-region problem is interior, easy, near hard or hard."""
    H, g = read_system({"H": args.H, "g": args.g}, args.decimal)
    options = _given(args, "method", "rtol", "max_multiplicity", "max_iterations", "seed")
    progress.begin("finding the lowest eigenvalues")
    found = _study.diagnose(H, g, args.radius, **options)
    record = _fields(found)
    write = partial(write_records, text=str(found), record=record, rows=[record])
    draw = partial(figures.diagnosis, found, f"{args.H} and {args.g}: {found.case}")
    failure = "" if found.complete else "the figures are estimates"
    return Report(str(found), record, write, draw, failure)


def deblur(args: Namespace, progress: StatusLine) -> Report:
    """Restore a blurred picture."""
    picture = read_image(args.image, args.decimal)
    shape = picture.pixels.shape
    blur = regtools.blur_image(picture.pixels, boundary=args.boundary, **_spread(args))
    data = blur.x
    # Drawn towards the mean of each colour rather than towards black, it keeps its brightness.
    options: dict[str, Any] = {"prior": np.broadcast_to(data.mean(axis=0), data.shape)}
    if args.noise is not None:
        level = checks.number(args.noise, "--noise", at_least=0, below=1)
        options["noise_norm"] = level * norm(data.ravel()) / math.sqrt(math.prod(shape[2:]))
    result, text = _regularise(blur.A, data, shape[:2], args, progress, options)
    restored = result.x.reshape(shape, order="F")

    def write(stream: IO[bytes], suffix: str) -> None:
        if suffix in PICTURES:
            write_picture(stream, replace(picture, pixels=restored), suffix)
        else:
            write_array(stream, restored, suffix)

    draw = partial(figures.panels, {"blurred": picture.pixels, "restored": restored}, args.image)
    return replace(_solved(result, args, draw, text), write=write)


def _spread(args: Namespace) -> dict[str, Any]:
    """The blur, as arguments of `blur_image`."""
    if args.psf is None:
        if args.sigma is None:
            warnings.warn("neither --sigma nor --psf is given; assuming --sigma 1", stacklevel=1)
        return {"sigma": 1.0 if args.sigma is None else args.sigma}
    psf: Matrix = np.atleast_3d(read_image(args.psf, args.decimal).pixels).mean(axis=2)
    if not psf.sum() > 0:
        raise ValueError(f"{args.psf}: a point spread function must have a positive sum")
    return {"psf": psf / psf.sum()}


def _regularise(
    A: Any,
    b: Matrix,
    grid: tuple[int, ...],
    args: Namespace,
    progress: StatusLine,
    options: dict[str, Any],
) -> tuple[Result, str]:
    """The result, and its description."""
    options = options | _given(args, "rule", "multiplier", "nonnegative", *_LIMITS)
    if args.tv:
        parts = least_variation(A, b, grid, args, progress, options)
        names = [f"column {j}, " * (len(parts) > 1) for j in range(len(parts))]
        return together(parts), "\n".join(map("{}{}".format, names, parts))
    progress.begin("regularising")
    L = _inverse.difference_matrix(grid, args.order) if args.order else None
    result = _inverse.tikhonov(A, b, L=L, callback=progress, **options)
    return result, str(result)


def _solved(result: Result, args: Namespace, draw: Callable[[], Any], text: str = "") -> Report:
    record = _fields(result) | {"success": result.success, "message": result.message}
    lines = [
        line for line in (text or str(result)).split("\n") if not line.startswith("  warning:")
    ]
    errors = {k: v for k in _ERRORS if (v := getattr(result, k, None)) is not None}
    if args.output is None:
        record |= {"x": result.x} | errors
        more = " ... (--output saves all)" * (len(result.x) > _ENTRIES_SHOWN)
        shown = {"x": result.x} | ({"error": errors["standard_errors"]} if errors else {})
        for label, values in shown.items():
            for j, column in enumerate(np.atleast_2d(values.T)):
                entries = " ".join(f"{value:.9g}" for value in column[:_ENTRIES_SHOWN])
                name = label if values.ndim == 1 else f"{label}[:, {j}]"
                lines.append(f"  {name:<12}{entries}{more}")
    failure = "" if result.success else result.message
    write = partial(write_array, x=result.x, beside=errors)
    return Report("\n".join(lines), record, write, draw, failure, provisional=bool(failure))


def _fields(found: Any) -> dict[str, Any]:
    return {f.name: getattr(found, f.name) for f in fields(found) if f.name not in _BULKY}


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that were set; the others keep the library's defaults."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}
