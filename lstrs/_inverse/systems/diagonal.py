"""Problems that are diagonal in some basis: AX = U·diag(c), and XᵀLᵀLX = diag(s²).

With β = Uᵀb, σ = c/s and the filter factors φ = σ²/(σ² + μ), the solution is X·φβ/c. The residual
has the coefficients (1 − φ)β, plus a part that no x fits. So every figure of the path is a sum
over the σ, and a matrix product gives it for all multipliers and columns at once.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.blas import Mask, Matrix, Vector
from ..._core.norms import column_norms
from ..arguments import Block
from ..model import squared
from .path import STRIDE, Need, Samples, SolutionPath, lattice
from .system import System, Variances

_STRIP = 2**18  # coefficients, so that the work arrays stay in cache
_BINS = 512  # to each factor e in σ². The norms are then right to 1e-6, at a cost that is fixed


class DiagonalForm(ABC):
    """`gains` is c, with zeros beyond the rank, and `penalty` is s². Each occurs `counts` times."""

    gains: Any
    penalty: Any
    counts: Any = 1.0
    rows: int

    metric: Matrix | None = None
    """‖metric·y‖ is the norm of Xy outside the gaps; None if X is orthonormal."""

    bottom = math.inf
    """A σ² far below which a rule should still look."""

    ambiguous = False

    @abstractmethod
    def analyse(self, B: Matrix) -> tuple[Any, Vector]:
        """UᵀB, and the norm of what U leaves of each column."""

    @abstractmethod
    def fitted(self, coefficients: Any) -> Matrix:
        """The product with U."""

    @abstractmethod
    def synthesise(self, coefficients: Any) -> Matrix:
        """The product with X. They may be overwritten."""

    @abstractmethod
    def adjoint(self, G: Matrix) -> Any:
        """XᵀG."""

    @abstractmethod
    def diagonal(self, d: Vector) -> Vector:
        """That of X·diag(d)·Xᵀ."""

    def unseen(self, G: Matrix) -> Matrix | None:
        """μK⁻¹G in the directions that X leaves out, if there are such. A is zero on them."""
        return None

    def unseen_diagonal(self) -> Vector | None:
        """That of the same matrix."""
        return None

    @cached_property
    def squares(self) -> Vector:
        squared(float(abs(self.gains).max(initial=0.0)))
        return abs(self.gains) ** 2

    @cached_property
    def spectrum(self) -> "SingularValues":
        return SingularValues(self)

    @cached_property
    def kept_metric(self) -> Matrix:
        """Its columns for the singular values."""
        assert self.metric is not None
        return self.metric.compress(self.spectrum.kept, axis=1)

    def inverse(self, mu: Vector, where: Any = True) -> Matrix:
        """1/(c² + μs²) for each μ, and zero where that is infinite."""
        mu = mu[:1] if (mu == mu[0]).all() else mu
        diagonal = self.penalty[:, None] * np.minimum(mu, 1e300 / max(self.penalty.max(), 1.0))
        if math.inf in mu:
            diagonal[np.ix_(self.penalty > 0, mu == math.inf)] = math.inf
        diagonal += self.squares[:, None]
        return np.divide(1.0, diagonal, np.zeros(diagonal.shape), where=where & (diagonal > 0))


class StructuredForm(DiagonalForm):
    """X is orthonormal, and the products with it and with U are fast.

    The coefficients form a grid, whose last axis belongs to the one along which the data follow
    each other: down the columns of a picture.
    """

    @abstractmethod
    def coefficients(self, B: Matrix) -> Any:
        """UᵀB."""

    @abstractmethod
    def toeplitz(self, lags: Vector) -> Vector:
        """The diagonal of UᵀTU along that axis, for the symmetric T with these diagonals."""


class SingularValues:
    """The finite σ² over `scale`, which is the largest. `null` directions have no penalty.

    Where they outnumber the bins, each is split between its two nearest bins in ln σ².
    """

    def __init__(self, form: DiagonalForm) -> None:
        self.seen, penalised = form.squares > 0, form.penalty > 0
        self.kept, counts = self.seen & penalised, np.broadcast_to(form.counts, self.seen.shape)
        self.null, self.rows = round(counts[self.seen & ~penalised].sum()), form.rows
        ratios = form.squares[self.kept] / form.penalty[self.kept]
        self.scale = squared(math.sqrt(ratios.max(initial=0.0))) or 1.0
        self.bottom = min(form.bottom, self.scale)
        ratios /= self.scale
        self._bins: tuple[Any, Vector] | None = None
        size = int(-_BINS * math.log(max(ratios.min(initial=1.0), 1e-300))) + 2
        if len(ratios) > size and form.metric is None:
            places = np.log(ratios, ratios)
            places *= -_BINS
            lower = places.astype(np.int32)
            places -= lower
            self._bins, ratios = (lower, places), np.exp(np.arange(size) / -_BINS)
        self.squares = ratios
        self.counts = self.gather(counts[:, None])[:, 0]

    def path(self) -> "FilterPath":
        """That of no data, which has the traces."""
        return FilterPath(self, np.zeros((len(self.squares), 1)), np.zeros(1), np.ones(1))

    def gather(self, values: Matrix) -> Matrix:
        """From a row for each coefficient to one for each singular value or bin."""
        if self._bins is None:
            return values[self.kept]
        (lower, share), size = self._bins, len(self.squares)
        whole, upper = np.zeros((2, values.shape[1], size))
        for j, column in enumerate(values.T):
            column = column[self.kept]
            for first in range(0, len(column), _STRIP):
                part = slice(first, first + _STRIP)
                bins = lower[part].astype(np.intp)
                whole[j] += np.bincount(bins, column[part], size)
                upper[j] += np.bincount(bins, column[part] * share[part], size)
        return (whole - upper + np.roll(upper, 1, axis=1)).T


class FilterPath(SolutionPath):
    """The norms and traces alone, from arrays no longer than the list of singular values.

    `power` is β² summed for each σ, and `outside` the rest, both over the square of `unit`.
    """

    def __init__(
        self, values: SingularValues, power: Matrix, outside: Vector, unit: Vector
    ) -> None:
        self._squares, self._counts, self._null = values.squares, values.counts, values.null
        self._power, self._outside, self._unit = power, outside, unit
        self.count, self.rows, self.scale = len(unit), values.rows, values.scale
        self._bottom, self.general, self.channels = values.bottom, False, 1
        self.span = self.span[0] * values.bottom / values.scale, self.span[1]

    def multipliers(self) -> Vector:
        return lattice(self.scale, self._bottom)

    def sample(self, mu: Matrix, need: Need = Need.NORMS) -> Samples:
        rows = max(_STRIP // 4 // max(mu.shape[1] * len(self._squares), 1), 1)
        strips = [self._strip(mu[first : first + rows], need) for first in range(0, len(mu), rows)]
        return Samples.stacked(strips)

    def _strip(self, mu: Matrix, need: Need) -> Samples:
        # Factors that stay in range: 1 − φ is gains·share, and φ/σ² is gains·rest.
        with np.errstate(over="ignore"):
            nu = np.minimum(mu / self.scale, 1e300)
        share, rest = nu / (1 + nu), 1 / (1 + nu)
        gains = (1 + nu[..., None]) / (self._squares + nu[..., None])
        damped = share[..., None] * gains
        terms, of_x = self._squares * gains * gains, self._unit * rest / math.sqrt(self.scale)
        size = _summed(terms, self._power)
        misfit = self._unit * np.sqrt(_summed(damped * damped, self._power) + self._outside)
        samples = Samples(mu, misfit, of_x * np.sqrt(size))
        if Need.TRACES in need:
            unreached = round(self.rows - self._null - self._counts.sum())
            samples.spare = unreached + damped @ self._counts
            samples.squares = self._null + (1 - damped) ** 2 @ self._counts
            samples.null = np.full(mu.shape, float(self._null))
        if Need.TANGENT in need:
            samples.decay = _summed(terms * damped, self._power) / np.where(size, size, 1.0)
            samples.drift = of_x * np.sqrt(_summed(terms * damped * damped, self._power))
        return samples


class DiagonalPath(FilterPath):
    def __init__(self, form: DiagonalForm, B: Matrix, general: bool, channels: int) -> None:
        values, unit = form.spectrum, column_norms(B)
        unit[unit == 0] = 1.0
        self._form, self._B = form, B
        self._beta, outside = form.analyse(B)
        power = self._powers(unit)
        outside = (outside / unit) ** 2 + power[~values.seen].sum(axis=0)
        if round(values.counts.sum()) + values.null >= form.rows:  # it is rounding error
            outside[:] = 0.0
        super().__init__(values, values.gather(power), outside, unit)
        self.general, self.channels = general, channels

    def _powers(self, unit: Vector) -> Matrix:
        power = abs(self._beta / unit)
        power *= power
        power *= np.reshape(self._form.counts, (-1, 1))
        return power

    def _strip(self, mu: Matrix, need: Need) -> Samples:
        samples = super()._strip(mu, need)
        if Need.SECANT in need:
            nu, squares = mu[..., None] / self.scale, self._squares
            steps = squares / (squares + nu / STRIDE) - squares / (squares + nu * STRIDE)  # in φ
            samples.response = self._unit * np.sqrt(_summed(steps * steps, self._power))
            samples.change = self._lengths(steps)
        return samples

    def _lengths(self, filters: Any) -> Matrix:
        """The norms of the solutions with these filter factors."""
        form, kept = self._form, self._form.spectrum.kept
        if form.metric is None:
            unit = self._unit / math.sqrt(form.squares.max() or 1.0)
            return unit * np.sqrt(_summed(filters * filters, self._amplified))
        whole, metric = (self._beta[kept] / form.gains[kept, None]).T, form.kept_metric
        rows = max(_STRIP // max(whole.size, 1), 1)
        parts = (filters[first : first + rows] * whole for first in range(0, len(filters), rows))
        lengths = [column_norms(metric @ np.concatenate(part).T) for part in parts]
        return np.concatenate(lengths).reshape(len(filters), -1)

    @cached_property
    def _amplified(self) -> Matrix:
        """(β/c)² for each σ, in the units of `_power` and of the largest c."""
        form, power = self._form, self._powers(self._unit)
        power /= np.where(form.spectrum.seen, form.squares / (form.squares.max() or 1), 1)[:, None]
        return form.spectrum.gather(power)

    def solutions(self, mu: Vector) -> Matrix:
        form = self._form
        coefficients = form.gains.conj()[:, None] * self._beta
        coefficients *= form.inverse(mu, form.spectrum.seen[:, None])
        return form.synthesise(coefficients)

    def residuals(self, mu: Vector) -> Matrix:
        filters = self._form.inverse(mu) * self._form.squares[:, None]
        return self._form.fitted((1 - filters) * self._beta) + self._remainder

    @cached_property
    def _remainder(self) -> Any:
        return self._B - self._form.fitted(self._beta.copy()) if self._outside.any() else 0.0

    def curve(self, mu: Vector) -> Samples:
        return self.sample(self.multipliers()[:, None], Need.TRACES)

    def detached(self) -> Callable[[], SolutionPath]:
        path = FilterPath(self._form.spectrum, self._power, self._outside, self._unit)
        path.general = self.general
        return lambda: path


def _summed(factors: Any, power: Matrix) -> Matrix:
    """Over the σ, which are the last axis of the factors and the first of the power."""
    if factors.shape[1] == 1:
        return factors[:, 0] @ power
    return np.einsum("gkr,rk->gk", factors, power)


class DiagonalSystem(System):
    name = "svd"
    form: DiagonalForm

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        self.ambiguous = self.form.ambiguous
        return DiagonalPath(self.form, B, self.model.L is not None, self.model.channels)

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix:
        form, stiffness = self.form, self.model.stiffness(D)
        inverse = form.inverse(mu)
        # μ/(c² + μs²), in which the null space of L has no part.
        damping = np.where(mu < math.inf, mu, 0.0) * inverse * (form.penalty > 0)[:, None]
        step = form.synthesise(inverse * form.adjoint(pull) - damping * form.adjoint(stiffness))
        moving = (mu > 0) & (mu < math.inf)
        rest = form.unseen(moving * (pull / np.where(moving, mu, 1.0) - stiffness))
        return step if rest is None else step + rest

    def least_eigenvalue(self, mu: Vector) -> Vector:
        form = self.form
        if self.model.L is None or form.metric is not None or math.inf in mu:
            return super().least_eigenvalue(mu)
        with np.errstate(divide="ignore"):
            return np.broadcast_to(0.0 if form.ambiguous else 1 / form.inverse(mu).max(0), len(mu))

    def variances(self, mu: float, free: Mask | None) -> Variances | None:
        form, inverse = self.form, self.form.inverse(np.array([mu]))[:, 0]
        if form.ambiguous or not mu:  # some are infinite
            return None
        filters, total = inverse * form.squares, form.diagonal(inverse)
        if (rest := form.unseen_diagonal()) is not None:
            total += rest / mu
        freedom = float(np.sum(filters * form.counts))
        return Variances(freedom, total, form.diagonal(filters * inverse))
