"""lstr, lsrt and l2rt: called once, called again on one basis, or by reverse communication."""

from collections.abc import Mapping
from typing import Any, Unpack

from .._core import checks
from .._core.blas import Vector
from .._core.monitor import Monitor
from .._core.operators import as_operator, checked_product
from .._core.result import Result
from .._krylov.golub_kahan import Request, Steps, drive
from .equations import Equation, PlainMisfit, SquaredMisfit, TrustRegion
from .method import Run
from .options import Options, RunOptions, require_known, run_settings
from .problem import Space
from .weighting import relay


def lstr(
    A: Any, b: Any, radius: float, *, steihaug_toint: bool = False, **options: Unpack[Options]
) -> Result:
    """Minimise ‖Ax − b‖ subject to ‖x‖ ≤ radius.

    Parameters
    ----------
    A : array, sparse matrix, linear operator, Dask array or pair of functions
        Of any shape and rank.
    b : array_like
    radius : float
        Infinity gives the least-squares solution of least norm.
    steihaug_toint : bool
        Stop where LSQR's path first meets the boundary. That point has at least half of the best
        decrease in ‖Ax − b‖².
    rtol, atol : float, default 1e-8 and 0
        Success means ‖Aᵀ(Ax − b) + μx‖ ≤ max(rtol·‖Aᵀb‖, atol) for the x returned, or that this
        residual is down to its own rounding error.
    max_products, max_iterations : int, optional
        An iteration takes one product with A and one with Aᵀ.
    time_limit : float, optional
        Seconds after which no new iteration begins.
    max_vectors : int, optional
        How many basis vectors to store; by default about 1 GiB of them. A second pass regenerates
        the rest, unless the solution is interior.
    fraction_opt : float, default 1
        Return the first iterate with this share of the best decrease in the objective, which
        shortens a second pass.
    weights : vector, matrix or operator, optional
        W, for the misfit ‖W(Ax − b)‖. A vector stands for a diagonal.
    scaling, scaling_inverse : vector or matrix, optional
        A nonsingular S, for the norm ‖Sx‖; or S⁻¹, which may also be an operator. `kkt` then
        refers to the problem in WAS⁻¹ and Wb.
    callback : callable, optional
        Receives each `Iteration`, and stops the solver by returning true.
    verbose : int, default 0
        1 prints each iteration, and 2 each secular equation too.
    workers : int, default 1
        Threads for the products with a large sparse A; −1 takes one per processor.
    seed : int, default 0
        For the probe that detects lost orthogonality.

    Returns
    -------
    Result
        With (AᵀA + μI)x = Aᵀb, where μ is `multiplier`.

    See Also
    --------
    LeastSquaresPath : Many radii on one basis.
    lstr_reverse : The same by reverse communication.

    References
    ----------
    Cartis, Gould and Toint, Trust-region and other regularisations of linear least-squares
    problems, BIT 49 (2009), 21-53.
    """
    return _once(A, b, TrustRegion(radius, steihaug_toint), options)


def lsrt(A: Any, b: Any, sigma: float, p: float = 3, **options: Unpack[Options]) -> Result:
    """Minimise ½‖Ax − b‖² + σ‖x‖ᵖ/p.

    Parameters
    ----------
    A, b, **options
        As for `lstr`.
    sigma : float
        Above 0.
    p : float
        At least 2. For p = 2 this is damped LSQR: one pass, which stores no basis unless
        `max_vectors` asks for one.

    Returns
    -------
    Result
        Its multiplier is σ‖x‖ᵖ⁻².
    """
    return _once(A, b, SquaredMisfit(sigma, p), options)


def l2rt(
    A: Any, b: Any, sigma: float, p: float = 3, *, shift: float = 0.0, **options: Unpack[Options]
) -> Result:
    """Minimise ν + σ‖x‖ᵖ/p, where ν = ‖Ax − b‖, or √(‖Ax − b‖² + shift·‖x‖²) with a shift.

    Parameters
    ----------
    A, b, sigma, p, **options
        As for `lsrt`, but every p stores the basis.
    shift : float
        At least 0.

    Returns
    -------
    Result
        Its multiplier is shift + σν‖x‖ᵖ⁻². The penalty is exact: if Ax = b has a solution and σ
        is small enough, x is the one of least norm and the multiplier is 0.
    """
    return _once(A, b, PlainMisfit(sigma, p, shift), options)


