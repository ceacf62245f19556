"""Several penalties as one: L stacks the √μⱼ·Lⱼ, and then has the multiplier 1."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._core.blas import Vector
from ..._core.operators import Operator, as_operator


def stack(parts: Sequence[Operator], multipliers: Vector) -> Operator:
    """Those whose multiplier is zero are left out."""
    terms = [(mu**0.5, L) for mu, L in zip(multipliers, parts, strict=True) if mu]
    if all(L.matrix is not None for _, L in terms):
        return as_operator(sp.vstack([c * sp.csr_array(L.matrix) for c, L in terms], "csr"), "L")
    ends = np.cumsum([L.shape[0] for _, L in terms])

    def forward(x: Vector) -> Vector:
        return np.concatenate([c * L.apply(x) for c, L in terms])

    def adjoint(y: Vector) -> Vector:
        pairs = zip(terms, np.split(y, ends[:-1]), strict=True)
        return np.sum([c * L.apply_transpose(part) for (c, L), part in pairs], axis=0)

    return Operator("penalties", (int(ends[-1]), parts[0].shape[1]), forward, adjoint)
