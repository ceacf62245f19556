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
from .._multiplier.sphere import step_to_sphere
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
    search, best = _Search(pencil, g, target, rtol, floor, guess), None
    for _ in range(MAX_FACTORISATIONS):
        mu = search.mu
        if (solve := search.factor()) is None:
            continue
        y = solve(-g)
        if observe is not None:
            observe(mu, y)
        if root := search.take(y, solve):
            return root
        best = y if search.high == mu else best
    return Root(np.zeros(len(g)) if best is None else best, search.high, Status.STALLED)


class _Search:
    """The next multiplier `mu`, within [low, high]. `margin` is how far above low a pole may be."""

    def __init__(
        self, pencil: Pencil, g: Vector, target: Target, rtol: float, floor: float, guess: float
    ) -> None:
        self.pencil, self.target, self.rtol, self.g_norm = pencil, target, rtol, norm(g)
        self.floor, self.floor_tried = max(floor, target.floor), False
        ceiling = max(target.ceiling(self.g_norm, pencil.scale), self.floor)
        self.tiny = 8 * EPS * (ceiling or 1.0)
        self.low, self.high = max(self.floor, -pencil.scale), ceiling + 4 * self.tiny
        self.mu, self.margin = min(max(guess, self.low), self.high), 0.0
        self.null: Vector | None = None

    def factor(self) -> Solve | None:
        """Factor at mu; where that fails, move mu to the right of the pole."""
        self.floor_tried |= self.mu == self.floor
        if (solve := self.pencil.factor(self.mu)) is None:
            self.low, self.margin = self.mu, 16 * self.margin
            if not self.margin:
                value, error = self.pencil.lowest()
                self.low, self.margin = max(self.low, -value), max(error, self.tiny)
            self.mu = self.low + min(self.margin, max((self.high - self.low) / 2, self.tiny))
        return solve

    def take(self, y: Vector, solve: Solve) -> Root | None:
        """The root if y = y(mu) gives it; otherwise choose the next mu."""
        mu, length, radius = self.mu, norm(y), self.target.radius(self.mu)
        if length <= radius and mu <= self.floor + 2 * self.tiny:
            return Root(y, self.floor, Status.INTERIOR)
        if not length:
            self.high = mu
            return self._from_inside(y, solve, radius)
        if abs(length - radius) <= max(self.rtol, 4 * EPS) * length:
            return Root(y * (radius / length), mu, Status.BOUNDARY)
        w = solve(unit := y / length)
        newton = self.target.newton(mu, length, 1 / dot(unit, w))
        if length > radius:
            self.low, self.mu = mu, max(newton, mu + 2 * EPS * abs(mu))
            # From much further out, the step back to the boundary would cancel.
            return self._from_outside(y, w, mu, newton) if length <= 2 * radius else None
        self.high = mu
        if self.low < newton < mu - self.tiny:
            self.mu = newton
            return None
        return self._from_inside(y, solve, radius)

    def _allowed(self, radius: float) -> float:
        return max(self.rtol * self.g_norm, 4 * self.tiny * radius)

    def _from_outside(self, y: Vector, w: Vector, mu: float, newton: float) -> Root | None:
        """Finish along w = (H + μI)⁻¹y/‖y‖, which is −dy/dμ, without another factorisation."""
        length, radius, size, step = norm(y), self.target.radius(mu), norm(w), newton - mu
        if length - radius < math.sqrt(self.rtol) * radius:  # the residual is of order step²
            ahead = y - step * length * w
            ratio = self.target.radius(newton) / norm(ahead)
            residual = abs(ratio - 1) * self.g_norm + step * size * step * length
            if residual <= self.rtol * self.g_norm:
                return Root(ahead * ratio, newton, Status.BOUNDARY)
        if step * length <= 2 * self._allowed(radius):  # too near the pole for μ to be resolved
            tau = step_to_sphere(dot(w, y) / size, length, radius)
            if abs(tau) <= self._allowed(radius) * size:
                return Root(y + tau / size * w, mu, Status.BOUNDARY)
        return None

    def _from_inside(self, y: Vector, solve: Solve, radius: float) -> Root | None:
        """Newton's step is no use: finish along a null vector, or close in on the pole."""
        start = scatter(len(y)) if self.null is None else self.null
        self.null, gain, error = _inverse_iteration(solve, start)
        tau = step_to_sphere(dot(self.null, y), norm(y), radius)
        pole = self.mu - gain  # at most the true one
        if self.low == self.floor and pole <= self.floor + self.tiny and not self.floor_tried:
            self.mu = self.floor
        elif abs(tau) * gain <= self._allowed(radius):
            status = Status.HARD_CASE if abs(tau) > 1e-4 * radius else Status.BOUNDARY
            return Root(y + tau * self.null, self.mu, status)
        else:
            self.low, self.margin = max(self.low, pole), max(error, self.tiny)
            self.mu = self.low + min(self.margin, (self.high - self.low) / 2)
        return None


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
