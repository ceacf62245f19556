"""Restricted maximum likelihood: the μ that makes the data likeliest, if Lx is white noise too.

It needs no determinant: its slope follows from tr F, and the slope's integral ranks its optima.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import Mask, Matrix
from ..systems.path import Samples, SolutionPath
from .criteria import reml_slope
from .optima import SPARE, Optimum

_LEVEL = 1e-6  # a slope, in degrees of freedom, that may be rounding
_PLAUSIBLE = 1.0  # a loss that one standard error would explain
_EXPLORED = 1e-4  # over the path's scale: the μ down to which the data may yet show a signal


class Likelihood(NamedTuple):
    """`loss` is −2 ln(likelihood) less its least value, and `best` is the row of that.

    `turns` marks the samples with an optimum between them and the one above, which is at `roots`.
    """

    slope: Matrix
    loss: Matrix
    best: Any
    turns: Mask
    roots: Matrix

    @classmethod
    def of(cls, path: SolutionPath, samples: Samples) -> "Likelihood":
        rise, fall = reml_slope(path, samples)
        slope, mus = rise - fall, samples.multipliers
        steps = np.log(mus[1:] / mus[:-1])
        loss, roots = np.zeros(slope.shape), np.broadcast_to(mus, slope.shape).copy()
        loss[1:] = np.cumsum(steps * (slope[1:] + slope[:-1]) / 2, axis=0)
        turns = np.zeros(slope.shape, bool)
        turns[1:] = (slope[:-1] > _LEVEL) & (slope[1:] <= _LEVEL)
        even = slope / (rise + fall)  # nearly linear in ln μ
        share = np.clip(np.nan_to_num(even[:-1] / (even[:-1] - even[1:])), 0.0, 1.0)
        roots[1:] = np.where(turns[1:], mus[:-1] * np.exp(share * steps), mus[1:])
        best, each = loss.argmin(axis=0), np.arange(slope.shape[1])
        below = np.minimum(best + 1, len(mus) - 1)
        best = np.where(turns[below, each], below, best)
        return cls(slope, loss - loss.min(axis=0), best, turns, roots)

    def admits_no_noise(self, path: SolutionPath, samples: Samples) -> Mask:
        """Whether a fit through every datum is about as likely as the best."""
        return (samples.spare[-1] < SPARE / 2 * path.data) & (self.loss[-1] < _PLAUSIBLE)

    def unfinished(self, path: SolutionPath, samples: Samples) -> Mask:
        """Whether an optimum may lie below the samples."""
        early = ~self.turns.any(axis=0) & (samples.multipliers[-1] > _EXPLORED * path.scale)
        return early | (self.slope[-1] > _LEVEL)


def reml(path: SolutionPath, samples: Samples) -> Optimum:
    likelihood, each = Likelihood.of(path, samples), np.arange(path.count)
    best, values = likelihood.best, np.exp(likelihood.loss / path.data)
    mu, inside = likelihood.roots[best, each], likelihood.turns[best, each]
    deeper, label = likelihood.unfinished(path, samples), "REML criterion, over its least"
    return Optimum(samples, values, label, mu, np.ones(path.count), inside, deeper, mu / 3)
