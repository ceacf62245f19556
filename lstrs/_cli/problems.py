"""The problem that `lstrs compare` was asked for: a test problem, or the user's files."""

from argparse import Namespace
from inspect import signature
from typing import Any, NamedTuple

import regtools

from .._core import checks
from .._core.blas import Vector, norm
from .files.read import read_system, read_vector

_PAPER = {"heat": 1000, "phillips": 300, "blur": 64, "laplacian": 32, "udut": 1000}
SIZES = _PAPER | dict.fromkeys(("shaw", "baart", "deriv2", "foxgood", "gravity"), 300)
SIZES["tomography"] = 64
_NOISE = 0.01
_RADIUS_SHARE = 0.99  # of the true norm; any more is filled with noise


class ChosenProblem(NamedTuple):
    title: str
    matrix: Any
    vector: Vector
    radius: float
    least_squares: bool
    truth: Vector | None = None
    image_shape: tuple[int, ...] | None = None


def chosen_problem(args: Namespace) -> ChosenProblem:
    if args.problem is None:
        return _from_files(args)
    if any((args.A, args.b, args.H, args.g, args.truth)):
        raise ValueError(f"give either the test problem {args.problem} or your own files")
    size = SIZES[args.problem] if args.size is None else checks.count(args.size, "--size")
    make = getattr(regtools, args.problem)
    quadratic = "hard" in signature(make).parameters
    return (_quadratic if quadratic else _linear)(args, make, size)


def _quadratic(args: Namespace, make: Any, size: int) -> ChosenProblem:
    if args.noise is not None:
        raise ValueError(f"--noise is for least-squares problems, and {args.problem} is not one")
    p = make(size, hard=args.hard, seed=checks.count(args.seed, "--seed", at_least=0))
    title = f"{args.problem}({size}), {'hard' if args.hard else 'easy'} case"
    if args.radius is not None:
        return ChosenProblem(title, p.H, p.g, args.radius, False)
    # In the hard case the minimiser is not unique, so the objective is the measure.
    title += f", optimal objective {p.objective:.9g}"
    return ChosenProblem(title, p.H, p.g, p.radius, False, None if args.hard else p.x)


def _linear(args: Namespace, make: Any, size: int) -> ChosenProblem:
    if args.hard:
        raise ValueError("--hard is for laplacian and udut")
    level = _NOISE if args.noise is None else checks.number(args.noise, "--noise", at_least=0)
    p = make(size, matrix_free=True) if "matrix_free" in signature(make).parameters else make(size)
    b = regtools.add_noise(p.b, level, seed=args.seed)
    radius = _RADIUS_SHARE * norm(p.x) if args.radius is None else args.radius
    title = f"{args.problem}({size}), {100 * level:g} % noise"
    return ChosenProblem(title, p.A, b, radius, True, p.x, p.image_shape)


def _from_files(args: Namespace) -> ChosenProblem:
    names = "".join(name for name in "AbHg" if getattr(args, name))
    if names not in ("Ab", "Hg"):
        raise ValueError(
            f"name a test problem ({', '.join(_PAPER)}, ...), or give --matrix and --rhs, "
            "or --hessian and --gradient"
        )
    if args.radius is None:
        raise ValueError("your own files need --radius")
    if args.size is not None or args.noise is not None or args.hard:
        raise ValueError("--size, --noise and --hard are for the test problems")
    sources = {name: getattr(args, name) for name in names}
    matrix, vector = read_system(sources, args.decimal)
    truth = args.truth and read_vector(args.truth, "truth", matrix.shape[1], args.decimal)
    return ChosenProblem(
        " and ".join(sources.values()), matrix, vector, args.radius, "A" in names, truth
    )
