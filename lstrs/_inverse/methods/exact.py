"""Paths whose points take no iteration: meeting a goal on one, and joining several."""

import math
from collections.abc import Sequence

import numpy as np

from ..._core.blas import Vector
from ..goal import Found, Goal
from ..rules.choice import choose, conclude
from ..rules.criteria import RULES
from ..rules.path import CurvePoint, Derivative, SolutionPath, Traces, combined
from ..rules.survey import Survey


def follow(path: SolutionPath, goal: Goal) -> Found:
    """Meet the goal, and find the L-curve's corner too where points are cheap."""
    found = _meet(path, goal)
    if path.cheap and goal.kind != "l_curve":
        mu, inside, survey, *_ = choose(path, RULES["l_curve"], path.multipliers())
        if inside:
            return found._replace(corner=survey.corner(survey.refine(mu, path.resolution)))
    return found


def _meet(path: SolutionPath, goal: Goal) -> Found:
    if goal.rule is not None:
        choice = conclude(path, choose(path, goal.rule, path.multipliers()))
        return Found.of(choice, path.solution(choice.multiplier))
    mu = math.inf if goal.admits_limit(path.point(math.inf).misfit) else goal.multiplier(path)
    survey = Survey(path, None, path.multipliers() if goal.is_bound or path.cheap else ())
    if mu < math.inf:
        survey.add(mu)
    return Found(path.solution(mu), mu, survey)


class JointPath(SolutionPath):
    """Several right-hand sides at one multiplier, as one long problem."""

    def __init__(self, paths: Sequence[SolutionPath]) -> None:
        self._paths, first = paths, paths[0]
        self.span, self.resolution, self.cheap = first.span, first.resolution, first.cheap
        self.describe([column for path in paths for column in path.columns])

    @property
    def scale(self) -> float:
        return self._paths[0].scale

    def multipliers(self) -> list[float]:
        return self._paths[0].multipliers()

    def point(self, mu: float) -> CurvePoint:
        return combined([path.point(mu) for path in self._paths])

    def derivative(self, mu: float) -> Derivative:
        moving = [path for path in self._paths if path.point(mu).x_norm]
        sizes = [path.point(mu).x_norm for path in moving]
        return Derivative.of([path.derivative(mu) for path in moving], sizes)

    def traces(self, mu: float) -> Traces:
        return Traces.of([path.traces(mu) for path in self._paths], self.columns)

    def residual(self, mu: float) -> Vector:
        return np.concatenate([path.residual(mu) for path in self._paths])

    def solution(self, mu: float) -> Vector:
        return np.concatenate([path.solution(mu) for path in self._paths])
