"""Checks on the arguments of the linear problems and of the analysis tools."""

import math
import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[np.float64]


def integer(value: Any, name: str, least: int = 1, most: float = math.inf, step: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    count = int(value)
    if not least <= count <= most:
        bounds = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {bounds}, got {count}")
    if count % step:
        demand = "even" if step == 2 else f"a multiple of {step}"
        raise ValueError(f"{name} must be {demand}, got {count}; try {count + -count % step}")
    return count


def real(value: Any, name: str, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value) or value < least:
        demand = f"at least {least:g}" if math.isfinite(value) else "finite"
        raise ValueError(f"{name} must be {demand}, got {value}")
    return float(value)


def positive(value: Any, name: str) -> float:
    if real(value, name) <= 0:
        raise ValueError(f"{name} must be above 0, got {value}")
    return float(value)


def array(value: Any, name: str, *ranks: int) -> Array:
    """A finite float64 array with one of the given numbers of axes. Do not write to it."""
    out = np.asarray(value.toarray() if sp.issparse(value) else value)
    if out.dtype.kind not in "biuf":
        held = "complex numbers" if out.dtype.kind == "c" else f"a {type(value).__name__}"
        raise TypeError(f"{name} must be an array of real numbers, got {held}")
    if out.size == 0 or (ranks and out.ndim not in ranks):
        axes = " or ".join(f"{rank}-D " for rank in ranks).replace("  ", " ")
        raise ValueError(f"{name} must be a non-empty {axes}array, got shape {out.shape}")
    if np.ma.is_masked(value) or not np.isfinite(out).all():
        raise ValueError(f"{name} must be finite, but holds NaN, infinity or masked entries")
    return out.astype(float, copy=False)
