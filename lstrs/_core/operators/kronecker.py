"""A user's own pair of factors, one for each axis of an array that is stacked by columns."""

from __future__ import annotations

from numpy.typing import ArrayLike
from scipy.sparse import sparray, spmatrix
from scipy.sparse.linalg import LinearOperator

from .. import checks
from . import matrices
from .operator import is_operator
from .structured import Kronecker


def kronecker(
    left: ArrayLike | sparray | spmatrix, right: ArrayLike | sparray | spmatrix
) -> LinearOperator:
    """The operator X ↦ left · X · rightᵀ, on X stacked by columns.

    Its matrix is ``np.kron(right, left)``, which is never formed. A model that acts on each axis
    by itself has this form, as in a two-dimensional relaxation map or a separable blur.
    `tikhonov` and `regtools.picard` decompose it through its two factors.

    Parameters
    ----------
    left : array_like or sparse matrix, (m, n)
        Acts on each column of X. Real and finite.
    right : array_like or sparse matrix, (p, q)
        Acts on each row of X. Real and finite.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        Of shape (mp, nq). It acts on ``X.ravel(order="F")`` for an n × q array X, has an exact
        transpose, and can be pickled. Its attributes `vertical` and `horizontal` are copies of
        `left` and `right`, each dense or sparse as it was given.

    Examples
    --------
    >>> left, right = np.array([[1.0, 1.0]]), np.diag([1.0, 2.0, 3.0])
    >>> X = np.arange(6.0).reshape(2, 3)
    >>> A = lstrs.kronecker(left, right)
    >>> (A @ X.ravel(order="F")).reshape((1, 3), order="F")
    array([[ 3., 10., 21.]])
    >>> left @ X @ right.T
    array([[ 3., 10., 21.]])
    """
    return Kronecker(_factor(left, "left"), _factor(right, "right"))


def _factor(value: object, name: str) -> object:
    if is_operator(value) and not checks.is_lazy(checks.unlabelled(value)):
        raise TypeError(
            f"{name} must be an array or a sparse matrix, since its entries are needed; "
            f"for an operator pass {name} @ np.eye({name}.shape[1])"
        )
    factor = matrices.explicit(value, name, real=False)
    if checks.is_complex(factor):
        raise TypeError(
            f"{name} is complex, but kronecker takes real factors; pass the matrix "
            "scipy.sparse.kron(right, left) to the solver instead"
        )
    return factor.copy()
