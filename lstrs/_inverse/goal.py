"""What fixes the multiplier, and the root search for a radius or a noise norm."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from .._core import checks
from .._core.blas import Vector
from .._core.result import Status
from .rules.criteria import RULES, Rule
from .rules.path import Path, Point
from .rules.survey import Survey

_STEP = math.log(10)


class Outcome(NamedTuple):
    """What a method found. `failure` says why it stopped short, if it did."""

    x: Vector
    multiplier: float
    survey: Survey | None = None
    failure: Status | None = None
    interior_optimum: bool = True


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

    def excess(self, point: Point) -> float:
        """A function that rises with μ, and is zero where the radius or the noise norm is met."""
        reached, sign = (point.norm, -1) if self.kind == "radius" else (point.misfit, 1)
        return sign * (math.log(max(reached, 1e-300)) - math.log(max(self.value, 1e-300)))

    def admits_limit(self, misfit: float) -> bool:
        """Whether the answer is the limit μ → ∞, which has this misfit."""
        if self.kind == "noise_norm":
            return self.value >= misfit
        return (self.kind, self.value) in (("radius", 0), ("multiplier", math.inf))

    def multiplier(
        self,
        path: Path,
        guess: float = 0.0,
        tolerance: float = 1e-14,
        span: tuple[float, float] = (1e-34, 1e300),
        step: float = _STEP,
    ) -> float:
        """The μ that meets a goal other than a rule; 0 or ∞ if it lies beyond span·scale.

        `tolerance` and the first `step` from the guess are in ln μ. The answer errs on the side
        where the bound holds.
        """
        if self.kind == "multiplier":
            return self.value
        tried: dict[float, float] = {}

        @cache
        def excess(t: float) -> float:
            tried[t] = self.excess(path.point(math.exp(t)))
            return tried[t]

        low, high = (math.log(end) + math.log(path.scale) for end in span)
        t = math.log(guess if 0 < guess < math.inf else path.scale)
        step = -step if excess(t) > 0 else step
        while excess(t + step) * step < 0:
            t, step = t + step, math.copysign(min(4 * abs(step), _STEP), step)
            if not low < t < min(high, 700):  # exp(710) overflows
                return 0.0 if step < 0 else math.inf
        scipy.optimize.brentq(excess, t, t + step, xtol=tolerance, disp=False)
        if self.kind == "radius":
            return math.exp(min(t for t, value in tried.items() if value >= 0))
        return math.exp(max(t for t, value in tried.items() if value <= 0))


def goals(count: int, rule: str | None, **values: Any) -> list[Goal]:
    """A goal for each of `count` right-hand sides, from the arguments of `tikhonov`."""
    given = [name for name, value in (*values.items(), ("rule", rule)) if value is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each fix the multiplier; give only one of them")
    if given in ([], ["rule"]):
        return [Goal(checks.choice("robust_gcv" if rule is None else rule, "rule", RULES))] * count
    kind = given[0]
    each = list(np.ravel(values[kind])) if np.ndim(values[kind]) else [values[kind]] * count
    if len(each) != count:
        raise ValueError(
            f"{kind} must be a number, or one for each of the {count} right-hand sides; "
            f"got {len(each)}"
        )
    return [Goal(kind, checks.number(value, kind, at_least=0, infinite=True)) for value in each]
