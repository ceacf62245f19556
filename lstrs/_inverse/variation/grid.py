"""The gradient D on a grid, its transpose, and solves with DᵀD."""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..._core import checks
from ..._core.blas import Matrix, Vector


class Grid:
    """Points stacked by columns. A *flux* has a row for each axis and a column for each point.

    Differences look forwards and are zero at the far edges, so cosines diagonalise DᵀD.
    """

    def __init__(self, shape: Any, n: int) -> None:
        listed = [n] if shape is None else shape if np.ndim(shape) else [shape]
        self.shape = tuple(checks.count(size, "shape") for size in listed)
        if math.prod(self.shape) != n:
            raise ValueError(
                f"shape {self.shape} has {math.prod(self.shape)} points, but A has {n} columns"
            )
        self._sides = tuple(size for size in self.shape[::-1] if size > 1) or (1,)  # in C order
        waves = (2 * np.sin(np.pi * np.arange(size) / (2 * size)) for size in self._sides)
        self._eigenvalues: Any = sum(wave**2 for wave in np.ix_(*waves))

    def gradient(self, x: Vector) -> Matrix:
        """Dx."""
        values, flux = x.reshape(self._sides), np.zeros((len(self._sides), *self._sides))
        for axis, row in enumerate(flux):
            along = values.swapaxes(0, axis)
            np.subtract(along[1:], along[:-1], out=row.swapaxes(0, axis)[:-1])
        return flux.reshape(len(flux), -1)

    def transposed(self, flux: Matrix) -> Vector:
        """Dᵀp, which is minus the divergence."""
        out = np.zeros(self._sides)
        for axis, row in enumerate(flux):
            along, inner = out.swapaxes(0, axis), row.reshape(self._sides).swapaxes(0, axis)[:-1]
            along[:-1] -= inner
            along[1:] += inner
        return out.ravel()

    def solve(self, v: Vector, stiffness: float = 1.0, shift: float = 0.0) -> Vector:
        """(stiffness·DᵀD + shift·I)⁻¹v. Without a shift, the mean of v is ignored."""
        diagonal = stiffness * self._eigenvalues + shift
        diagonal.flat[0] = shift or math.inf
        spectrum = scipy.fft.dctn(v.reshape(self._sides))
        return scipy.fft.idctn(spectrum / diagonal, overwrite_x=True).ravel()

    def variation(self, x: Vector) -> float:
        """TV(x)."""
        unit = float(np.ptp(x))  # keeps the squares in range
        return unit and unit * float(lengths(self.gradient(x) / unit).sum())


def lengths(flux: Matrix) -> Vector:
    return np.sqrt(np.einsum("ij,ij->j", flux, flux))


def shortened(flux: Matrix) -> Matrix:
    """The nearest flux that is nowhere longer than 1."""
    return flux / np.maximum(lengths(flux), 1.0)
