"""A user's own blur. Arrays are stacked by columns."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import checks
from ..blas import Vector
from ..memory import require_memory
from .portable import PortableOperator
from .structured import Kernel, Kronecker

BOUNDARIES = {"reflect": "symmetric", "zero": "constant", "periodic": "wrap"}  # to np.pad's modes

_WIDEST_FACTOR = 64  # a sparse factor's product grows with its width, and an FFT's hardly does
_RANK_ONE = 1e-14  # the rounding of an outer product, relative to its largest entry


def convolution(
    psf: ArrayLike, shape: int | Sequence[int], boundary: str = "reflect"
) -> LinearOperator:
    """The blur (Ax)[i] = Σₖ psf[k]·x[i − k + centre] of a signal, an image or a volume.

    It equals `scipy.ndimage.convolve`, and has an exact transpose. Products take FFTs, or two
    sparse factors if the psf is a narrow outer product of a column and a row.

    Parameters
    ----------
    psf : array_like
        The point spread function, real and of any size, with as many axes as `shape`. It is
        used as it is, and its centre has the index ``size // 2`` on each axis.
    shape : int or sequence of int
        That of the array to be blurred, in one to three dimensions.
    boundary : {"reflect", "zero", "periodic"}
        What lies beyond the edge: the mirrored array, zeros, or the array again. These are
        ndimage's modes "reflect", "constant" and "wrap".

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It acts on ``X.ravel(order="F")``, and can be pickled. Its attribute `kernel` holds
        `psf`, `shape` and `boundary`.

    Examples
    --------
    >>> A = lstrs.convolution([0.25, 0.5, 0.25], 4, boundary="periodic")
    >>> np.allclose(A @ [4, 0, 0, 0], [2, 1, 0, 1])
    True
    >>> X = np.arange(12.0).reshape(3, 4)
    >>> A = lstrs.convolution(np.eye(2) / 2, X.shape)
    >>> (A @ X.ravel(order="F")).reshape(X.shape, order="F").round(6)
    array([[ 2.5,  3.5,  4.5,  5. ],
           [ 6.5,  7.5,  8.5,  9. ],
           [ 8.5,  9.5, 10.5, 11. ]])
    """
    return blur_operator(psf, shape, boundary, _WIDEST_FACTOR)


def gaussian_psf(sigma: float, shape: Sequence[int], band: int | None = None) -> Vector:
    """For an image, with the sum 1. It ends `band` pixels from its centre: by default, past 4σ."""
    band = min(band or math.ceil(4 * sigma) + 1, max(shape))
    profile = np.exp(-0.5 * (np.arange(1 - band, band) / sigma) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def blur_operator(psf: Any, shape: Any, boundary: str, widest: float = math.inf) -> Any:
    """`convolution`, as a `Kronecker` if its factors have at most `widest` entries in a row."""
    kernel = _checked(psf, shape, boundary)
    narrow = np.minimum(kernel.psf.shape, kernel.shape).max() <= widest
    factors = _separate(kernel.psf) if kernel.psf.ndim == 2 and narrow else None
    if factors is None:
        return PaddedConvolution(kernel)
    A = Kronecker(*map(_blur_matrix, factors, kernel.shape, (boundary, boundary)))
    A.kernel = kernel
    return A


class PaddedConvolution(PortableOperator):
    """Pads by the boundary rule, convolves by real FFTs, and keeps what did not wrap around."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__((math.prod(kernel.shape),) * 2)
        self.kernel = kernel
        # Stacking by columns is C order on the transposed grid.
        psf, self._grid = kernel.psf.T, kernel.shape[::-1]
        self._sources = _sources(self._grid, psf.shape, kernel.boundary)
        self._period = [scipy.fft.next_fast_len(n, real=True) for n in self._sources.shape]
        self._kept = tuple(map(slice, np.subtract(psf.shape, 1), self._sources.shape))
        self._symbol = scipy.fft.rfftn(psf, self._period)

    def _filter(self, array: Vector, symbol: Any) -> Vector:
        spectrum = scipy.fft.rfftn(array, self._period)
        spectrum *= symbol
        return scipy.fft.irfftn(spectrum, self._period, overwrite_x=True)

    def _matvec(self, v: Any) -> Any:
        if np.iscomplexobj(v):
            return self._matvec(v.real) + 1j * self._matvec(v.imag)
        padded = np.append(np.asarray(v, float), 0.0)[self._sources]
        return self._filter(padded, self._symbol)[self._kept].flatten()

    def _rmatvec(self, u: Any) -> Any:
        if np.iscomplexobj(u):
            return self._rmatvec(u.real) + 1j * self._rmatvec(u.imag)
        whole, n = np.zeros(self._period), self.shape[1]
        whole[self._kept] = np.asarray(u).reshape(self._grid)
        padded = self._filter(whole, self._symbol.conj())[tuple(map(slice, self._sources.shape))]
        return np.bincount(self._sources.ravel(), padded.ravel(), n)[:n]

    def _scaled(self, factor: float) -> PaddedConvolution:
        multiple = copy.copy(self)
        multiple.kernel, multiple._symbol = self.kernel.scaled(factor), factor * self._symbol
        return multiple


def _checked(psf: Any, shape: Any, boundary: str) -> Kernel:
    checks.choice(boundary, "boundary", BOUNDARIES)
    grid = tuple(checks.count(n, "shape") for n in (shape if np.ndim(shape) else [shape]))
    if not 1 <= len(grid) <= 3:
        raise ValueError(f"shape must have one to three entries, got {grid}")
    psf = checks.real_array(psf, "psf").copy()
    if psf.ndim != len(grid) or not psf.size:
        raise ValueError(
            f"psf must be a non-empty {len(grid)}-D array, as shape is {grid}; got {psf.shape}"
        )
    checks.require_finite(psf, "psf")
    if not psf.any():
        raise ValueError("psf is zero everywhere")
    return Kernel(psf, grid, boundary)


def _sources(grid: tuple[int, ...], widths: tuple[int, ...], boundary: str) -> Any:
    """For each point of the padded grid, the flat index that it copies; one too many for zero."""
    points = math.prod(n + width - 1 for n, width in zip(grid, widths, strict=True))
    # These indices, the psf's transform, and the arrays of one product.
    require_memory(48.0 * points, f"a convolution of shape {grid[::-1]}", "take a smaller shape")
    size, margins = math.prod(grid), [((width - 1) // 2, width // 2) for width in widths]
    mode: Any = BOUNDARIES[boundary]
    fill: dict[str, Any] = {"constant_values": size} if boundary == "zero" else {}
    return np.pad(np.arange(size).reshape(grid), margins, mode, **fill)


def _separate(psf: Vector) -> tuple[Vector, Vector] | None:
    """The column and the row whose outer product is psf, if there are such."""
    i, j = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    peak = abs(psf[i, j])
    column, row = psf[:, j] / math.sqrt(peak), psf[i] / math.copysign(math.sqrt(peak), psf[i, j])
    return (column, row) if np.abs(psf - np.outer(column, row)).max() <= _RANK_ONE * peak else None


def _blur_matrix(psf: Vector, n: int, boundary: str) -> Any:
    width = len(psf)
    inner = sp.diags_array(list(psf[::-1]), offsets=range(width), shape=(n, n + width - 1))
    padding = sp.eye_array(n + 1, n, format="csr")[_sources((n,), (width,), boundary)]
    return sp.csr_array(inner @ padding)
