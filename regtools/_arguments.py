"""The library's checks, put together for the arguments that only test problems have."""

import numpy as np
from numpy.typing import NDArray

from lstrs._core import checks
from lstrs._core.types import Seed

Array = NDArray[np.float64]


def between(value: int, name: str, least: int, most: int) -> int:
    value = checks.count(value, name, least)
    if value > most:
        raise ValueError(f"{name} must be from {least} to {most}, got {value}")
    return value


def require_multiple(n: int, step: int) -> None:
    if n % step:
        demand = "even" if step == 2 else f"a multiple of {step}"
        raise ValueError(f"n must be {demand}, got {n}; try {n + -n % step}")


def array(value: object, name: str, *ranks: int) -> Array:
    """A finite float64 array with one of the given numbers of axes. Do not write to it."""
    out = checks.real_array(value, name)
    if out.size == 0 or (ranks and out.ndim not in ranks):
        axes = "or ".join(f"{rank}-D " for rank in ranks)
        raise ValueError(f"{name} must be a non-empty {axes}array, got shape {out.shape}")
    checks.require_finite(out, name)
    return out


def random_stream(seed: Seed) -> np.random.Generator:
    """NumPy's own stream for this seed, which the solvers' `checks.generator` keeps clear of."""
    return np.random.default_rng(checks.count(seed, "seed", 0) if np.isscalar(seed) else seed)
