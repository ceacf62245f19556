"""The Moré-Sorensen iteration, for any matrix that can factor H + μI.

The solution is y(μ) = −(H + μI)⁻¹g with H + μI ⪰ 0 and ‖y‖ = Δ, unless μ is at its floor.
As 1/‖y(μ)‖ is concave, Newton's method rises monotonically to the root from the left. Where the
root is too close to the pole −λ₁ to be resolved, or does not exist, y + τz reaches the boundary
along a nearly null vector z, and is accepted once the residual |τ|·‖(H + μI)z‖ is small.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.blas import EPS, Vector, dot, norm, scatter
from .._core.result import Status
from .metric import step_to_sphere
from .pencils import Pencil, Solve
from .targets import Target

MAX_FACTORISATIONS = 200


class Root(NamedTuple):
    """`status` is INTERIOR whenever the multiplier rests on its floor with room to spare."""

    y: Vector
    multiplier: float
    status: Status


def solve_secular(
    pencil: Pencil,
    g: Vector,
    target: Target,
    rtol: float,
    *,
    floor: float = -math.inf,
    guess: float = -math.inf,
    observe: Callable[[float, Vector], None] | None = None,
) -> Root:
    """Minimise ½yᵀHy + gᵀy under `target`, to a residual of rtol·‖g‖ or rounding level.

    `floor` keeps the multiplier from going lower, and `guess` is the first one tried.
    `observe` sees each multiplier that could be factored, with its y.
    """
    if not target.finite:
        return _at_fixed_multiplier(pencil, g, target.floor, observe)
    g_norm, floor = norm(g), max(floor, target.floor)
    high = max(target.ceiling(g_norm, pencil.scale), floor)
    tiny = 8 * EPS * (high or 1.0)
    low, high = max(floor, -pencil.scale), high + 4 * tiny
    mu, margin = min(max(guess, low), high), 0.0
    null, floor_tried, best = None, False, Root(np.zeros(len(g)), high, Status.STALLED)
    for _ in range(MAX_FACTORISATIONS):
        solve, floor_tried = pencil.factor(mu), floor_tried or mu == floor
        if solve is None:
            low = mu
            if margin:
                margin *= 16
            else:
                value, error = pencil.lowest()
                low, margin = max(low, -value), max(error, tiny)
            mu = low + min(margin, max((high - low) / 2, tiny))
            continue
        y = solve(-g)
        length, radius = norm(y), target.radius(mu)
        if observe is not None:
            observe(mu, y)
        if length <= radius and mu <= floor + 2 * tiny:
            return Root(y, floor, Status.INTERIOR)
        if length and abs(length - radius) <= max(rtol, 4 * EPS) * length:
            return Root(y * (radius / length), mu, Status.BOUNDARY)
        allowed = max(rtol * g_norm, 4 * tiny * radius)
        newton = -math.inf
        if length:
            w = solve(unit := y / length)
            newton = target.newton(mu, length, 1 / dot(unit, w))
        if length > radius:
            if length - radius < math.sqrt(rtol) * radius:
                # At μ + δ, y − δ(H + μI)⁻¹y has a residual of order δ²: no need to factor again.
                ahead, move = y - (newton - mu) * length * w, (newton - mu) * norm(w)
                ratio = target.radius(newton) / norm(ahead)
                if abs(ratio - 1) * g_norm + move * (newton - mu) * length <= rtol * g_norm:
                    return Root(ahead * ratio, newton, Status.BOUNDARY)
            # From much further out, the step back to the boundary would cancel.
            if length <= 2 * radius and (newton - mu) * length <= 2 * allowed:
                size = norm(w)
                tau = step_to_sphere(dot(w, y) / size, radius * radius - length * length)
                if tau is not None and abs(tau) <= allowed * size:
                    return Root(y + tau / size * w, mu, Status.BOUNDARY)
            low, mu = mu, max(newton, mu + 2 * EPS * abs(mu))
            continue
        high, best = mu, Root(y, mu, Status.STALLED)
        if low < newton < mu - tiny:
            mu = newton
            continue
        null, gain, error = _inverse_iteration(solve, scatter(len(g)) if null is None else null)
        tau = step_to_sphere(dot(null, y), radius * radius - length * length) or 0.0
        if low == floor and mu - gain <= floor + tiny and not floor_tried:
            mu = floor  # no sign of a pole above the floor, so the floor may be the answer
        elif abs(tau) * gain <= allowed:
            status = Status.HARD_CASE if abs(tau) > 1e-4 * radius else Status.BOUNDARY
            return Root(y + tau * null, mu, status)
        else:
            low, margin = max(low, mu - gain), max(error, tiny)
            mu = low + min(margin, (high - low) / 2)
    return best


def _inverse_iteration(solve: Solve, z: Vector) -> tuple[Vector, float, float]:
    """A better unit null vector z, ‖(H + μI)z‖, and the eigenvalue residual of z."""
    for _ in range(3):
        previous = z / norm(z)
        z = solve(previous)
    gain = 1 / norm(z)
    z *= gain
    return z, gain, gain * norm(previous - dot(previous, z) * z)


def _at_fixed_multiplier(
    pencil: Pencil, g: Vector, mu: float, observe: Callable[[float, Vector], None] | None
) -> Root:
    """The second shift lets a singular semidefinite matrix through."""
    for shift in (mu, mu + 32 * EPS * (pencil.scale + mu or 1.0)):
        if (solve := pencil.factor(shift)) is not None:
            y = solve(-g)
            if observe is not None:
                observe(mu, y)
            return Root(y, mu, Status.INTERIOR)
    return Root(np.zeros_like(g), mu, Status.UNBOUNDED)
