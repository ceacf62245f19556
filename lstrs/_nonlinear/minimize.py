"""`trust_region`, a method for `scipy.optimize.minimize`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, HessianUpdateStrategy, OptimizeResult, OptimizeWarning

from .._core import checks
from .._core.blas import Vector
from .._core.box import Box, as_box
from .._core.operators import as_symmetric
from .._core.types import MatrixLike, Seed, SymmetricLike
from .arguments import bind, limit, tolerance
from .differences import SCHEMES
from .loop import Descent, Observer, RadiusRule, Stop, iterate
from .newton import Newton, NewtonOptions
from .objective import Function, Objective
from .position import Position
from .second_derivatives import SecondDerivatives

_STATUS = {Stop.ITERATIONS: 1, Stop.DIVERGED: 3, Stop.CALLBACK: 99}  # other failures are 2

_SHRINK = 0.1, 0.75  # of a poor step's length; the paper's 0.05 takes more steps to recover from

# These tune SciPy's own iterations, and have no counterpart in ours.
_TUNING = {"eta", "inexact", "subproblem_maxiter", "workers"}
# Options of least_squares, which are harmless at these values.
_IDLE = {"loss": "linear", "f_scale": 1, "tr_solver": None, "tr_options": {}}


def trust_region(
    fun: Callable[..., float],
    x0: ArrayLike,
    args: Iterable[object] = (),
    *,
    jac: Callable[..., ArrayLike] | bool | str | None = None,
    hess: Callable[..., MatrixLike] | str | HessianUpdateStrategy | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    bounds: Bounds | Iterable[Any] | None = None,
    M_inverse: SymmetricLike | None = None,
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
    """Minimise fun(x) within bounds by Newton's method in a trust region, to a second-order point.

    Pass it as ``scipy.optimize.minimize(..., method=lstrs.trust_region, options={...})``. A
    success has a Hessian that is certified positive semidefinite, so it is never a strict saddle.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gives the objective. Where it or a derivative is not finite, the region
        shrinks.
    x0 : array_like
        The n starting values.
    args : tuple
        Passed on to `fun` and its derivatives.
    jac : callable or True, optional
        ``jac(x, *args)`` gives the gradient; with True, `fun` returns both. Without it, and for
        "2-point" and "3-point" alike, central differences take 2n evaluations of `fun`.
    hess : callable, {"2-point", "3-point", "cs"} or scipy.optimize.HessianUpdateStrategy
        ``hess(x, *args)`` gives the Hessian as an array, a sparse matrix or a linear operator. A
        string takes its products from differences of the gradient, and "2-point" is the default.
        An update such as ``BFGS()`` serves on the way, and differences take over before the end.
        A product by differences takes one gradient, or two for "3-point". A matrix is made
        symmetric, unless its asymmetry at x0 is over 1 %, which is an error.
    hessp : callable
        ``hessp(x, v, *args)`` gives the Hessian's product with v.
    bounds : scipy.optimize.Bounds or sequence of (lower, upper), optional
        They may be equal, infinite or None. No function is called outside them, and x0 is moved
        inside.
    M_inverse : matrix, linear operator or function, optional
        A preconditioner: symmetric, positive definite, and like a multiple of the inverse Hessian.
    xtol : float or None
        Stop when the Newton step changes no unknown by more than this share of itself, nor of the
        distance over which the Hessian changes.
    gtol, tol : float, optional
        Stop also when the norm of the gradient is this small; `gtol` takes precedence. The test is
        absolute, as in SciPy, and so off by default. It takes the part of the gradient that the
        bounds let x follow.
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
        Any `constraints` are an error. SciPy's `eta`, `inexact`, `subproblem_maxiter` and `workers`
        have no effect. Any other option draws an `OptimizeWarning`.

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
    n, box = len(x0), _box(bounds, len(x0))
    objective = _objective(fun, jac, args, box)
    second = _second_derivatives(objective, hess, hessp, args, n, checks.seed(seed))
    largest = checks.number(max_trust_radius, "max_trust_radius", above=0, infinite=True)
    radius = initial_trust_radius
    if radius is not None:
        radius = checks.number(radius, "initial_trust_radius", above=0, at_most=largest)
    steps = limit(maxiter, "maxiter", 1000 + 200 * n)
    xtol, gtol = tolerance(xtol, "xtol"), tolerance(tol if gtol is None else gtol, "gtol")
    inverse = None
    if M_inverse is not None:
        inverse = as_symmetric(M_inverse, "M_inverse", n, size_from="x0").apply
    x0 = objective.inside(x0)
    observer = _Recorder(callback, disp or 0, [x0.copy()] if return_all else None)
    with np.errstate(all="ignore"):  # trial points may overflow or leave the domain
        position = Position(objective, second, x0, inverse)
        search = Newton(position, NewtonOptions(radius, largest, xtol, gtol))
        try:
            stop, _ = iterate(
                search, RadiusRule(shrink=_SHRINK, max_radius=largest), steps, observer
            )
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


