"""From the arguments of `tikhonov` to its right-hand sides: gaps, complex numbers and bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import Vector
from .._core.box import as_box
from .._core.operators import Operator, as_operator, is_operator
from .._core.operators.complex import Field
from .._core.operators.weights import acting_on, as_weights
from .penalties.differences import GridDifferences
from .problem import Column, InverseProblem, Resources


def pose(given: Mapping[str, Any], options: Resources) -> tuple[list[Column], Field]:
    """A `Column` for each right-hand side, and the field that maps complex numbers to real ones.

    `given` holds the caller's arguments by name. Columns with the same gaps share their problem,
    and so its factors.
    """
    data, masked = _data(given["b"])
    weights, rows = _unmasked(given["weights"])[0], len(data)
    if not is_operator(weights) and np.shape(checks.native(weights, "weights")) == (1, rows):
        weights = checks.vector(weights, "weights")  # a row, like b
    real = given["real"] or given["bounds"] is not None or given["nonnegative"]
    others = given["L"], given["prior"], weights
    field = Field(given["A"], data, rows=rows, real=bool(real), others=others)
    channels, absent = 1 + field.data, masked | ~np.isfinite(data)
    plain = as_operator(
        field.A, "A", rows=channels * rows, monitor=options.monitor, workers=given["workers"]
    )
    n, W = plain.shape[1], as_weights(field.lift_weights(weights), channels * rows)
    L = field.lift_on_unknowns(given["L"], "L")
    differences = L if isinstance(L, GridDifferences) else None
    L = None if L is None else acting_on(L, "L", n, "as A has")
    box = as_box(given["bounds"], n, given["nonnegative"])
    _require_unweighted(data, absent & ~masked, W, channels)
    data = np.where(absent, 0, data) if absent.any() else data
    lifted = field.lift_data(data).reshape(-1, data.shape[1])
    priors = _priors(given, field, n, data.shape[1])
    problems: dict[bytes, InverseProblem] = {}
    columns = []
    for b, gaps, prior in zip(lifted.T, masked.T, priors, strict=True):
        if (key := np.packbits(gaps).tobytes()) not in problems:
            own = _without(W, np.repeat(gaps, channels))
            problems[key] = InverseProblem(
                field.A, plain, own, L, box, options, channels, differences
            )
        problem, b = problems[key], np.ascontiguousarray(b)
        columns.append(Column(problem, b if problem.W is None else problem.W.apply(b), prior))
    return columns, field


def _unmasked(value: Any) -> tuple[Any, Any]:
    """The value with zeros for its masked entries, and its mask."""
    plain = checks.unlabelled(value)
    if checks.is_lazy(plain) and not (is_operator(plain) and plain.shape[0] == plain.shape[1]):
        value = plain = plain.compute()
    if np.ma.isMaskedArray(plain):
        return plain.filled(0), np.ma.getmaskarray(plain)
    return value, False


def _data(b: Any) -> tuple[Any, Any]:
    """The columns of b, or the one that a row or a vector is; and which entries are masked."""
    value, mask = _unmasked(b.compute() if checks.is_lazy(b) else b)
    array = _as_columns(checks.numeric_array(value, "b"), "b")
    return array, np.reshape(mask, array.shape) if np.ndim(mask) else np.zeros(array.shape, bool)


def _as_columns(array: Any, name: str) -> Any:
    if not array.size:
        raise ValueError(f"{name} is empty")
    if array.size == max(array.shape, default=1):
        return array.reshape(-1, 1)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a vector or a matrix of columns, got shape {array.shape}")
    return array


def _require_unweighted(data: Any, absent: Any, W: Operator | None, channels: int) -> None:
    if not absent.any():
        return
    if W is not None and W.matrix is not None:
        absent = absent & (abs(W.matrix).sum(axis=0)[::channels] > 0)[:, None]
    for row, column in np.argwhere(absent)[:1]:
        place = f"{row}, {column}" if data.shape[1] > 1 else row
        raise ValueError(
            f"b must be finite, but b[{place}] is {data[row, column]}. If that datum is missing, "
            "give it a weight of zero, or pass numpy.ma.masked_invalid(b)"
        )


def _without(W: Operator | None, gaps: Any) -> Operator | None:
    """The weights, less the rows of the masked data."""
    if not gaps.any():
        return W
    if gaps.all():
        raise ValueError("b has a column in which every entry is masked")
    if W is None:
        return as_weights(~gaps, len(gaps))
    matrix = None if W.matrix is None else sp.csr_array(W.matrix)
    touched = None if matrix is None else abs(matrix) @ gaps > 0
    if matrix is None or touched is None or (abs(matrix) @ ~gaps)[touched].any():
        raise ValueError(
            "b has masked entries, which weights mixes with the others; remove those data from A "
            "and b, and give the weights for the rest"
        )
    return as_operator(0 * matrix if touched.all() else matrix[np.flatnonzero(~touched)], "weights")


def _priors(given: Mapping[str, Any], field: Field, n: int, count: int) -> list[Vector]:
    if given["prior"] is None:
        return [np.zeros(n)] * count
    prior, size = checks.numeric_array(given["prior"], "prior"), n // (1 + field.unknowns)
    checks.require_finite(np.atleast_1d(prior), "prior")
    columns = _as_columns(prior, "prior") if prior.ndim else np.full((size, 1), prior)
    if len(columns) != size or columns.shape[1] not in (1, count):
        shapes = f"{size} entries" if count == 1 else f"shape ({size},) or ({size}, {count})"
        raise ValueError(f"prior must have {shapes}, like x; got shape {prior.shape}")
    priors = list(map(np.ascontiguousarray, field.lift_unknowns(columns, "prior").reshape(n, -1).T))
    return priors * (count // len(priors))
