"""min ‖Kx − rhs‖ within bounds, exactly, for a K that is dense or a narrow band.

For a dense K, a round frees the unknowns that the gradient would move inwards, and goes to the
minimiser of a face, so the objective falls and no face recurs (Stark and Parker). Freeing many at
once usually ends in a few rounds from a nearby start. The columns are scaled, so their units do not
matter.

A long series would take a round for each step that a point of contact moves. There an
interior-point method finds the face in a few dozen factorisations (Mehrotra).
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from ..._core.blas import EPS, Mask, Matrix, Vector, norm
from ..._core.box import Box
from ..._core.monitor import Interrupted, Monitor
from ..._core.result import Status
from ..goal import Unsuitable
from ..problem import Column
from ..rules.path import Traces
from .banded import Band

_RESOLVED = 1e-9  # the least relative μ at which AᵀA keeps enough digits
_EXCHANGES, _BARRIERS = 3, 60  # the most faces tried from one guess, and interior-point steps
_CLOSE = 1e-9  # the fall in the duality gap from which the face is worth a guess


def solve_box(K: Matrix, rhs: Vector, box: Box, start: Vector | None, monitor: Monitor) -> Vector:
    sizes = np.sqrt(np.einsum("ij,ij->j", K, K))
    sizes = np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))  # so the bounds stay exact
    K, lower, upper = K / sizes, box.lower * sizes, box.upper * sizes
    x = _cold_start(K, rhs, lower, upper) if start is None else start * sizes
    x = _descend(K, rhs, lower, upper, x, (lower < x) & (x < upper))
    refused, several = np.zeros(len(x), bool), True
    for _ in range(30 * len(x) + 100):
        monitor.check_time()
        residual = rhs - K @ x
        pull = residual @ K
        inwards = np.where(x <= lower, pull, np.where(x >= upper, -pull, 0.0))
        inwards[refused | (lower == upper)] = 0.0
        if inwards.max() <= 4 * EPS * norm(residual):
            return x / sizes
        freed = inwards > 0 if several else np.arange(len(x)) == inwards.argmax()
        trial = _descend(K, rhs, lower, upper, x, freed | ((lower < x) & (x < upper)))
        moved = not np.array_equal(trial[freed], x[freed])
        if moved and _decrease(K, residual, trial - x) > (4 * EPS * norm(rhs)) ** 2:
            x, refused[:] = trial, False
        elif several:
            several = False
        else:  # its gradient was rounding error
            refused |= freed
    raise Interrupted(Status.STALLED)


def _cold_start(K: Matrix, rhs: Vector, lower: Vector, upper: Vector) -> Vector:
    """Lawson and Hanson's compiled method, where every unknown has a lower bound."""
    x = np.clip(0.0, lower, upper)
    if np.isfinite(lower).all():
        try:
            x = np.minimum(lower + nnls(K, rhs - K @ lower, maxiter=10 * len(x))[0], upper)
        except RuntimeError:
            return x
    return x


def _descend(K: Matrix, rhs: Vector, lower: Vector, upper: Vector, x: Vector, free: Mask) -> Vector:
    """From x to the minimiser of some face within `free`, never uphill."""
    while free.any():  # each pass fixes another unknown
        residual, step = rhs - K @ x, np.zeros(len(x))
        step[free] = scipy.linalg.lstsq(K[:, free], residual, EPS, False, False, False, "gelsy")[0]
        target = np.clip(x + step, lower, upper)
        if not (blocked := target != x + step).any():
            return target
        reach = np.divide(target - x, step, np.ones(len(x)), where=blocked)
        if not reach.min():  # some that were freed would leave at once
            free = free & (reach > 0)
            continue
        first = np.where(
            reach == reach.min(), target, np.clip(x + reach.min() * step, lower, upper)
        )
        x = max(first, target, key=lambda end: _decrease(K, residual, end - x))
        free = free & ~(blocked & (x == target))
    return x


def _decrease(K: Matrix, residual: Vector, step: Vector) -> float:
    """The fall of ‖Kx − rhs‖², formed from the step so that it does not cancel."""
    image = K @ step
    return float(image @ (2 * residual - image))