class LeastSquaresPath:
    """Solves `lstr`, `lsrt` and `l2rt` problems for one A and b on one basis, extended at need.

    Any number of solves, in any order, cost about the products of the hardest one alone, as long
    as the basis fits in `max_vectors`. Each result counts the products of its own call. A must
    not change between calls, and calls must not overlap.

    Parameters
    ----------
    A, b, **options
        As for `lstr`. Each method may override the tolerances, the limits, `fraction_opt`,
        `callback` and `verbose`. Give the tightest `rtol` here, since the basis is built for it.
    """

    def __init__(self, A: Any, b: Any, **options: Unpack[Options]) -> None:
        require_known(options, Options, "LeastSquaresPath")
        b = checks.vector(b, "b").copy()
        self._options = options
        self._A = as_operator(A, "A", rows=len(b), workers=options.get("workers", 1))
        self._unreported = self._A.monitor.products  # spent on learning the shape
        self._space = Space(b, self._A.shape[1], options)

    def lstr(
        self, radius: float, *, steihaug_toint: bool = False, **options: Unpack[RunOptions]
    ) -> Result:
        """Minimise ‖Ax − b‖ subject to ‖x‖ ≤ radius."""
        return self._solve(TrustRegion(radius, steihaug_toint), options)

    def lsrt(self, sigma: float, p: float = 3, **options: Unpack[RunOptions]) -> Result:
        """Minimise ½‖Ax − b‖² + σ‖x‖ᵖ/p."""
        return self._solve(SquaredMisfit(sigma, p), options)

    def l2rt(
        self, sigma: float, p: float = 3, *, shift: float = 0.0, **options: Unpack[RunOptions]
    ) -> Result:
        """Minimise √(‖Ax − b‖² + shift·‖x‖²) + σ‖x‖ᵖ/p."""
        return self._solve(PlainMisfit(sigma, p, shift), options)

    def _solve(self, equation: Equation, options: Mapping[str, Any]) -> Result:
        require_known(options, RunOptions, f"LeastSquaresPath.{equation.method}")
        monitor, fraction_opt = run_settings({**self._options, **options})
        monitor.products, self._unreported = self._unreported, 0
        self._A.monitor = monitor
        return drive(self._A, _steps(self._space, equation, monitor, fraction_opt))


def lstr_reverse(
    n: int, b: Any, radius: float, *, steihaug_toint: bool = False, **options: Unpack[Options]
) -> Steps[Result]:
    """Minimise ‖Ax − b‖ subject to ‖x‖ ≤ radius, with each product supplied by the caller.

    Parameters
    ----------
    n : int
        The number of columns of A.
    b, radius, steihaug_toint, **options
        As for `lstr`.

    Returns
    -------
    generator
        It yields a `Request` for each product; `send` it the answer. The `Result` is the value
        of its StopIteration.

    Examples
    --------
    >>> solver = lstr_reverse(A.shape[1], b, radius)
    >>> try:
    ...     vector, transpose = next(solver)
    ...     while True:
    ...         vector, transpose = solver.send(A.T @ vector if transpose else A @ vector)
    ... except StopIteration as finished:
    ...     result = finished.value
    """
    return _reverse(n, b, TrustRegion(radius, steihaug_toint), options)


def lsrt_reverse(
    n: int, b: Any, sigma: float, p: float = 3, **options: Unpack[Options]
) -> Steps[Result]:
    """Minimise ½‖Ax − b‖² + σ‖x‖ᵖ/p as `lsrt` does, by the protocol of `lstr_reverse`."""
    return _reverse(n, b, SquaredMisfit(sigma, p), options)


def l2rt_reverse(
    n: int, b: Any, sigma: float, p: float = 3, *, shift: float = 0.0, **options: Unpack[Options]
) -> Steps[Result]:
    """Minimise ‖Ax − b‖ + σ‖x‖ᵖ/p as `l2rt` does, by the protocol of `lstr_reverse`."""
    return _reverse(n, b, PlainMisfit(sigma, p, shift), options)


def _steps(space: Space, equation: Equation, monitor: Monitor, fraction: float) -> Steps[Result]:
    return space.weighting.translate(Run(space, equation, monitor, fraction).solve())


def _for_one_solve(equation: Equation, options: Options) -> Options:
    require_known(options, Options, equation.method)
    if equation.fixed and options.get("max_vectors") is None:
        return {**options, "max_vectors": 0}
    return options


def _once(A: Any, b: Any, equation: Equation, options: Options) -> Result:
    path = LeastSquaresPath(A, b, **_for_one_solve(equation, options))
    path._space.reused = False
    return path._solve(equation, {})


def _reverse(n: int, b: Any, equation: Equation, options: Options) -> Steps[Result]:
    n, b = checks.count(n, "n"), checks.vector(b, "b").copy()
    space = Space(b, n, _for_one_solve(equation, options))
    monitor, fraction_opt = run_settings(options)

    def ask(request: Request) -> Steps[Vector]:
        monitor.spend()
        reply = yield Request(request.vector.copy(), request.transpose)
        if request.transpose:
            return checked_product(reply, "the transpose of A", n)
        return checked_product(reply, "A", len(b))

    return relay(_steps(space, equation, monitor, fraction_opt), ask)
