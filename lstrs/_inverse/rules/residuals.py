"""What is left in a residual that white noise would not leave: a cycle, a drift, spikes, or a
size that grows with the fit.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._core.blas import Mask, Matrix, Vector
from ..._core.norms import column_norms

_CHANCE = 1e-4  # that noise alone shows such a peak
_LEAST_SHARE = 0.1  # of the residual's power, for a peak or spikes that matter
_ERASED = 0.7  # the share of a cycle's amplitude beyond which the fit has missed it
_NEIGHBOURS = 32  # frequencies on either side that give the level, so that colour is no signal
_LONGEST = 2**20  # data. A cycle that matters shows in so many
_WIDTH = 2  # frequencies on either side into which a cycle leaks
_SPIKE = 10.0  # over the median size of a residual: 6.7 standard deviations
_ALONE = 3.0  # a spike over its neighbours. An edge that was smoothed leaves a pair
_NEAR = np.r_[-8:0, 1:9]  # the data that show whether the noise is simply larger there
_ROUGH = 2.0  # second differences over the residual. White noise has √6, and a bias less
_GROWTH, _SURE = 1.7, 4.0  # a ratio of two sizes of noise that matters; in standard errors


class Cycle(NamedTuple):
    period: float  # in data
    share: float  # of the residual's sum of squares


def cycles(R: Matrix, B: Matrix, channels: int) -> dict[int, Cycle]:
    """The strongest in each column that has one, by Fisher's test against the local level."""
    found: dict[int, Cycle] = {}
    for channel in range(channels):
        for j, cycle in _cycles(
            _middle(R[channel::channels]), _middle(B[channel::channels])
        ).items():
            if j not in found or cycle.share > found[j].share:
                found[j] = cycle
    return found


def correlations(R: Matrix, channels: int) -> Vector:
    """Of each entry with the next."""
    R = _normalised(_middle(R))
    return np.einsum("ij,ij->j", R[channels:], R[:-channels])


def spikes_or_counts(R: Matrix, B: Matrix, channels: int, unweighted: bool) -> tuple[Vector, Mask]:
    """Each can pass for the other. Then whole numbers are taken for counts."""
    found, counts = _spikes(R, B, channels), np.zeros(R.shape[1], bool)
    if unweighted:
        counts = _grows_like_counts(R, B)
        both = np.flatnonzero(counts & (found > 0))
        counts[both] = (B[:, both] % 1 == 0).all(axis=0)
    return found * ~counts, counts


def _spikes(R: Matrix, B: Matrix, channels: int) -> Vector:
    """How many residuals stand far out from all the others, and from those near them."""
    sizes, counts = abs(R), np.zeros(R.shape[1])
    suspects = np.flatnonzero(sizes.max(axis=0) > _SPIKE / 2 * sizes.mean(axis=0))
    if len(R) <= len(_NEAR) * channels or not len(suspects):
        return counts
    sizes = sizes[:, suspects]
    i, j = np.nonzero(sizes > _SPIKE * np.median(_middle(sizes), axis=0))
    places = abs(i[:, None] + channels * _NEAR)
    places = np.where(places < len(R), places, 2 * (len(R) - 1) - places)
    near, column = sizes[places, j[:, None]], suspects[j]
    alone = sizes[i, j] > _ALONE * near[:, abs(_NEAR) == 1].max(axis=1)
    alone &= sizes[i, j] > _SPIKE * np.median(near, axis=1)
    # A peak of the fit, such as a star, leaves a spike where the penalty has lowered it.
    around = B[places, column[:, None]] - R[places, column[:, None]]
    rise = (B[i, column, None] - R[i, column, None] - around) * np.sign(R[i, column, None])
    alone &= (rise.min(axis=1) < 0) | (np.median(rise, axis=1) < sizes[i, j])
    shares = np.bincount(j, alone * (sizes[i, j] / column_norms(sizes)[j]) ** 2, len(suspects))
    counts[suspects] = np.bincount(j, alone, len(suspects)) * (shares >= _LEAST_SHARE)
    return counts


def _grows_like_counts(R: Matrix, B: Matrix) -> Mask:
    """Whether data that are never negative are noisier where their fit is above its mean.

    Differences of the residual leave out the bias at a peak, which is smooth.
    """
    found, suspects = np.zeros(R.shape[1], bool), np.flatnonzero(B.min(axis=0) >= 0)
    R, B = _middle(R)[:, suspects], _middle(B)[:, suspects]
    fit, sizes = (B - R)[1:-1], abs(np.diff(R, 2, axis=0))
    if len(fit) > 1:
        high = fit > fit.mean(axis=0)
        above, below = high.sum(axis=0), (~high).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.log(
                (sizes * high).sum(axis=0) / above * below / (sizes * ~high).sum(axis=0)
            )
            error = np.sqrt(1 / above + 1 / below)
        rough = (sizes * high).sum(axis=0) > _ROUGH * (abs(R[1:-1]) * high).sum(axis=0)
        found[suspects] = rough & (growth > np.maximum(math.log(_GROWTH), _SURE * error))
    return found


def _middle(R: Matrix) -> Matrix:
    return R[max(len(R) - _LONGEST, 0) // 2 : (len(R) + _LONGEST) // 2]


def _normalised(R: Matrix) -> Matrix:
    sizes = column_norms(R)
    return R / np.where(sizes, sizes, 1.0)


def _cycles(R: Matrix, B: Matrix) -> dict[int, Cycle]:
    if (m := len(R)) < 2 * _NEIGHBOURS:
        return {}
    power = np.abs(scipy.fft.rfft(_normalised(R), axis=0)[1:]) ** 2
    peaks, each = power.argmax(axis=0), np.arange(R.shape[1])
    padded = np.full((len(power) + 2 * _NEIGHBOURS, len(each)), np.inf)
    padded[_NEIGHBOURS:-_NEIGHBOURS] = power
    near = padded[peaks + np.arange(2 * _NEIGHBOURS + 1)[:, None], each]
    leak = near[_NEIGHBOURS - _WIDTH : _NEIGHBOURS + _WIDTH + 1]
    shares = leak.sum(axis=0, where=leak < np.inf) / np.maximum(power.sum(axis=0), 1e-300)
    # The higher side counts, as a fit leaves a step in the spectrum where its filter sets in.
    level = np.maximum(_median(near[:_NEIGHBOURS]), _median(near[_NEIGHBOURS + 1 :])) / math.log(2)
    clear = near[_NEIGHBOURS] > 2 * math.log(len(power) / _CHANCE) * level  # twice, for its error
    found = {}
    for j in np.flatnonzero(clear & (shares >= _LEAST_SHARE)).tolist():
        # The window keeps a trend in the data from leaking into this frequency.
        wave = np.hanning(m) * np.exp(-2j * np.pi * (peaks[j] + 1) / m * np.arange(m))
        if abs(wave @ R[:, j]) > _ERASED * abs(wave @ (B[:, j] - B[:, j].mean())):
            found[j] = Cycle(m / float(peaks[j] + 1), float(shares[j]))
    return found


def _median(side: Matrix) -> Vector:
    """Of the finite entries; 0 if a cycle's own leakage could set it."""
    side, each = np.sort(side, axis=0), np.arange(side.shape[1])
    count = np.count_nonzero(side < np.inf, axis=0)
    return np.where(
        count > 2 * _WIDTH, (side[(count - 1) // 2, each] + side[count // 2, each]) / 2, 0
    )
