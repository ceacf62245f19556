"""From the samples of a path to a rule's multiplier.

GCV trusts the noise to be white, and robust GCV distrusts every degree of freedom. "auto" tells
the cases apart by the amplification between two candidates: the relative change in x over the
relative change in Ax. A fast cycle changes both alike, and fitted noise changes x far more.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from .criteria import RULES, Rule
from .path import SolutionPath
from .survey import Survey

_APART = 1.5  # the ratio of two multipliers that are not the same choice
_SUSPECT = 15  # an amplification. Thin rings reach 10, and a JPEG's noise is mostly over 35
_RUNAWAY = 1.4  # a ratio of two speeds of x that is no accident
_FEW = 4  # degrees of freedom that are too few to judge by
_RIVAL_VALUE, _RIVAL_CHANGE = 1.05, 0.3  # how near in value, and how far in x, a rival optimum is
_STRIDE, _MARGIN = 10**0.5, 2  # a coarse grid, and the points that it keeps beyond the optimum


class Choice(NamedTuple):
    """`inside` says that it is an optimum inside the range, and `final` that none lower can win."""

    multiplier: float
    inside: bool
    survey: Survey
    final: bool = False
    remarks: tuple[str, ...] = ()


class Contrast(NamedTuple):
    change: float  # in x, relative to its variation
    amplification: float


def choose(
    path: SolutionPath, rule: Rule, multipliers: Iterable[float], guard: bool = True
) -> Choice:
    """The best of these multipliers by the rule, raised by its guards if it amplifies noise.

    The guards may take products, so `guard=False` puts them off.
    """
    survey = Survey(path, rule, multipliers)
    choice = Choice(*survey.best(), survey)
    if not (rule.guarded and guard):
        return choice
    robust = Survey(path, RULES["robust_gcv"], survey.points)
    safe = Choice(*robust.best(), robust, final=True)
    lower = _APART * choice.multiplier < safe.multiplier
    if lower and contrast(path, choice.multiplier, safe.multiplier).amplification > _SUSPECT:
        choice = safe
    if calm := _calmer(path, survey, choice.multiplier):
        remark = (
            "the noise does not look white, so the multiplier is the one at which x changes least. "
            "Give noise_norm if you know it"
        )
        return Choice(calm, True, survey, final=True, remarks=(remark,))
    return choice


def _calmer(path: SolutionPath, survey: Survey, mu: float) -> float | None:
    """A larger μ at which x stands nearly still, if it then runs away on the way down to mu.

    The signal's share in the change of x falls with μ (Picard), and that of the noise rises.
    """
    ladder, least, calm, first = [mu], math.inf, mu, 0.0
    for rung in sorted(survey.points):
        if rung < 0.99 * _STRIDE * ladder[-1]:
            continue
        speed = path.distance(rung, ladder[-1])[0] / math.log(rung / ladder[-1])
        first = first or speed
        if speed > _RUNAWAY * least or path.traces(rung).spent * path.rows < _FEW:
            break
        if speed < least:
            least, calm = speed, ladder[-1]
        ladder.append(rung)
    spurious = path.rows * (path.traces(mu).spent - path.traces(calm).spent)
    runaway = first > _RUNAWAY * least and spurious > _FEW
    return calm if runaway and contrast(path, mu, calm).amplification > _SUSPECT else None


def unfinished(path: SolutionPath, choice: Choice) -> bool:
    """Whether a better optimum may lie below the multipliers sampled."""
    if choice.final:
        return False
    if choice.survey.promising_below(choice.multiplier):
        return True
    return path.cycle(choice.multiplier) is not None


def conclude(path: SolutionPath, choice: Choice) -> Choice:
    """Locate the optimum between its neighbours, and look for a rival."""
    survey = choice.survey
    mu = survey.refine(choice.multiplier, path.resolution)
    for rival in survey.rivals(choice.multiplier, _RIVAL_VALUE)[:2]:
        change, amplification = contrast(path, choice.multiplier, rival)
        if change > _RIVAL_CHANGE and amplification < _SUSPECT:  # else one is only noise
            remark = (
                f"the rule has a second optimum, at the multiplier {rival:.3g}, "
                f"where x differs by {change:.0%}. Look at both, or give noise_norm"
            )
            return choice._replace(multiplier=mu, remarks=(*choice.remarks, remark))
    return choice._replace(multiplier=mu)


def walk(path: SolutionPath, rule: Rule) -> Choice:
    """Widen a coarse grid, from large μ where a solve is cheap, until it holds the optimum."""
    mus, margin = [10 * path.scale], _STRIDE ** (_MARGIN - 0.5)
    ceiling, few = path.scale * path.span[1] / 100, _FEW * len(path.columns) / path.rows
    # A smooth trend has its optimum many decades above `scale`, perhaps beyond a lesser one.
    while path.general and path.direct and mus[0] < ceiling:
        path.point(mus[0])
        if path.traces(mus[0]).spent < few:
            break
        mus.insert(0, mus[0] * _STRIDE)
    while True:
        choice, low, high = choose(path, rule, mus), mus[-1], mus[0]
        best = choice.multiplier
        if choice.inside:
            deeper = best < low * margin or unfinished(path, choice)
        else:
            deeper = not choice.final and (best == low or low > 1e-4 * path.scale)
        if deeper and low > path.scale / path.depth:
            mus.append(low / _STRIDE)
        elif best > high / margin and high < ceiling:
            mus.insert(0, high * _STRIDE)
        else:
            return choice


def contrast(path: SolutionPath, mu: float, reference: float) -> Contrast:
    (change, fit), (size, variation) = path.distance(mu, reference), path.extent(reference)
    if not (change and fit and size):
        return Contrast(0.0, 1.0)
    return Contrast(change / (variation or change), change / size * (path.size / fit))
