"""`least_squares`: its arguments and its result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse import sparray, spmatrix

from .._core import checks
from .._core.blas import Vector
from .._core.monitor import GROSS_MISMATCH
from .._core.types import MatrixLike, Seed
from .._least_squares import check_adjoint
from .arguments import bind, refuse_unsupported, tolerance
from .gauss_newton import AsPublished, GaussNewton, StoppingTolerances
from .loop import Observer, RadiusRule, Stop, iterate
from .residuals import Residuals
from .scaling import Scaling
from .settings import LuksanSettings
from .steps import METHODS, StepMethod

_DEFAULT = StoppingTolerances(ftol=1e-15, xtol=1e-8, gtol=1e-12)


def least_squares(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    jac: Callable[..., MatrixLike] | str | None = None,
    *,
    method: str = "auto",
    ftol: float | None = _DEFAULT.ftol,
    xtol: float | None = _DEFAULT.xtol,
    gtol: float | None = _DEFAULT.gtol,
    x_scale: ArrayLike | str | None = None,
    max_nfev: int | None = None,
    max_iterations: int | None = None,
    jac_sparsity: ArrayLike | sparray | spmatrix | None = None,
    diff_step: ArrayLike | None = None,
    krylov_steps: int | None = None,
    modified: bool = True,
    settings: LuksanSettings | None = None,
    args: Iterable[object] = (),
    kwargs: Mapping[str, object] | None = None,
    seed: Seed = 0,
    callback: Callable[..., object] | None = None,
    verbose: int = 0,
    **options: object,
) -> OptimizeResult:
    """Minimise ½‖fun(x)‖² by a trust-region Gauss-Newton method.

    It is called as `scipy.optimize.least_squares` is, without bounds or robust losses. The
    stopping tests hold in any units, and None turns one off.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` gives the m residuals. Where they are not finite, the region
        shrinks.
    x0 : array_like
        The n starting values.
    jac : callable, {"2-point", "3-point", "cs"} or None
        A function like `fun` that gives the m x n Jacobian as an array, sparse matrix or linear
        operator; or a scheme of differences. None is "2-point": forward ones, which turn central
        when their error starts to matter.
    method : {"auto", "ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr"}
        The step: optimal, multiple dog-leg, truncated CG, Lanczos then CG, CG then Lanczos, or
        optimal on a Golub-Kahan basis. "auto" is "ostr" for a dense or small Jacobian; for others
        it is "lctr", until CG proves slower than a factorisation.
    ftol : float or None
        Stop when the full Gauss-Newton step gains no more than this share of the cost.
    xtol : float or None
        Stop when that step changes no unknown by more than this share of itself.
    gtol : float or None
        Stop when the cosine between the residuals and each column of the Jacobian is this small.
    x_scale : array_like, "jac" or None
        The typical size of each unknown, or "jac" for the inverse norms of the Jacobian's columns.
        None is "jac", unless the columns of the first Jacobian have similar norms.
    max_nfev : int, optional
        The limit on evaluations of `fun`, those for differences aside; 2000 + 100n by default.
    max_iterations : int, optional
        The limit on accepted steps.
    jac_sparsity : array_like or sparse matrix, optional
        Where the Jacobian can be non-zero, so that differences can move many unknowns at once.
        Every stored entry of a sparse matrix counts.
    diff_step : array_like, optional
        The step of the differences, relative to each unknown.
    krylov_steps : int, optional
        The paper's m: 3 by default for "mdtr", where 1 is the plain dog-leg, and 5 for "lctr" and
        "cltr".
    modified : bool
        Whether the last leg of "mdtr" aims at a shortened Gauss-Newton step.
    settings : LuksanSettings, optional
        Use the paper's constants and absolute tests, in place of ftol, xtol, gtol and x_scale.
    args, kwargs : tuple and dict
        Passed on to `fun` and `jac`.
    seed : int, numpy.random.Generator or None
        For the random products that estimate the column norms of an operator.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` after each accepted step. It stops the
        run by returning True or raising StopIteration.
    verbose : {0, 1, 2}
        1 prints the outcome, and 2 each iteration too.
    **options
        SciPy's other options, such as `tr_solver` and `workers`. A value that asks for nothing is
        accepted; any other is refused, with the remedy.

    Returns
    -------
    scipy.optimize.OptimizeResult
        SciPy's fields, with `nit`, the number of accepted steps, and the last `method` used.
        `status` is 1 (gtol), 2 (ftol, or the rounding level of the cost) or 3 (xtol) on success;
        otherwise 0 (a limit), −2 (the callback), −3 (no step helps) or −4 (a zero Jacobian).

    Examples
    --------
    >>> t = np.linspace(0, 1, 20)
    >>> y = 2 * np.exp(-3 * t)
    >>> lstrs.least_squares(lambda p: p[0] * np.exp(p[1] * t) - y, [1.0, 0.0]).x.round(4)
    array([ 2., -3.])
    """
    refuse_unsupported("least_squares", options)
    seed = checks.seed(seed)
    x0, method = checks.vector(x0, "x0"), checks.choice(method, "method", METHODS)
    tolerances = StoppingTolerances(*map(tolerance, (ftol, xtol, gtol), StoppingTolerances._fields))
    _check_settings(settings, tolerances != _DEFAULT or x_scale is not None)
    x_scale = _x_scale(x_scale, len(x0))
    max_nfev = checks.count(2000 + 100 * len(x0) if max_nfev is None else max_nfev, "max_nfev")
    limit = settings.max_iterations if settings else math.inf
    if max_iterations is not None:
        limit = checks.count(max_iterations, "max_iterations", 0)
    if krylov_steps is not None:
        krylov_steps = checks.count(krylov_steps, "krylov_steps")
    observer = Observer(callback, verbose, "cost")
    with np.errstate(all="ignore"):  # trial points may overflow or leave the domain
        residuals = Residuals(
            bind(fun, "fun", args, kwargs),
            jac if jac is None or isinstance(jac, str) else bind(jac, "jac", args, kwargs),
            x0,
            sparsity=jac_sparsity,
            step=None if diff_step is None else _positive(diff_step, "diff_step", len(x0)),
            typical=x_scale if isinstance(x_scale, np.ndarray) else 1.0,
            seed=seed,
        )
        steps = StepMethod(method, residuals.start.J, krylov_steps, modified, settings)
        if settings is None:
            scaling = Scaling(x_scale, residuals.start.columns)
            search = GaussNewton(residuals, steps, scaling, tolerances, max_nfev)
        else:
            search = AsPublished(residuals, steps, settings, max_nfev)
        stop, iterations = iterate(search, settings or RadiusRule(), limit, observer)
        J = search.point.J
        if not J.explicit and not check_adjoint(J.value, rtol=GROSS_MISMATCH, seed=seed):
            stop = Stop.WRONG_ADJOINT  # every test of convergence rests on Jᵀf
        gradient = search.point.gradient * search.point.size
    result = OptimizeResult(
        search.state(),
        jac=search.point.J.value,
        grad=gradient,
        optimality=float(np.abs(gradient).max()),
        active_mask=np.zeros(len(x0), int),
        nit=iterations,
        method=steps.name,
        status=stop.status,
        success=stop.success,
        message=stop.message,
    )
    return observer.finish(result)


def _check_settings(settings: Any, overridden: bool) -> None:
    if settings is None:
        return
    if not isinstance(settings, LuksanSettings):
        raise TypeError(f"settings must be an lstrs.LuksanSettings, got {settings!r}")
    if overridden:
        raise ValueError("settings replaces ftol, xtol, gtol and x_scale; leave those out")


def _x_scale(value: Any, n: int) -> Vector | str | None:
    if isinstance(value, str):
        return checks.choice(value, "x_scale", ("jac",))
    return None if value is None else _positive(value, "x_scale", n)


def _positive(value: Any, name: str, n: int) -> Vector:
    """One positive number, or one for each unknown."""
    values = checks.vector(value, name, None if checks.real_array(value, name).size == 1 else n)
    checks.number(values.min(), name, above=0)
    return np.resize(values, n)
