"""Bounds on x: a solve for each trial multiplier, each begun from the last.

A small or banded problem is solved exactly. Any other goes to L-BFGS-B on products alone, in
unknowns that are scaled by the norms of their columns where those differ widely.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg

from ..._core import checks
from ..._core.blas import Mask, Matrix, Vector
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..goal import Goal
from ..problem import Column, Resources
from ..rules.path import CurvePoint, Traces
from .active_set import BandedBox, solve_box
from .banded import find_band
from .generalised_krylov import GeneralisedKrylov, probed_traces, signs
from .iterative import Fit, IterativePath
from .quasi_newton import QuasiNewton

_SMALL, _MEDIUM = 400, 2500  # unknowns up to which the entries are the first resort, and the last
_TINY = 64  # unknowns up to which the entries take no longer than a band
_ENTRIES = 3e7
_ROUGH = 1e-2  # the error in x that will do for a rule's criterion
_NEAR = 3e-2  # the error in x and in ln μ that will do for a first look at a root
_PATIENCE = 2000  # products before a noise norm may be declared out of reach


class BoundedFit(Fit):
    def __init__(self, column: Column, options: Resources) -> None:
        super().__init__(column)
        self.x, self.residual, self._options = column.nearest(), column.b, options
        (m, n), monitor = self.problem.A.shape, self.problem.monitor
        self._affordable = n <= _MEDIUM and m * n <= _ENTRIES
        self.exact = self._affordable and n <= _SMALL
        self.exact &= self.problem.matrix is not None or monitor.remaining > 2 * n
        self._iteration = QuasiNewton(column)
        self._latest: list[tuple[float, Vector]] = []  # two solutions, with their ln μ
        wanted = n > _TINY and self.problem.L is not None
        band = find_band(self.problem, checks.generator(options.seed)) if wanted else None
        self.band = BandedBox(band, column) if band else None
        self._by_band: BandedBox | None = None  # the same, if it gave the latest solution

    def solve(self, mu: float, rtol: float | None) -> None:
        problem = self.problem
        problem.monitor.check_limits()
        x = self.band.solve(mu, self.x) if self.band else None
        self._by_band = None if x is None else self.band
        if x is None:
            self._without_band(mu, rtol)
        else:
            self.x = x
        fit = problem.reduced[3] @ self.x if self.exact else problem.A.apply(self.x)
        self.residual = self.column.b - fit
        self._latest = [*self._latest[-1:], (math.log(mu or 1e-300), self.x.copy())]
        problem.monitor.record(mu, self.point().x_norm)

    def _without_band(self, mu: float, rtol: float | None) -> None:
        problem, column = self.problem, self.column
        if not self.exact:
            self._predict(mu)
            # Once it has cost a few times what the entries would, those are worth having.
            most = 4 * len(self.x) if self._affordable else math.inf
            self.exact = not self._iteration.solve(
                self.x, mu, rtol or _ROUGH * (rtol is None), most
            )
        if self.exact:
            A, Q, L, _ = problem.reduced
            rhs = np.concatenate(
                [column.b if Q is None else column.b @ Q, mu**0.5 * (L @ column.prior)]
            )
            start = self.x if self._latest else None
            self.x = solve_box(
                np.vstack([A, mu**0.5 * L]), rhs, problem.box, start, problem.monitor
            )

    def _predict(self, mu: float) -> None:
        """Start on the line through the last two solutions, if mu is close to them."""
        if mu and len(self._latest) == 2:
            (s, older), (t, newer) = self._latest
            if abs(math.log(mu) - t) < min(4 * abs(t - s), 1):
                ahead = newer + (math.log(mu) - t) / (t - s) * (newer - older)
                self.x = np.clip(ahead, *self.problem.box)

    @property
    def _free(self) -> Mask:
        return self.problem.box.interior(self.x)

    def _face(self, mu: float) -> tuple[Matrix, Matrix]:
        """With K = QR on the free unknowns: the rows of Q that belong to A, and R."""
        A, _, L, _ = self.problem.reduced
        Q, R = np.linalg.qr(np.vstack([A, mu**0.5 * L])[:, self._free])
        return Q[: len(A)], R

    def traces(self, mu: float) -> Traces:
        """A datum that a bound fits exactly, such as a count of zero, says nothing of the noise."""
        left, spent = self._face_traces(mu)
        return Traces(max(left - float(np.mean(self.residual == 0)), 0.0), spent)

    def _face_traces(self, mu: float) -> Traces:
        problem, m = self.problem, len(self.column.b)
        if self._by_band:
            return self._by_band.traces(mu)
        if self.exact:
            top = self._face(mu)[0]
            return Traces(1 - float(np.sum(top**2)) / m, float(np.sum((top.T @ top) ** 2)) / m)
        z = signs(problem, self._options)
        return probed_traces(GeneralisedKrylov(problem, z, self._options, free=self._free), z, mu)

    def tangent(self, mu: float) -> Vector:
        if box := self._by_band:
            descent = self.problem.A.apply_transpose(self.residual)
            return box.band.solve(mu, descent, springs=box.springs)[0]
        if not self.exact:
            run = GeneralisedKrylov(self.problem, self.residual, self._options, free=self._free)
            run.solve(mu, 1e-2)
            return run.d
        (top, R), Q, change = self._face(mu), self.problem.reduced[1], np.zeros(len(self.x))
        if R.size:
            data = self.residual if Q is None else self.residual @ Q
            change[self._free] = scipy.linalg.lstsq(R, data @ top)[0]
        return change

    def retreat(self, radius: float) -> None:
        """Towards the feasible point of least penalty, which may itself lie outside."""
        outside, self.x = self.x, self.column.nearest()
        if self.problem.L is not None and self.point().x_norm > radius:
            with suppress(Interrupted):
                self._iteration.smoothen(self.x, radius)
        inside = self.x
        share = (radius - (least := self.point().x_norm)) / (self._size(outside) - least or 1.0)
        self.x = np.clip(inside + min(max(share, 0.0), 1.0) * (outside - inside), *self.problem.box)

    def _size(self, x: Vector) -> float:
        return float(np.linalg.norm(self.problem.penalised(x - self.column.prior)))


class BoundedPath(IterativePath[BoundedFit]):
    span = 1e-24, 1e16

    def __init__(self, fits: list[BoundedFit], options: Resources) -> None:
        super().__init__(fits)
        self._futile_growth = options.futile_growth
        self.direct = all(fit.exact or fit.band for fit in fits)
        if self._exact and not any(fit.band for fit in fits):
            self.depth = 1e16

    @property
    def _exact(self) -> bool:
        return all(fit.exact for fit in self.fits)

    def meet(self, goal: Goal) -> float:
        """By rough solves, then by better ones close by. The search ends on μ, and so on x."""
        rtol, mu = self.monitor.rtol, self.scale

        def solved(accuracy: float, mu: float) -> CurvePoint:
            if accuracy == _NEAR:
                self._require_hope(goal)
            self.move(mu, accuracy)
            return self.visited[mu]

        stages = (
            [rtol / 100] if self._exact else [a for a in (_NEAR, _NEAR**2) if a > rtol] + [rtol]
        )
        found, step = mu, math.log(10)
        for accuracy in stages:
            found = goal.multiplier(self, mu, max(accuracy, 1e-14), step, partial(solved, accuracy))
            mu, step = self.mu, accuracy
        return found

    def _require_hope(self, goal: Goal) -> None:
        """Small multipliers are dear, so do not try them all for a target that none will meet."""
        mus = sorted(self.visited)[:3]
        if self._exact or len(mus) < 3 or self.mu != mus[0]:
            return
        if self.curve().corner_before(mus[0], self._futile_growth):
            raise Interrupted(Status.ITERATION_LIMIT)
        last, before, first = (self.visited[mu].misfit ** 2 for mu in mus)
        if goal.kind != "noise_norm" or self.monitor.products < _PATIENCE or first <= before:
            return
        # Three times what would remain if the gains went on shrinking at their present rate.
        ratio = max(before - last, 0.0) / (first - before)
        floor = last - 3 * (before - last) * ratio / (1 - ratio) if ratio < 0.8 else 0.0
        if mus[1] > 5 * mus[0] and floor > goal.value**2:
            raise ValueError(
                f"noise_norm = {goal.value:.6g} cannot be reached: within the bounds the misfit "
                f"levels off at about {math.sqrt(last):.3g}"
            )
