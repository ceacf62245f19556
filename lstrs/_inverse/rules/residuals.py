"""What is left in a residual that white noise would not leave: a cycle, or a drift."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._core.blas import Matrix, Vector
from ..._core.norms import column_norms

_CHANCE = 1e-4  # that noise alone shows such a peak
_LEAST_SHARE = 0.1  # of the residual's power, for a peak that matters
_ERASED = 0.7  # the share of a cycle's amplitude beyond which the fit has missed it
_NEIGHBOURS = 32  # frequencies on either side that give the level, so that colour is no signal
_LONGEST = 2**20  # data. A cycle that matters shows in so many
_WIDTH = 2  # frequencies on either side into which a cycle leaks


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
