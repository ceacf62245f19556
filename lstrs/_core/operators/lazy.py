"""Products with a Dask matrix. They run where its blocks are, and only vectors travel."""

from importlib import import_module
from typing import Any

import numpy as np

from .. import checks
from ..blas import Vector


def is_lazy_matrix(value: Any) -> bool:
    array = checks.unlabelled(value)
    return checks.is_lazy(array) and hasattr(type(array), "chunks") and array.ndim == 2


def lazy_product(matrix: Any, name: str, v: Vector) -> Vector:
    """Av block by block, since Dask's own product fails on sparse blocks and ignores masks."""

    # Nested, so that it is sent whole and the workers need not have this package.
    def multiply(block: Any, piece: Vector) -> Any:
        if np.ma.is_masked(block):
            raise ValueError(f"{name} has masked entries; fill or remove them")
        return np.asarray(block @ piece).reshape(-1, 1)

    da = import_module("dask.array")
    pieces = da.from_array(v, chunks=(matrix.chunks[1],), name=False)
    terms = da.blockwise(
        multiply, "ij", matrix, "ij", pieces, "j", adjust_chunks={"j": 1}, meta=np.empty((0, 0))
    )
    return terms.sum(axis=1, dtype=np.result_type(matrix.dtype, float)).compute()


def lazy_adjoint(transposed: Any, name: str, u: Vector) -> Vector:
    """Aᴴu from Aᵀ. The vectors are conjugated, which is less work than the matrix."""
    return lazy_product(transposed, name, u.conj()).conj()
