"""When the compiled kernels of the extra `fast` are worth their import.

A solver asks once, as it sets up, so that a run never changes its kernels on the way. They alter
its results by rounding only. It gets them if its own work repays the wait, whatever ran before.
LSTRS_NUMBA=0 in the environment forbids them, and 1 asks for them in every large problem.
"""

import os
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from .blas import Vector

_SHORTEST = 10_000  # below this length, Python's overhead rules
_STEPS = 50  # in a typical solve
_REPAID = 1e9  # entries read: about two seconds, of which the kernels save what the import takes


def kernels(length: int, entries: int) -> Any:
    """The module `compiled`, or None, for a run that reads so many entries at each step."""
    wish = os.environ.get("LSTRS_NUMBA") if length >= _SHORTEST else "0"
    if wish == "0":
        return None
    return _load() if wish == "1" or _STEPS * entries >= _REPAID else None


def operand(v: Vector, length: int) -> Vector:
    """v as a kernel takes it. They check no bounds."""
    if v.shape != (length,):
        raise ValueError(f"a product needs a vector of {length} entries, got {v.shape}")
    return np.ascontiguousarray(v, float)


def unsigned(matrix: Any) -> tuple[Any, Any, Vector]:
    """The three arrays of a CSR matrix, whose indices then need no test for a negative one."""
    starts, columns = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
    return starts, columns, matrix.data


@cache
def _load() -> Any:
    try:
        return import_module(".compiled", __package__)
    except (ImportError, OSError, RuntimeError):  # the last if it has nowhere to cache its code
        return None
