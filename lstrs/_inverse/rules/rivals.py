"""A second optimum of a rule, between which and the first the data cannot decide."""

from typing import NamedTuple

import numpy as np

from ..._core.blas import Vector
from ..._core.norms import column_norms
from ..systems.path import SolutionPath
from .optima import SPARE, Optimum

_NEAR, _APART = 1.05, 0.3  # how near in value, and how far in x, a rival is
_NEAR_ERROR = 2.0  # for an estimate of the error, which is no more precise than that
_NOISE = 15  # a change in x over that in Ax, both relative, which shows that one is only noise


class Rival(NamedTuple):
    multiplier: float
    change: float  # in x, relative to its variation


def rivals(path: SolutionPath, found: Optimum, data_norms: Vector) -> dict[int, Rival]:
    """For each column that has one."""
    samples, mu = found.samples, found.multiplier
    if found.rivals is None:
        return {}
    with np.errstate(all="ignore"):
        near = found.rivals & (
            found.values
            < found.value + ((_NEAR_ERROR if found.errors else _NEAR) - 1) * abs(found.value)
        )
        near &= abs(np.log10(samples.multipliers / mu)) >= 1
        if samples.spare is not None:
            near &= samples.spare >= SPARE * path.rows
        if not near.any():
            return {}
        other = samples.multipliers[np.where(near, found.values, np.inf).argmin(axis=0), 0]
        X, R = path.estimates(other), path.residuals(other)
        change, fit = column_norms(X - path.estimates(mu)), column_norms(R - path.residuals(mu))
        if found.errors:  # both cannot be right if x differs by far more than they allow
            credible = change > _NEAR_ERROR * (1 + _NEAR_ERROR) * found.value
        else:
            credible = change / column_norms(X) * (data_norms / fit) < _NOISE
        change = change / np.maximum(column_norms(X - X.mean(axis=0) * path.general), change / 1e3)
    serious = near.any(axis=0) & (change > _APART) & credible
    return {j: Rival(other[j], change[j]) for j in np.flatnonzero(serious).tolist()}
