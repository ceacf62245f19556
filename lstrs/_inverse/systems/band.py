"""AᵀA and L are narrow bands, as in smoothing a long series: one factorisation for each μ.

The determinant gives the traces: with t = ln μ, tr F = n − d ln det K/dt, and
tr F² = tr F + d(tr F)/dt.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.blas import Mask, Matrix, Vector, norm
from ..._core.norms import column_norms
from ..._core.operators import Operator, Product
from ..arguments import Block
from ..goal import Task
from ..memo import kept
from ..model import LinearModel, measured, trends
from ..penalties.factor import BAND, recover_band
from ..penalties.standard_form import narrow_penalty
from .band_factors import HIGHEST, LOWEST, WIDEST, Band
from .bordered import BorderedFactor, Factorisation, with_baseline
from .path import STRIDE, Need, Samples, SolutionPath, distinct
from .stepped import Solved, SteppedPath
from .system import System, Unsuitable

_FAINTEST = 1e-11  # the relative gain of L below which a vector counts as null
_LOST = 2.0  # a misfit, over the best error of prediction, from which cross-validation is decided
_SHARP = "l_curve", "quasi_optimality"  # their optima are too narrow to interpolate
_DEGREE = 8
_LEVEL = 0.01  # a change of tr F over three strides that shows the end of the path


@kept
def find_band(model: LinearModel) -> Band | None:
    """An operator shows its entries to a few dozen products, and that it has no band to two."""
    if _is_full(model.matrix) or (L := narrow_penalty(model)) is None:
        return None
    normal = _probed(model) if model.matrix is None else _normal(model.matrix)
    if normal is None or not normal.data.any():
        return None
    band = Band(normal, L)
    return band if band.fits and _is_regular(band, model) else None


def _is_full(A: Any) -> bool:
    if A is None:
        return False
    return bool((A.nnz if sp.issparse(A) else np.count_nonzero(A)) > WIDEST * max(A.shape))


def _normal(A: Any) -> Any:
    A = sp.csr_array(A)
    longest = np.diff(A.indptr).max()
    if longest == 1:  # as for a series, where a sparse product would take as long as the solve
        diagonal, n = np.bincount(A.indices, A.data**2, A.shape[1]), A.shape[1]
        return sp.csr_array((diagonal, np.arange(n), np.arange(n + 1)), shape=(n, n))
    return sp.csr_array(A.T @ A) if longest <= WIDEST else None


def _probed(model: LinearModel) -> Any:
    A, n = model.A, model.shape[1]

    def times(v: Vector) -> Vector:
        model.monitor.check_time()
        return A.apply_transpose(A.apply(v))

    if n <= 4 * BAND + 2:  # a basis for all of it is as cheap
        return None
    column = abs(times(np.eye(1, n, n // 2)[0]))
    if np.delete(column, slice(n // 2 - BAND, n // 2 + BAND + 1)).max() > 1e-13 * column.max():
        return None
    return recover_band(Operator("AᵀA", (n, n), times, times), model.rng("band"))


def _is_regular(band: Band, model: LinearModel) -> bool:
    """Whether A and L share no null vector."""
    if band.least_gain:
        return True
    z = model.rng("band").standard_normal((band.columns, 1))
    try:
        error = (band.factor(band.scale).solve(band.normal @ z, band.L @ z)[0] - z)[:, 0]
    except Unsuitable:
        return False
    # A long gap also amplifies the error of so rough a z, but in a direction that L still sees.
    seen = norm(band.L @ error) > _FAINTEST * band.of_L * norm(error)
    return seen or norm(error) <= 1e-4 * norm(z[:, 0])


class BandSystem(System):
    name, span = "banded", (10 * LOWEST, 1e20)

    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        if (band := find_band(model.bare)) is None:
            raise Unsuitable
        self.band, self.logarithms = band, {} if model.absorbed else band.logarithms
        self._latest: tuple[float, Factorisation] | None = None
        if model.absorbed:
            mu = HIGHEST * band.scale
            if BorderedFactor(band.factor(mu), model, mu).least < _FAINTEST:
                raise Unsuitable  # a trend that L leaves free can imitate it

    @classmethod
    def takes_blocks(cls, task: Task) -> bool:
        return task.goal.kind not in _SHARP

    def factor(self, mu: float) -> Factorisation:
        self.model.monitor.check_time()
        if not self.model.absorbed:
            return self.band.factor(mu)
        if self._latest is None or self._latest[0] != mu:
            finite = min(mu, HIGHEST * self.band.scale)
            self._latest = mu, with_baseline(self.band.factor(mu), self.model, finite)
            self.logarithms[mu] = self._latest[1].logarithm
        return self._latest[1]

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return BandPath(self, B)

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix | None:
        step = np.empty(D.shape)
        for value, columns in distinct(mu):
            aim = -(self.band.L @ D[:, columns])
            step[:, columns] = self.factor(value).solve(pull[:, columns], aim)[0]
        return step

    def least_eigenvalue(self, mu: Vector) -> Vector:
        return np.full(len(mu), 0.0 if self.model.baseline else self.band.least_gain)

    def inverse(self, mu: float) -> Product:
        factor = self.factor(mu)
        return lambda G: factor.solve(G.reshape(len(G), -1))[0].reshape(G.shape)


def traces_from(model: LinearModel, slope: Any, bend: Any, n: int) -> tuple[Any, Any]:
    """tr(I − F) and tr F² for n unknowns, from two derivatives of ln det K."""
    return np.maximum(model.shape[0] - n + slope, 0.0), np.maximum(n - slope - bend, 0.0)


class BandPath(SteppedPath):
    span, tolerance = (LOWEST, HIGHEST), 1e-10
    free_traces, grows, memory = True, False, 3
    system: BandSystem

    def __init__(self, system: BandSystem, B: Matrix) -> None:
        super().__init__(system, B, system.band.scale)
        model, self._logarithms = system.model, system.logarithms
        self._origin: Any = 0.0
        self.smooth = system.task.goal.kind in _SHARP
        self._null = max(model.shape[1] - system.band.L.shape[0], trends(model).shape[1])
        self._lost = False  # whether the multipliers end before the path does
        # A large μ amplifies rounding errors in x, so take out an offset that would dominate them.
        if (lines := trends(model)).size:
            images = model.memo.get("trend images", lambda: model.fit(lines))
            shares = np.linalg.lstsq(images.T @ images, images.T @ B)[0]
            self._origin, self.B = lines @ shares, B - images @ shares
        self._gradient = model.back(self.B)

    def solve(self, mu: float, columns: Any, rtol: float | None) -> Solved:
        D, LD = self.system.factor(mu).solve(self._gradient[:, columns])
        return Solved(D, self.B[:, columns] - self.model.fit(D), column_norms(LD))

    def solutions(self, mu: Vector) -> Matrix:
        D = np.empty(self._gradient.shape)
        for value, columns in distinct(mu):
            if value < LOWEST * self.scale and not self.system.band.least_gain:
                raise Unsuitable  # AᵀA has lost what so small a μ lets in
            D[:, columns] = self.system.factor(value).solve(self._gradient[:, columns])[0]
        D += self._origin
        return D

    def tangent(self, mu: float, point: Solved) -> Matrix:
        return self.system.factor(mu).solve(self.model.back(point.R))[0]

    def multipliers(self) -> Vector:
        self.ends = [
            self._top - 2,
            round(math.log(LOWEST, STRIDE)) + 4,
        ]  # derivatives are poor at the ends
        return super().multipliers()

    @cached_property
    def _top(self) -> int:
        """Where only the null space of L is left to fit, or where the fit is lost beyond doubt.

        The points are solved on the way up.
        """
        (m, n), slopes, best = self.model.shape, [], np.inf
        first, last = (round(math.log(end, STRIDE)) for end in self.span)
        kind = self.system.task.goal.kind
        for step in range(first + 2, last - 1):
            mu = self.at(step)
            self.system.factor(mu)
            if step > first + 2:
                rise = self._logarithms[mu] - self._logarithms[self.at(step - 1)]
                slopes.append(rise / math.log(STRIDE))
            if step < first + 4:
                continue
            self._take(step, first + 4)
            if step > 8 and abs(slopes[-1] - slopes[-4]) < _LEVEL and n - slopes[-1] < 4 * BAND:
                self._null = round(n - slopes[-1])
                break
            if (spare := m - n + slopes[-1] - np.max(self.ignored)) > m / 10:
                best = np.minimum(best, self.visited[mu][0] * m / spare)  # the root of GCV
            decided = step > 4 and (self.visited[self.at(step - 3)][0] > _LOST * best).all()
            if decided and kind in ("auto", "gcv"):
                self._lost = True
                break
        return step

    def sample(self, mu: Matrix, need: Need = Need.NORMS) -> Samples:
        samples = super().sample(mu, need)
        if Need.SECANT in need and self._lost:
            top = self.point(float(mu[0, 0]))
            samples.beyond = column_norms(top.D[measured(self.model)]), column_norms(self.B - top.R)
        return samples

    def _take(self, step: int, lowest: int) -> None:
        """All that a rule may ask of this point, while its factors and neighbours are at hand."""
        mu, kind = self.at(step), self.system.task.goal.kind
        self.point(mu)
        if kind in _SHARP:
            self.sample(np.array([[mu]]), Need.TANGENT)
        if kind == "auto" and step > lowest:
            self._distance(mu, self.at(max(step - 2, lowest)))

    def traces(self, mu: float) -> tuple[Any, ...]:
        """From a polynomial through the nearest values of ln det K."""
        first, stride = round(math.log(LOWEST, STRIDE)) + 2, math.log(STRIDE)
        place = min(max(math.log(mu / self.scale) / stride, first), self._top)
        start = min(max(round(place) - _DEGREE // 2, first), self._top - _DEGREE)
        steps = np.arange(start, start + _DEGREE + 1)
        values = np.array([self._logarithms[self.at(step)] for step in steps.tolist()])
        taylor = np.linalg.solve(np.vander(steps - place, increasing=True), values - values[0])
        slope, bend = taylor[1] / stride, 2 * taylor[2] / stride**2
        return *traces_from(self.model, slope, bend, self.model.shape[1]), self._null, 0

    def curve(self, mu: Vector) -> Samples | None:
        if not self.system.task.goal.is_target:
            return None
        return self.sample(self.multipliers()[:, None], Need.TRACES)
