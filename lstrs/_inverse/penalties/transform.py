"""A convolution and a penalty in the Fourier or cosine basis.

The FFT diagonalises a periodic convolution. The cosine transform diagonalises one with a symmetric
kernel and mirrored edges, and first differences too (Ng, Chan and Tang, 1999). In other cases they
do so but for the edges, which makes a preconditioner. L is recognised by what it does to a point.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp

from ..._core.blas import EPS, ROUNDING, Vector, norm
from ..model import LinearModel
from .factor import BAND

_NEARLY = 0.5  # the relative error in LᵀL beyond which it is no convolution


class Transform:
    """`gains` and `penalty` are the eigenvalues of A and LᵀL; `exact` says that they truly are.

    `stationary` says that the weights are the same everywhere, so that its traces are nearly true.
    A symmetric kernel has real gains. Each coefficient stands for `counts` of them, since the
    FFT keeps only one of two conjugates.
    """

    def __init__(self, model: LinearModel, fourier: bool = False) -> None:
        assert model.kernel
        psf, shape, boundary = model.kernel
        self._grid, self.cosine = shape[::-1], boundary == "reflect" and not fourier
        psf = np.pad(psf.T, [(0, 1 - size % 2) for size in psf.T.shape])  # centred, and in C order
        self.gains = self._eigenvalues(psf) * self._of_weights(model)
        mirrored = all(_same(np.flip(psf, axis), psf) for axis in range(psf.ndim))
        fits = boundary == "periodic" or (self.cosine and mirrored)
        self.exact = fits and model.common_weight is not None
        self.penalty: Any = np.ones((1,) * psf.ndim)
        self.usable = True
        ours = model.differences
        if ours and self.cosine and (ours.grid, ours.order) == (self._grid, 1):
            self.penalty = sum((2 * np.sin(angles / 2)) ** 2 for angles in np.ix_(*self._angles))
        elif model.L is not None:
            self._recognise(model)

    def _of_weights(self, model: LinearModel) -> Any:
        """The gains of a W that is averaged along its diagonals, as one filter down the columns."""
        self.stationary = model.common_weight is not None
        if model.W is None:
            return 1.0
        lags, level = mean_diagonals(model.W.matrix, model.weights)
        if model.weights is not None:
            return math.sqrt(lags[0])
        self.stationary = level and not model.baseline
        waves = [mean * np.cos(k * self._angles[-1]) for k, mean in enumerate(lags)]
        return np.sqrt(np.maximum(2 * sum(waves) - waves[0], EPS * waves[0]))

    def _recognise(self, model: LinearModel) -> None:
        point, centre = np.zeros(self._grid), tuple(size // 2 for size in self._grid)
        point[centre] = 1.0
        response = model.stiffness(point.ravel()).reshape(self._grid)
        places = np.nonzero(abs(response) > 16 * EPS * abs(response).max())
        reach = [abs(at - c).max(initial=0) for at, c in zip(places, centre, strict=True)]
        kernel = np.zeros([2 * r + 1 for r in reach])
        inner = tuple(at - c + r for at, c, r in zip(places, centre, reach, strict=True))
        kernel[inner] = response[places]
        self.penalty = self._symbol_of_penalty(kernel)
        z = model.rng("transform").uniform(-1, 1, point.size)
        image = self.analyse(model.stiffness(z))
        error = norm(abs(image - self.penalty * self.analyse(z)).ravel()) / norm(abs(image).ravel())
        self.exact, self.usable = self.exact and error < ROUNDING, error < _NEARLY

    def _symbol_of_penalty(self, kernel: Any) -> Any:
        """A sum of cosines cancels at low frequencies, so differences get their closed form."""
        symbol = np.maximum(self._eigenvalues(kernel).real, 0.0)
        closed: Any = np.zeros((1,) * kernel.ndim)
        for axis, angles in enumerate(self._angles):
            order = kernel.shape[axis] // 2
            outermost = abs(np.moveaxis(kernel, axis, 0)[0].sum()) if order else 0.0
            shape = [-1 if k == axis else 1 for k in range(kernel.ndim)]
            closed = closed + outermost * ((2 * np.sin(angles / 2)) ** (2 * order)).reshape(shape)
        if abs(closed - symbol).max() <= ROUNDING * symbol.max():
            return closed
        return np.where(symbol > 16 * EPS * symbol.max(), symbol, 0.0)

    @cached_property
    def _angles(self) -> list[Any]:
        if self.cosine:
            return [np.pi / n * np.arange(n) for n in self._grid]
        *others, last = self._grid
        return [2 * np.pi * f for f in (*map(np.fft.fftfreq, others), np.fft.rfftfreq(last))]

    def _eigenvalues(self, kernel: Any) -> Any:
        """Of a kernel with odd sides about its centre; in cosines, of its symmetric part."""
        for axis, n in enumerate(self._grid):
            period, width = 2 * n if self.cosine else n, kernel.shape[axis]
            wrapped = np.zeros((period, *np.delete(kernel.shape, axis)), kernel.dtype)
            np.add.at(
                wrapped, (np.arange(width) - width // 2) % period, np.moveaxis(kernel, axis, 0)
            )
            if self.cosine:
                spectrum = scipy.fft.rfft(wrapped, axis=0)[:n].real
            else:
                spectrum = scipy.fft.fft(wrapped, axis=0)[: len(self._angles[axis])]
            kernel = np.moveaxis(spectrum, 0, axis)
        return np.ascontiguousarray(kernel)

    @cached_property
    def counts(self) -> Any:
        last = self._grid[-1]
        return np.ones(1) if self.cosine else 2.0 - (2 * np.arange(last // 2 + 1) % last == 0)

    def analyse(self, x: Vector) -> Any:
        transform = scipy.fft.dctn if self.cosine else scipy.fft.rfftn
        return transform(x.reshape(self._grid), norm="ortho")

    def synthesise(self, coefficients: Any) -> Vector:
        """They are overwritten."""
        inverse = scipy.fft.idctn if self.cosine else scipy.fft.irfftn
        return inverse(coefficients, s=self._grid, norm="ortho", overwrite_x=True).ravel()

    def diagonal(self, eigenvalues: Any) -> Vector:
        """That of the matrix which has these eigenvalues in this basis."""
        size = math.prod(self._grid)
        if not self.cosine:
            return np.full(size, np.sum(eigenvalues * self.counts) / size)
        for n in self._grid:  # 2cos²θ = 1 + cos 2θ, and each pass brings the next axis to the front
            rows = np.moveaxis(eigenvalues, 0, -1) * np.where(np.arange(n), 1.0, 0.5)
            waves = scipy.fft.ifft(rows * np.exp(1j * np.pi / n * np.arange(n))).real
            eigenvalues = rows.mean(axis=-1, keepdims=True) + waves
        return eigenvalues.ravel()

    def toeplitz(self, lags: Vector) -> Vector:
        """The diagonal in this basis of a symmetric Toeplitz matrix, along the last axis."""
        n, angles = self._grid[-1], self._angles[-1]
        lags, period = lags[:n], 2 * n if self.cosine else n
        # At the lag j a wave of unit length has the autocorrelation (1 − j/n)·cos jω.
        tapered = lags * (1 - np.arange(len(lags)) / n)
        diagonal = 2 * scipy.fft.rfft(tapered, period)[: len(angles)].real - lags[0]
        if self.cosine:  # and a cosine has sin jω/(n·sin ω) less
            diagonal[1:] += 2 * scipy.fft.rfft(lags, period)[1:n].imag / (n * np.sin(angles[1:]))
        return diagonal

    @cached_property
    def squares(self) -> Any:
        """|gains|², and zero where that is rounding error."""
        sizes = abs(self.gains)
        sizes[sizes <= EPS * (4 + math.sqrt(max(self._grid))) * sizes.max()] = 0.0
        return sizes * sizes

    def precondition(self, r: Vector, mu: float) -> Vector:
        """(AᵀA + μLᵀL)⁻¹r, nearly."""
        diagonal = self.squares + mu * self.penalty
        return self.synthesise(self.analyse(r) / np.maximum(diagonal, 1e-10 * self.squares.max()))


def mean_diagonals(W: Any, weights: Vector | None) -> tuple[Vector, bool]:
    """Those of WᵀW, and whether a filter is the same everywhere. `weights` are as a model's."""
    if weights is not None:
        return np.array([np.mean(weights**2)]), False
    gram = sp.coo_array(W.T @ W)
    width = min(BAND, abs(gram.row - gram.col).max(initial=0))
    diagonals = list(map(gram.diagonal, range(width + 1)))
    level = all(_is_level(diagonal[BAND:-BAND]) for diagonal in diagonals)
    return np.array([diagonal.mean() for diagonal in diagonals]), level


def _is_level(values: Vector) -> bool:
    return bool(len(values)) and _same(values, values[:1])


def _same(a: Any, b: Any) -> bool:
    return bool(abs(a - b).max() <= 16 * EPS * abs(b).max())
