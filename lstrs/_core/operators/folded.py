"""A symmetric sparse matrix with short rows, held as one triangle for the compiled product."""

from typing import Any

import numpy as np

from ..acceleration import kernels
from ..blas import Vector

_LONGEST_ROWS = 16  # on average. With longer ones, a sum in a register beats half the reads


class Folded:
    def __init__(self, compiled: Any, *parts: Any) -> None:
        self._product, self._parts = compiled.folded_product, parts

    def __call__(self, v: Vector) -> Vector:
        out = np.empty(len(self._parts[0]))
        if v.shape != out.shape:  # the kernel would read past its end
            raise ValueError(f"a product needs a vector of {len(out)} entries, got {v.shape}")
        self._product(*self._parts, np.ascontiguousarray(v, float), out)
        return out


def folded(matrix: Any) -> Folded | None:
    """For a CSR matrix that is exactly symmetric, which this proves on the way."""
    (m, n), count = matrix.shape, matrix.nnz
    if m != n or count > min(_LONGEST_ROWS * n, 2**31) or not (compiled := kernels(n, count)):
        return None
    indices = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
    diagonal, values = np.empty(n), np.empty(count // 2)  # each that is listed has its image
    pairs = np.empty((len(values), 2), np.uint32)
    below = compiled.fold(*indices, matrix.data, diagonal, pairs, values)
    return None if below < 0 else Folded(compiled, diagonal, pairs[:below], values[:below])
