"""What fixes the multiplier, and what a method hands back."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import checks
from .._core.blas import Vector
from .._core.result import Status
from .._multiplier.search import HIGHEST, Search
from .._multiplier.targets import Ball, Misfit
from .rules.choice import Choice
from .rules.criteria import RULES, Rule
from .rules.path import CurvePoint, SolutionPath
from .rules.survey import Survey


class Unsuitable(Exception):
    """A method has found that another would serve this problem better."""


class Found(NamedTuple):
    """What a method found. `failure` says why it stopped short, if it did."""

    x: Vector
    multiplier: float
    survey: Survey | None = None
    failure: Status | None = None
    interior_optimum: bool = True
    ambiguous: bool = False  # whether A and L share a null vector
    slope: float = 0.0  # ‖Aᵀ(b − A·prior)‖, if the method has it
    remarks: tuple[str, ...] = ()  # a rule's doubts
    corner: tuple[float, float, float] | None = None  # of the L-curve, if it is known

    @classmethod
    def of(cls, choice: Choice, x: Vector) -> "Found":
        mu, inside, survey, _, remarks = choice
        corner = survey.corner(mu) if inside else None
        return cls(x, mu, survey, None, inside, remarks=remarks, corner=corner)

    @property
    def status(self) -> Status:
        return self.failure or Status.CONVERGED


@dataclass(frozen=True)
class Goal:
    """`kind` is "radius", "noise_norm" or "multiplier", with its value, or the name of a rule."""

    kind: str
    value: float = math.nan

    @property
    def rule(self) -> Rule | None:
        return RULES.get(self.kind)

    @property
    def is_bound(self) -> bool:
        return self.kind in ("radius", "noise_norm")

    def admits_limit(self, misfit: float) -> bool:
        """Whether the answer is the limit μ → ∞, which has this misfit."""
        if self.kind == "noise_norm":
            return self.value >= misfit
        return (self.kind, self.value) in (("radius", 0), ("multiplier", math.inf))

    def without_gradient(self, x: Vector, limit: bool) -> Found:
        """x is the answer in the limit μ → ∞; or at every μ, for want of a gradient."""
        free = math.inf if limit or self.rule else 0.0
        mu = self.value if self.kind == "multiplier" else free
        return Found(x, mu, interior_optimum=self.rule is None)

    def multiplier(
        self,
        path: SolutionPath,
        guess: float = 0.0,
        tolerance: float = 1e-14,
        step: float = math.log(10),
        point: Callable[[float], CurvePoint] | None = None,
    ) -> float:
        """The μ that meets a goal other than a rule; 0 or ∞ if it lies beyond the path's span.

        `tolerance` and the first `step` from the guess are in ln μ. The answer errs on the side
        where the bound holds. `point` stands in for the path's own.
        """
        if self.kind == "multiplier":
            return self.value
        target, side = (Ball(self.value), 1) if self.kind == "radius" else (Misfit(self.value), -1)
        low, high = (
            max(path.span[0] * path.scale, 1 / HIGHEST),
            min(path.span[1] * path.scale, HIGHEST),
        )
        search = Search(point or path.point, target, low, high, tolerance, side, step)
        search.run(guess if 0 < guess < math.inf else path.scale)
        return 0.0 if search.high == low else math.inf if search.low == high else search.mu


def goals(count: int, rule: str | None, **values: Any) -> list[Goal]:
    """A goal for each of `count` right-hand sides, from the arguments of `tikhonov`."""
    given = [name for name, value in (*values.items(), ("rule", rule)) if value is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each fix the multiplier; give only one of them")
    if given in ([], ["rule"]):
        return [Goal(checks.choice("auto" if rule is None else rule, "rule", RULES))] * count
    kind = given[0]
    value = checks.native(values[kind], kind)
    each = list(np.ravel(value)) if np.ndim(value) else [value] * count
    if len(each) != count:
        raise ValueError(
            f"{kind} must be a number, or one for each of the {count} right-hand sides; "
            f"got {len(each)}"
        )
    return [Goal(kind, checks.number(value, kind, at_least=0, infinite=True)) for value in each]
