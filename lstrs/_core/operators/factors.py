"""A sparse LU factorisation that can be copied and pickled, which SuperLU's own object cannot."""

from typing import Any

from scipy.sparse.linalg import splu

from ..blas import Vector


class SparseLU:
    """Of a CSC matrix that is ours to keep. A `triangular` one is not reordered."""

    def __init__(self, matrix: Any, triangular: bool = False) -> None:
        self._arguments = matrix, triangular
        self.factors = splu(matrix, "NATURAL", 0.0) if triangular else splu(matrix)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseLU, self._arguments

    def solve(self, v: Vector) -> Vector:
        return self.factors.solve(v)

    def solve_transposed(self, v: Vector) -> Vector:
        return self.factors.solve(v, "T")
