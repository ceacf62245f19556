"""The dot test for a user's operator."""

from __future__ import annotations

from dataclasses import dataclass

from .._core import checks
from .._core.operators import as_operator
from .._core.operators.adjoint import AdjointTest
from .._core.operators.complex import Field
from .._core.types import OperatorLike, Seed

_TRIALS = 3
_ROWS_FROM = "u, by rows,"


@dataclass(frozen=True)
class AdjointCheck:
    """The outcome of `check_adjoint`, which is true if the operator passed."""

    passed: bool
    mismatch: float

    def __bool__(self) -> bool:
        return self.passed


def check_adjoint(
    A: OperatorLike, *, rows: int | None = None, rtol: float = 1e-8, seed: Seed = 0
) -> AdjointCheck:
    """Test that uᵀ(Av) = (Aᵀu)ᵀv, on three random pairs of vectors and six products.

    Parameters
    ----------
    A : linear operator or pair of functions
        The operator, with its transpose; if it is complex, with its conjugate transpose.
    rows : int, optional
        The number of rows of A, which a pair of functions needs.
    rtol : float
        The mismatch allowed. Products in single precision need about 1e-5.
    seed : int, numpy.random.Generator or None
        For the vectors.

    Returns
    -------
    AdjointCheck
        True if A passes. Its `mismatch` estimates the Frobenius norm of the error in the
        transpose, relative to that of A.

    Examples
    --------
    >>> bool(lstrs.check_adjoint((np.cumsum, np.cumsum), rows=10))
    False
    """
    rtol, random = checks.number(rtol, "rtol", at_least=0), checks.generator(seed)
    if rows is not None:
        rows = checks.count(rows, "rows")
    elif isinstance(A, tuple | list) and any(map(callable, A)):
        raise TypeError("a pair of functions does not tell its shape; pass rows")
    field = Field(A, None, rows=rows, rows_from=_ROWS_FROM)
    operator = as_operator(field.A, "A", rows=None if field.data else rows, rows_from=_ROWS_FROM)
    mismatch = 0.0
    for _ in range(_TRIALS):
        test, u = AdjointTest(operator.shape[1], random), random.standard_normal(operator.shape[0])
        test.image = operator.apply(test.z)
        test.compare(u, operator.apply_transpose(u))
        mismatch = max(mismatch, test.mismatch)
    return AdjointCheck(mismatch <= rtol, mismatch)
