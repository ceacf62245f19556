"""The default rule: the least estimate of the error in x,

    error² = ‖x′‖² + 6t·σ²a² + excess·a·ā/t,    t = k/(k + 6).

The first term stands for the noise: x′ = dx/d ln μ is how fast x still moves. The last stands
for the bias. `excess` is by how much cross-validation says that the fit predicts worse than the
best one, and the two amplifications carry that from the data over to x: a = ‖x′‖/‖Ax′‖ at this μ,
and ā is the same ratio along the five decades of μ that lead down to that best fit.

k = tr F − tr F² counts the components of x that move at this μ, and t is the trust in their
movement. If they are many, it is a fair sample of the noise, white or not, and the middle term is
slight. If they are few, x may rest by chance, or in a gap between singular values. Then the
excess weighs more, and the middle term adds what noise of the best fit's variance σ² does to them.

As μ → 0, x comes to rest whatever the data. So μ stays above half of REML's choice, which errs low.
benchmarks/parameter_choice.py measures the rule.
"""

import math
from typing import Any

import numpy as np

from ..._core.blas import Mask, Matrix, Vector
from ..systems.path import STRIDE, Need, Samples, SolutionPath
from .criteria import reml_slope, robust_gcv
from .optima import SPARE, Optimum, find_dips, zoom
from .reml import Likelihood

_FEW = 6.0  # moving components, which earn half the trust
_REACH = 1e5  # in μ, of ā. Higher up, x gains its largest features, which say little of the bias
_FAINT = 1e-9  # the weight left to that part, for exact data leave x at rest within the reach
_CLOSER = 1 / 3  # the least trust below the best fit, where precise data need a closer one
_FLOOR = 0.5  # of REML's μ
_GAMMA = 2 / 3  # of robust GCV, which here leans only a little against small μ
_COLOURED = 1.5  # a choice that predicts so much worse than the best has taken colour for noise
_CLEAR = 3.0  # a ratio of two estimates that more samples would not overturn
_NOTHING = 0.1  # degrees of freedom that count as none
_MARGIN = 3  # samples below the floor, through which a curve is drawn
_SPAN = 2 * math.log(STRIDE)  # of a secant, in ln μ


def prediction_error(path: SolutionPath, samples: Samples) -> Matrix:
    """Its norm over all the data, noise included, as cross-validation estimates it."""
    return np.sqrt(robust_gcv(path, samples, _GAMMA))


def _trust(path: SolutionPath, samples: Samples) -> Matrix:
    """t. A component adds most to k where its filter factor is a half."""
    fitted = path.data - samples.idle - samples.spare
    moving = np.maximum(fitted - samples.squares, 0.0)
    return moving / (moving + _FEW)


def _amplification(secants: Samples, fittest: Vector, stride: float) -> Vector:
    """ā: the length of the path of x over that of Ax, from `_REACH` above the best fit to it."""
    heights = np.log(secants.multipliers / fittest) / stride + 0.5
    unreached = np.clip(heights - math.log(_REACH) / stride, 0, 1) * (1 - _FAINT)
    shares = (np.clip(heights, 0, 1) - unreached) * stride / _SPAN
    change, response = (
        np.sum(shares * steps, axis=0) + (1 - unreached[0]) * beyond
        for steps, beyond in zip((secants.change, secants.response), secants.beyond, strict=True)
    )
    return change / response


