"""lstr, lsrt and l2rt: called once, or again and again on one basis."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._core import checks, options
from .._core.monitor import RUN_OPTIONS, Callback, Monitor
from .._core.operators import Operator, as_operator
from .._core.operators.complex import Field
from .._core.options import INHERIT, Inherit, documented
from .._core.result import Result
from .._core.run import conduct
from .._core.types import MatrixLike, OperatorLike, Seed
from .._krylov.golub_kahan import Steps, drive, relay
from .method import GolubKahanMethod
from .objectives import LinearObjective, PlainMisfit, SquaredMisfit, TrustRegion
from .problem import LeastSquares

OPTIONS = (
    """
rtol, atol : float, default 1e-8 and 0
    Success means ‖Aᵀ(Ax − b) + μx‖ ≤ max(rtol·‖Aᵀb‖, atol) for the x returned, or that this
    residual is down to its own rounding error.
weights : number, vector, matrix or operator, optional
    W, for the misfit ‖W(Ax − b)‖. A vector stands for a diagonal.
scaling, scaling_inverse : number, vector or matrix, optional
    A nonsingular S, for the norm ‖Sx‖; or S⁻¹, which may also be an operator. `kkt` then
    refers to the problem in WAS⁻¹ and Wb.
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
    return _once(locals(), TrustRegion(radius, steihaug_toint))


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
    return _once(locals(), SquaredMisfit(sigma, p))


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
    return _once(locals(), PlainMisfit(sigma, p, shift))


@documented(_REAL, *OPTIONS)
class LeastSquaresPath:
    """Solves `lstr`, `lsrt` and `l2rt` problems for one A and b on one basis, extended at need.

    Any number of solves, in any order, cost about the products of the hardest one alone, as long
    as the basis fits in `max_vectors`. Each call may override the tolerances, the limits,
    `fraction_opt`, `callback` and `verbose`, and its result counts its own products. Give the
    tightest `rtol` here, since the basis is built for it. A must not change between calls, and
    calls must not overlap.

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
        given = locals()
        self._prepared = _prepare(given, reused=True)
        self._defaults = {name: given[name] for name in (*RUN_OPTIONS, "fraction_opt")}
        options.fraction_opt(fraction_opt)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepared[2].forget_unstored()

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
        return self._solve(locals(), TrustRegion(radius, steihaug_toint))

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
        return self._solve(locals(), SquaredMisfit(sigma, p))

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
        return self._solve(locals(), PlainMisfit(sigma, p, shift))

    def _solve(self, given: dict[str, Any], objective: LinearObjective) -> Result:
        return _driven(*self._prepared, objective, options.overridden(self._defaults, given))


def _once(given: dict[str, Any], objective: LinearObjective) -> Result:
    return _driven(*_prepare(for_one_solve(given, objective), reused=False), objective, given)


def _prepare(given: dict[str, Any], reused: bool) -> tuple[Field, Operator, LeastSquares]:
    b = checks.vector(given["b"], "b", real=False)
    others = given["weights"], given["scaling"], given["scaling_inverse"]
    field = Field(given["A"], b, rows=len(b), real=given["real"], others=others)
    b = field.lift_data(b)
    A = as_operator(field.A, "A", rows=len(b), workers=given["workers"])
    lifted = {
        name: field.lift_scaling(given[name], name) for name in ("scaling", "scaling_inverse")
    }
    lifted["weights"] = field.lift_weights(given["weights"])
    return field, A, LeastSquares(b, A.shape[1], given | lifted, reused, A)


def _driven(
    field: Field,
    A: Operator,
    problem: LeastSquares,
    objective: LinearObjective,
    given: dict[str, Any],
) -> Result:
    steps = solve_steps(problem, objective, given)
    problem.monitor.products = A.monitor.account()[0]  # what it took to learn the shape of A
    A.monitor = problem.monitor
    try:
        result = drive(A, steps)
    finally:
        problem.monitor.callback = None  # or it would be pickled with a path
    return replace(result, x=field.lower(result.x)) if field.unknowns else result


def solve_steps(
    problem: LeastSquares, objective: LinearObjective, given: dict[str, Any]
) -> Steps[Result]:
    problem.begin(objective, Monitor.of(given))
    method = GolubKahanMethod(problem, options.fraction_opt(given["fraction_opt"]))
    return relay(conduct(objective.name, problem, method), problem.product)


def for_one_solve(given: dict[str, Any], objective: LinearObjective) -> dict[str, Any]:
    """At a multiplier that is given, one pass needs no basis."""
    damped = objective.target.fixed and objective.target.floor
    return given | {"max_vectors": 0} if damped and given["max_vectors"] is None else given
