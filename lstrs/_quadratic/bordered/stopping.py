"""The stopping tests (section 3.5).

Every candidate solution is a combination of eigenvectors, so its residual is known without a
product. By default a test passes only when that residual meets `rtol`.
"""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

from ..._core import checks
from ..._core.blas import EPS, Vector, dot, norm
from ..._core.result import Status
from ..._multiplier.sphere import step_to_sphere
from .pairs import Pair
from .safeguard import Bracket


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """The five tolerances of LSTRS (Table 1 of its paper).

    One that is left as None follows from `rtol`. One that is given decides its test alone, as
    in the paper; the result is then `certified` only if it happens to meet `rtol` too.

    Attributes
    ----------
    radius : float, optional
        A boundary solution has a norm within this share of the radius, and is scaled onto it.
    hard_case : float, optional
        A quasi-optimal solution has ψ(x) ≤ (1 − hard_case)·ψ*.
    interior : float, optional
        The lowest eigenvalue of B(α) counts as positive above −interior.
    alpha : float, optional
        The relative width at which the interval for α is closed; rounding level by default.
    nu : float, optional
        An eigenvector (ν, u) gives no iterate if |ν|·‖g‖ ≤ nu·‖u‖; 0.01 by default.
    """

    radius: float | None = None
    hard_case: float | None = None
    interior: float | None = None
    alpha: float | None = None
    nu: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                checks.number(value, f"Tolerances.{field.name}", at_least=0, below=1)


class Outcome(NamedTuple):
    """Where an iteration ended. The residual of x is at most `residual`.

    `lowest` is the eigenvalue that the test took to be the lowest of B(α).
    """

    status: Status
    x: Vector
    value: float
    residual: float
    lowest: Pair


@dataclass(frozen=True)
class Tests:
    """The tests for one problem. `goal` is the residual that `rtol` asks for."""

    tolerances: Tolerances
    g_norm: float
    radius: float
    goal: float
    correction: bool = True

    @property
    def interval(self) -> float:
        return max(self.tolerances.alpha or 0.0, 2 * EPS)

    @property
    def zero(self) -> float:
        """Eigenvalues above −zero count as positive."""
        given = self.tolerances.interior
        return self.goal / self.radius / 2 if given is None else given

    def usable(self, pair: Pair) -> bool:
        """Whether ν is large enough to divide by."""
        nu = 0.01 if self.tolerances.nu is None else self.tolerances.nu
        return pair.nu * self.g_norm > nu * pair.u_norm

    def __call__(self, pairs: list[Pair], point: Pair, bracket: Bracket) -> Outcome | None:
        """The outcome of the first test that holds."""
        lowest = pairs[0]
        outcome = (
            self.interior(lowest)
            or self.boundary(lowest)
            or (self.quasi_optimal(lowest, pairs[1]) if len(pairs) > 1 else None)
            or self.corrected(bracket.inner, bracket.outer)
            or self.corrected(point, bracket.outer)
        )
        if outcome is None and bracket.closed(self.interval):
            outcome = self.last_resort(point, bracket)
        if outcome and outcome.value > 0:  # λ > 0 on the boundary: the minimiser is inside
            return outcome._replace(status=Status.INTERIOR)
        return outcome

    def interior(self, pair: Pair) -> Outcome | None:
        if pair.norm < self.radius and pair.value - pair.error > -self.zero:
            return Outcome(Status.INTERIOR, pair.u / pair.nu, pair.value, self.goal, pair)
        return None

    def boundary(self, pair: Pair) -> Outcome | None:
        """Only the lowest pair may pass: H − λI is indefinite at any other."""
        if not pair.u_norm:
            return None
        factor = self.radius / pair.u_norm
        residual = self.g_norm * abs(1 - factor * pair.nu) + factor * pair.error
        given = self.tolerances.radius
        near = given is not None and abs(pair.norm - self.radius) <= given * self.radius
        if near or (residual <= self.goal and (given is None or self.goal > given * self.g_norm)):
            return Outcome(Status.BOUNDARY, factor * pair.u, pair.value, residual, pair)
        return None

    def quasi_optimal(self, a: Pair, b: Pair) -> Outcome | None:
        """Figure 5: a unit combination of two eigenvectors whose x has the right norm."""
        total, height = a.nu**2 + b.nu**2, math.hypot(1, self.radius)
        excess = self.radius**2 * total - (a.u_norm - b.nu) * (a.u_norm + b.nu)
        if excess < 0 or not total:
            return None  # the figure's "else" branch misses the boundary here
        gap, given = b.value - a.value, self.tolerances.hard_case
        for q in (math.sqrt(excess), -math.sqrt(excess)):
            ta, tb = (a.nu - q * b.nu) / (total * height), (b.nu + q * a.nu) / (total * height)
            rise = gap * tb * tb
            value = a.value + rise
            objective = (self.radius**2 * value + value - a.alpha) / 2
            residual = height * (abs(ta * tb) * gap + a.error + b.error)
            if given is None:
                accepted = max(residual, rise * self.radius) <= self.goal
            else:
                accepted = rise * height**2 <= -2 * given / (1 - given) * objective
            if accepted and (length := norm(x := ta * a.u + tb * b.u)):
                residual += self.g_norm * abs(1 - self.radius / (height * length))
                return Outcome(Status.QUASI_OPTIMAL, x * (self.radius / length), value, residual, a)
        return None

    def corrected(self, inside: Pair | None, outer: Pair | None) -> Outcome | None:
        """The hard-case correction, by default as soon as it is accurate enough."""
        if inside is None or outer is None or inside.norm >= self.radius:
            return None
        if self.tolerances.alpha is not None or not (self.correction or self.usable(outer)):
            return None
        if abs(outer.value - inside.value) * (self.radius - inside.norm) > 2 * self.goal:
            return None  # saves forming a step whose residual is at least this
        outcome = self._correct(inside, outer)
        return outcome if outcome.residual <= self.goal else None

    def last_resort(self, point: Pair, bracket: Bracket) -> Outcome:
        """The interval is too small, and no other test holds (section 3.5.4)."""
        if self.correction and bracket.outer is not None and point.norm < self.radius:
            outcome = self._correct(point, bracket.outer)
            if outcome.residual <= self.goal:
                return outcome
        else:
            factor = 1 / point.nu if point.norm < self.radius else self.radius / point.u_norm
            residual = self.g_norm * abs(1 - factor * point.nu) + factor * point.error
            outcome = Outcome(Status.STALLED, factor * point.u, point.value, residual, point)
        return outcome._replace(status=Status.INTERVAL_TOO_SMALL)

    def _correct(self, inside: Pair, outer: Pair) -> Outcome:
        """Move x to the boundary along u − νx, for the eigenvector (ν, u) beyond it.

        With ν = 0 this is the correction of section 3.5.4. A step s leaves the residual
        s·(λ_outer − λ_inside)·u, whatever ν is.
        """
        x = inside.u / inside.nu
        direction = outer.u - outer.nu * x
        size = norm(direction) or 1.0
        step = (step_to_sphere(dot(direction, x) / size, inside.norm, self.radius)) / size
        kept = abs(1 - step * outer.nu)
        lowest = min(inside, outer, key=lambda pair: pair.value)
        lever = abs(step) * outer.u_norm if lowest is inside else kept * inside.norm
        residual = lever * abs(outer.value - inside.value)
        residual += kept * inside.error / inside.nu + abs(step) * outer.error
        status = Status.BOUNDARY if self.usable(outer) else Status.HARD_CASE
        return Outcome(status, x + step * direction, lowest.value, residual, lowest)
