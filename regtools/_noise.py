"""Seeded noise."""

from typing import Any

import numpy as np
from scipy.linalg import norm

from . import _arguments
from ._arguments import Array


def add_noise(b: Any, level: float, *, seed: int | None = 0) -> Array:
    """Return b + e, where e is white Gaussian noise scaled to ‖e‖ = level·‖b‖.

    Parameters
    ----------
    b : array_like
        Exact data of any shape; the norms run over all its entries.
    level : float
        The relative size of the noise: 0.01 is 1 %.
    seed : int or None
        The same seed gives the same noise; None draws afresh.
    """
    b, level = _arguments.array(b, "b"), _arguments.real(level, "level", least=0)
    seed = None if seed is None else _arguments.integer(seed, "seed", least=0)
    e = np.random.default_rng(seed).standard_normal(b.shape)
    return b + e * (level * norm(b.ravel()) / norm(e.ravel()))
