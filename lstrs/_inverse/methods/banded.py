"""The path where AᵀA and L are narrow bands, as in smoothing a long series: one LU for each μ.

In units where ‖A‖ = ‖L‖ = 1, and with α = 1/√μ,

    [ α·AᵀA   Lᵀ ] [ x ]   [ α·Aᵀb ]
    [   L    −αI ] [ z ] = [   0   ],     Lx = αz.

Unlike AᵀA + μLᵀL, this keeps its accuracy at the vast μ that a smooth trend needs (Björck). Its
determinant gives the traces: with t = ln μ, tr F = n − d ln det(AᵀA + μLᵀL)/dt, and
tr F² = tr F + d(tr F)/dt.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._core.blas import EPS, Matrix, Vector, dot, norm
from ..._core.memory import total_memory
from ..._core.operators import Operator
from ..goal import Unsuitable
from ..penalties.factor import BAND, narrow_band, recover_band
from ..problem import Column, InverseProblem, squared
from ..rules.path import CurvePoint, Derivative, SolutionPath, Traces

_WIDEST = 40  # half-width of the augmented matrix, beyond which iterating is quicker
_LOWEST, _HIGHEST = 1e-10, 1e30  # the μ that AᵀA can resolve, and one that stands for infinity
_STRIDE = math.log(10) / 2  # of the samples. The determinant is analytic in a strip of width π
_FAINTEST = 1e-11  # the relative gain of L below which a vector counts as null
_REFINEMENTS = 8


class Band:
    """The augmented matrix, ordered into a band, with the factors at the latest μ."""

    def __init__(self, normal: Any, L: Any, problem: InverseProblem) -> None:
        self.problem, self.normal, self.L, self.columns = problem, normal, L, L.shape[1]
        self.of_A = float(abs(normal).sum(axis=0).max())
        self.of_L = math.sqrt(abs(L).sum(axis=0).max()) * math.sqrt(abs(L).sum(axis=1).max())
        self.scale = squared(math.sqrt(self.of_A) / self.of_L)
        blocks = [[normal / self.of_A, L.T / self.of_L], [L / self.of_L, -sp.eye_array(L.shape[0])]]
        matrix = sp.block_array(blocks, format="csr")
        self._order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        self._places, self._entries = np.argsort(self._order), matrix.tocoo()
        rows, columns = (self._places[index] for index in self._entries.coords)
        self.width = int(abs(rows - columns).max())
        self._latest: tuple[float, Any, Any] = math.nan, None, None
        self.logarithms: dict[float, float] = {}  # of the determinant, by μ

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        """The blocks that α multiplies, and the others, by columns in LAPACK's band storage."""
        (i, j), width = self._entries.coords, self.width
        parts = np.zeros((2, len(self._order), 3 * width + 1))
        coupling = ((i < self.columns) != (j < self.columns)).astype(int)
        rows, columns = self._places[i], self._places[j]
        parts[coupling, columns, 2 * width + rows - columns] = self._entries.data
        del self._entries
        return parts[0], parts[1]

    @cached_property
    def trends(self) -> tuple[Matrix, Matrix]:
        """The levels and slopes that L leaves free, as rows, and their images under A."""
        problem, n, parts = self.problem, self.columns, self.problem.channels
        lines = [np.ones(n), np.linspace(-1, 1, n)]
        if parts > 1:  # x may be complex
            lines += [line * (np.arange(n) % parts) for line in lines]
        free = [v for v in lines if norm(problem.penalised(v)) <= 4 * EPS * self.of_L * norm(v)]
        images = [problem.A.apply(v) for v in free]
        return np.reshape(free, (-1, n)), np.reshape(images, (-1, problem.A.shape[0]))

    def solve(
        self, mu: float, gradient: Vector, aim: Any = 0.0, springs: Vector | None = None
    ) -> tuple[Vector, Vector]:
        """x = (AᵀA + μLᵀL + diag(springs))⁻¹(gradient + μLᵀ·aim), and Lx − aim.

        An infinite spring holds its unknown at zero.
        """
        alpha = min(max(mu / self.scale, _LOWEST), _HIGHEST) ** -0.5
        if self._latest[0] != mu or self._latest[1] is not springs:
            self._factor(mu, alpha, springs)
        right = np.empty(len(self._order))
        right[self._places[: self.columns]] = gradient * (alpha / self.of_A)
        right[self._places[self.columns :]] = aim / self.of_L
        lu, pivots, units = self._latest[2]
        both = (units * dgbtrs(lu, self.width, self.width, units * right, pivots)[0])[self._places]
        return both[: self.columns], both[self.columns :] * (alpha * self.of_L)

    def _factor(self, mu: float, alpha: float, springs: Vector | None) -> None:
        self.problem.monitor.check_time()
        width, self._latest = self.width, (math.nan, None, None)
        band = alpha * self._parts[0]
        band += self._parts[1]
        units: Any = 1.0
        if springs is not None:  # scaled away, since a huge entry would defeat the pivoting
            units = np.ones(len(band))
            units[self._places[: self.columns]] = (1 + springs * (alpha / self.of_A)) ** -0.5
            rows = sliding_window_view(np.pad(units, (2 * width, width)), 3 * width + 1)
            band *= units[:, None] * rows
            band[:, 2 * width] += 1 - units**2
        lu, pivots, singular = dgbtrf(band.T, width, width, overwrite_ab=True)
        if singular:
            raise Unsuitable
        self._latest = mu, springs, (lu, pivots, units)
        self.logarithms[mu] = float(np.log(abs(lu[2 * width]) / alpha).sum())

    def traces(self, damped: float, bend: float, n: int) -> Traces:
        """From the first two derivatives of the determinant's logarithm, for n unknowns."""
        m = self.problem.A.shape[0]
        return Traces(max(m - n + damped, 0.0) / m, max(n - damped - bend, 0.0) / m)


