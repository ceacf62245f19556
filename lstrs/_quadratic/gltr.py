"""`gltr`, `glrt`, and the path object that lets them solve again on the same basis."""

from typing import Any, Unpack

from .._core import checks
from .._core.monitor import Monitor
from .._core.result import Result
from .._multiplier.targets import Ball, Penalty, Target
from .lanczos_method import KrylovSolve, Spaces
from .problem import Limits, Options, Quadratic, refuse_unknown, working_radius
from .steihaug import steihaug


def gltr(
    H: Any,
    g: Any,
    radius: float,
    *,
    equality: bool = False,
    steihaug_toint: bool = False,
    fraction_opt: float = 1.0,
    **options: Unpack[Options],
) -> Result:
    """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius, by the Lanczos process.

    It takes one product per step and stores one vector, up to `max_vectors`. Steps beyond that
    cost a second product, in a second pass. The hard case is solved unless `certify` is false.

    Parameters
    ----------
    H, g, radius
        As for `solve`.
    equality : bool
        Demand ‖x‖ = radius. The multiplier may then be negative.
    steihaug_toint : bool
        Stop where the path first meets the boundary, as `steihaug` does.
    fraction_opt : float
        Return the first iterate with this share of the final decrease, which shortens a second
        pass.
    **options
        The options that `solve` lists.

    Returns
    -------
    Result
    """
    if steihaug_toint:
        if equality:
            raise ValueError("steihaug_toint may stop inside, so it excludes equality; drop one")
        if fraction_opt != 1:
            raise ValueError("steihaug_toint and fraction_opt are two rules for stopping; drop one")
        return steihaug(H, g, radius, **options)
    target = _ball(radius, equality)
    return _solve(Spaces(Quadratic(H, g, True, **options)), target, fraction_opt)


def glrt(
    H: Any,
    g: Any,
    sigma: float,
    p: float = 3,
    *,
    fraction_opt: float = 1.0,
    **options: Unpack[Options],
) -> Result:
    """Minimise ½xᵀHx + gᵀx + σ‖x‖ᵖ/p, by the Lanczos process of `gltr`.

    Parameters
    ----------
    H, g
        As for `solve`.
    sigma : float
        The weight σ ≥ 0.
    p : float
        The power, at least 2. With p = 2 or σ = 0 the problem may be unbounded.
    fraction_opt, **options
        As for `gltr`.

    Returns
    -------
    Result
        Its multiplier is σ‖x‖ᵖ⁻².
    """
    target = _penalty(sigma, p)
    return _solve(Spaces(Quadratic(H, g, True, **options)), target, fraction_opt)


class QuadraticPath:
    """Solve `gltr` and `glrt` problems with one H and g on a basis that is kept and extended.

    Each result counts the products of its own call. Use a path from one thread at a time, and
    do not change H while it is in use.

    Parameters
    ----------
    H, g
        As for `solve`.
    **options
        The options that `solve` lists. Each call may override the tolerances, the limits,
        `callback` and `verbose`.
    """

    def __init__(self, H: Any, g: Any, **options: Unpack[Options]) -> None:
        problem = Quadratic(H, checks.vector(g, "g").copy(), True, **options)
        self._spaces = Spaces(problem, reused=True)
        self._limits = {k: v for k, v in options.items() if k in Limits.__annotations__}

    def gltr(
        self,
        radius: float,
        *,
        equality: bool = False,
        fraction_opt: float = 1.0,
        **limits: Unpack[Limits],
    ) -> Result:
        """Minimise ½xᵀHx + gᵀx subject to ‖x‖ ≤ radius; see `lstrs.gltr`."""
        return self._solve(_ball(radius, equality), fraction_opt, limits)

    def glrt(
        self, sigma: float, p: float = 3, *, fraction_opt: float = 1.0, **limits: Unpack[Limits]
    ) -> Result:
        """Minimise ½xᵀHx + gᵀx + σ‖x‖ᵖ/p; see `lstrs.glrt`."""
        return self._solve(_penalty(sigma, p), fraction_opt, limits)

    def _solve(self, target: Target, fraction: float, limits: Any) -> Result:
        refuse_unknown(limits, Limits)
        self._spaces.problem.operator.monitor = Monitor(**(self._limits | limits))
        return _solve(self._spaces, target, fraction)


def _ball(radius: float, equality: bool) -> Ball:
    ball = Ball(working_radius(radius), bool(equality))
    if equality and not ball.finite:
        raise ValueError("radius must be finite when equality is true, got inf")
    return ball


def _penalty(sigma: float, p: float) -> Penalty:
    return Penalty(checks.number(sigma, "sigma", at_least=0), checks.number(p, "p", at_least=2))


def _solve(spaces: Spaces, target: Target, fraction: float) -> Result:
    fraction = checks.number(fraction, "fraction_opt", above=0, at_most=1)
    if isinstance(target, Penalty):
        return KrylovSolve(spaces, target).run("glrt", fraction)
    if not target.size:
        return spaces.problem.result_at_zero_radius("gltr")
    return KrylovSolve(spaces, target).run("gltr", fraction)
