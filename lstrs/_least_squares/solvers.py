"""lstr, lsrt and l2rt: called once, or again and again on one basis."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._core import checks, options
from .._core.monitor import Callback
from .._core.operators import Operator, as_operator
from .._core.operators.complex import Field
from .._core.options import INHERIT, Inherit, RunOptions, documented
from .._core.result import Result
from .._core.run import conduct
from .._core.types import MatrixLike, OperatorLike, Seed
from .._krylov.golub_kahan import Steps, drive, relay
from .method import GolubKahanMethod
from .objectives import LinearObjective, PlainMisfit, SquaredMisfit, TrustRegion
from .problem import LeastSquares, LinearOptions

OPTIONS = (
    """
rtol, atol : float, default 1e-8 and 0
    Success means ‖Aᵀ(Ax − b) + μx‖ ≤ max(rtol·‖Aᵀb‖, atol) for the x returned, or that this
    residual is down to its own rounding error.
weights : number, vector, matrix or operator, optional
    W, for the `misfit` ‖W(Ax − b)‖. A vector stands for a diagonal. `products` counts those with
    A and Aᵀ alone, not with W or S.
scaling, scaling_inverse : number, vector or matrix, optional
    A nonsingular S, for the `x_norm` ‖Sx‖, which is factored once; or S⁻¹, which may also be an
    operator. `kkt` then refers to the problem in WAS⁻¹ and Wb.
max_vectors : int, optional
    How many basis vectors to store. A second pass regenerates the rest, unless μ is constant.
""",
    options.FRACTION,
    options.LIMITS,
    options.RESOURCES,
)
_REAL = """
real : bool, default False
    Keep x real. Otherwise it is complex if A, b, the weights or the scaling is, and Aᵀ then
    stands for the conjugate transpose.
"""


@documented(_REAL, *OPTIONS)
def lstr(
    A: OperatorLike,
    b: ArrayLike,
    radius: float,
    *,
    steihaug_toint: bool = False,
    rtol: float = 1e-8,
    atol: float = 0.0,
    fraction_opt: float | None = 1.0,
    real: bool = False,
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
) -> Result:
    """Minimise ‖Ax − b‖ subject to ‖x‖ ≤ radius.

    The method is that of Cartis, Gould and Toint, BIT 49 (2009). An iteration takes one product
    with A and one with Aᵀ. `LeastSquaresPath` solves for many radii on one basis.

    Parameters
    ----------
    A : array, sparse matrix, linear operator, Dask array or pair of functions
        Of any shape and rank.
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
    Result
        With (AᵀA + μI)x = Aᵀb, where μ is `multiplier`.

    Examples
    --------
    >>> lstrs.lstr(np.eye(2), [3.0, 4.0], 1.0).x
    array([0.6, 0.8])
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = LinearOptions(weights, scaling, scaling_inverse, max_vectors, seed, workers, real)
    return _once(A, b, TrustRegion(radius, steihaug_toint), fraction_opt, setup, limits)


