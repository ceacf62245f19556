"""Dense matrices that are a convolution, as many integral equations give. They go by FFT."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import next_fast_len
from scipy.fftpack import rfft
from scipy.fftpack.convolve import convolve_z

from ..blas import Vector, all_finite

_SMALLEST = 700  # below this order the plain product is as fast


def toeplitz_products(
    matrix: Any,
) -> tuple[Callable[[Vector], Vector], Callable[[Vector], Vector]] | None:
    """v ↦ Av and u ↦ Aᵀu, if A is dense and finite, and each row is the one above, shifted."""
    m, n = matrix.shape
    if min(m, n) < _SMALLEST or not isinstance(matrix, np.ndarray):
        return None
    if not matrix.flags.c_contiguous:
        flipped = toeplitz_products(matrix.T)
        return flipped and flipped[::-1]
    if not np.array_equal(matrix[m // 2, 1:], matrix[m // 2 - 1, :-1]):
        return None
    # Each entry against the one above and to its left; in the first column that wraps around.
    column, flat = matrix[:, 0].copy(), matrix.ravel()
    if np.count_nonzero(flat[n + 1 :] != flat[: -n - 1]) > np.sum(column[2:] != matrix[:-2, -1]):
        return None
    # FFTPACK's packed transforms, since `convolve_z` does a whole product in one call.
    period = 2 * next_fast_len((m + n) // 2, real=True)
    packed = rfft(np.concatenate([column, np.zeros(period - m - n + 1), matrix[0, :0:-1]])) / period
    if not all_finite(packed):
        return None
    real, imaginary = packed.copy(), np.zeros(period)
    real[2:-1:2] = packed[1:-1:2]
    imaginary[1:-1:2], imaginary[2:-1:2] = packed[2:-1:2], -packed[2:-1:2]

    def convolve(imaginary: Vector, size: int, v: Vector) -> Vector:
        padded = np.zeros(period)
        padded[: len(v)] = v
        return convolve_z(padded, real, imaginary, True)[:size]

    return partial(convolve, imaginary, m), partial(convolve, -imaginary, n)
