"""The path of a convolution and a penalty that one transform diagonalises."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.blas import Vector, dot, norm
from ..penalties.transform import Transform
from ..problem import Column, squared
from ..rules.path import grid
from .filters import Filter, FilterPath

_STRIP = 2**18  # coefficients, so that the work arrays stay in cache
_BINS = 512  # to each factor e in σ². The norms are then right to 1e-6, at a cost that is fixed


class Spectra:
    """The singular values of the standard form, which all right-hand sides share.

    Where they outnumber the bins, each is split between its two nearest bins in ln σ².
    """

    def __init__(self, transform: Transform, rows: int) -> None:
        self.transform, squares = transform, transform.squares
        penalty = np.broadcast_to(transform.penalty, squares.shape)
        self.seen, self.penalised = squares > 0, penalty > 0
        self.ambiguous = not (self.seen | self.penalised).all()
        self._kept = self.seen & self.penalised
        counts = np.broadcast_to(transform.counts, squares.shape)
        free = round(counts[self.seen & ~self.penalised].sum())
        ratios = squares[self._kept] / penalty[self._kept]
        scale = squared(math.sqrt(ratios.max(initial=0.0))) or 1.0
        self.floor = float(squares.max() / (penalty.max() or 1.0))  # ‖A‖²/‖L‖²
        ratios /= scale
        self._bins: tuple[Any, Vector, int] | None = None
        if len(ratios) > (size := int(-_BINS * math.log(ratios.min(initial=1.0))) + 2):
            places = np.log(ratios, ratios)
            places *= -_BINS
            lower = places.astype(np.int32)
            places -= lower
            self._bins, ratios = (lower, places, size), np.exp(np.arange(size) / -_BINS)
        self.filter = Filter(ratios, self.gather(counts), scale, free, rows)

    def gather(self, values: Any) -> Vector:
        """From a value for each coefficient to one for each singular value or bin."""
        values = values[self._kept]
        if self._bins is None:
            return values
        lower, share, size = self._bins
        whole, upper = np.zeros((2, size))
        for first in range(0, len(values), _STRIP):
            part = slice(first, first + _STRIP)
            bins = lower[part].astype(np.intp)
            whole += np.bincount(bins, values[part], size)
            upper += np.bincount(bins, values[part] * share[part], size)
        return whole - upper + np.roll(upper, 1)


class TransformPath(FilterPath):
    def __init__(self, spectra: Spectra, column: Column) -> None:
        self._spectra, self._transform, self._prior = spectra, spectra.transform, column.prior
        self._beta = self._transform.analyse(data := column.start())
        unit = norm(data) or 1.0
        power = abs(self._beta / unit) ** 2 * self._transform.counts
        super().__init__(spectra.filter, spectra.gather(power), power[~spectra.seen].sum(), unit)
        self.span = 1e-34 * spectra.floor / self.scale, self.span[1]
        self.describe([column])

    def multipliers(self) -> list[float]:
        return grid(self.scale, min(self.scale, 1e8 * self._spectra.floor))

    def _inverse(self, mu: float) -> Any:
        """The eigenvalues of (AᵀA + μLᵀL)⁻¹ where A sees anything, and zero elsewhere."""
        transform, mu = self._transform, min(mu, 1e300 / self._transform.penalty.max())
        diagonal = np.multiply(mu, transform.penalty, np.empty(transform.squares.shape))
        diagonal += transform.squares
        diagonal[~self._spectra.seen] = np.inf
        return np.reciprocal(diagonal, diagonal)

    def _coefficients(self, mu: float) -> Any:
        """Those of x − prior."""
        coefficients = self._transform.gains.conj() * self._beta
        coefficients *= self._inverse(mu)
        return coefficients

    def solution(self, mu: float) -> Vector:
        x = self._transform.synthesise(self._coefficients(mu))
        x += self._prior
        return x

    def residual(self, mu: float) -> Vector:
        transform = self._transform
        return transform.synthesise((1 - self._inverse(mu) * transform.squares) * self._beta)

    @cached_property
    def _powers(self) -> tuple[Vector, Vector]:
        """The weights of φ² in ‖Ax‖² and in ‖x − prior‖², over the square of their unit."""
        transform, spectra = self._transform, self._spectra
        power = abs(self._beta / self.size) ** 2 * transform.counts
        squares = np.where(spectra.seen, transform.squares / transform.squares.max(), 1.0)
        return spectra.gather(power), spectra.gather(power / squares)

    def distance(self, mu: float, other: float) -> tuple[float, float]:
        """From the filter factors alone, as the transform keeps lengths."""
        squares, (nu, base) = self.spectrum.squares, (mu / self.scale, other / self.scale)
        change = (squares / (squares + nu) * (base - nu) / (squares + base)) ** 2
        fit, x = (self.size * math.sqrt(dot(power, change)) for power in self._powers)
        return x / math.sqrt(self._transform.squares.max()), fit
