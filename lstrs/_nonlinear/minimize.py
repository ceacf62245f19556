"""`trust_region`, a method for `scipy.optimize.minimize`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._core import checks
from .._core.types import MatrixLike, Seed
from .arguments import bind, refuse_unsupported, tolerance
from .loop import Observer, RadiusRule, Stop, iterate
from .newton import Newton, Objective

_STATUS = {Stop.ITERATIONS: 1, Stop.STALLED: 2, Stop.DIVERGED: 3, Stop.CALLBACK: 99}


def trust_region(
    fun: Callable[..., float],
    x0: ArrayLike,
    args: Iterable[object] = (),
    *,
    jac: Callable[..., ArrayLike] | None = None,
    hess: Callable[..., MatrixLike] | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    xtol: float | None = 1e-8,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    initial_trust_radius: float | None = None,
    max_trust_radius: float = math.inf,
    seed: Seed = 0,
    callback: Callable[..., object] | None = None,
    disp: int = 0,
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
    jac : callable
        ``jac(x, *args)`` gives the gradient. It is required.
    hess, hessp : callable
        ``hess(x, *args)`` gives the Hessian as an array, a sparse matrix or a linear operator, and
        ``hessp(x, v, *args)`` its product with v. One of them is required.
    xtol : float or None
        Stop when the Newton step changes no unknown by more than this share of itself.
    gtol, tol : float, optional
        Stop also when the norm of the gradient is this small; `gtol` takes precedence. The test is
        absolute, as in SciPy, and so off by default.
    maxiter : int, optional
        The limit on accepted steps; 1000 + 200n by default.
    initial_trust_radius, max_trust_radius : float
        By default ‖x0‖, and no limit.
    seed : int, numpy.random.Generator or None
        For the random vectors of the certificate.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` after each accepted step. It stops the
        run by returning True or raising StopIteration.
    disp : {0, 1, 2}
        1 prints the outcome, and 2 each iteration too.
    **options
        What else `scipy.optimize.minimize` passes: `bounds` and `constraints`. They are refused
        unless they ask for nothing.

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
    refuse_unsupported("trust_region", options)
    x0 = checks.vector(x0, "x0")
    if hess is None and hessp is None:
        raise ValueError("lstrs.trust_region needs second derivatives; pass hess or hessp")
    objective = Objective(
        bind(fun, "fun", args),
        bind(jac, "jac", args),
        None if hess is None else bind(hess, "hess", args),
        None if hess is not None else bind(hessp, "hessp", args),
    )
    largest = checks.number(max_trust_radius, "max_trust_radius", above=0, infinite=True)
    radius = initial_trust_radius
    if radius is not None:
        radius = checks.number(radius, "initial_trust_radius", above=0, at_most=largest)
    limit = checks.count(1000 + 200 * len(x0) if maxiter is None else maxiter, "maxiter", 0)
    xtol, gtol = tolerance(xtol, "xtol"), tolerance(tol if gtol is None else gtol, "gtol")
    observer = Observer(callback, disp, "fun")
    with np.errstate(all="ignore"):  # trial points may overflow or leave the domain
        search = Newton(objective, x0, radius=radius, xtol=xtol, gtol=gtol, seed=checks.seed(seed))
        stop, iterations = iterate(search, RadiusRule(max_radius=largest), limit, observer)
    outcome = {"status": _STATUS.get(stop, 0), "success": stop.success, "message": stop.message}
    return observer.finish(OptimizeResult(search.state(), nit=iterations, **outcome))
