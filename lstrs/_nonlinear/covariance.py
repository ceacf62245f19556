"""The covariance of a fit, s²(JᵀJ)⁻¹, and the result that computes it when it is first read.

With a robust loss, s² is Huber's (Robust Statistics, 1981, section 7.6). For the influence
ψ = ρ′f and p unknowns it is K²·Σψ²/(m − p)/mean(ψ′)², where K = 1 + p/m·var(ψ′)/mean(ψ′)².
Plain least squares has ψ′ = 1, which leaves Σf²/(m − p).
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from .._core.blas import Mask, Matrix, Vector, norm
from .._core.decomposition import COPIES, NEGLIGIBLE, significant, svd
from .._core.memory import require_memory
from .._core.norms import column_norms
from .residuals import Point, Residuals

_BLOCK = 2**22  # entries of J that are made dense at a time
# An operator may change, so its entries are read at once: if they take no more products than a
# few steps do, and little memory.
_READ_COLUMNS, _READ_ENTRIES = 100, 1e7


class _Factor(NamedTuple):
    """The covariance is diag(errors)·rows·rowsᵀ·diag(errors), for rows of unit length."""

    errors: Vector
    rows: Matrix


class Spread:
    """What the covariance needs, in arrays of its own."""

    def __init__(self, point: Point, residuals: Residuals) -> None:
        J, box, loss = point.plain, residuals.box, residuals.loss
        self._free = np.ones(J.shape[1], bool) if box is None else box.lower < box.upper
        self._J = J.value.copy() if J.explicit else J.array("covariance")
        self._error = residuals.jacobian_error
        influence, slope = (point.raw, np.ones(1)) if loss is None else loss.influence(point.raw)
        self._influence, self._slope = norm(influence), (float(slope.mean()), float(slope.var()))

    @staticmethod
    def is_available(point: Point) -> bool:
        m, n = point.plain.shape
        return point.plain.explicit or (n <= _READ_COLUMNS and m * n <= _READ_ENTRIES)

    @cached_property
    def standard_errors(self) -> Vector:
        return self._factor.errors.copy()

    @cached_property
    def covariance(self) -> Matrix:
        errors, rows = self._factor
        with np.errstate(all="ignore"):
            covariance = np.outer(errors, errors) * (rows @ rows.T)
        unknown = np.isinf(errors)
        covariance[unknown, :] = covariance[:, unknown] = np.inf
        covariance[~self._free, :] = covariance[:, ~self._free] = 0.0
        return covariance

    @cached_property
    def _factor(self) -> _Factor:
        n, columns = len(self._free), column_norms(self._J)
        require_memory(8.0 * COPIES * n * n, f"the covariance of {n} unknowns", "work from jac")
        used = self._free & (columns > 0)
        errors = np.where(self._free, np.inf, 0.0)
        if not used.any():
            return _Factor(errors, np.zeros((n, 0)))
        _, values, Vt = svd(_triangle(self._J, columns, used), full=True)
        kept = significant(values, max(self._J.shape)) & (values > self._error)
        rank = max(int(kept.sum()), 1)
        rows = np.zeros((n, rank))
        rows[used] = Vt[:rank].T / values[:rank]
        lengths = column_norms(rows.T)
        # An error in J turns the null space by about that error over the gap.
        error = max(self._error, NEGLIGIBLE)
        determined = used.copy()
        determined[used] = np.linalg.norm(Vt[rank:], axis=0) <= min(
            error / values[rank - 1], math.sqrt(error)
        )
        with np.errstate(over="ignore"):
            errors[determined] = self._deviation(rank) / columns[determined] * lengths[determined]
        return _Factor(errors, rows / np.where(lengths > 0, lengths, 1.0)[:, None])

    def _deviation(self, rank: int) -> float:
        """s, which is unknown if the fit leaves no degree of freedom."""
        m, (mean, variance) = self._J.shape[0], self._slope
        if m <= rank or not mean > 0:
            return math.inf
        return (
            (1 + rank / m * variance / mean / mean) * self._influence / math.sqrt(m - rank) / mean
        )


def _triangle(J: Any, columns: Vector, used: Mask) -> Matrix:
    """R in the QR factorisation of the used columns, each scaled to unit length."""
    R: Any = np.zeros((0, np.count_nonzero(used)))
    height = max(_BLOCK // len(used), len(used))
    for first in range(0, J.shape[0], height):
        block = J[first : first + height]
        block = block.toarray() if sp.issparse(block) else block
        R = np.linalg.qr(np.vstack([R, block[:, used] / columns[used]]), mode="r")
    return R


class FitResult(OptimizeResult):
    """SciPy's result, with `covariance` and `standard_errors`. Neither is among its `keys`."""

    _LAZY = "covariance", "standard_errors"
    _spread: Spread | None = None

    def keep(self, spread: Spread | None) -> None:
        object.__setattr__(self, "_spread", spread)  # to set it plainly would add a key

    def __missing__(self, key: str) -> Any:
        if key not in self._LAZY:
            raise KeyError(key)
        return None if self._spread is None else getattr(self._spread, key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self._LAZY else super().get(key, default)

    def __dir__(self) -> list[str]:
        return [*self, *self._LAZY]
