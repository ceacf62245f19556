"""`solve`: one entry point for all quadratic solvers."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.result import Result
from .bordered.dual import maximise_dual
from .bordered.eigensolvers import Arpack
from .bordered.method import BorderedSolve
from .bordered.settings import Scaled, Settings, arpack_size
from .gltr import gltr
from .lstrs import is_degenerate, lstrs, solve_degenerate
from .more_sorensen import more_sorensen
from .preconditioner import as_preconditioner
from .problem import Options, Quadratic, working_radius
from .ssm import SequentialSubspace
from .steihaug import steihaug

_DIRECT_UP_TO = 200  # the order at which a dense factorisation stops being the fastest


def solve(H: Any, g: Any, radius: float, *, method: str = "auto", **options: Any) -> Result:
    """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius, and check that the answer is global.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Real and symmetric, of any inertia.
    g : array_like
        The gradient at zero.
    radius : float
        From zero to infinity.
    method : {"auto", "gltr", "lstrs", "more_sorensen", "steihaug", "ssm", "sdp"}
        "auto" takes "lstrs" when given a preconditioner or 8 to 64 vectors, "more_sorensen" for
        a small matrix, and otherwise "gltr". "ssm" is Hager's sequential subspace method, which
        takes a `preconditioner` as `lstrs` does; "sdp" is the Rendl-Wolkowicz method.
    **options
        Those of the method's own function, and the following, which all quadratic solvers take.

    Other Parameters
    ----------------
    rtol, atol : float
        Stop at ‖(H + μI)x + g‖ ≤ max(rtol·‖g‖, atol), or at rounding level. Default 1e-8 and 0.
    certify : bool
        Test that H + μI ⪰ 0, and solve the hard case if not. Default true. Without the test a
        success is only a stationary point, unless H is known to be positive semidefinite.
    failure_probability : float
        The chance, over the seed, that a certificate is wrong. Default 1e-4.
    M, M_inverse : matrix, linear operator or function
        Measure x by √(xᵀMx), and residuals by √(rᵀM⁻¹r). Give M, or the action of its inverse.
    max_vectors : int
        How many vectors of length n may be stored.
    max_products, max_iterations : int
        Budgets. A run that spends one returns its best feasible point, and no success.
    time_limit : float
        The same, in seconds.
    seed : int or None
        For the random vectors. Default 0; None draws a fresh one.
    workers : int
        Threads for the products of a large sparse H; −1 for all processors. Default 1.
    callback : function
        Called with each `Iteration`. It stops the solver by returning true.
    verbose : int
        1 prints each iteration and the result, 2 the eigenpairs of `lstrs` as well.

    Returns
    -------
    Result
    """
    if checks.choice(method, "method", ("auto", *METHODS)) == "auto":
        if options.get("preconditioner", "") is None:
            del options["preconditioner"]
        method = _choose(H, options)
    return METHODS[method](H, g, radius, **options)


def _choose(H: Any, options: dict[str, Any]) -> str:
    own = options.keys() - Options.__annotations__.keys()
    if own:  # an option that only one method has names that method
        return "gltr" if own <= {"equality", "steihaug_toint", "fraction_opt"} else "lstrs"
    vectors = options.get("max_vectors")
    if isinstance(vectors, int | np.integer) and 8 <= vectors <= 64:
        return "lstrs"
    explicit = isinstance(H, np.ndarray | list) or sp.issparse(H)
    small = explicit and max(getattr(H, "shape", None) or [np.size(H[:1])]) <= _DIRECT_UP_TO
    return "more_sorensen" if small and options.get("M_inverse") is None else "gltr"


def _ssm(
    H: Any, g: Any, radius: float, *, preconditioner: Any = None, **options: Unpack[Options]
) -> Result:
    radius, problem = working_radius(radius), Quadratic(H, g, **options)
    precondition = as_preconditioner(preconditioner, problem)
    if is_degenerate(problem, radius):
        return solve_degenerate(problem, radius, "ssm")
    return SequentialSubspace(problem, radius, precondition).run("ssm")


def _sdp(H: Any, g: Any, radius: float, **options: Unpack[Options]) -> Result:
    radius, problem = working_radius(radius), Quadratic(H, g, **options)
    if is_degenerate(problem, radius):
        return solve_degenerate(problem, radius, "sdp")
    eigensolver = Arpack(arpack_size(problem))
    return BorderedSolve(Scaled(problem, radius, Settings()), eigensolver, maximise_dual).run("sdp")


METHODS: dict[str, Callable[..., Result]] = {
    "gltr": gltr,
    "lstrs": lstrs,
    "more_sorensen": more_sorensen,
    "steihaug": steihaug,
    "ssm": _ssm,
    "sdp": _sdp,
}
