"""The types of the arguments that the public functions share."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike
from scipy.sparse import sparray, spmatrix

from .blas import Vector
from .checks import Seed as Seed


class SupportsMatvec(Protocol):
    """A linear operator of SciPy, PyLops or your own. Least squares needs `rmatvec` too."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def matvec(self, v: Vector, /) -> ArrayLike: ...


_Function: TypeAlias = Callable[[Vector], ArrayLike]

MatrixLike: TypeAlias = ArrayLike | sparray | spmatrix | SupportsMatvec
"""An array, a sparse matrix or a linear operator."""

SymmetricLike: TypeAlias = MatrixLike | _Function
"""One of those, or the function v ↦ Hv."""

OperatorLike: TypeAlias = MatrixLike | tuple[_Function, _Function]
"""One of those, or the pair of functions v ↦ Av and u ↦ Aᵀu."""
