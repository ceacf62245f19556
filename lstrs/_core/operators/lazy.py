"""Products with a Dask matrix, and its QR. They run where its blocks are, which never travel.

Products follow one another, so their latency L cannot be hidden. For a matrix of S bytes on w
machines, each with the memory bandwidth B, one takes about L + S/(wB), against S/B on one machine.
A cluster thus pays only where S is well above L·B, and a second pass pays each L again.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from .. import checks
from ..blas import Matrix, Vector


def is_lazy_matrix(value: Any) -> bool:
    array = checks.unlabelled(value)
    return checks.is_lazy(array) and hasattr(type(array), "chunks") and array.ndim == 2


def lazy_product(matrix: Any, name: str, v: Vector) -> Vector:
    """Av block by block, since Dask's own product fails on sparse blocks and ignores masks.

    v may have several columns, which then share one pass.
    """

    # Nested, so that it is sent whole and the workers need not have this package.
    def multiply(block: Any, piece: Vector) -> Any:
        if np.ma.is_masked(block):
            raise ValueError(f"{name} has masked entries; fill or remove them")
        return np.asarray(block @ piece)[:, None]

    da = import_module("dask.array")
    pieces = da.from_array(v.reshape(len(v), -1), chunks=(matrix.chunks[1], -1), name=False)
    terms = da.blockwise(
        multiply, "ijk", matrix, "ij", pieces, "jk", adjust_chunks={"j": 1}, meta=np.empty((0,) * 3)
    )
    product = terms.sum(axis=1, dtype=np.result_type(matrix.dtype, float)).compute()
    return product.reshape(len(product), *v.shape[1:])


def lazy_adjoint(transposed: Any, name: str, u: Vector) -> Vector:
    """Aᴴu from Aᵀ. The vectors are conjugated, which is less work than the matrix."""
    return lazy_product(transposed, name, u.conj()).conj()


class LazyQR:
    """diag(weights)·A = QR for a tall A, from a QR of each band of rows and one of their stacked R.

    Q is as large as A, so each use of it takes another pass, which factors the bands again.
    """

    def __init__(self, matrix: Any, name: str, weights: Vector | None) -> None:
        self._bands, self._name = matrix.to_delayed(optimize_graph=False), name
        self._cuts, n = np.cumsum(matrix.chunks[0])[:-1], matrix.shape[1]
        self._inner_cuts = np.cumsum(np.minimum(matrix.chunks[0], n))[:-1]
        weights = np.ones(len(matrix)) if weights is None else weights
        self._weights = np.split(weights[:, None], self._cuts)
        stacked = np.vstack(self._each(lambda Q, R, _: R, self._weights))
        if not np.isfinite(stacked).all():
            raise checks.NotFinite(f"{name} must be finite, but it holds NaN or infinity")
        self._Q, self.R = np.linalg.qr(stacked)

    def project(self, B: Matrix) -> tuple[Matrix, Vector]:
        """QᵀB, and the norms of what Q leaves out."""

        def split(Q: Matrix, R: Matrix, part: Matrix) -> tuple[Matrix, Vector]:
            return (inside := Q.T @ part), np.linalg.norm(part - Q @ inside, axis=0)

        inside, outside = zip(*self._each(split, np.split(B, self._cuts)), strict=True)
        C, rest = split(self._Q, self.R, np.vstack(inside))
        return C, np.hypot.reduce([*outside, rest])

    def expand(self, C: Matrix) -> Matrix:
        """QC."""
        parts = np.split(self._Q @ C, self._inner_cuts)
        return np.vstack(self._each(lambda Q, R, part: Q @ part, parts))

    def _each(self, job: Callable[[Matrix, Matrix, Matrix], Any], parts: list[Any]) -> Any:
        name, dask = self._name, import_module("dask")

        def on_band(blocks: list[Any], weights: Matrix, part: Matrix) -> Any:
            if any(map(np.ma.is_masked, blocks)):
                raise ValueError(f"{name} has masked entries; fill or remove them")
            band = np.hstack([b.toarray() if hasattr(b, "toarray") else b for b in blocks])
            return job(*np.linalg.qr(weights * np.asarray(band)), part)

        work = zip(map(list, self._bands), self._weights, parts, strict=True)
        return dask.compute(*(dask.delayed(on_band)(*arguments) for arguments in work))
