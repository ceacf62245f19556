"""Parallel-beam tomography of an image stacked by columns."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from lstrs._core import checks
from lstrs._core.memory import require_memory

from .._arguments import Array, array
from .base import LinearProblem

_GRAZING = 1e-12  # a ray that touches a corner has no more length than its rounding error

# Painted in this order on [−1, 1]²: density, centre, half-axes, and tilt in degrees.
_ELLIPSES = [
    (1.0, (0.0, 0.0), (0.88, 0.76), 0),  # a shell
    (0.3, (0.0, 0.0), (0.78, 0.66), 0),  # its filling
    (0.0, (-0.36, 0.14), (0.32, 0.17), 60),  # a cavity
    (0.7, (0.32, 0.22), (0.26, 0.18), -25),
    (0.45, (0.36, 0.2), (0.1, 0.08), 0),
    (0.9, (-0.2, -0.4), (0.11, 0.11), 0),  # three grains, ever smaller
    (0.9, (0.1, -0.4), (0.075, 0.075), 0),
    (0.9, (0.34, -0.34), (0.05, 0.05), 0),
]


def tomography(N: int, angles: ArrayLike | None = None) -> LinearProblem:
    """Parallel-beam tomography of an N × N phantom: A holds the length of each ray in each pixel.

    Pixels have side 1. A view has the fewest rays, one pixel apart, that cover the diagonal and
    pass through the centres of pixels at 0°. The rows of A run view after view. A ray at angle θ
    and offset t is the line u·cos θ + v·sin θ = t, where u points right and v up from the centre.
    So the view at 0° sums the columns from left to right, and that at 90° the rows from the bottom.

    Parameters
    ----------
    N : int
        The side of the image; there are N² unknowns.
    angles : array_like, optional
        Of the views, in degrees. By default there are N, spread evenly over [0, 180).

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``. A is sparse, b = Ax, and x lies in [0, 1].

    Examples
    --------
    >>> A, b, x = regtools.tomography(4, angles=[0, 90])
    >>> (A @ np.ones(16)).reshape(2, -1)
    array([[0., 4., 4., 4., 4., 0.],
           [0., 4., 4., 4., 4., 0.]])
    """
    N = checks.count(N, "N")
    given = None if angles is None else array(angles, "angles", 0, 1).ravel()
    views = N if given is None else len(given)
    require_memory(
        (48 * views + 200) * N * N, f"tomography({N})", "take a smaller N or fewer angles"
    )
    angles = np.arange(N) * (180 / N) if given is None else given % 360
    # With the parity of N, no ray runs along an edge, where its pixel would be ambiguous.
    rays = N + 2 * math.ceil((math.sqrt(2) - 1) * N / 2)
    centres = np.arange(N) - (N - 1) / 2
    u, v = np.repeat(centres, N), np.tile(-centres, N)
    A = sp.vstack([_view(u, v, angle, rays) for angle in angles], format="csr")
    x = _phantom(2 * u / N, 2 * v / N)
    return LinearProblem("tomography", A, A @ x, x, image_shape=(N, N))


def _view(u: Array, v: Array, angle: float, rays: int) -> sp.csr_array:
    """A pixel's chord is a trapezium in the ray's distance from its centre. It meets two rays."""
    cos, sin = cosdg(angle), sindg(angle)
    narrow, wide = sorted((abs(cos), abs(sin)))
    place = u * cos + v * sin + (rays - 1) / 2
    nearest = np.floor(place)[:, None] + [0, 1]
    depth = (wide + narrow) / 2 - abs(nearest - place[:, None])
    pixels, _ = hit = np.nonzero(depth > _GRAZING)
    chords = depth[hit] / np.maximum(depth[hit], narrow) / wide
    places = nearest[hit].astype(np.int32), pixels.astype(np.int32)
    return sp.csr_array((chords, places), shape=(rays, len(u)))


def _phantom(u: Array, v: Array) -> Array:
    x = np.zeros(len(u))
    for density, centre, (long, short), tilt in _ELLIPSES:
        turned = (u + 1j * v - complex(*centre)) * np.exp(-1j * math.radians(tilt))
        x[np.hypot(turned.real / long, turned.imag / short) <= 1] = density
    return x
