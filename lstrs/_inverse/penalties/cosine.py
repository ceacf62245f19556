"""A symmetric blur with mirrored edges, under a penalty of first differences.

The discrete cosine transform diagonalises both A and LᵀL (Ng, Chan and Tang, 1999), so the SVD of
the standard form costs a few transforms.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse as sp

from ..._core.blas import ROUNDING, Vector, norm
from ..._core.decomposition import Decomposition, rounding_level
from ..._core.operators.structured import Kronecker
from .differences import difference_matrix
from .factor import Factor


class Diagonalised(NamedTuple):
    factor: Factor
    decomposition: Decomposition


def diagonalise(A: Kronecker, L: Any, rng: np.random.Generator) -> Diagonalised | None:
    """The factor of the matrix L and the SVD of the standard form, if A and L are of that kind."""
    rows, columns, n = A.vertical.shape[1], A.horizontal.shape[1], A.shape[1]
    if A.shape[0] != n or n == 1 or not sp.issparse(L):
        return None
    first = difference_matrix((rows, columns))
    if L.shape != first.shape or (L - first).count_nonzero():
        return None

    def analyse(x: Vector) -> Vector:
        return scipy.fft.dctn(x.reshape(columns, rows), norm="ortho").ravel()

    def synthesise(c: Vector) -> Vector:
        return scipy.fft.idctn(c.reshape(columns, rows), norm="ortho").ravel()

    gains, z = analyse(A @ synthesise(np.ones(n))), rng.standard_normal(n)
    if not norm(analyse(A @ synthesise(z)) - gains * z) < ROUNDING * norm(gains * z):
        return None
    across, down = (2 * np.sin(np.pi / 2 * np.arange(k) / k) for k in (columns, rows))
    inverse = np.hypot.outer(across, down).ravel()
    inverse[1:] = 1 / inverse[1:]  # the constant, which comes first, is the null space
    values, signs = np.abs(gains) * inverse, np.copysign(1.0, gains)
    constant = np.full((n, 1), n**-0.5)
    return Diagonalised(
        Factor(n, lambda y: synthesise(inverse * y), lambda x: inverse * analyse(x), constant),
        Decomposition(
            values,
            rounding_level(values, (rows, columns)),
            U=lambda c: synthesise(signs * c),
            Ut=lambda b: signs * analyse(b),
            V=np.copy,
        ),
    )
