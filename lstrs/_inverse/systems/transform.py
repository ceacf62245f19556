"""A convolution and a penalty that one fast transform diagonalises."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.blas import Matrix, Vector
from ..goal import Task
from ..memo import kept
from ..model import LinearModel, by_columns
from ..penalties.factor import BAND
from ..penalties.transform import Transform
from .diagonal import DiagonalSystem, StructuredForm
from .system import Unsuitable


class TransformForm(StructuredForm):
    """U and X are both the transform's basis. The gains may be complex."""

    def __init__(self, transform: Transform, rows: int) -> None:
        self._transform, self._grid, self.rows = transform, transform.gains.shape, rows
        self.gains = transform.gains.ravel()
        self.penalty = self._flat(transform.penalty)
        self.counts = self._flat(transform.counts) if transform.counts.size > 1 else 1.0
        self.ambiguous = not ((self.squares > 0) | (self.penalty > 0)).all()
        self.bottom = 1e8 * float(self.squares.max() / (self.penalty.max() or 1.0))

    def _flat(self, values: Any) -> Vector:
        return np.broadcast_to(values, self._grid).reshape(-1)

    @cached_property
    def squares(self) -> Vector:
        return self._transform.squares.ravel()

    def analyse(self, B: Matrix) -> tuple[Any, Vector]:
        return self.adjoint(B), np.zeros(B.shape[1])

    def adjoint(self, G: Matrix) -> Any:
        return by_columns(lambda g: self._transform.analyse(g).ravel(), G)

    def coefficients(self, B: Matrix) -> Any:
        return self.adjoint(B)

    def toeplitz(self, lags: Vector) -> Vector:
        return self._transform.toeplitz(lags)

    def synthesise(self, coefficients: Any) -> Matrix:
        return by_columns(self._on_grid(self._transform.synthesise), coefficients)

    fitted = synthesise

    def diagonal(self, d: Vector) -> Vector:
        return self._on_grid(self._transform.diagonal)(d)

    def _on_grid(self, function: Callable[[Any], Vector]) -> Callable[[Any], Vector]:
        return lambda flat: function(flat.reshape(self._grid))


@kept
def natural_transform(model: LinearModel) -> Transform | None:
    """The one that suits the edges, if it solves the problem or nearly does."""
    if model.kernel is None or not (
        model.W is None or model.weights is not None or _filters(model.W.matrix)
    ):
        return None
    transform = Transform(model)
    return transform if transform.usable else None


def _filters(W: Any) -> bool:
    """Whether each row of the weights mixes only a few neighbouring data."""
    if not sp.issparse(W) or np.diff(W.indptr).max() > BAND:
        return False
    rows, columns = (W.T @ W).nonzero()
    return bool(abs(rows - columns).max(initial=0) <= BAND)


@kept
def transform_form(model: LinearModel) -> TransformForm | None:
    """If a transform solves the problem exactly."""
    transform = None if model.common_weight is None else natural_transform(model)
    return TransformForm(transform, model.shape[0]) if transform and transform.exact else None


class TransformSystem(DiagonalSystem):
    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        if (form := transform_form(model)) is None:
            raise Unsuitable
        self.form = form
