"""Reasons to distrust the amount of regularisation."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.result import Status
from .result import TikhonovResult

_NOISE_GROWTH = 1.3


def doubts(result: TikhonovResult, interior_optimum: bool) -> Iterator[str]:
    rule, mu = result.rule, result.multiplier
    if not result.success:
        yield f"the solver stopped short ({result.status}). {result.message}"
    elif rule == "radius":
        if result.status is Status.INTERIOR:
            yield (
                f"the radius is so large that nothing is regularised: the least-squares solution "
                f"has norm {result.x_norm:.6g}"
            )
        elif _past_the_corner(result):
            yield "the radius looks too large: x lies past the L-curve's corner, among the noise"
    elif rule == "noise_norm":
        if mu == math.inf:
            yield "noise_norm is so large that the data add nothing to the prior"
        elif corner := _past_the_corner(result):
            yield (
                f"noise_norm looks understated: x lies past the L-curve's corner, among the "
                f"noise; the misfit levels off near {corner:.4g}"
            )
    elif rule == "l_curve" and not (interior_optimum and _bends(result)):
        yield "the L-curve has no corner; give noise_norm or use another rule"
    elif not interior_optimum:
        top = result.curve is None or mu >= result.curve.multipliers[-1]
        cause = "may be all noise" if top else "may need no regularisation"
        yield (
            f"the optimum of {rule} is at the {'upper' if top else 'lower'} end of the range of "
            f"multipliers; the data {cause}. Give noise_norm if you know it"
        )


def _bends(result: TikhonovResult) -> bool:
    curve = result.curve
    if curve is None or curve.values is None:
        return False
    return bool(np.interp(result.multiplier, curve.multipliers, curve.values) > 0)


def _past_the_corner(result: TikhonovResult) -> float | None:
    """The misfit at a corner of the L-curve, if x lies well up the steep leg beyond it.

    On that leg a smaller μ buys little misfit with much norm, so their product grows. The corner
    is the product's local minimum (Regińska).
    """
    if result.curve is None or not result.misfit:
        return None
    larger = result.curve.multipliers > result.multiplier
    misfits = result.curve.misfits[larger]
    product = misfits / result.misfit * (result.curve.norms[larger] / (result.x_norm or 1.0))
    rising = np.flatnonzero(np.diff(product) > 0)
    if not len(rising):
        return None
    corner = rising[np.argmin(product[rising])]
    return float(misfits[corner]) if product[corner] * _NOISE_GROWTH < 1 else None
