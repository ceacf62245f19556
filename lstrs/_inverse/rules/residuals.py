"""Whether a residual still holds a cycle, by Fisher's test against the local level of the noise."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._core.blas import Vector

_CHANCE = 1e-4  # that noise alone shows such a peak
_LEAST_SHARE = 0.1  # of the residual's power, for a peak that matters
_ERASED = 0.7  # the share of a cycle's amplitude beyond which the fit has missed it
_NEIGHBOURS = 32  # frequencies on either side that give the level, so that colour is no signal
_LONGEST = 2**20  # data. A cycle that matters shows in so many
_WIDTH = 2  # frequencies on either side into which a cycle leaks


class Cycle(NamedTuple):
    period: float  # in data
    share: float  # of the residual's sum of squares


def strongest_cycle(residuals: list[Vector], data: list[Vector]) -> Cycle | None:
    cycles = [cycle for cycle in map(_cycle, residuals, data) if cycle]
    return max(cycles, key=lambda cycle: cycle.share, default=None)


def _cycle(r: Vector, b: Vector) -> Cycle | None:
    middle = slice(max(len(r) - _LONGEST, 0) // 2, (len(r) + _LONGEST) // 2)
    r, b = r[middle], b[middle]
    if len(r) < 2 * _NEIGHBOURS or not r.any():
        return None
    power = np.abs(scipy.fft.rfft(r / abs(r).max())[1:]) ** 2
    peak = int(power.argmax())
    share = power[max(peak - _WIDTH, 0) : peak + _WIDTH + 1].sum() / (power.sum() or 1.0)
    sides = power[max(peak - _NEIGHBOURS, 0) : peak], power[peak + 1 : peak + _NEIGHBOURS + 1]
    # The higher side counts, as a fit leaves a step in the spectrum where its filter sets in.
    level = max(np.median(side) for side in sides if len(side) > 2 * _WIDTH) / math.log(2)
    clear = power[peak] > 2 * math.log(len(power) / _CHANCE) * level  # twice, for the level's error
    if not clear or share < _LEAST_SHARE:
        return None
    # The window keeps a trend in the data from leaking into this frequency.
    wave = np.hanning(len(r)) * np.exp(-2j * np.pi * (peak + 1) / len(r) * np.arange(len(r)))
    erased = abs(wave @ r) > _ERASED * abs(wave @ (b - b.mean()))
    return Cycle(len(r) / (peak + 1), float(share)) if erased else None
