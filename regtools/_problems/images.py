"""Blurred images. Each is stacked by columns, as ``image.ravel(order="F")``."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lstrs._core import checks
from lstrs._core.memory import require_memory
from lstrs._core.operators.convolution import blur_operator, gaussian_psf

from .._arguments import Array, array
from .base import LinearProblem, nearest


def blur(N: int, band: int = 3, sigma: float = 0.7, *, matrix_free: bool = False) -> LinearProblem:
    """Gaussian blur of an N × N test image: A = (T ⊗ T)/(2πσ²), and b = Ax.

    T_ij = exp(−(i − j)²/(2σ²)) for |i − j| < band. The image is zero outside its frame.

    Parameters
    ----------
    N : int
        The side of the image; there are N² unknowns.
    band : int
        The half-width of the point spread function, its centre included.
    sigma : float
        Its standard deviation in pixels.
    matrix_free : bool
        Return a Kronecker operator in place of a sparse matrix.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> problem = regtools.blur(16)
    >>> problem.A.shape, problem.image_shape
    ((256, 256), (16, 16))
    """
    N, sigma = checks.count(N, "N"), checks.number(sigma, "sigma", above=0)
    band = min(checks.count(band, "band"), N)
    require_memory(64 * N * N, f"blur({N})", "take a smaller N")
    if not matrix_free:
        entries = (N * (2 * band - 1) - band * (band - 1)) ** 2
        require_memory(40 * entries, f"a sparse blur({N}, band={band})", "pass matrix_free=True")
    profile = _gaussian(band, sigma) / (sigma * math.sqrt(2 * math.pi))
    A = blur_operator(np.outer(profile, profile), (N, N), "zero")
    if not matrix_free:
        A = sp.kron(A.horizontal, A.vertical, format="csr")
    x = _test_image(N).ravel(order="F")
    return LinearProblem("blur", A, A @ x, x, image_shape=(N, N))


def blur_image(
    image: ArrayLike,
    band: int | None = None,
    sigma: float | None = None,
    *,
    psf: ArrayLike | None = None,
    boundary: str = "zero",
) -> LinearProblem:
    """Blur your own image: b = Ax, where A convolves with a point spread function.

    A is that of `lstrs.convolution`, and a Kronecker operator whenever the function is separable.
    It depends only on the image's shape, so it also serves to restore an image already blurred.

    Parameters
    ----------
    image : array_like, (rows, columns) or (rows, columns, channels)
        With channels, `x` and `b` have a column for each.
    band : int, optional
        The half-width of the Gaussian, its centre included; by default it reaches 4σ.
    sigma : float, optional
        Its standard deviation in pixels, by default 0.7. The Gaussian is scaled to sum to 1.
    psf : array_like, optional
        A point spread function in place of the Gaussian, used as it is. Its centre is the
        entry ``[rows // 2, columns // 2]``.
    boundary : {"zero", "reflect", "periodic"}
        What lies outside the frame: black; the mirrored image, which suits photographs; or the
        image again.

    Returns
    -------
    LinearProblem
        It unpacks as ``A, b, x``.

    Examples
    --------
    >>> problem = regtools.blur_image([[0, 4, 0]], psf=[[0.25, 0.5, 0.25]])
    >>> problem.b.reshape(problem.image_shape, order="F")
    array([[1., 2., 1.]])
    """
    image = array(image, "image", 2, 3)
    rows, columns = image.shape[:2]
    if psf is None:
        sigma = 0.7 if sigma is None else checks.number(sigma, "sigma", above=0)
        band = None if band is None else checks.count(band, "band")
        psf = gaussian_psf(sigma, (rows, columns), band)
    elif band is not None or sigma is not None:
        raise ValueError("give either psf or the Gaussian's band and sigma, not both")
    A = blur_operator(psf, (rows, columns), boundary)
    x = image.reshape(rows * columns, *image.shape[2:], order="F").copy()
    return LinearProblem("blur_image", A, A @ x, x, image_shape=image.shape)


def _gaussian(band: int, sigma: float) -> Array:
    return np.exp(-0.5 * (np.arange(1 - band, band) / sigma) ** 2)


def _test_image(N: int) -> Array:
    """Two ellipses, a triangle and a cross."""
    half, third, sixth, twelfth = (nearest(N / k) for k in (2, 3, 6, 12))
    canvas = np.zeros((N + 4, N + 4))  # for a small N the shapes overhang

    def tile(top: int, left: int, shape: tuple[int, ...]) -> Array:
        return canvas[top : top + shape[0], left : left + shape[1]]

    if sixth:
        i, j = (np.r_[k:0:-1, 1 : k + 1] / k for k in (sixth, third))
        level = i[:, None] ** 2 + j**2
        tile(2, third - 1, level.shape)[level < 1] = 1
        tile(sixth, third - 1, level.shape)[level < 0.6] = 2
    tile(third + twelfth, 1, (third, third))[:] = 3 * np.tri(third).T
    cross = tile(half + twelfth, half, (2 * sixth + 1,) * 2)
    cross[:] = 0
    cross[sixth] = cross[:, sixth] = 4
    return canvas[:N, :N]