class ErrorEstimate:
    """`values` holds it at the samples, down to a little below the `floor`.

    `best` is the least prediction error above the floor, and `fittest` is where that is.
    """

    def __init__(self, path: SolutionPath, samples: Samples, floor: Vector) -> None:
        self._path, mus = path, samples.multipliers
        self.predicted = predicted = prediction_error(path, samples)
        stride = math.log(mus[0, 0] / mus[1, 0])
        self.heights = heights = np.log(mus / floor) / stride  # in strides above the floor
        above, at_floor = np.where(heights >= 0, predicted, np.inf), samples.at(predicted, floor)
        self.best = np.fmin(above.min(axis=0), at_floor)
        self.fittest = np.where(self.best == at_floor, floor, mus[above.argmin(axis=0), 0])
        self.count = count = int(np.count_nonzero(heights.max(axis=1) > -_MARGIN))
        self.secants = secants = path.sample(mus[:count], Need.SECANT)
        self._overall = _amplification(secants, self.fittest, stride)
        self.trust = _trust(path, samples)[:count]
        self.values = np.full(predicted.shape, np.inf)
        self.values[:count] = self.of(secants, self.trust, predicted[:count], self.best)
        self.values[heights <= -_MARGIN] = np.inf

    def of(self, secants: Samples, trust: Matrix, predicted: Matrix, best: Vector) -> Matrix:
        local = np.where(secants.response > 0, secants.change / secants.response, self._overall)
        excess = np.sqrt(np.maximum(predicted - best, 0.0)) * np.sqrt(predicted + best)
        least = np.where(secants.multipliers < self.fittest, _CLOSER, _NOTHING / _FEW)
        bias = excess * np.sqrt(local / np.maximum(trust, least)) * np.sqrt(self._overall)
        white = self.best * local * np.sqrt(_FEW * trust / self._path.data)
        error = np.hypot(np.hypot(secants.change / _SPAN, white), bias)
        return np.where(np.isnan(error), np.inf, error)

    def at(self, mu: Matrix) -> Matrix:
        near = self._path.survey(mu, Need.TRACES | Need.SECANT)
        trust, predicted = _trust(self._path, near), prediction_error(self._path, near)
        return self.of(near, trust, predicted, self.best)


def automatic(path: SolutionPath, samples: Samples) -> Optimum:
    likelihood, each = Likelihood.of(path, samples), np.arange(path.count)
    mus = samples.multipliers[:, 0]
    floor = np.maximum(_FLOOR * _lowest_optimum(path, samples, likelihood), mus[-1])
    error = ErrorEstimate(path, samples, floor)
    values, predicted = error.values, error.predicted
    rows = np.where(error.heights > -1, values, np.inf).argmin(axis=0)
    mu, fitted = np.maximum(mus[rows], floor), reml_slope(path, samples)[1][rows, each]
    rivals = find_dips(values) & (error.heights > 0)
    rivals[0] = values[0] <= values[1]
    supported = samples.spare > SPARE * path.data
    least = np.minimum(error.best, predicted.min(axis=0, where=supported, initial=np.inf))

    def polish(found: Optimum) -> None:
        zoom(found, rows, path, error.at)
        found.multiplier = np.maximum(found.multiplier, floor)
        found.value = samples.at(values, found.multiplier)

    return Optimum(
        samples=samples,
        values=values,
        label="estimated error in x",
        multiplier=mu,
        value=values[rows, each],
        inside=(fitted > _NOTHING) & (rows < len(mus) - 1),
        deeper=_may_lie_deeper(path, samples, likelihood, error, rows),
        depth=np.maximum(floor / 2, np.minimum(mu, error.fittest) / 10),
        rivals=rivals,
        errors=True,
        coloured=predicted[rows, each] > _COLOURED * least,
        undecided=likelihood.admits_no_noise(path, samples),
        polish=polish,
    )


def _may_lie_deeper(
    path: SolutionPath, samples: Samples, likelihood: Likelihood, error: ErrorEstimate, rows: Any
) -> Mask:
    """Small multipliers are dear, so REML's optimum is not sought where it cannot matter."""
    predicted, last, each = error.predicted, len(error.values) - 1, np.arange(path.count)
    improving = (likelihood.slope[-1] > likelihood.slope[-2]) & (predicted[-1] < error.best)
    unfinished = likelihood.unfinished(path, samples)
    if error.count <= last:  # the floor lies well inside
        return unfinished | improving
    speed = error.secants.change[-1] / _SPAN
    turned = (predicted[-1] > predicted[-2]) & (speed > error.values[rows, each])
    at_most = error.of(error.secants, error.trust, predicted, 0 * error.best)
    runaway = speed > _CLEAR * at_most[rows, each]
    return (unfinished & ~turned & ~runaway) | improving | (rows >= last - 1)


def _lowest_optimum(path: SolutionPath, samples: Samples, likelihood: Likelihood) -> Vector:
    """REML's best, or a lower one that leaves enough data to judge by, as a fast cycle gives.

    If its best takes all the data for noise, any lower one will do.
    """
    best, each = likelihood.best, np.arange(path.count)
    all_noise = reml_slope(path, samples)[1][best, each] < 1
    trusted = likelihood.turns & (all_noise | (samples.spare > SPARE * (path.data - samples.idle)))
    lowest = likelihood.roots.min(axis=0, where=trusted, initial=np.inf)
    return np.minimum(lowest, likelihood.roots[best, each])