def find_band(problem: InverseProblem, rng: np.random.Generator) -> Band | None:
    """An operator shows its entries to a few dozen products, and that it has no band to two."""
    assert problem.L is not None
    A, n = problem.matrix, problem.A.shape[1]
    if (L := narrow_band(problem.L, rng)) is None:
        return None
    if A is None:
        normal = _probed(problem, rng)
    elif (A.nnz if sp.issparse(A) else np.count_nonzero(A)) <= _WIDEST * max(A.shape):
        A = sp.csr_array(A)
        normal = A.T @ A if np.diff(A.indptr).max() <= _WIDEST else None
    else:
        return None
    if normal is None or not normal.count_nonzero():
        return None
    band = Band(normal, L, problem)
    if band.width > _WIDEST or 80 * (3 * band.width + 1) * (n + L.shape[0]) > total_memory():
        return None
    try:  # A and L may share a null vector
        z = rng.standard_normal(n)
        error = band.solve(band.scale, normal @ z, L @ z)[0] - z
    except Unsuitable:
        return None
    # A long gap also amplifies the error of so rough a z, but in a direction that L still sees.
    seen = norm(L @ error) > _FAINTEST * band.of_L * norm(error)
    return band if seen or norm(error) <= 1e-4 * norm(z) else None


def _probed(problem: InverseProblem, rng: np.random.Generator) -> Any:
    A, n = problem.A, problem.A.shape[1]

    def times(v: Vector) -> Vector:
        return A.apply_transpose(A.apply(v))

    if n <= 4 * BAND + 2:  # a basis for all of it is as cheap
        return None
    column = abs(times(np.eye(1, n, n // 2)[0]))
    if np.delete(column, slice(n // 2 - BAND, n // 2 + BAND + 1)).max() > 1e-13 * column.max():
        return None
    return recover_band(Operator("AᵀA", (n, n), times, times), rng)


class BandedPath(SolutionPath):
    span, resolution, cheap = (_LOWEST, _HIGHEST), 1e-3, False

    def __init__(self, band: Band, column: Column) -> None:
        self._band, self._A = band, band.problem.A
        # A large μ amplifies rounding errors in x, so take out an offset that would dominate them.
        (trends, images), data = band.trends, column.start()
        shares = np.linalg.lstsq(images.T, data)[0]
        self._origin, self._data = column.prior + shares @ trends, data - shares @ images
        self._gradient = self._A.apply_transpose(self._data)
        self._points: dict[float, CurvePoint] = {}
        self.describe([column])

    @property
    def scale(self) -> float:
        return self._band.scale

    def multipliers(self) -> list[float]:
        return self._lattice[-3:1:-1]  # the spline is poor at its ends

    @cached_property
    def _lattice(self) -> list[float]:
        """Upwards, until only the null space of L is left to fit."""
        band, mus, slopes = self._band, [10 * _LOWEST * self.scale], []
        while mus[-1] < self.scale * _HIGHEST / 10:
            self.point(mus[-1])
            if len(mus) > 1:
                slopes.append((band.logarithms[mus[-1]] - band.logarithms[mus[-2]]) / _STRIDE)
            if mus[-1] > 1e4 * self.scale and abs(slopes[-1] - slopes[-4]) < 0.01:
                return mus
            mus.append(mus[-1] * math.exp(_STRIDE))
        return mus[:-1]

    @cached_property
    def _determinant(self) -> Any:
        from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

        values = [self._band.logarithms[mu] for mu in self._lattice]
        return make_interp_spline(np.log(self._lattice), values, k=5)

    def traces(self, mu: float) -> Traces:
        t = math.log(min(max(mu, self._lattice[0]), self._lattice[-1]))
        damped, bend = float(self._determinant(t, 1)), float(self._determinant(t, 2))
        return self._band.traces(damped, bend, self._band.columns)

    def point(self, mu: float) -> CurvePoint:
        if mu not in self._points:
            x, Lx = self._band.solve(mu, self._gradient)
            self._points[mu] = CurvePoint(norm(self._data - self._A.apply(x)), norm(Lx))
        return self._points[mu]

    def residual(self, mu: float) -> Vector:
        return self._data - self._A.apply(self._band.solve(mu, self._gradient)[0])

    def derivative(self, mu: float) -> Derivative:
        """−dx/d ln μ solves the same problem, with the residual as its data."""
        x, Lx = self._band.solve(mu, self._gradient)
        change = self._band.solve(mu, self._A.apply_transpose(self._data - self._A.apply(x)))[1]
        return Derivative(dot(Lx, change) / dot(Lx, Lx), norm(change))

    def solution(self, mu: float) -> Vector:
        """With true products for what AᵀA has lost, if μ is small enough for that to matter."""
        band, rtol = self._band, max(self._band.problem.monitor.rtol, 1e-13)
        x = band.solve(mu, self._gradient)[0]
        for _ in range(_REFINEMENTS if mu >= _LOWEST * self.scale else 0):
            if 1e-14 * self.scale <= rtol * mu:
                return self._origin + x
            descent = self._A.apply_transpose(self._data - self._A.apply(x))
            x += (step := band.solve(mu, descent - mu * band.problem.stiffness(x))[0])
            if norm(step) <= rtol * norm(x):
                return self._origin + x
        raise Unsuitable
