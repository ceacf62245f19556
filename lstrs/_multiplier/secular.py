"""The Moré-Sorensen iteration, for any matrix that can factor H + μI.

The solution is y(μ) = −(H + μI)⁻¹g with H + μI ⪰ 0 and ‖y‖ = Δ, unless μ is at its floor.
As 1/‖y(μ)‖ is concave, Newton's method rises monotonically to the root from the left. Where the
root is too close to the pole −λ₁ to be resolved, or does not exist, y + τz reaches the boundary
along a nearly null vector z, and is accepted once the residual |τ|·‖(H + μI)z‖ is small.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core.blas import EPS, ROUNDING, Vector, dot, norm, scatter
from .._core.result import Status
from .._multiplier.sphere import step_to_sphere
from .pencils import Pencil, Shifted, Solve
from .search import HIGHEST, Search
from .targets import Region


class Root(NamedTuple):
    """`status` is INTERIOR whenever the multiplier rests on its floor with room to spare."""

    y: Vector
    multiplier: float
    status: Status


def solve_secular(
    pencil: Pencil,
    g: Vector,
    target: Region,
    rtol: float,
    *,
    floor: float = -math.inf,
    guess: float = -math.inf,
    resolution: float = math.inf,
    observe: Callable[[float, Shifted], None] | None = None,
) -> Root:
    """Minimise ½yᵀHy + gᵀy under `target`, to a residual of rtol·‖g‖ or rounding level.

    `floor` keeps the multiplier from going lower, and `guess` is the first one tried.
    Multipliers are told apart to the rounding of ‖H‖, or of `resolution` if that is less.
    `observe` sees each multiplier that could be factored, with its point.
    """

    def path(mu: float) -> Shifted | None:
        if (solve := pencil.factor(mu)) is None:
            return None
        point = Shifted(solve, g)
        if observe is not None:
            observe(mu, point)
        return point

    if target.fixed:  # the second shift lets a singular semidefinite matrix through
        mu = target.floor
        point = path(mu) or path(mu + 32 * EPS * (pencil.scale + mu or 1.0))
        return Root(point.y, mu, Status.INTERIOR) if point else Root(0 * g, mu, Status.UNBOUNDED)
    search = _SecularSearch(path, pencil, norm(g), target, rtol, floor, resolution)
    if not 1 / HIGHEST < search.tiny < math.inf:
        return Root(0 * g, 0.0, Status.OUT_OF_RANGE)
    search.run(guess)
    if search.root:
        return search.root
    return Root(0 * g if search.inside is None else search.inside, search.high, Status.STALLED)


class _SecularSearch(Search[Shifted]):
    """The search, with the pole at −λ₁ and the ways to finish beside it."""

    target: Region

    def __init__(
        self,
        path: Callable[[float], Shifted | None],
        pencil: Pencil,
        g_norm: float,
        target: Region,
        rtol: float,
        floor: float,
        resolution: float,
    ) -> None:
        self.pencil, self.rtol, self.g_norm = pencil, rtol, g_norm
        self.floor, self.floor_tried = max(floor, target.floor), False
        ceiling = max(target.ceiling(g_norm, pencil.scale), self.floor)
        self.tiny = 8 * EPS * min(ceiling or 1.0, resolution)
        super().__init__(
            path, target, max(self.floor, -pencil.scale), ceiling + 32 * EPS * (ceiling or 1.0)
        )
        self.margin = 0.0  # how far above `low` the pole may be
        self.null: Vector | None = None
        self.inside: Vector | None = None  # the latest feasible y
        self.root: Root | None = None

    def avoid_pole(self) -> None:
        self.floor_tried |= self.mu == self.floor
        self.low, self.margin = self.mu, 16 * self.margin
        if not self.margin:
            value, error = self.pencil.lowest()
            self.low, self.margin = max(self.low, -value), max(error, self.tiny)
        self.mu = self.low + min(self.margin, max((self.high - self.low) / 2, self.tiny))

    def excess(self, point: Shifted) -> float:
        return point.x_norm - self.target.radius(self.mu)

    def ends(self, point: Shifted, excess: float) -> bool:
        self.floor_tried |= self.mu == self.floor
        self.root = self._finish(point, excess)
        return self.root is not None

    def _finish(self, point: Shifted, excess: float) -> Root | None:
        mu, length, radius = self.mu, point.x_norm, self.target.radius(self.mu)
        if excess <= 0 and mu <= self.floor + 2 * self.tiny:
            return Root(point.y, self.floor, Status.INTERIOR)
        if not length < math.inf:
            self.avoid_pole()
            return None
        if length and abs(excess) <= max(self.rtol, 4 * EPS) * length:
            return Root(point.y * (radius / length), mu, Status.BOUNDARY)
        newton = self.target.improve(mu, point) if length else math.nan
        if excess > 0:
            self.mu = min(max(mu + 2 * EPS * abs(mu), newton), self.high + self.tiny)
            # From much further out, the step back to the boundary would cancel.
            return self._from_outside(point, mu, newton) if length <= 2 * radius else None
        self.inside = point.y
        if self.low < newton < mu - self.tiny:
            self.mu = newton
            return None
        return self._from_inside(point, radius)

    def _allowed(self, radius: float) -> float:
        return max(self.rtol * self.g_norm, 4 * self.tiny * radius)

    def _from_outside(self, point: Shifted, mu: float, newton: float) -> Root | None:
        """Finish along the tangent of y(μ), without another factorisation."""
        y, w, length = point.y, point.tangent, point.x_norm
        radius, size, step = self.target.radius(mu), norm(w), newton - mu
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

    def _from_inside(self, point: Shifted, radius: float) -> Root | None:
        """Newton's step is no use: finish along a null vector, or close in on the pole."""
        y = point.y
        start = scatter(len(y)) if self.null is None else self.null
        self.null, gain, error = _inverse_iteration(point.solve, start)
        tau = step_to_sphere(dot(self.null, y), point.x_norm, radius)
        pole = self.mu - gain * (1 + ROUNDING)  # at most the true one, however far off μ is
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
