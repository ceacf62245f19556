"""What the linear problems share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lstrs._core import checks
from lstrs._core.memory import require_memory
from lstrs._core.operators.portable import PortableState

from .._arguments import Array, require_multiple

_VECTORS = 16  # at the peak of building an FFT operator and applying it


@dataclass(frozen=True, eq=False, repr=False)
class LinearProblem(PortableState):
    """A test problem Ax ≈ b without noise. It unpacks as ``A, b, x``.

    Attributes
    ----------
    name : str
    A : ndarray, sparse array or LinearOperator
    b : ndarray
        The exact data. Where it comes from g, it differs from Ax by the discretisation error.
    x : ndarray
        The true solution; None for `ursell`, which has none.
    t : ndarray or None
        The quadrature nodes of `i_laplace`.
    image_shape : tuple or None
        For images, ``x.reshape(image_shape, order="F")`` is the picture.
    """

    name: str
    A: Any
    b: Array
    x: Any
    t: Array | None = None
    image_shape: tuple[int, ...] | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.b, self.x))

    def __repr__(self) -> str:
        m, n = self.A.shape
        return f"LinearProblem({self.name}: A is {m} x {n}, {type(self.A).__name__})"


def size(name: str, n: int, matrix_free: bool | None = None, step: int = 1, copies: int = 1) -> int:
    """Check n, and that the problem fits. `matrix_free` is None if it has no such form."""
    n = checks.count(n, "n")
    require_multiple(n, step)
    if matrix_free:
        require_memory(8 * _VECTORS * n, f"{name}({n})", "take a smaller n")
    elif matrix_free is None:
        remedy = "take a smaller n, or a problem with matrix_free=True such as heat"
        require_memory(8 * copies * n * n, f"{name}({n})", remedy)
    else:
        require_memory(8 * copies * n * n, f"a dense {name}({n})", "pass matrix_free=True")
    return n


def midpoints(n: int) -> Array:
    """The centres of n equal cells of [0, 1]."""
    return (np.arange(n) + 0.5) * (1 / n)


def nearest(value: Any) -> Any:
    """The nearest integer with halves rounded up, as MATLAB has it."""
    whole = np.floor(value)
    return (whole + (value - whole >= 0.5)).astype(int)
