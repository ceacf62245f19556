"""`lstrs`: its options, and the choice of eigensolver."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from .._core import checks
from .._core.monitor import Callback
from .._core.options import RunOptions, documented
from .._core.result import Result
from .._core.types import Seed, SymmetricLike
from .bordered.eigensolvers import Arpack, Eigensolver, Tchebyshev
from .bordered.iteration import AlphaSearch, iterate
from .bordered.method import BorderedMethod
from .bordered.recycled import RecycledMethod
from .bordered.schedule import Schedule
from .bordered.settings import Settings, arpack_size
from .bordered.stopping import Tolerances
from .bordered.subspace import SubspaceMethod
from .lanczos_method import LanczosMethod
from .preconditioner import as_preconditioner
from .problem import OPTIONS, Quadratic, QuadraticOptions, ball
from .restarted import vector_budget

EIGENSOLVERS = ("subspace", "arpack", "tchebyshev", "dense")


@documented(*OPTIONS)
def lstrs(
    H: SymmetricLike,
    g: ArrayLike,
    radius: float,
    *,
    eigensolver: str | Eigensolver = "subspace",
    recycle: bool = True,
    tolerances: Tolerances | None = None,
    delta_upper: str | float = "rayleigh",
    alpha0: str | float = "min",
    correction: bool = True,
    interior: bool = True,
    rescale: bool = True,
    preconditioner: str | SymmetricLike | None = None,
    adaptive: bool | float | tuple[float, float] = True,
    heuristics: bool = False,
    start: ArrayLike | None = None,
    pairs: int = 2,
    degree: int = 10,
    rtol: float = 1e-8,
    atol: float = 0.0,
    certify: bool = True,
    failure_probability: float = 1e-4,
    M: SymmetricLike | None = None,
    M_inverse: SymmetricLike | None = None,
    max_vectors: int | None = None,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: int = 0,
    seed: Seed = 0,
    workers: int = 1,
) -> Result:
    """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius, by the LSTRS method, in fixed memory.

    The solution comes from the lowest eigenvectors of B(α) = [[α, gᵀ], [g, H]], for an α found
    by rational interpolation (Rojas, Santos and Sorensen, ACM TOMS 34, 2008). `max_vectors` is 36
    by default, and at least 8.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Real and symmetric, of any inertia.
    g : array_like
        The gradient at zero.
    radius : float
        From zero to infinity.
    eigensolver : {"subspace", "arpack", "tchebyshev", "dense"} or Eigensolver
        "subspace" extends one search space by residuals, and takes the fewest products. "arpack"
        calls `eigsh` on B(α), and "tchebyshev" on a polynomial of it. "dense" is LAPACK.
    recycle : bool
        Keep the eigenvectors in a search space, which gives the next α at no product. False
        solves for each α afresh, as the paper does; only then do `delta_upper`, `adaptive` and
        `heuristics` matter. "subspace" always recycles, and "dense" never.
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
    adaptive : bool, float or (float, float)
        The accuracy of the eigenpairs. True makes each as accurate as its use demands, and False
        all as accurate as the last. The original's schedules start from a relative tolerance of
        0.01: a number t lets it follow the distance of x from the boundary, but not below t, and
        (t, threshold) sets it to t once that distance is below the threshold.
    heuristics : bool
        For an ill-posed H = AᵀA with "arpack" and a loose `Tolerances.radius`: when ARPACK is
        slow, go on with an unconverged Ritz vector, and with zero for a positive eigenvalue.
    start : array_like, optional
        The eigensolver's first vector, with n + 1 entries.
    pairs : int
        How many eigenpairs to compute when the first gives no iterate; two are used.
    degree : int
        The degree of the Tchebyshev filter.
    %(options)s

    Returns
    -------
    Result
        Its history has the α of each iterate, for the problem in the user's units.

    Examples
    --------
    >>> result = lstrs.lstrs(*regtools.laplacian(hard=True), eigensolver="arpack", rtol=1e-5)
    >>> result.certified
    True
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = QuadraticOptions(certify, failure_probability, M, M_inverse, max_vectors, seed, workers)
    problem = Quadratic(H, g, ball(radius), setup, limits)
    degree = checks.count(degree, "degree")
    if not callable(eigensolver):
        checks.choice(eigensolver, "eigensolver", EIGENSOLVERS)
    if preconditioner is not None and eigensolver != "subspace":
        raise ValueError(f"preconditioner needs eigensolver='subspace', got {eigensolver!r}")
    settings = Settings(
        Tolerances() if tolerances is None else tolerances,
        delta_upper, alpha0, correction, interior, rescale, adaptive, heuristics, start, pairs,
        recycle,
    )  # fmt: skip
    settings.validate(problem)
    precondition = as_preconditioner(preconditioner, problem)
    if eigensolver == "subspace":
        return in_fixed_memory(problem, "lstrs", SubspaceMethod, settings, precondition)
    size, restarts = arpack_size(problem), 1000
    if heuristics or isinstance(settings.adaptive, Schedule):
        restarts = 13  # as in the original
    built_in = {"arpack": Arpack(size, restarts), "tchebyshev": Tchebyshev(size, degree=degree)}
    chosen = eigensolver if callable(eigensolver) else built_in.get(eigensolver)
    return by_eigensolver(problem, "lstrs", settings, chosen)


def by_eigensolver(
    problem: Quadratic,
    name: str,
    settings: Settings,
    eigensolver: Eigensolver | None,
    search: AlphaSearch = iterate,
) -> Result:
    """A search on α. `eigensolver` is None for LAPACK."""
    # A basis that can hold the whole space might as well be the identity.
    if isinstance(eigensolver, Arpack) and problem.size < min(vector_budget(problem) // 2, 20):
        eigensolver = None
    method = RecycledMethod if settings.recycle and eigensolver is not None else BorderedMethod
    return in_fixed_memory(problem, name, method, settings, eigensolver, search)


def in_fixed_memory(problem: Quadratic, name: str, method: Any, *arguments: Any) -> Result:
    """With no border or no boundary, an eigenproblem or a linear system is left: Lanczos's job."""
    problem.max_vectors = vector_budget(problem)
    if not problem.g_norm or problem.radius == math.inf:
        return problem.solve(name, LanczosMethod)
    return problem.solve(name, method, *arguments)