def _objective(fun: Any, jac: Any, args: Iterable[Any], box: Box | None) -> Objective:
    fun = bind(fun, "fun", args)
    if jac is True:
        return Objective(*_split(fun), box)
    if isinstance(jac, str):
        checks.choice(jac, "jac", ("2-point", "3-point"))
    elif jac is not None and jac is not False:
        return Objective(fun, bind(jac, "jac", args), box)
    return Objective(fun, None, box)


def _second_derivatives(
    objective: Objective, hess: Any, hessp: Any, args: Iterable[Any], n: int, seed: int | None
) -> SecondDerivatives:
    if isinstance(hess, str):
        checks.choice(hess, "hess", SCHEMES)
    elif hess is not None and not isinstance(hess, HessianUpdateStrategy):
        return SecondDerivatives(objective, bind(hess, "hess", args), None, n, seed)
    if hessp is not None:  # it beats an estimate
        return SecondDerivatives(objective, None, bind(hessp, "hessp", args), n, seed)
    if hess == "cs" and objective.estimate is not None:
        raise ValueError('hess="cs" needs jac, as a function that takes a complex x')
    return SecondDerivatives(objective, "2-point" if hess is None else hess, None, n, seed)


def _split(both: Function) -> tuple[Function, Function]:
    """The value and the gradient, from one call at each point."""
    last: list[Any] = [None, None]

    def at(x: Vector) -> Any:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), both(x)
        return last[1]

    return lambda x: at(x)[0], lambda x: at(x)[1]


def _check_options(options: Mapping[str, Any]) -> None:
    if options.get("constraints"):
        raise ValueError(
            "lstrs.trust_region takes bounds, but no other constraints; use SciPy's trust-constr"
        )
    known = _TUNING | {"constraints"}
    known |= {name for name, idle in _IDLE.items() if name in options and options[name] == idle}
    if unknown := ", ".join(name for name in options if name not in known):
        warnings.warn(f"Unknown solver options: {unknown}", OptimizeWarning, stacklevel=3)


def _box(bounds: Any, n: int) -> Box | None:
    """From `Bounds`, a pair for each unknown, or the (lower, upper) of `least_squares`."""
    if bounds is None or hasattr(bounds, "lb"):
        return as_box(bounds, n)
    if isinstance(bounds, str) or not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be a Bounds or a pair for each unknown, got {bounds!r}")
    items = [np.ravel(np.array(item, object)) for item in bounds]
    if len(items) == 2 and _is_free(_filled(*items)):
        return None  # for two unknowns, ([-inf, -inf], [inf, inf]) can only mean this
    if all(len(item) == 2 for item in items):
        lower, upper = _filled(*([item[side] for item in items] for side in range(2)))
    elif len(items) == 2:
        lower, upper = _filled(*items)
    else:
        raise ValueError(f"bounds must hold a pair (lower, upper) for each of the {n} unknowns")
    return None if _is_free((lower, upper)) else as_box((lower, upper), n)


def _filled(lower: Any, upper: Any) -> tuple[list[Any], list[Any]]:
    """With infinity in place of None."""
    return (
        [-math.inf if end is None else end for end in lower],
        [math.inf if end is None else end for end in upper],
    )


def _is_free(ends: tuple[list[Any], list[Any]]) -> bool:
    return all(end == -math.inf for end in ends[0]) and all(end == math.inf for end in ends[1])
