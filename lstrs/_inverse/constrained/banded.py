"""Bounds on a long series, exactly.

Where a few exchanges from the last face do not serve, an interior-point method finds the new one.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.blas import EPS, Mask, Matrix, Vector
from ..._core.box import Box
from ..._core.monitor import Monitor
from ..arguments import Block
from ..model import trends
from ..systems.band import BandSystem, traces_from
from ..systems.band_factors import AugmentedFactor, Band
from ..systems.path import SolutionPath
from ..systems.system import Unsuitable
from .interior import iterates
from .path import BoundedPath, BoundedSystem

_RESOLVED = 1e-9  # the least relative μ at which AᵀA keeps enough digits
_EXCHANGES = 3  # the most faces tried from one guess
_CLOSE = 1e-9  # the fall in the duality gap from which the face is worth a guess
_STEP = 0.1  # in ln μ, for the derivatives of the determinant


class BoundedBandSystem(BoundedSystem, BandSystem):
    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return BoundedBandPath(self, block, B)

    def on_face(self, mu: float, free: Mask) -> AugmentedFactor:
        self.model.monitor.check_time()
        return AugmentedFactor(self.band, mu, np.where(free, 0.0, np.inf))

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix | None:
        if free is None or math.inf in mu:
            return None
        factors, aim = map(self.on_face, mu, free.T), -(self.band.L @ D)
        return np.hstack([f.solve(pull[:, [j]], aim[:, [j]])[0] for j, f in enumerate(factors)])


class BoundedBandPath(BoundedPath):
    system: BoundedBandSystem

    def __init__(self, system: BoundedBandSystem, block: Block, B: Matrix) -> None:
        super().__init__(system, block, B)
        self._gradient, (rows, n) = self.model.back(B), system.band.L.shape
        self.nullity = max(n - rows, trends(self.model).shape[1])

    def minimise(self, mu: float, columns: Any, rtol: float | None) -> Matrix:
        band = self.system.band
        if mu < _RESOLVED * band.scale and not band.least_gain:
            raise Unsuitable
        for j in self.each(columns):
            search = FaceSearch(band, mu, self._gradient[:, j], self.box(j), self.model.monitor)
            self.D[:, j] = search.solve(self.D[:, j], self._started)
        return self.B[:, columns] - self.model.fit(self.D[:, columns])

    def face_traces(self, mu: float, free: Mask) -> tuple[float, float]:
        mus = mu * np.exp([-_STEP, 0, _STEP])
        below, here, above = (self.system.on_face(near, free).logarithm for near in mus)
        held = len(free) - int(free.sum())  # each adds a factor of √μ to the determinant
        slope, bend = (
            (above - below) / (2 * _STEP) - held / 2,
            (above - 2 * here + below) / _STEP**2,
        )
        return traces_from(self.model, slope, bend, len(free) - held)

    def face_solution(self, mu: float, free: Mask, data: Vector) -> Vector:
        return self.system.on_face(mu, free).solve(self.model.back(data[:, None]))[0][:, 0]


class FaceSearch:
    """For one right-hand side at one μ. A face is the unknowns at the lower bound and the upper."""

    def __init__(self, band: Band, mu: float, gradient: Vector, box: Box, monitor: Monitor) -> None:
        self._band, self._mu, self._gradient, self._box = band, mu, gradient, box
        self._monitor, self._fixed = monitor, box.lower == box.upper

    def solve(self, start: Vector, warm: bool) -> Vector:
        face = np.array([start == side for side in self._box]) & warm
        for sides in chain([face], self._guesses(start)):
            if (x := self._exchange(start, sides)) is not None:
                return x
        raise Unsuitable

    def _factor(self, barrier: Any) -> AugmentedFactor:
        self._monitor.check_time()
        return AugmentedFactor(self._band, self._mu, barrier)

    def _step(self, factor: AugmentedFactor, x: Vector, force: Any = 0.0) -> tuple[Vector, Vector]:
        """Newton's, and Lx at its end, which subtraction would lose at a large μ."""
        descent = self._gradient - self._band.normal @ x + force
        step, Lx = factor.solve(descent[:, None], -(self._band.L @ x)[:, None])
        return step[:, 0], Lx[:, 0]

    def _exchange(self, x: Vector, sides: Mask) -> Vector | None:
        """The solution, if a few exchanges of all that is violated lead there from this face."""
        band, mu, (lower, upper) = self._band, self._mu, self._box
        for _ in range(_EXCHANGES):
            factor = self._factor(np.where(sides.any(axis=0) | self._fixed, np.inf, 0.0))
            x = np.select(list(sides), [lower, upper], x)
            for _ in range(2):  # the second refines the first
                step, Lx = self._step(factor, x)
                x = x + step
            pull = self._gradient - band.normal @ x - mu * (band.L.T @ Lx)
            slack = 16 * EPS * abs(x).max()
            noise = 16 * EPS * (abs(self._gradient).max() + mu * band.of_L * abs(Lx).max())
            outside = np.array([x < lower - slack, x > upper + slack])
            released = sides & np.array([pull > noise, pull < -noise]) & ~self._fixed
            if not (outside | released).any():
                return np.clip(x, lower, upper)
            sides = sides ^ (outside | released)
        return None

    def _guesses(self, x: Vector) -> Iterator[Mask]:
        """Ever better faces."""
        present = np.isfinite(self._box) & ~self._fixed
        (side, at), n = np.nonzero(present), len(x)
        sign, held = 1.0 - 2 * side, np.where(self._fixed, np.inf, 0.0)
        G = sp.csr_array((sign, at, np.arange(len(at) + 1)), shape=(len(at), n))
        h = sign * np.array(self._box)[present]
        x = x + self._step(self._factor(held), x)[0]
        if not (violation := np.max(h - G @ x, initial=0.0)):
            yield np.zeros_like(present)
            return

        def newton(weights: Vector) -> Callable[[Vector, Vector], Vector]:
            factor = self._factor(np.bincount(at, weights, n) + held)
            return lambda x, force: self._step(factor, x, force)[0]

        for _, active, gap in iterates(newton, G, h, x, violation, self._band.of_A):
            if gap < _CLOSE:
                sides = np.zeros_like(present)
                sides[present] = active
                yield sides & ~(sides[::-1] & [[False], [True]])
