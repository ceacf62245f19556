"""Argument checks. Each returns a clean value or raises an error that names the argument."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from .blas import Vector, all_finite


def real_array(value: Any, name: str) -> Vector:
    """`value` as float64 of any shape. It may share memory with `value`: do not write to it."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    refuse_complex(array.dtype, name)
    if value is not None and array.dtype.kind in "biufO":
        try:
            return array.astype(float, copy=False)
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{name} must hold real numbers, got {_describe(value)}")


def refuse_complex(dtype: Any, name: str) -> None:
    if dtype is not None and np.dtype(dtype).kind == "c":
        raise TypeError(f"{name} is complex; stack its real and imaginary parts as a real problem")


def require_finite(array: Vector, name: str) -> None:
    if not all_finite(array):
        index = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        place = ", ".join(map(str, index))
        raise ValueError(f"{name} must be finite, but {name}[{place}] is {array[index]}")


def vector(value: Any, name: str, size: int | None = None) -> Vector:
    """A finite row, column or flat vector, as a contiguous 1-D array. Do not write to it."""
    array = real_array(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be a vector, got shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, got {array.size}")
    array = np.ascontiguousarray(array.ravel())
    require_finite(array, name)
    return array


def number(
    value: Any,
    name: str,
    *,
    at_least: float = -math.inf,
    above: float | None = None,
    at_most: float = math.inf,
    below: float | None = None,
    infinite: bool = False,
) -> float:
    """A real scalar within the given bounds; finite unless `infinite` allows otherwise."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a real number, got {_describe(value)}")
    x = float(value)
    if math.isnan(x) or (math.isinf(x) and not infinite):
        demand = "a number" if infinite else "finite"
    elif x < at_least:
        demand = f"at least {at_least:g}"
    elif above is not None and x <= above:
        demand = f"above {above:g}"
    elif x > at_most:
        demand = f"at most {at_most:g}"
    elif below is not None and x >= below:
        demand = f"below {below:g}"
    else:
        return x
    raise ValueError(f"{name} must be {demand}, got {x:g}")


def count(value: Any, name: str, at_least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, got {_describe(value)}")
    if int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {value}")
    return int(value)


def radius(value: Any) -> float:
    return number(value, "radius", at_least=0, infinite=True)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {_describe(value)}")
    return value


def generator(seed: Any) -> np.random.Generator:
    """Our own random stream, which a problem drawn from `default_rng(seed)` cannot share."""
    entropy = None if seed is None else count(seed, "seed", at_least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0x4C53, 0x545253)))


def _describe(value: Any) -> str:
    simple = value is None or isinstance(value, str | numbers.Number)
    return repr(value) if simple else f"an object of type {type(value).__name__}"
