"""Reasons to distrust the amount of regularisation."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.result import Status
from ..goal import Found
from ..result import TikhonovResult
from .criteria import RULES
from .residuals import Cycle

_SUSPECTS = {
    "radius": "the radius looks too large",
    "noise_norm": "noise_norm looks understated",
}


def doubts(
    result: TikhonovResult, found: Found, cycle: Cycle | None, general: bool
) -> Iterator[str]:
    rule, mu, curve, survey = result.rule, result.multiplier, result.curve, found.survey
    if result.status is Status.INTERIOR_NOT_SOLVED:
        yield "the radius is so large that nothing would be regularised; reduce it"
    elif not result.success:
        yield f"the solver stopped short ({result.status}). {result.message}"
    elif result.status is Status.INTERIOR:
        yield (
            f"the radius is so large that nothing is regularised: the least-squares solution "
            f"has norm {result.x_norm:.6g}"
        )
    elif rule == "noise_norm" and mu == math.inf:
        yield "noise_norm is so large that the data add nothing to the prior"
    elif rule == "l_curve" and not (found.interior_optimum and _bends(result)):
        yield "the L-curve has no corner; give noise_norm or use another rule"
    elif not (found.interior_optimum or (rule == "auto" and survey and survey.is_trend(mu))):
        top = curve is None or mu >= curve.multipliers[-1]
        end, cause = ("upper", "be all noise") if top else ("lower", "need no regularisation")
        yield (
            f"the optimum of {rule} is at the {end} end of the range of multipliers; the data "
            f"may {cause}. Give noise_norm if you know it"
        )
    elif rule in RULES and not general and _fits_little(result):
        yield (
            f"{rule} takes most of the data for noise, as it may when A is well conditioned and "
            f"has no spare rows. Give noise_norm if you know it"
        )
    elif survey is not None and survey.starved(mu):
        yield (
            f"{rule} fits nearly all the data, and what is left may be signal rather than noise, "
            f"so x may be too smooth. Give noise_norm if you know it"
        )
    judged = rule == "multiplier" or (rule == "auto" and general)  # by the same test, and more
    if survey is not None and not judged and (safer := survey.safer_than(mu, general)):
        yield (
            f"{_SUSPECTS.get(rule, f'the multiplier that {rule} chose looks too small')}: x may "
            f"be mostly amplified noise. Its norm is {result.x_norm:.4g}, where a misfit of "
            f"{safer.misfit:.4g} needs only {safer.x_norm:.4g}"
        )
    yield from found.remarks
    if cycle is not None and result.success:
        yield (
            f"the residual keeps a clear signal, with a period of {cycle.period:.3g} data and "
            f"{cycle.share:.0%} of its power, so x may be too smooth or the model incomplete. Try "
            f"a smaller multiplier, or give noise_norm"
        )
    if found.ambiguous:
        yield "A and L share a null vector, so x is only one of many solutions"


def _fits_little(result: TikhonovResult) -> bool:
    curve = result.curve
    if curve is None:
        return False
    misfit = np.interp(result.multiplier, curve.multipliers, curve.misfits)
    return bool(misfit > 0.7 * curve.misfits[-1] and curve.misfits[0] < 0.1 * misfit)


def _bends(result: TikhonovResult) -> bool:
    curve = result.curve
    if curve is None or curve.values is None:
        return False
    return bool(np.interp(result.multiplier, curve.multipliers, curve.values) > 0)