@documented(_REAL, *OPTIONS)
def lsrt(
    A: OperatorLike,
    b: ArrayLike,
    sigma: float,
    p: float = 3,
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    fraction_opt: float | None = 1.0,
    real: bool = False,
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
) -> Result:
    """Minimise ½‖Ax − b‖² + σ‖x‖ᵖ/p.

    For p = 2 this is damped LSQR: one pass, which stores no basis unless `max_vectors` asks.

    Parameters
    ----------
    A : array, sparse matrix, linear operator, Dask array or pair of functions
        Of any shape and rank.
    b : array_like
        The data.
    sigma, p : float
        The weight σ ≥ 0, and the power p ≥ 2.
    %(options)s

    Returns
    -------
    Result
        Its multiplier is σ‖x‖ᵖ⁻².

    Examples
    --------
    >>> lstrs.lsrt(np.eye(2), [3.0, 4.0], 1.0, p=2).x
    array([1.5, 2. ])
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = LinearOptions(weights, scaling, scaling_inverse, max_vectors, seed, workers, real)
    return _once(A, b, SquaredMisfit(sigma, p), fraction_opt, setup, limits)


@documented(_REAL, *OPTIONS)
def l2rt(
    A: OperatorLike,
    b: ArrayLike,
    sigma: float,
    p: float = 3,
    *,
    shift: float = 0.0,
    rtol: float = 1e-8,
    atol: float = 0.0,
    fraction_opt: float | None = 1.0,
    real: bool = False,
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
) -> Result:
    """Minimise ν + σ‖x‖ᵖ/p, where ν = ‖Ax − b‖, or √(‖Ax − b‖² + shift·‖x‖²) with a shift.

    Parameters
    ----------
    A : array, sparse matrix, linear operator, Dask array or pair of functions
        Of any shape and rank.
    b : array_like
        The data.
    sigma, p : float
        The weight σ ≥ 0, and the power p ≥ 2.
    shift : float
        At least 0.
    %(options)s

    Returns
    -------
    Result
        Its multiplier is shift + σν‖x‖ᵖ⁻². The penalty is exact: if Ax = b has a solution and σ
        is small enough, x is the one of least norm and the multiplier is 0.

    Examples
    --------
    >>> lstrs.l2rt(np.eye(2), [3.0, 4.0], 0.01).x
    array([3., 4.])
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = LinearOptions(weights, scaling, scaling_inverse, max_vectors, seed, workers, real)
    return _once(A, b, PlainMisfit(sigma, p, shift), fraction_opt, setup, limits)


@documented(_REAL, *OPTIONS)
class LeastSquaresPath:
    """Solves `lstr`, `lsrt` and `l2rt` problems for one A and b on one basis, extended at need.

    Any number of solves, in any order, cost about the products of the hardest one alone, as long
    as the basis fits in `max_vectors`. Each call may override the tolerances, the limits,
    `fraction_opt`, `callback` and `verbose`, and its result counts its own products. Give the
    tightest `rtol` here, since the basis is built for it. A must not change between calls, and
    calls must not overlap.

    A pickled or copied path builds again a basis that outgrew `max_vectors`. `copy.deepcopy` also
    takes a path whose functions cannot be pickled.

    Parameters
    ----------
    A : array, sparse matrix, linear operator, Dask array or pair of functions
        Of any shape and rank.
    b : array_like
        The data.
    %(options)s

    Examples
    --------
    >>> path = lstrs.LeastSquaresPath(np.diag([1.0, 2.0]), [3.0, 4.0])
    >>> [round(path.lstr(radius).x_norm, 6) for radius in (1, 2)]
    [1.0, 2.0]
    """

    def __init__(
        self,
        A: OperatorLike,
        b: ArrayLike,
        *,
        rtol: float = 1e-8,
        atol: float = 0.0,
        fraction_opt: float | None = 1.0,
        real: bool = False,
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
    ) -> None:
        limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
        setup = LinearOptions(weights, scaling, scaling_inverse, max_vectors, seed, workers, real)
        self._prepared = _prepare(A, b, setup, limits, reused=True)
        self._limits, self._fraction_opt = limits, options.fraction_opt(fraction_opt)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepared.problem.forget_unstored()

    def lstr(
        self,
        radius: float,
        *,
        steihaug_toint: bool = False,
        fraction_opt: float | Inherit | None = INHERIT,
        rtol: float | Inherit = INHERIT,
        atol: float | Inherit = INHERIT,
        max_products: int | Inherit | None = INHERIT,
        max_iterations: int | Inherit | None = INHERIT,
        time_limit: float | Inherit | None = INHERIT,
        callback: Callback | Inherit | None = INHERIT,
        verbose: int | Inherit = INHERIT,
    ) -> Result:
        """Minimise ‖Ax − b‖ subject to ‖x‖ ≤ radius; see `lstrs.lstr`."""
        limits = self._limits.overridden(
            rtol, atol, max_products, max_iterations, time_limit, callback, verbose
        )
        return self._solve(TrustRegion(radius, steihaug_toint), fraction_opt, limits)

    def lsrt(
        self,
        sigma: float,
        p: float = 3,
        *,
        fraction_opt: float | Inherit | None = INHERIT,
        rtol: float | Inherit = INHERIT,
        atol: float | Inherit = INHERIT,
        max_products: int | Inherit | None = INHERIT,
        max_iterations: int | Inherit | None = INHERIT,
        time_limit: float | Inherit | None = INHERIT,
        callback: Callback | Inherit | None = INHERIT,
        verbose: int | Inherit = INHERIT,
    ) -> Result:
        """Minimise ½‖Ax − b‖² + σ‖x‖ᵖ/p; see `lstrs.lsrt`."""
        limits = self._limits.overridden(
            rtol, atol, max_products, max_iterations, time_limit, callback, verbose
        )
        return self._solve(SquaredMisfit(sigma, p), fraction_opt, limits)

    def l2rt(
        self,
        sigma: float,
        p: float = 3,
        *,
        shift: float = 0.0,
        fraction_opt: float | Inherit | None = INHERIT,
        rtol: float | Inherit = INHERIT,
        atol: float | Inherit = INHERIT,
        max_products: int | Inherit | None = INHERIT,
        max_iterations: int | Inherit | None = INHERIT,
        time_limit: float | Inherit | None = INHERIT,
        callback: Callback | Inherit | None = INHERIT,
        verbose: int | Inherit = INHERIT,
    ) -> Result:
        """Minimise √(‖Ax − b‖² + shift·‖x‖²) + σ‖x‖ᵖ/p; see `lstrs.l2rt`."""
        limits = self._limits.overridden(
            rtol, atol, max_products, max_iterations, time_limit, callback, verbose
        )
        return self._solve(PlainMisfit(sigma, p, shift), fraction_opt, limits)

    def _solve(
        self, objective: LinearObjective, fraction_opt: float | Inherit | None, limits: RunOptions
    ) -> Result:
        fraction = options.inherited(fraction_opt, self._fraction_opt)
        return self._prepared.solve(objective, fraction, limits)


