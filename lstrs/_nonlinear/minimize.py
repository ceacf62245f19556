"""`trust_region`, a method for `scipy.optimize.minimize`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy, OptimizeResult, OptimizeWarning

from .._core import checks
from .._core.blas import Vector
from .._core.types import MatrixLike, Seed
from .arguments import bind, limit, tolerance
from .differences import SCHEMES
from .loop import Descent, Observer, RadiusRule, Stop, iterate
from .newton import Newton
from .objective import Function, Objective

_STATUS = {Stop.ITERATIONS: 1, Stop.DIVERGED: 3, Stop.CALLBACK: 99}  # other failures are 2

# These tune SciPy's own iterations, and have no counterpart in ours.
_TUNING = {"eta", "inexact", "subproblem_maxiter", "workers"}
# Options of least_squares, which are harmless at these values.
_IDLE = {"loss": "linear", "f_scale": 1, "tr_solver": None, "tr_options": {}}


def trust_region(
    fun: Callable[..., float],
    x0: ArrayLike,
    args: Iterable[object] = (),
    *,
    jac: Callable[..., ArrayLike] | bool | None = None,
    hess: Callable[..., MatrixLike] | str | HessianUpdateStrategy | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    xtol: float | None = 1e-8,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: float | None = None,
    initial_trust_radius: float | None = None,
    max_trust_radius: float = math.inf,
    seed: Seed = 0,
    callback: Callable[..., object] | None = None,
    disp: int | None = 0,
    return_all: bool = False,
    **options: object,
) -> OptimizeResult:
    """Minimise fun(x) by Newton's method in a trust region, to a second-order point.

    Pass it as ``scipy.optimize.minimize(..., method=lstrs.trust_region, options={...})``. A
    success has a Hessian that is certified positive semidefinite, so it is never a strict saddle.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gives the objective. Where it is not finite, the region shrinks.
    x0 : array_like
        The n starting values.
    args : tuple
        Passed on to `fun` and its derivatives.
    jac : callable or True
        ``jac(x, *args)`` gives the gradient; with True, `fun` returns both. It is required.
    hess : callable, {"2-point", "3-point", "cs"} or scipy.optimize.HessianUpdateStrategy
        ``hess(x, *args)`` gives the Hessian as an array, a sparse matrix or a linear operator. A
        string estimates it by differences of the gradient, as a dense matrix. An update such as
        ``BFGS()`` serves on the way, and differences take over before the run ends.
    hessp : callable
        ``hessp(x, v, *args)`` gives the Hessian's product with v. It or `hess` is required.
    xtol : float or None
        Stop when the Newton step changes no unknown by more than this share of itself, nor of the
        distance over which the Hessian changes.
    gtol, tol : float, optional
        Stop also when the norm of the gradient is this small; `gtol` takes precedence. The test is
        absolute, as in SciPy, and so off by default.
    maxiter : int, optional
        The limit on accepted steps; 1000 + 200n by default.
    initial_trust_radius, max_trust_radius : float
        By default ‖x0‖ (less if the slope changes much sooner), and no limit.
    seed : int, numpy.random.Generator or None
        For the random vectors of the certificate.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` after each accepted step. It stops the
        run by returning True or raising StopIteration.
    disp : {0, 1, 2}
        1 prints the outcome, and 2 each iteration too.
    return_all : bool
        Keep x0 and every iterate in the result's `allvecs`.
    **options
        A finite entry of `bounds`, or any of `constraints`, is an error. SciPy's `eta`,
        `inexact`, `subproblem_maxiter` and `workers` have no effect. Any other option draws an
        `OptimizeWarning`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `status` is 0 on success, 1 at `maxiter`, 2 if no step helps, 3 if x grows without limit,
        and 99 if the callback stopped it.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> best = minimize(rosen, [-1.2, 1], method=lstrs.trust_region, jac=rosen_der, hess=rosen_hess)
    >>> best.x.round(4)
    array([1., 1.])
    """
    _check_options(options)
    x0 = checks.vector(x0, "x0")
    objective = _objective(fun, jac, hess, hessp, args, len(x0))
    largest = checks.number(max_trust_radius, "max_trust_radius", above=0, infinite=True)
    radius = initial_trust_radius
    if radius is not None:
        radius = checks.number(radius, "initial_trust_radius", above=0, at_most=largest)
    steps = limit(maxiter, "maxiter", 1000 + 200 * len(x0))
    xtol, gtol = tolerance(xtol, "xtol"), tolerance(tol if gtol is None else gtol, "gtol")
    observer = _Recorder(callback, disp or 0, [x0.copy()] if return_all else None)
    with np.errstate(all="ignore"):  # trial points may overflow or leave the domain
        search = Newton(objective, x0, radius=radius, xtol=xtol, gtol=gtol, seed=checks.seed(seed))
        try:
            stop, _ = iterate(search, RadiusRule(max_radius=largest), steps, observer)
        except checks.NotFinite:  # at an accepted point, and only in some directions
            stop = Stop.STALLED
    status = 0 if stop.success else _STATUS.get(stop, 2)
    outcome = {"status": status, "success": stop.success, "message": stop.message}
    return observer.finish(OptimizeResult(search.state(), **outcome))


class _Recorder(Observer):
    """An observer that also adds the iterates to `path`, if there is one."""

    def __init__(self, callback: Function | None, disp: int, path: list[Vector] | None) -> None:
        super().__init__(callback, disp, "fun")
        self._path = path

    def halts(self, search: Descent, iterations: int, radius: float) -> bool:
        if self._path is not None:
            self._path.append(search.state().x)
        return super().halts(search, iterations, radius)

    def finish(self, result: OptimizeResult) -> OptimizeResult:
        if self._path is not None:
            result.allvecs = self._path
        return super().finish(result)


def _objective(fun: Any, jac: Any, hess: Any, hessp: Any, args: Iterable[Any], n: int) -> Objective:
    if hess is None and hessp is None:
        raise ValueError(
            'lstrs.trust_region needs second derivatives; pass hess, hessp or hess="2-point"'
        )
    fun = bind(fun, "fun", args)
    fun, jac = _split(fun) if jac is True else (fun, bind(jac, "jac", args))
    if isinstance(hess, str):
        checks.choice(hess, "hess", SCHEMES)
    elif hess is not None and not isinstance(hess, HessianUpdateStrategy):
        return Objective(fun, jac, bind(hess, "hess", args), None, n)
    if hessp is None:
        return Objective(fun, jac, hess, None, n)
    return Objective(fun, jac, None, bind(hessp, "hessp", args), n)  # it beats an estimate


def _split(both: Function) -> tuple[Function, Function]:
    """The value and the gradient, from one call at each point."""
    last: list[Any] = [None, None]

    def at(x: Vector) -> Any:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), both(x)
        return last[1]

    return lambda x: at(x)[0], lambda x: at(x)[1]


def _check_options(options: Mapping[str, Any]) -> None:
    if not _unbounded(options.get("bounds")):
        raise ValueError(
            "lstrs.trust_region does not support bounds; substitute for the bounded unknowns, or "
            "use SciPy's trust-constr"
        )
    if options.get("constraints"):
        raise ValueError(
            "lstrs.trust_region does not support constraints; use SciPy's trust-constr"
        )
    known = _TUNING | {"bounds", "constraints"}
    known |= {name for name, idle in _IDLE.items() if name in options and options[name] == idle}
    if unknown := ", ".join(name for name in options if name not in known):
        warnings.warn(f"Unknown solver options: {unknown}", OptimizeWarning, stacklevel=3)


def _unbounded(bounds: Any) -> bool:
    """For `Bounds`, a pair for each unknown, or the (lower, upper) of `least_squares`."""

    def free(ends: Any, infinity: float) -> bool:
        return all(end is None or end == infinity for end in np.ravel(ends))

    if bounds is None:
        return True
    if hasattr(bounds, "lb"):
        bounds = [(bounds.lb, bounds.ub)]
    try:
        pairs = list(bounds)
        if len(pairs) == 2 and free(pairs[0], -math.inf) and free(pairs[1], math.inf):
            return True
        return all(free(low, -math.inf) and free(high, math.inf) for low, high in pairs)
    except (TypeError, ValueError):
        return False
