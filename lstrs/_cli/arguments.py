"""The grammar of the commands."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .._core.operators.convolution import BOUNDARIES
from .._inverse.goal import NOISES, RULE_NAMES
from .._study.comparison import METHODS
from .._version import __version__
from . import commands, problems
from .deblur import deblur
from .files.write import ARRAYS, FIGURES, PICTURES, RECORDS
from .report import Report
from .tikhonov import IDENTITY, tikhonov
from .unstated import UnstatedFloat, UnstatedInt

_FILES = """\
Files may be .npy, .npz, .mat, Matrix Market or text, also gzipped. FILE:NAME picks a
variable, or a column by its header.
Exit codes: 0 success, 1 not converged, 2 bad input, 130 interrupted."""
_QUADRATIC_METHODS = [name for name in METHODS if name != "lstr"]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **keywords)
        self.add_argument("--version", action="version", version=f"lstrs {__version__}")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def parse(words: Sequence[str]) -> argparse.Namespace:
    # argparse takes -inf and -1e-3 for options, unless they begin with a space.
    shielded = [
        f" {word}" if "--bounds" in words[:k][-2:] and isinstance(_bound(word), float) else word
        for k, word in enumerate(words)
    ]
    return build_parser().parse_args(shielded)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lstrs",
        description="Large trust-region subproblems and the regularisation of inverse problems.",
        epilog=f"example:\n  lstrs compare heat --plot heat.png\n\n{_FILES}",
    )
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_compare, _tikhonov, _solve, _diagnose, _deblur):
        add(subparsers)
    return parser


def _command(
    subparsers: Any,
    command: Callable[..., Report],
    product: str,
    formats: tuple[str, ...],
    *examples: str,
) -> Any:
    """A command's parser, with the options that all share. Its docstring is the help."""
    name, description = command.__name__, command.__doc__ or ""
    shown = "".join(f"  lstrs {name} {example}\n" for example in examples)
    parser = subparsers.add_parser(
        name, help=description, description=description, epilog=f"examples:\n{shown}\n{_FILES}"
    )
    parser.set_defaults(command=command, formats=formats)
    add = parser.add_argument_group("input and output").add_argument
    add("-o", "--output", type=_path, metavar="FILE", help=f"{product}: {' '.join(formats)}")
    add("--plot", type=_path, metavar="FILE", help=f"a figure: {' '.join(FIGURES)}")
    add(
        "--json",
        action="store_true",
        help="print the report as JSON, with the warnings and the files written",
    )
    add("--decimal", choices=["point", "comma"], help="the decimal mark of text files")
    parser.add_argument("--seed", type=int, default=0, help="of all that is random (default 0)")
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _noise(text: str) -> float | str:
    try:
        return text if text == "poisson" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or poisson, got {text!r}") from None


def _bound(text: str) -> float | str:
    """A number, or else the name of a file."""
    try:
        return float(text)
    except ValueError:
        return text


def _limits(parser: Any, rtol: float = 1e-6) -> None:
    add = parser.add_argument_group("accuracy and budget").add_argument
    usual = f"{rtol:g}" + ", or 0.001 with --tv" * isinstance(rtol, UnstatedFloat)
    add("--rtol", type=float, default=rtol, help=f"the relative tolerance (default {usual})")
    add("--max-products", type=int, metavar="N", help="the most products with the matrix")
    add("--max-iterations", type=int, metavar="N", help="the most iterations")
    add("--max-vectors", type=int, metavar="N", help="the most vectors stored")
    add("--time-limit", type=float, metavar="SECONDS", help="the longest a solver may run")


def _quadratic(parser: Any) -> None:
    parser.add_argument("H", help="the file of the symmetric matrix")
    parser.add_argument("g", help="the file of the gradient")
    parser.add_argument("--radius", type=float, required=True, help="the bound on |x|")


def _regularisation(parser: Any, order: str, rule: str = "auto") -> Any:
    """Add the options for the penalty, and return the group that fixes the multiplier."""
    parser.add_argument(
        "--order",
        type=int,
        default=UnstatedInt(0),
        metavar="K",
        help=f"penalise K-th differences (default {order})",
    )
    parser.add_argument("--tv", action="store_true", help="penalise total variation: keeps edges")
    parser.add_argument("--nonnegative", action="store_true", help="require x >= 0")
    group = parser.add_argument_group("amount of regularisation (at most one)")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument("--rule", choices=list(RULE_NAMES), help=f"choose mu (default {rule})")
    choice.add_argument("--multiplier", type=float, metavar="MU", help="the weight of the penalty")
    return choice


def _compare(subparsers: Any) -> None:
    parser = _command(
        subparsers,
        commands.compare,
        "the table",
        RECORDS,
        "heat --plot heat.png",
        "laplacian --hard --methods lstrs gltr ssm sdp",
        "--matrix A.mtx --rhs b.txt --radius 2.9",
    )
    add = parser.add_argument
    names = ", ".join(problems.SIZES)
    add("problem", nargs="?", choices=list(problems.SIZES), metavar="PROBLEM", help=names)
    add("--radius", type=float, help="the bound on |x| (for a test problem, its own by default)")
    usual = "by default lstrs-subspace, lstrs-arpack, lstrs-tchebyshev, gltr and, for A, lstr"
    offered = f"'all', or some of: {', '.join(METHODS)}; {usual}"
    add("--methods", nargs="+", metavar="NAME", help=offered)
    add = parser.add_argument_group("a test problem").add_argument
    sizes = ", ".join(f"{name} {size}" for name, size in problems.SIZES.items())
    meaning = "the unknowns; for blur, tomography and laplacian, the side"
    add("--size", type=int, metavar="N", help=f"{meaning} (defaults: {sizes})")
    add("--noise", type=float, metavar="LEVEL", help="relative noise in b (default 0.01)")
    add("--hard", action="store_true", help="the hard case of laplacian or udut")
    add = parser.add_argument_group("your own files").add_argument
    add("--matrix", dest="A", metavar="FILE", help="A in min |Ax - b|")
    add("--rhs", dest="b", metavar="FILE", help="b")
    add("--hessian", dest="H", metavar="FILE", help="H in min x'Hx/2 + g'x")
    add("--gradient", dest="g", metavar="FILE", help="g")
    add("--truth", metavar="FILE", help="the x to measure errors from")
    _limits(parser)


