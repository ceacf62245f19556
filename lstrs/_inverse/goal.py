"""What a call asks for: what fixes the multiplier, and by which means."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core import checks
from .._core.blas import Matrix, Vector

RULE_NAMES = "auto", "reml", "robust_gcv", "gcv", "l_curve", "quasi_optimality", "ncp"
NOISES = "white", "poisson", "correlated", "outliers"
METHODS = "auto", "svd", "krylov", "lstrs"


class OutOfReach(ValueError):
    """No x meets a radius or a noise norm. `least` is the nearest that one comes."""

    def __init__(self, message: str, least: float = math.nan) -> None:
        super().__init__(message)
        self.least = least


class Goal(NamedTuple):
    """`kind` is "radius", "noise_norm", "multiplier" or the name of a rule.

    `values` has an entry for each multiplier to be found; for a rule it is NaN.
    """

    kind: str
    values: Vector

    @property
    def is_rule(self) -> bool:
        return self.kind in RULE_NAMES

    @property
    def is_target(self) -> bool:
        return self.kind in ("radius", "noise_norm")

    def of(self, columns: Any) -> "Goal":
        return Goal(self.kind, self.values[columns])


class Task(NamedTuple):
    """A goal, and the options that bear on how it is met.

    With `gives_up`, a long search for a radius or a noise norm ends once x is amplified noise.
    """

    goal: Goal
    method: str = "auto"
    eigensolver: Any = "subspace"
    max_vectors: int | None = None
    columns: int = 1  # the right-hand sides with one model
    joint: bool = False
    uncertainty: bool = False
    gives_up: bool = False
    reused: bool = False  # whether more calls with this model are expected
    noise: str = "white"
    warm: bool = False  # whether there is a guess at x
    least_misfit: float = 0.0  # below which an iterative path need not be widened for a rule
    draws: int = 0
    estimated: bool = False  # whether REML chose the multipliers that the goal now gives


def as_goal(count: int, rule: str | None, **values: Any) -> Goal:
    """For `count` multipliers, from the arguments of `tikhonov`."""
    given = [name for name, value in (*values.items(), ("rule", rule)) if value is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each fix the multiplier; give only one of them")
    if given in ([], ["rule"]):
        name = checks.choice("auto" if rule is None else rule, "rule", RULE_NAMES)
        return Goal(name, np.full(count, math.nan))
    kind = given[0]
    value = checks.native(values[kind], kind)
    each = list(np.ravel(value)) if np.ndim(value) else [value]
    if np.ndim(value) and len(each) != count:
        raise ValueError(
            f"{kind} must be a number, or one for each of the {count} right-hand sides; "
            f"got {len(each)}"
        )
    checked = [checks.number(value, kind, at_least=0, infinite=True) for value in each]
    return Goal(kind, np.full(count, checked))


def as_multipliers(penalties: int, count: int, rule: str | None, **values: Any) -> Matrix | None:
    """A row for each of several penalties, and `count` columns; None if REML is to choose them."""
    multiplier = values.pop("multiplier")
    goal = as_goal(count, rule, **values, multiplier=None if multiplier is None else 1.0)
    if goal.kind not in ("auto", "reml", "multiplier"):
        name = f"rule={rule!r}" if goal.is_rule else goal.kind
        raise ValueError(
            f"{name} fixes one multiplier, so it cannot be combined with penalties; give a "
            "multiplier for each, or let rule='reml' choose them"
        )
    if multiplier is None:
        return None
    array = np.atleast_1d(checks.real_array(multiplier, "multiplier"))
    if array.shape not in ((penalties,), (penalties, count)):
        shapes = f"{penalties} entries" + f", or the shape {penalties, count}" * (count > 1)
        raise ValueError(
            f"multiplier must have {shapes}, as penalties has; got {np.shape(multiplier)}"
        )
    if not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"with penalties, each multiplier must be finite and at least 0: {array}")
    return np.broadcast_to(array.reshape(penalties, -1), (penalties, count))
