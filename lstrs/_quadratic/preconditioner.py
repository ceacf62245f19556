"""Approximate inverses of H + μI."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import checks
from .._core.blas import Vector
from .._core.operators import as_symmetric, is_operator
from .problem import Quadratic

Preconditioner = Callable[[Vector, float], Vector]
"""(r, μ) ↦ a new array."""


def as_preconditioner(value: Any, problem: Quadratic) -> Preconditioner:
    """From None, "diagonal", the diagonal of H, or a fixed symmetric operator."""
    if value is None:
        return lambda r, multiplier: r.copy()
    if problem.substitution is not None:
        raise ValueError("preconditioner cannot be combined with M, which acts as one; drop either")
    if isinstance(value, str):
        checks.choice(value, "preconditioner", ["diagonal"])
        if problem.matrix is None:
            raise ValueError(
                "preconditioner='diagonal' needs H as a matrix; pass the diagonal of H instead"
            )
        return _jacobi(problem.matrix.diagonal())
    if not is_operator(value) and np.ndim(checks.native(value, "preconditioner")) == 1:
        return _jacobi(checks.vector(value, "preconditioner", problem.size))
    operator = as_symmetric(value, "preconditioner", problem.size)
    return lambda r, multiplier: operator.apply(r)


def _jacobi(diagonal: Vector) -> Preconditioner:
    largest = float(np.abs(diagonal).max())

    def apply(r: Vector, multiplier: float) -> Vector:
        # Kept definite, and away from a pole that would swamp every other entry.
        floor = 1e-8 * (largest + multiplier) or 1.0
        return r / np.maximum(np.abs(diagonal + multiplier), floor)

    return apply
