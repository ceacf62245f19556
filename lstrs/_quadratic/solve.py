"""`solve`: one entry point for all quadratic solvers."""

from __future__ import annotations

from collections.abc import Callable, Set
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.monitor import Callback
from .._core.operators import is_operator
from .._core.options import RunOptions, documented
from .._core.result import Result
from .._core.types import Seed, SymmetricLike
from .bordered.dual import maximise_dual
from .bordered.eigensolvers import Arpack
from .bordered.settings import Settings, arpack_size
from .factored import switching
from .gltr import by_lanczos, gltr
from .lstrs import by_eigensolver, in_fixed_memory, lstrs
from .more_sorensen import by_factors
from .preconditioner import as_preconditioner
from .problem import OPTIONS, Quadratic, QuadraticOptions, ball
from .restarted import FEWEST_VECTORS
from .ssm import SequentialSubspace
from .steihaug import steihaug

_DIRECT_UP_TO = 200  # the order at which a dense factorisation stops being the fastest
_FEW_VECTORS = 64  # with no more, a restart costs fewer products than the second pass of gltr


@documented(*OPTIONS)
def solve(
    H: SymmetricLike,
    g: ArrayLike,
    radius: float,
    *,
    method: str = "auto",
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
    **options: object,
) -> Result:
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
        "auto" takes "more_sorensen" for a matrix of order up to 200 whose factors fit in
        `max_vectors`, "lstrs" when given a preconditioner or 8 to 64 vectors, and otherwise
        "gltr", which goes on with a factorisation where H is sparse and that proves quicker.
        "ssm" is Hager's sequential subspace method, which takes a `preconditioner` as
        `lstrs` does; "sdp" is the Rendl-Wolkowicz method, which takes `recycle`. By default
        that is true, and it then takes the steps of `lstrs` on "arpack".
    %(options)s
    **options
        Those of the method's own function. One that only `gltr` or `lstrs` has selects it.

    Returns
    -------
    Result

    Examples
    --------
    >>> result = lstrs.solve(np.diag([-1.0, 1.0]), [0.0, 1.0], 2.0)
    >>> result.certified, round(result.objective, 6)
    (True, -2.25)
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = QuadraticOptions(certify, failure_probability, M, M_inverse, max_vectors, seed, workers)
    if checks.choice(method, "method", _NAMES) == "auto":
        g = checks.vector(g, "g")
        if options.get("preconditioner", "") is None:
            del options["preconditioner"]
        method = _choose(H, len(g), setup, options.keys())
        if method == "gltr":
            return by_lanczos(H, g, radius, setup, limits, switching, **options)
    for name in options.keys() - _OWN[method]:
        raise TypeError(f"solve() got an unexpected keyword argument {name!r} for {method=}")
    if method in _ON_A_PROBLEM:
        return _ON_A_PROBLEM[method](Quadratic(H, g, ball(radius), setup, limits), **options)
    return _PUBLIC[method](H, g, radius, **setup._asdict(), **limits._asdict(), **options)


def _choose(H: SymmetricLike, size: int, setup: QuadraticOptions, own: Set[str]) -> str:
    if own:
        return "gltr" if own <= _OWN["gltr"] else "lstrs"
    vectors = setup.max_vectors if isinstance(setup.max_vectors, (int, np.integer)) else np.inf
    explicit = not is_operator(H) and setup.M_inverse is None
    if explicit and size <= min(_DIRECT_UP_TO, vectors):
        return "more_sorensen"
    return "lstrs" if FEWEST_VECTORS <= vectors <= _FEW_VECTORS else "gltr"


def _ssm(problem: Quadratic, /, preconditioner: Any = None) -> Result:
    precondition = as_preconditioner(preconditioner, problem)
    return in_fixed_memory(problem, "ssm", SequentialSubspace, precondition)


def _sdp(problem: Quadratic, /, recycle: bool = True) -> Result:
    eigensolver = Arpack(arpack_size(problem))
    return by_eigensolver(problem, "sdp", Settings(recycle=recycle), eigensolver, maximise_dual)


_PUBLIC: dict[str, Callable[..., Result]] = {
    "gltr": gltr,
    "lstrs": lstrs,
    "steihaug": steihaug,
}
_ON_A_PROBLEM: dict[str, Callable[..., Result]] = {
    "more_sorensen": by_factors,
    "ssm": _ssm,
    "sdp": _sdp,
}
_OWN = {
    name: signature(function).parameters.keys() - {"problem"}
    for name, function in (_PUBLIC | _ON_A_PROBLEM).items()
}
_NAMES = ("auto", *_OWN)
