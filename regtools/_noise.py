"""Seeded noise."""

from __future__ import annotations

from numpy.typing import ArrayLike
from scipy.linalg import norm

from lstrs._core import checks
from lstrs._core.types import Seed

from ._arguments import Array, array, random_stream


def add_noise(b: ArrayLike, level: float, *, seed: Seed = 0) -> Array:
    """Return b + e, where e is white Gaussian noise scaled to ‖e‖ = level·‖b‖.

    Parameters
    ----------
    b : array_like
        Exact data of any shape; the norms run over all its entries.
    level : float
        The relative size of the noise: 0.01 is 1 %.
    seed : int, numpy.random.Generator or None
        The same integer gives the same noise; a generator is drawn from; None draws afresh.

    Returns
    -------
    ndarray
        A new array with the shape of b.

    Examples
    --------
    >>> noisy = regtools.add_noise([3.0, 4.0], 0.01)
    >>> print(f"{np.linalg.norm(noisy - [3, 4]):.3f}")
    0.050
    """
    b, level = array(b, "b"), checks.number(level, "level", at_least=0)
    e = random_stream(seed).standard_normal(b.shape)
    return b + e * (level * norm(b.ravel()) / norm(e.ravel()))
