"""`least_squares`: its arguments and its result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning
from scipy.sparse import sparray, spmatrix

from .._core import checks
from .._core.blas import Vector
from .._core.box import Box, as_box
from .._core.monitor import GROSS_MISMATCH
from .._core.types import MatrixLike, Seed
from .._least_squares import check_adjoint
from .arguments import bind, checking_arguments, limit, tolerance
from .covariance import FitResult, Spread
from .gauss_newton import GaussNewton, StoppingTolerances
from .loop import Observer, RadiusRule, Stop, iterate
from .loss import as_loss
from .published import AsPublished
from .residuals import Residuals
from .scaling import Scaling
from .settings import LuksanSettings
from .steps import METHODS, StepMethod

_DEFAULT = StoppingTolerances(ftol=1e-15, xtol=1e-8, gtol=1e-12)
_SCIPY_METHODS = "trf", "dogbox", "lm"
_SCIPY_SOLVERS = {"exact": "ostr", "lsmr": "lctr"}


def least_squares(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    jac: Callable[..., MatrixLike] | str | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | Bounds | None = None,
    method: str = "auto",
    ftol: float | None = _DEFAULT.ftol,
    xtol: float | None = _DEFAULT.xtol,
    gtol: float | None = _DEFAULT.gtol,
    x_scale: ArrayLike | str | None = None,
    loss: str | Callable[[Vector], ArrayLike] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, object] | None = None,
    jac_sparsity: ArrayLike | sparray | spmatrix | None = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: Iterable[object] = (),
    kwargs: Mapping[str, object] | None = None,
    callback: Callable[..., object] | None = None,
    workers: int | Callable[..., object] | None = None,
    *,
    max_iterations: float | None = None,
    krylov_steps: int | None = None,
    modified: bool = True,
    settings: LuksanSettings | None = None,
    seed: Seed = 0,
    constraints: object = (),
) -> OptimizeResult:
    """Minimise ½‖fun(x)‖², or a robust loss, within bounds, by a trust-region Gauss-Newton method.

    It is called as `scipy.optimize.least_squares` is. The stopping tests hold in any units, and
    None turns one off.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` gives the m residuals. Where they are not finite, the region
        shrinks.
    x0 : array_like
        The n starting values, which may lie on a bound.
    jac : callable, {"2-point", "3-point", "cs"} or None
        A function like `fun` that gives the m x n Jacobian as an array, sparse matrix or linear
        operator; or a scheme of differences. None is "2-point": forward ones, which turn central
        when their error starts to matter.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Numbers or vectors, which may be infinite or equal. `fun` is never called outside them.
    method : {"auto", "ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr"}
        The step: optimal, multiple dog-leg, truncated CG, Lanczos then CG, CG then Lanczos, or
        optimal on a Golub-Kahan basis. "auto" is "ostr" for a dense or small Jacobian; for others
        it is "lctr", until CG proves slower than a factorisation. SciPy's "trf", "dogbox" and "lm"
        mean "auto".
    ftol : float or None
        Stop when the full Gauss-Newton step gains no more than this share of the cost.
    xtol : float or None
        Stop when that step changes no unknown by more than this share of itself. It must also be
        small beside the distance over which the Jacobian changes, or the distance travelled.
    gtol : float or None
        Stop when the cosine between the residuals and each column of the Jacobian is this small.
    x_scale : array_like, "jac" or None
        The typical size of each unknown, or "jac" for the inverse norms of the Jacobian's columns.
        None is "jac", unless the columns of the first Jacobian have similar norms.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        ρ in the cost ½·f_scale²·Σρ((fᵢ/f_scale)²). A function of z returns the rows ρ, ρ′ and ρ″.
    f_scale : float
        The size of residual from which a robust loss takes a datum for an outlier.
    tr_solver : {None, "exact", "lsmr"}
        SciPy's choice of step, which makes "auto" mean "ostr" or "lctr".
    tr_options, workers : optional
        SciPy's, which have no effect here. Setting one gives a warning.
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
        Whether the last leg of "mdtr" aims at a shortened Gauss-Newton step. False gives the
        paper's basic form.
    settings : LuksanSettings, optional
        Use the paper's constants and absolute tests, in place of ftol, xtol, gtol and x_scale.
    args, kwargs : tuple and dict
        Passed on to `fun` and `jac`.
    seed : int, numpy.random.Generator or None
        For the test for a saddle, and the estimates of an operator's column norms.
    constraints : tuple
        Must be empty. It lets one set of options serve `trust_region` too.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)`` after each accepted step. It stops the
        run by returning True or raising StopIteration.
    verbose : {0, 1, 2}
        1 prints the outcome, and 2 each iteration too.

    Returns
    -------
    scipy.optimize.OptimizeResult
        SciPy's fields, with `nit`, the number of accepted steps, and the last `method` used.
        `active_mask` is −1 or 1 for an unknown that equals its lower or upper bound, and
        `optimality` is the largest entry of the gradient that the bounds let x follow.
        `covariance` and `standard_errors` are those of x, with the noise estimated from the
        residuals, and are computed when first read. An unknown that the data do not determine has
        infinity. Both are None for an operator `jac` of over 100 columns or 1e7 entries.
        Under a robust loss they differ from those of `curve_fit`, which takes the noise from the
        cost and not from Huber's estimate.
        `status` is 1 (gtol), 2 (ftol, or the rounding level of the cost) or 3 (xtol) on success;
        otherwise 0 (a limit), −2 (the callback), −3 (no step helps) or −4 (a zero Jacobian).

    Examples
    --------
    >>> t = np.linspace(0, 1, 20)
    >>> y = 2 * np.exp(-3 * t)
    >>> lstrs.least_squares(lambda p: p[0] * np.exp(p[1] * t) - y, [1.0, 0.0]).x.round(4)
    array([ 2., -3.])
    """
    if constraints:
        raise ValueError("lstrs.least_squares takes bounds, but no other constraints")
    for name, given in {"tr_options": tr_options, "workers": workers not in (None, 1)}.items():
        if given:
            warnings.warn(f"lstrs.least_squares ignores {name}", OptimizeWarning, stacklevel=2)
    with checking_arguments():
        seed = checks.seed(seed)
        x0, method = checks.vector(x0, "x0"), _method(method, tr_solver)
        box, robust = _box(bounds, x0), as_loss(loss, f_scale)
        tolerances = StoppingTolerances(
            *map(tolerance, (ftol, xtol, gtol), StoppingTolerances._fields)
        )
        _check_settings(settings, tolerances != _DEFAULT or x_scale is not None)
        x_scale = _x_scale(x_scale, len(x0))
        max_nfev = limit(max_nfev, "max_nfev", 2000 + 100 * len(x0), at_least=1)
        most = limit(
            max_iterations, "max_iterations", settings.max_iterations if settings else math.inf
        )
        if krylov_steps is not None:
            krylov_steps = checks.count(krylov_steps, "krylov_steps")
        observer = Observer(callback, verbose, "cost")
        fun = bind(fun, "fun", args, kwargs)
        if jac is not None and not isinstance(jac, str):
            jac = bind(jac, "jac", args, kwargs)
        step = None if diff_step is None else _positive(diff_step, "diff_step", len(x0))
    with np.errstate(all="ignore"):  # trial points may overflow or leave the domain
        residuals = Residuals(
            fun,
            jac,
            x0,
            sparsity=jac_sparsity,
            step=step,
            typical=x_scale if isinstance(x_scale, np.ndarray) else 1.0,
            seed=seed,
            box=box,
            loss=robust,
        )
        steps = StepMethod(method, residuals.start.J, krylov_steps, modified, settings)
        if settings is None:

            def scaled(sizes: Vector | str | None) -> GaussNewton:
                scaling = Scaling(sizes, residuals.start.columns)
                return GaussNewton(residuals, steps, scaling, tolerances, max_nfev, seed)

            search, stop, iterations = _fit(scaled, x_scale, most, observer)
        else:
            search = AsPublished(residuals, steps, settings, max_nfev)
            stop, iterations = iterate(search, settings, most, observer)
        point = search.point
        J = point.plain
        if not J.explicit and not check_adjoint(J.value, rtol=GROSS_MISMATCH, seed=seed):
            stop = Stop.WRONG_ADJOINT  # every test of convergence rests on Jᵀf
        J = J if robust is None else J.weighted(robust.newton_factors(point.raw))
        gradient, optimality = point.slope * point.size, np.abs(point.gradient).max() * point.size
        spread = Spread(point, residuals) if Spread.is_available(point) else None
    if stop.success and search.plateau:
        _warn_of_plateau(search.plateau)
    active = np.zeros(len(x0), int)
    if box is not None:
        active[point.x == box.upper], active[point.x == box.lower] = 1, -1
    result = FitResult(
        search.state(),
        jac=J.reported(),
        grad=gradient,
        optimality=float(optimality),
        active_mask=active,
        nit=iterations,
        method=steps.name,
        status=stop.status,
        success=stop.success,
        message=stop.message,
    )
    result.keep(spread)
    return observer.finish(result)


def _fit(
    scaled: Callable[[Vector | str | None], GaussNewton],
    x_scale: Vector | str | None,
    most: float,
    observer: Observer,
) -> tuple[GaussNewton, Stop, int]:
    """Run a search; and a second from x0, in other units, if equations are left unsolved.

    The shape of the region decides which basin a run finds, and no shape is always the best. With
    no more equations than unknowns, a minimum that is no root casts doubt on this one.
    """
    search = scaled(x_scale)
    stop, iterations = iterate(search, RadiusRule(), most, observer)
    residuals = search.residuals
    (m, n), box, sizes = residuals.shape, residuals.box, np.abs(residuals.start.x)
    ended = stop.success or stop is Stop.STALLED
    held = box is not None and not box.interior(search.point.x).all()
    if x_scale is not None or m > n or n == 1 or held or not (ended and search.misses_root()):
        return search, stop, iterations
    second = scaled(np.where(sizes > 0, sizes, sizes.max() or 1.0))
    outcome, iterations = iterate(second, RadiusRule(), most, observer, iterations)
    if outcome.success and second.state().cost < search.state().cost:
        return second, outcome, iterations
    return search, outcome if outcome is Stop.CALLBACK else stop, iterations


def _warn_of_plateau(unknowns: list[int]) -> None:
    names = ", ".join(f"x[{j}]" for j in unknowns[:10]) + ", ..." * (len(unknowns) > 10)
    warnings.warn(
        f"the fit ended on a plateau, where the residuals do not determine {names}; "
        "another start may give a far lower cost",
        OptimizeWarning,
        stacklevel=3,
    )


def _method(method: Any, tr_solver: Any) -> str:
    name = checks.choice(method, "method", (*METHODS, *_SCIPY_METHODS))
    if tr_solver is not None:
        checks.choice(tr_solver, "tr_solver", _SCIPY_SOLVERS)
    return _SCIPY_SOLVERS.get(tr_solver, "auto") if name in ("auto", *_SCIPY_METHODS) else name


def _box(bounds: Any, x0: Vector) -> Box | None:
    if (box := as_box(bounds, len(x0))) is not None:
        for j in np.flatnonzero(x0 != np.clip(x0, *box))[:1]:
            raise ValueError(
                f"x0[{j}] = {x0[j]:g} lies outside its bounds, {box.lower[j]:g} to {box.upper[j]:g}"
            )
    return box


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