class BandedBox:
    """For one right-hand side. `springs` is infinite where the latest x is held at a bound."""

    def __init__(self, band: Band, column: Column) -> None:
        self.band, self._prior, self._box = band, column.prior, column.problem.box
        self._gradient = column.problem.A.apply_transpose(column.b)
        self._fixed = self._box.lower == self._box.upper
        self._sides = np.zeros((2, band.columns), bool)  # at the lower bound, and at the upper
        self.springs = np.zeros(band.columns)

    def solve(self, mu: float, start: Vector) -> Vector | None:
        """None if the band cannot resolve this μ, or if no face proves optimal."""
        if mu < _RESOLVED * self.band.scale:
            return None
        with suppress(Unsuitable):
            for sides in chain([self._sides], self._guesses(mu, start)):
                if (x := self._exchange(mu, start, sides)) is not None:
                    return x
        return None

    def traces(self, mu: float) -> Traces:
        band, h, held = self.band, 0.1, int(np.count_nonzero(self.springs))
        mus = [mu * math.exp(-h), mu * math.exp(h), mu]
        for near in mus:
            band.solve(near, self._gradient, springs=self.springs)
        below, above, here = (band.logarithms[near] for near in mus)
        damped = (above - below) / (2 * h) - held / 2  # each held unknown adds a factor of √μ
        return band.traces(damped, (above - 2 * here + below) / h**2, band.columns - held)

    def _step(self, mu: float, x: Vector, springs: Vector, force: Any = 0.0) -> tuple[Vector, Any]:
        """Newton's, and L(x − prior) at its end, which subtraction would lose at a large μ."""
        descent = self._gradient - self.band.normal @ x + force
        return self.band.solve(mu, descent, self.band.L @ (self._prior - x), springs)

    def _exchange(self, mu: float, x: Vector, sides: Mask) -> Vector | None:
        """The solution, if a few exchanges of all that is violated lead there from this face."""
        band, (lower, upper) = self.band, self._box
        for _ in range(_EXCHANGES):
            springs = np.where(sides.any(axis=0) | self._fixed, np.inf, 0.0)
            x = np.select(list(sides), [lower, upper], x)
            for _ in range(2):  # the second refines the first
                step, Lx = self._step(mu, x, springs)
                x = x + step
            pull = self._gradient - band.normal @ x - mu * (band.L.T @ Lx)
            slack = 16 * EPS * abs(x).max()
            noise = 16 * EPS * (abs(self._gradient).max() + mu * band.of_L * abs(Lx).max())
            outside = np.array([x < lower - slack, x > upper + slack])
            released = sides & np.array([pull > noise, pull < -noise]) & ~self._fixed
            if not (outside | released).any():
                self._sides, self.springs = sides, springs
                return np.clip(x, lower, upper)
            sides = sides ^ (outside | released)
        return None

    def _guesses(self, mu: float, x: Vector) -> Iterator[Mask]:
        """Ever better faces, from the slacks s and multipliers z of a predictor-corrector."""
        present = np.isfinite(self._box) & ~self._fixed
        (side, at), n, stiff = np.nonzero(present), len(x), self.band.of_A
        sign, bound = 1.0 - 2 * side, np.array(self._box)[present]
        held = np.where(self._fixed, np.inf, 0.0)
        x = x + self._step(mu, x, held)[0]
        if not (violation := np.max(sign * (bound - x[at]), initial=0.0)):
            yield np.zeros_like(present)
            return
        s = np.maximum(sign * (x[at] - bound), violation)
        z = stiff * violation * (violation / s)
        first = s @ z
        for _ in range(_BARRIERS):
            springs, gap = np.bincount(at, z / s, n).astype(float) + held, s @ z
            excess, aim = sign * (x[at] - bound) - s, np.zeros(len(s))
            for _ in range(2):  # the predictor sets the aim of the corrector
                force = np.bincount(at, sign * (aim - z * excess) / s, n)
                dx = self._step(mu, x, springs, force)[0]
                ds = sign * dx[at] + excess
                dz = (aim - z * ds) / s - z
                length = 1 / max(1.0, np.max(-ds / s) / 0.99, np.max(-dz / z) / 0.99)
                left = (s + length * ds) @ (z + length * dz)
                aim = (left / gap) ** 3 * gap / len(s) - length * ds * dz
            x, s, z = x + length * dx, s + length * ds, z + length * dz
            if left < _CLOSE * first:
                sides = np.zeros_like(present)
                sides[present] = dz / z > ds / s  # of each pair, the one that vanishes falls faster
                yield sides & ~(sides[::-1] & [[False], [True]])
