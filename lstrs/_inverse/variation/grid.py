"""The gradient D on a grid, its transpose, and solves with DᵀD."""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..._core import checks
from ..._core.blas import Matrix, Vector


class Grid:
    """Points stacked by columns, each with one unknown or the two `parts` of a complex one.

    A *flux* has a row for each axis and part, and a column for each point.
    Differences look forwards and are zero at the far edges, so cosines diagonalise DᵀD.
    """

    def __init__(self, shape: Any, n: int, parts: int = 1) -> None:
        self.parts, n = parts, n // parts
        listed = [n] if shape is None else shape if np.ndim(shape) else [shape]
        self.shape = tuple(checks.count(size, "shape") for size in listed)
        if math.prod(self.shape) != n:
            raise ValueError(
                f"shape {self.shape} has {math.prod(self.shape)} points, but A has {n} columns"
            )
        self._sides = tuple(size for size in self.shape[::-1] if size > 1) or (1,)  # in C order
        waves = (2 * np.sin(np.pi * np.arange(size) / (2 * size)) for size in self._sides)
        self._eigenvalues: Any = sum(wave**2 for wave in np.ix_(*waves))

    def split(self, x: Vector) -> Matrix:
        """A view with a row for each part."""
        return x.reshape(-1, self.parts).T

    def _pictures(self, x: Vector) -> Any:
        return self.split(x).reshape(self.parts, *self._sides)

    def _stacked(self, pictures: Any) -> Vector:
        return np.ravel(pictures.reshape(self.parts, -1).T)

    def gradient(self, x: Vector) -> Matrix:
        """Dx."""
        values = self._pictures(x)
        flux = np.zeros((len(self._sides), *values.shape))
        for axis, row in enumerate(flux, start=1):
            along = values.swapaxes(0, axis)
            np.subtract(along[1:], along[:-1], out=row.swapaxes(0, axis)[:-1])
        return flux.reshape(len(flux) * self.parts, -1)

    def transposed(self, flux: Matrix) -> Vector:
        """Dᵀp, which is minus the divergence."""
        out = np.zeros((self.parts, *self._sides))
        for axis, row in enumerate(flux.reshape(-1, *out.shape), start=1):
            along, inner = out.swapaxes(0, axis), row.swapaxes(0, axis)[:-1]
            along[:-1] -= inner
            along[1:] += inner
        return self._stacked(out)

    def solve(self, v: Vector, stiffness: float = 1.0, shift: float = 0.0) -> Vector:
        """(stiffness·DᵀD + shift·I)⁻¹v. Without a shift, the mean of v is ignored."""
        diagonal, axes = stiffness * self._eigenvalues + shift, range(1, len(self._sides) + 1)
        diagonal.flat[0] = shift or math.inf
        spectrum = scipy.fft.dctn(self._pictures(v), axes=axes)
        return self._stacked(scipy.fft.idctn(spectrum / diagonal, axes=axes, overwrite_x=True))

    def variation(self, x: Vector) -> float:
        """TV(x)."""
        unit = float(np.ptp(x))  # keeps the squares in range
        return unit and unit * float(lengths(self.gradient(x) / unit).sum())


def lengths(flux: Matrix) -> Vector:
    return np.sqrt(np.einsum("ij,ij->j", flux, flux))


def shortened(flux: Matrix) -> Matrix:
    """The nearest flux that is nowhere longer than 1."""
    return flux / np.maximum(lengths(flux), 1.0)
