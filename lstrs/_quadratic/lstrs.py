"""`lstrs`: its options, and the choice of eigensolver."""

import math
from typing import Any, Unpack

from .._core import checks
from .._core.result import Result
from .bordered.eigensolvers import Arpack, Eigensolver, Tchebyshev
from .bordered.method import BorderedSolve
from .bordered.settings import Scaled, Settings, arpack_size, vector_budget
from .bordered.stopping import Tolerances
from .bordered.subspace import SubspaceSolve
from .lanczos_method import krylov_solve
from .preconditioner import as_preconditioner
from .problem import Options, Quadratic, working_radius

EIGENSOLVERS = ("subspace", "arpack", "tchebyshev", "dense")


def lstrs(
    H: Any,
    g: Any,
    radius: float,
    *,
    eigensolver: str | Eigensolver = "subspace",
    tolerances: Tolerances | None = None,
    delta_upper: str | float = "rayleigh",
    alpha0: str | float = "min",
    correction: bool = True,
    interior: bool = True,
    rescale: bool = True,
    preconditioner: Any = None,
    adaptive: bool = True,
    heuristics: bool = False,
    start: Any = None,
    pairs: int = 2,
    degree: int = 10,
    **options: Unpack[Options],
) -> Result:
    """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius, by the LSTRS method, in fixed memory.

    The solution comes from the lowest eigenvectors of B(α) = [[α, gᵀ], [g, H]], for an α found
    by rational interpolation (Rojas, Santos and Sorensen, ACM TOMS 34, 2008).

    Parameters
    ----------
    H, g, radius
        As for `solve`.
    eigensolver : {"subspace", "arpack", "tchebyshev", "dense"} or Eigensolver
        "subspace" keeps one search space for all α, and takes the fewest products. It has
        no use for `delta_upper`, `adaptive`, `heuristics` or `pairs`, nor has "dense" for the
        last three or `start`.
    tolerances : Tolerances, optional
        The paper's five tolerances. By default they follow from `rtol`.
    delta_upper : {"rayleigh", "mindiag"} or float
        The first upper bound on the lowest eigenvalue of H.
    alpha0 : {"min", "delta_upper"} or float
        The first α: min(0, its upper bound), that eigenvalue bound, or a number in H's units.
    correction : bool
        Whether a hard case may be completed with the lowest eigenvector of H.
    interior : bool
        Whether an interior solution counts as a success. If not, "dense" does not compute it.
    rescale : bool
        Normalise to ‖g‖ = radius = 1 first. False gives the original program's iterates.
    preconditioner : "diagonal", array or operator, optional
        For "subspace": the diagonal of H as a vector, or an approximate inverse of H + μI.
    adaptive : bool
        Ask for loose eigenpairs while the iterate is far from the boundary.
    heuristics : bool
        For an ill-posed H = AᵀA with "arpack" and a loose `Tolerances.radius`: when ARPACK is
        slow, go on with an unconverged Ritz vector, and with zero for a positive eigenvalue.
    start : array_like, optional
        The eigensolver's first vector, with n + 1 entries.
    pairs : int
        How many eigenpairs to compute when the first gives no iterate; two are used.
    degree : int
        The degree of the Tchebyshev filter.
    **options
        The options that `solve` lists. `max_vectors` is 36 by default, and at least 8.

    Returns
    -------
    Result
        Its history has the α of each iterate, for the problem in the user's units.
    """
    radius, degree = working_radius(radius), checks.count(degree, "degree")
    if not callable(eigensolver):
        checks.choice(eigensolver, "eigensolver", EIGENSOLVERS)
    if preconditioner is not None and eigensolver != "subspace":
        raise ValueError(f"preconditioner needs eigensolver='subspace', got {eigensolver!r}")
    settings = Settings(
        Tolerances() if tolerances is None else tolerances,
        delta_upper, alpha0, correction, interior, rescale, adaptive, heuristics, start, pairs,
    )  # fmt: skip
    problem = Quadratic(H, g, **options)
    settings.validate(problem)
    precondition = as_preconditioner(preconditioner, problem)
    if is_degenerate(problem, radius):
        return solve_degenerate(problem, radius, "lstrs")
    scaled = Scaled(problem, radius, settings)
    if callable(eigensolver):
        return BorderedSolve(scaled, eigensolver).run("lstrs")
    if eigensolver == "subspace":
        first = None if start is None else settings.start[1:]
        return SubspaceSolve(scaled, precondition).run("lstrs", first)
    size = arpack_size(problem)
    built_in = {
        "arpack": Arpack(size, restarts=13) if heuristics else Arpack(size),
        "tchebyshev": Tchebyshev(size, degree=degree),
    }
    return BorderedSolve(scaled, built_in.get(eigensolver)).run("lstrs")


def is_degenerate(problem: Quadratic, radius: float) -> bool:
    """Whether there is no border, or no boundary, for a method to work with."""
    return not problem.g_norm or radius in (0, math.inf)


def solve_degenerate(problem: Quadratic, radius: float, method: str) -> Result:
    """What is left is an eigenproblem or a linear system: Lanczos, in the same fixed memory."""
    problem.max_vectors = vector_budget(problem)
    return krylov_solve(problem, radius, method)
