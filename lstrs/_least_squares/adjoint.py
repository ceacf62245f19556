"""The dot test for a user's operator."""

from dataclasses import dataclass
from typing import Any

from .._core import checks
from .._core.blas import dot, norm
from .._core.operators import as_operator

_TRIALS = 3


@dataclass(frozen=True)
class AdjointCheck:
    """The outcome of `check_adjoint`, which is true if the operator passed."""

    passed: bool
    mismatch: float

    def __bool__(self) -> bool:
        return self.passed


def check_adjoint(
    A: Any, *, rows: int | None = None, rtol: float = 1e-8, seed: int | None = 0
) -> AdjointCheck:
    """Test that uᵀ(Av) = (Aᵀu)ᵀv, on three random pairs of vectors and six products.

    Parameters
    ----------
    A : linear operator or pair of functions
    rows : int, optional
        The number of rows of A, which a pair of functions needs.
    rtol : float
        The mismatch allowed. Products in single precision need about 1e-5.
    seed : int

    Returns
    -------
    AdjointCheck
        True if A passes. Its `mismatch` estimates the Frobenius norm of the error in the
        transpose, relative to that of A.
    """
    rtol, random = checks.number(rtol, "rtol", at_least=0), checks.generator(seed)
    if rows is not None:
        rows = checks.count(rows, "rows")
    elif isinstance(A, tuple | list) and any(map(callable, A)):
        raise TypeError("a pair of functions does not tell its shape; pass rows")
    operator = as_operator(A, "A", rows=rows, rows_from="u, by rows,")
    skew = size = 0.0
    for _ in range(_TRIALS):
        u, v = (random.standard_normal(length) for length in operator.shape)
        Av, Atu = operator.apply(v), operator.apply_transpose(u)
        skew, size = max(skew, abs(dot(u, Av) - dot(Atu, v))), max(size, norm(Av), norm(Atu))
    mismatch = skew / size if size else 0.0
    return AdjointCheck(mismatch <= rtol, mismatch)