class _Prepared(NamedTuple):
    """The real form of a problem, with the operator that answers its requests."""

    field: Field
    A: Operator
    problem: LeastSquares

    def solve(
        self, objective: LinearObjective, fraction_opt: float | None, limits: RunOptions
    ) -> Result:
        field, A, problem = self
        steps = solve_steps(problem, objective, fraction_opt, limits)
        problem.monitor.products = A.monitor.account()[0]  # what it took to learn the shape of A
        A.monitor = problem.monitor
        try:
            result = drive(A, steps)
        finally:
            problem.monitor.callback = None  # or it would be pickled with a path
        return replace(result, x=field.lower(result.x)) if field.unknowns else result


def _once(
    A: OperatorLike,
    b: ArrayLike,
    objective: LinearObjective,
    fraction_opt: float | None,
    setup: LinearOptions,
    limits: RunOptions,
) -> Result:
    prepared = _prepare(A, b, for_one_solve(setup, objective), limits, reused=False)
    return prepared.solve(objective, fraction_opt, limits)


def _prepare(
    A: OperatorLike, b: ArrayLike, setup: LinearOptions, limits: RunOptions, reused: bool
) -> _Prepared:
    data = checks.vector(b, "b", real=False)
    others = setup.weights, setup.scaling, setup.scaling_inverse
    field = Field(A, data, rows=len(data), real=setup.real, others=others)
    data = field.lift_data(data)
    operator = as_operator(field.A, "A", rows=len(data), workers=setup.workers)
    setup = setup._replace(
        scaling=field.lift_scaling(setup.scaling, "scaling"),
        scaling_inverse=field.lift_scaling(setup.scaling_inverse, "scaling_inverse"),
        weights=field.lift_weights(setup.weights),
    )
    rtol = limits.monitor().rtol
    return _Prepared(
        field, operator, LeastSquares(data, operator.shape[1], setup, rtol, reused, operator)
    )


def solve_steps(
    problem: LeastSquares,
    objective: LinearObjective,
    fraction_opt: float | None,
    limits: RunOptions,
) -> Steps[Result]:
    problem.begin(objective, limits.monitor())
    method = GolubKahanMethod(problem, options.fraction_opt(fraction_opt))
    return relay(conduct(objective.name, problem, method), problem.product)


def for_one_solve(setup: LinearOptions, objective: LinearObjective) -> LinearOptions:
    """At a multiplier that is given, one pass needs no basis."""
    damped = objective.target.fixed and objective.target.floor
    return setup._replace(max_vectors=0) if damped and setup.max_vectors is None else setup