def _tikhonov(subparsers: Any) -> None:
    parser = _command(
        subparsers,
        tikhonov,
        "the solution",
        ARRAYS,
        "A.csv b.csv --output x.csv --plot x.png",
        "run.mat:A run.mat:b --noise-norm 0.05 --order 2 --nonnegative",
        f"{IDENTITY} data.csv:y --points data.csv:t --output smooth.csv",
        "A.npy spectra.npy --joint --bounds 0 upper.csv",
    )
    add = parser.add_argument
    add("A", help=f"the file of the matrix; or the word {IDENTITY}, to smooth b")
    add("b", help="the file of the data")
    add("--columns", action="store_true", help="each column of b is a problem, with its own mu")
    add("--joint", action="store_true", help="as --columns, with one mu for all")
    add("--uncertainty", action="store_true", help="write standard and noise errors beside x")
    add("--draws", type=int, metavar="K", help="also write K plausible solutions, after the errors")
    add(
        "--points",
        metavar="FILE",
        help="where the entries of x lie, in any order; written before x",
    )
    add(
        "--baseline",
        type=_bound,
        metavar="FILE",
        help="columns fitted beside A without penalty; or a degree: 0 is an offset, 1 adds a slope",
    )
    add(
        "--monotone",
        nargs="?",
        const="increasing",
        choices=["increasing", "decreasing"],
        help="require x to be so, along its points (increasing if neither is said)",
    )
    add("--real", action="store_true", help="require a real x for complex data")
    add(
        "--bounds",
        nargs=2,
        type=_bound,
        metavar=("LOWER", "UPPER"),
        help="require LOWER <= x <= UPPER; each is a number, inf, -inf or a file",
    )
    add("--shape", nargs="+", type=int, metavar="N", help="of the image in x, for --order and --tv")
    add("--method", choices=["auto", "svd", "krylov", "lstrs"], default="auto")
    add("--prior", metavar="FILE", help="an estimate of x (default 0)")
    add(
        "--weights", metavar="FILE", help="1/sigma, not sigma, of each datum; where 0, b may be NaN"
    )
    add("--noise", choices=NOISES, help="counts, drift or gross errors in b (default white)")
    add("--background", type=_bound, metavar="RATE", help="added to Ax: a number or a file")
    choice = _regularisation(parser, f"0, or 2 for {IDENTITY}")
    choice.add_argument("--radius", type=float, help="the bound on |L(x - prior)|")
    choice.add_argument("--noise-norm", type=float, metavar="NORM", help="that of the noise in Wb")
    _limits(parser, rtol=UnstatedFloat(1e-6))


def _solve(subparsers: Any) -> None:
    example = "H.mtx g.txt --radius 10 --output x.npy"
    parser = _command(subparsers, commands.solve, "the solution", ARRAYS, example)
    _quadratic(parser)
    add, names = parser.add_argument, ", ".join(_QUADRATIC_METHODS)
    add("--method", choices=_QUADRATIC_METHODS, default="auto", metavar="NAME", help=names)
    add("--no-certify", action="store_true", help="skip the test that the minimiser is global")
    _limits(parser, rtol=1e-8)


def _diagnose(subparsers: Any) -> None:
    example = "H.mtx g.txt --radius 10 --plot secular.png"
    parser = _command(subparsers, commands.diagnose, "the report", RECORDS, example)
    _quadratic(parser)
    add = parser.add_argument
    add("--method", choices=["auto", "dense", "lanczos"], default="auto")
    add("--rtol", type=float, help="eigenvalues this close, over |H|, are equal (default 1e-10)")
    add("--max-multiplicity", type=int, metavar="N", help="the most eigenvectors (default 64)")
    add("--max-iterations", type=int, metavar="N", help="of each Lanczos run (default 10000)")


def _deblur(subparsers: Any) -> None:
    parser = _command(
        subparsers,
        deblur,
        "the restored image (default NAME-deblurred.png)",
        (*PICTURES, ".npy", ".mat"),
        "photo.png --sigma 2 --output sharp.png",
        "stars.tif --psf psf.csv --boundary zero --noise 0.01 --nonnegative",
    )
    parser.add_argument("image", help="a picture, grey or colour; or an array")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--sigma", type=float, help="the Gaussian's standard deviation in pixels (default 1)")
    add("--psf", metavar="FILE", help="a point spread function, centred; it is scaled to sum to 1")
    parser.add_argument(
        "--boundary",
        choices=list(BOUNDARIES),
        default="reflect",
        help="beyond the frame lies the mirrored image (default), black, or the image again",
    )
    _regularisation(parser, "1, or 0 with --multiplier", "robust_gcv")
    add = parser.add_argument
    add(
        "--noise", type=_noise, metavar="LEVEL", help="the relative noise: 0.01 is 1 %%; or poisson"
    )
    add(
        "--background", type=float, metavar="RATE", help="counts in each pixel, for --noise poisson"
    )
    _limits(parser, rtol=UnstatedFloat(1e-6))
