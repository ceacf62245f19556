"""Refuse, from a file's header, an array that cannot fit."""

import math
from collections.abc import Sequence

from ..._core.memory import require_memory

MATRIX_FREE = "from Python, pass a matrix-free operator or a Dask array"
_WORK_VECTORS = 8  # no solver gets by with fewer


def require_dense(shape: Sequence[int], is_complex: bool = False) -> None:
    size = (16.0 if is_complex else 8.0) * math.prod(map(int, shape))
    require_memory(size, f"a dense {in_words(shape)} array", f"store it sparse or, {MATRIX_FREE}")


def require_sparse(shape: Sequence[int], entries: int) -> None:
    size = 16.0 * entries + 8.0 * _WORK_VECTORS * max(shape)
    require_memory(size, f"a sparse {in_words(shape)} matrix with {entries} entries", MATRIX_FREE)


def in_words(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
