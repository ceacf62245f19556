"""Data that a tiny weight has switched off. A rule must not take their silence for a good fit."""

import numpy as np

from ..._core.blas import Mask, Matrix, Vector
from ..._core.norms import column_norms
from ..model import LinearModel

_FAINT_WEIGHT = 1e-3  # of the largest
_FAINT_VALUE = 0.03  # of the noise, which then adds a thousandth of a datum to the misfit


def switched_off(model: LinearModel, B: Matrix, faint_weight: float = _FAINT_WEIGHT) -> Mask:
    """The data that may be so. The noise is not known yet, but it is no larger than the data."""
    if model.W is None or model.weights is None or not model.weights.any():
        return np.zeros(B.shape, bool)
    weights = abs(model.W.matrix).sum(axis=1)[:, None]
    faint = abs(B) < _FAINT_VALUE * column_norms(B) / np.sqrt(len(B))
    return faint & (weights < faint_weight * weights.max())


def unconfirmed(suspects: Mask, R: Matrix) -> Vector:
    """How many of them do hold noise like the others, by the residuals of a fit without them."""
    count = suspects.sum(axis=0)
    noise = column_norms(R * ~suspects) / np.sqrt(np.maximum(len(R) - count, 1))
    loud = np.count_nonzero(suspects & (abs(R) > _FAINT_VALUE * noise), axis=0)
    return np.where(2 * loud > count, count, loud)  # then the others are small by chance
