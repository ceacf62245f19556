"""lstr, lsrt and l2rt by reverse communication."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._core import checks
from .._core.blas import Vector
from .._core.monitor import Callback
from .._core.operators import checked_product
from .._core.options import RunOptions, documented
from .._core.result import Result
from .._core.types import MatrixLike, OperatorLike, Seed
from .._krylov.golub_kahan import Request, Steps, relay
from .objectives import LinearObjective, PlainMisfit, SquaredMisfit, TrustRegion
from .problem import LeastSquares, LinearOptions
from .solvers import OPTIONS, for_one_solve, solve_steps


@documented(*OPTIONS)
def lstr_reverse(
    n: int,
    b: ArrayLike,
    radius: float,
    *,
    steihaug_toint: bool = False,
    rtol: float = 1e-8,
    atol: float = 0.0,
    fraction_opt: float | None = 1.0,
    weights: OperatorLike | None = None,
    scaling: MatrixLike | None = None,
    scaling_inverse: OperatorLike | None = None,
    max_vectors: int | None = None,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: int = 0,
    seed: Seed = 0,
    workers: int = 1,
) -> Steps[Result]:
    """`lstr`, with each product supplied by the caller.

    Parameters
    ----------
    n : int
        The number of columns of A.
    b : array_like
        The data.
    radius : float
        Infinity gives the least-squares solution of least norm.
    steihaug_toint : bool
        Stop where LSQR's path first meets the boundary. That point has at least half of the best
        decrease in ‖Ax − b‖².
    %(options)s

    Returns
    -------
    generator
        It yields a `Request` for each product; `send` it the answer. The `Result` is the value
        of its StopIteration.

    Examples
    --------
    >>> A, solver = np.eye(2), lstrs.lstr_reverse(2, [3.0, 4.0], 1.0)
    >>> try:
    ...     vector, transpose = next(solver)
    ...     while True:
    ...         vector, transpose = solver.send(A.T @ vector if transpose else A @ vector)
    ... except StopIteration as finished:
    ...     print(finished.value.x)
    [0.6 0.8]
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = LinearOptions(weights, scaling, scaling_inverse, max_vectors, seed, workers)
    return _reverse(n, b, TrustRegion(radius, steihaug_toint), fraction_opt, setup, limits)


@documented(*OPTIONS)
def lsrt_reverse(
    n: int,
    b: ArrayLike,
    sigma: float,
    p: float = 3,
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    fraction_opt: float | None = 1.0,
    weights: OperatorLike | None = None,
    scaling: MatrixLike | None = None,
    scaling_inverse: OperatorLike | None = None,
    max_vectors: int | None = None,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: int = 0,
    seed: Seed = 0,
    workers: int = 1,
) -> Steps[Result]:
    """`lsrt`, with each product supplied by the caller.

    Parameters
    ----------
    n : int
        The number of columns of A.
    b : array_like
        The data.
    sigma, p : float
        The weight σ ≥ 0, and the power p ≥ 2.
    %(options)s

    Returns
    -------
    generator
        It yields a `Request` for each product; `send` it the answer. The `Result` is the value
        of its StopIteration.

    Examples
    --------
    The loop is that of `lstr_reverse`.

    >>> request = next(lstrs.lsrt_reverse(2, [3.0, 4.0], 1.0))
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = LinearOptions(weights, scaling, scaling_inverse, max_vectors, seed, workers)
    return _reverse(n, b, SquaredMisfit(sigma, p), fraction_opt, setup, limits)


@documented(*OPTIONS)
def l2rt_reverse(
    n: int,
    b: ArrayLike,
    sigma: float,
    p: float = 3,
    *,
    shift: float = 0.0,
    rtol: float = 1e-8,
    atol: float = 0.0,
    fraction_opt: float | None = 1.0,
    weights: OperatorLike | None = None,
    scaling: MatrixLike | None = None,
    scaling_inverse: OperatorLike | None = None,
    max_vectors: int | None = None,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: int = 0,
    seed: Seed = 0,
    workers: int = 1,
) -> Steps[Result]:
    """`l2rt`, with each product supplied by the caller.

    Parameters
    ----------
    n : int
        The number of columns of A.
    b : array_like
        The data.
    sigma, p : float
        The weight σ ≥ 0, and the power p ≥ 2.
    shift : float
        At least 0.
    %(options)s

    Returns
    -------
    generator
        It yields a `Request` for each product; `send` it the answer. The `Result` is the value
        of its StopIteration.

    Examples
    --------
    The loop is that of `lstr_reverse`.

    >>> request = next(lstrs.l2rt_reverse(2, [3.0, 4.0], 1.0))
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = LinearOptions(weights, scaling, scaling_inverse, max_vectors, seed, workers)
    return _reverse(n, b, PlainMisfit(sigma, p, shift), fraction_opt, setup, limits)


def _reverse(
    n: int,
    b: ArrayLike,
    objective: LinearObjective,
    fraction_opt: float | None,
    setup: LinearOptions,
    limits: RunOptions,
) -> Steps[Result]:
    n, data = checks.count(n, "n"), checks.vector(b, "b")
    setup = for_one_solve(setup, objective)
    problem = LeastSquares(data, n, setup, limits.monitor().rtol, reused=False)

    def ask(request: Request) -> Steps[Vector]:
        problem.monitor.spend()
        reply = yield Request(request.vector.copy(), request.transpose)
        if request.transpose:
            return checked_product(reply, "the transpose of A", n)
        return checked_product(reply, "A", len(data))

    return relay(solve_steps(problem, objective, fraction_opt, limits), ask)
