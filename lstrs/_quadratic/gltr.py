"""`gltr`, `glrt`, and the path object that lets them solve again on the same basis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._core import checks, options
from .._core.monitor import Callback
from .._core.options import FRACTION, INHERIT, Inherit, RunOptions, documented
from .._core.result import Result
from .._core.types import Seed, SymmetricLike
from .._multiplier.targets import Ball, Penalty, Region
from .factored import switching
from .lanczos_method import LanczosMethod, Spaces
from .problem import OPTIONS, Quadratic, QuadraticOptions, ball
from .steihaug import truncated


@documented(FRACTION, *OPTIONS)
def gltr(
    H: SymmetricLike,
    g: ArrayLike,
    radius: float,
    *,
    equality: bool = False,
    steihaug_toint: bool = False,
    fraction_opt: float | None = 1.0,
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
) -> Result:
    """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius, by the Lanczos process.

    It takes one product per step and stores one vector, up to `max_vectors`. Steps beyond that
    cost a second product, in a second pass. The hard case is solved unless `certify` is false.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Real and symmetric, of any inertia.
    g : array_like
        The gradient at zero.
    radius : float
        From zero to infinity.
    equality : bool
        Demand ‖x‖ = radius. The multiplier may then be negative.
    steihaug_toint : bool
        Stop where the path first meets the boundary, as `steihaug` does.
    %(options)s

    Returns
    -------
    Result

    Examples
    --------
    >>> result = lstrs.gltr(np.diag([-1.0, 1.0]), [0.0, 1.0], 2.0)
    >>> print(result.status, round(result.objective, 6))
    hard_case -2.25
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = QuadraticOptions(certify, failure_probability, M, M_inverse, max_vectors, seed, workers)
    return by_lanczos(
        H, g, radius, setup, limits, LanczosMethod, equality, steihaug_toint, fraction_opt
    )


def by_lanczos(
    H: SymmetricLike,
    g: ArrayLike,
    radius: float,
    setup: QuadraticOptions,
    limits: RunOptions,
    method: Callable[[Quadratic, float], LanczosMethod],
    equality: Any = False,
    steihaug_toint: Any = False,
    fraction_opt: Any = 1.0,
) -> Result:
    """`gltr`, by the plain method or by one that may turn to a factorisation."""
    fraction = options.fraction_opt(fraction_opt)
    if not steihaug_toint:
        problem = Quadratic(H, g, ball(radius, equality), setup, limits, takes_metric=True)
        return problem.solve("gltr", method, fraction)
    if equality:
        raise ValueError("steihaug_toint may stop inside, so it excludes equality; drop one")
    if fraction != 1:
        raise ValueError("steihaug_toint and fraction_opt are two rules for stopping; drop one")
    return truncated(H, g, radius, setup, limits)


@documented(FRACTION, *OPTIONS)
def glrt(
    H: SymmetricLike,
    g: ArrayLike,
    sigma: float,
    p: float = 3,
    *,
    fraction_opt: float | None = 1.0,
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
) -> Result:
    """Minimise ½xᵀHx + gᵀx + σ‖x‖ᵖ/p, by the Lanczos process of `gltr`.

    Like `solve`, it goes on with a factorisation where H is sparse and that proves quicker.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Real and symmetric, of any inertia.
    g : array_like
        The gradient at zero.
    sigma : float
        The weight σ ≥ 0.
    p : float
        The power, at least 2. With p = 2 or σ = 0 the problem may be unbounded.
    %(options)s

    Returns
    -------
    Result
        Its multiplier is σ‖x‖ᵖ⁻².

    Examples
    --------
    >>> lstrs.glrt(np.eye(2), [-1.2, -1.6], 1.0).x.round(6)
    array([0.6, 0.8])
    """
    limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
    setup = QuadraticOptions(certify, failure_probability, M, M_inverse, max_vectors, seed, workers)
    problem = Quadratic(H, g, Penalty(sigma, p), setup, limits, takes_metric=True)
    return problem.solve("glrt", switching, options.fraction_opt(fraction_opt))


@documented(*OPTIONS)
class QuadraticPath:
    """Solve `gltr` and `glrt` problems with one H and g on a basis that is kept and extended.

    Each call may override the tolerances, the limits, `callback` and `verbose`, and its result
    counts its own products. Use a path from one thread at a time, and do not change H meanwhile.

    A new product checks the first answer, any for which the basis has doubled in length, and any
    whose tolerance is near rounding level. The others are checked against those already taken.

    A pickled or copied path builds again a basis that outgrew `max_vectors`. `copy.deepcopy` also
    takes a path whose functions cannot be pickled.

    Parameters
    ----------
    H : array_like, sparse matrix, linear operator or function
        Real and symmetric, of any inertia.
    g : array_like
        The gradient at zero.
    %(options)s

    Examples
    --------
    >>> path = lstrs.QuadraticPath(np.diag([1.0, 2.0]), [3.0, 4.0])
    >>> [round(path.gltr(radius).x_norm, 6) for radius in (1, 2)]
    [1.0, 2.0]
    """

    def __init__(
        self,
        H: SymmetricLike,
        g: ArrayLike,
        *,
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
    ) -> None:
        limits = RunOptions(rtol, atol, max_products, max_iterations, time_limit, callback, verbose)
        setup = QuadraticOptions(
            certify, failure_probability, M, M_inverse, max_vectors, seed, workers
        )
        g = checks.vector(g, "g").copy()
        self._problem = Quadratic(H, g, Ball(0.0), setup, limits, takes_metric=True)
        self._spaces = Spaces(self._problem, reused=True)
        self._limits = limits

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._spaces.forget_unstored()

    def gltr(
        self,
        radius: float,
        *,
        equality: bool = False,
        fraction_opt: float | None = 1.0,
        rtol: float | Inherit = INHERIT,
        atol: float | Inherit = INHERIT,
        max_products: int | Inherit | None = INHERIT,
        max_iterations: int | Inherit | None = INHERIT,
        time_limit: float | Inherit | None = INHERIT,
        callback: Callback | Inherit | None = INHERIT,
        verbose: int | Inherit = INHERIT,
    ) -> Result:
        """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius; see `lstrs.gltr`."""
        limits = self._limits.overridden(
            rtol, atol, max_products, max_iterations, time_limit, callback, verbose
        )
        return self._solve("gltr", ball(radius, equality), fraction_opt, limits)

    def glrt(
        self,
        sigma: float,
        p: float = 3,
        *,
        fraction_opt: float | None = 1.0,
        rtol: float | Inherit = INHERIT,
        atol: float | Inherit = INHERIT,
        max_products: int | Inherit | None = INHERIT,
        max_iterations: int | Inherit | None = INHERIT,
        time_limit: float | Inherit | None = INHERIT,
        callback: Callback | Inherit | None = INHERIT,
        verbose: int | Inherit = INHERIT,
    ) -> Result:
        """Minimise ½xᵀHx + gᵀx + σ‖x‖ᵖ/p; see `lstrs.glrt`."""
        limits = self._limits.overridden(
            rtol, atol, max_products, max_iterations, time_limit, callback, verbose
        )
        return self._solve("glrt", Penalty(sigma, p), fraction_opt, limits)

    def _solve(
        self, name: str, target: Region, fraction_opt: float | None, limits: RunOptions
    ) -> Result:
        self._problem.begin(target, limits.monitor())
        fraction = options.fraction_opt(fraction_opt)
        try:
            return self._problem.solve(name, LanczosMethod, fraction, self._spaces)
        finally:
            self._problem.monitor.callback = None  # or it would be pickled with the path
