"""The commands on subproblems. Each reads, calls the library, and says what to show and save."""

from argparse import Namespace
from functools import partial

from .. import _quadratic, _study
from .._study.comparison import METHODS
from . import figures
from .files.read import read_system
from .files.write import write_records
from .problems import chosen_problem
from .progress import StatusLine
from .report import LIMITS, Report, given, scalar_fields, solved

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
