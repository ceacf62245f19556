"""Counts: min 2Σw²(f − b − b·ln(f/b)) + μ‖L(x − prior)‖², where f = Ax + background and x ≥ 0.

A rule chooses μ under the weights 1/√f of the fit; those of the data would bias x low. Then
Newton's method finds x. Its curvature b/f² is taken as u/f, where u tends to b/f by the linearised
equation uf = b. That begins as Fisher's scoring, which recovers from a poor start, and ends as
Newton's method.
"""

import math

import numpy as np
from scipy.special import kl_div

from ..._core.blas import ROUNDING, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..arguments import Block
from ..baseline import Baseline
from ..constrained.primal import nearest_point
from ..goal import Task
from .noise import ROUGH, Asking, NoiseModel, Round, Rounds, has_settled

_CHOICES, _SETTLED = 4, 1.25  # the most rounds that choose μ, and a change that needs no other
_STEPS = 100
_FLOOR = 0.05  # of the mean count: the least variance, unless that exceeds one count
_LEAST_U = 1e-3  # a count of zero has no curvature, and a least-squares problem needs some
_FORCING = 0.03  # the error of a round, over the length of the step before it
_LENGTHS = 1.0, 0.9, *(0.5**k for k in range(1, 30))


class Counts(NoiseModel):
    name, refused, least_level = "poisson", ("radius", "noise_norm"), 1.0

    def __init__(self, block: Block, background: Vector, task: Task) -> None:
        if block.model.channels > 1:
            raise ValueError("noise='poisson' needs counts, but the problem is complex")
        if task.goal.kind == "multiplier" and task.goal.values[0] == math.inf:
            raise ValueError(
                "noise='poisson' needs a finite multiplier; the prior may predict no counts"
            )
        super().__init__(block, background, task)
        for name, values in ("b", self.b), ("background", self.background):
            for i in np.flatnonzero(values < 0)[:1]:
                raise ValueError(
                    f"noise='poisson' needs counts, but {name}[{self.rows[i]}] is negative "
                    f"({values[i]:g}). Give the raw counts, and any dark rate as background"
                )
        self._seen, self._floor = self.b > 0, min(_FLOOR * self.b.mean(), 1.0) or 1.0
        self._f, self._u = np.maximum(self.b, self._floor), np.ones(len(self.b))
        self._known = False  # whether f is that of x

    def rounds(self) -> Rounds:
        if not self._known:
            self._begin()
        if self.goal.is_rule:
            yield from self._choose()
        yield from self.resumed()

    def move(self, block: Block, background: Vector, x: Vector, image: Vector) -> None:
        super().move(block, background, x, image)
        f = self._fit(image, x[self.plain.shape[1] :])
        for i in np.flatnonzero(self._seen & (f <= 0))[:1]:
            raise ValueError(
                f"b[{self.rows[i]}] has {self.b[i]:g} counts, but the model predicts {f[i]:g} "
                "there at x0. Start elsewhere, give a background, or mask that datum"
            )
        self._f, self._known = f, True
        self._u = np.ones(len(f))

    def _fit(self, image: Vector, coefficients: Vector) -> Vector:
        extra = self.block.model.extra
        return (image if extra is None else image + extra @ coefficients)[
            self.rows
        ] + self.background

    def loss(self, image: Vector, coefficients: Vector) -> float:
        return self._deviance(self._fit(image, coefficients))

    def _deviance(self, f: Vector) -> float:
        """Where no count was seen it is linear, also below zero."""
        return 2 * dot(self.weights**2, np.where(self._seen, kl_div(self.b, f), f))

    def resumed(self) -> Rounds:
        rtol = ROUGH
        for _ in range(_STEPS):
            rtol = max(rtol, self.rtol)
            self.start = (yield Round(self.stated(), rtol)).X
            step, error = self._descend(self.start[:, 0])
            if rtol == self.rtol and error <= max(rtol, ROUNDING):
                yield None
            rtol = float(np.clip(_FORCING * step, _FORCING * rtol, rtol / 2))
        raise Interrupted(Status.ITERATION_LIMIT)

    def _begin(self) -> None:
        """At a constant that explains the total, and is well inside the bounds."""
        n, extra, polytope = self.plain.shape[1], self.block.model.extra, self.plain.constraints
        x = np.append(np.ones(n), np.zeros(len(self.x) - n))
        total = np.sum(self.fitted(x) - self.background)
        signal = max(np.sum(self.b - self.background), _FLOOR * self.b.sum())
        x = self.clipped(x * (signal / total if total > 0 else 0.0))
        if polytope:
            x[:n] = nearest_point(polytope, x[:n], self.plain.monitor)
        if extra is not None:  # a little dark rate, if the baseline can give one
            baseline = Baseline(extra[self.rows])
            dark = baseline.coefficients(np.full(len(self.b), _FLOOR * self.b.mean()))
            x[n:] = dark if (extra[self.rows] @ dark).min() >= 0 else 0.0
        f = self.fitted(x)
        noise = 0.0 if self.plain.explicit else ROUNDING * abs(f).max()
        for i in np.flatnonzero(self._seen & (f <= noise))[:1]:
            raise ValueError(
                f"b[{self.rows[i]}] has {self.b[i]:g} counts, but A predicts none there for any "
                "x within the bounds. Give a background, or mask that datum"
            )
        self.x, self._f, self._known = x, f, True

    def _choose(self) -> Asking[None]:
        flat, level, before = self.x, self._f, math.inf
        for _ in range(_CHOICES):
            weights = np.maximum(self._f, self._floor) ** -0.5
            found = yield Round(self.weighted(weights, self.b), ROUGH, chooses=True)
            self.start, x = found.X, found.X[:, 0]
            f = self.fitted(x)
            # A little of the constant keeps the fit positive wherever a count was seen.
            short = self._seen & (f < (least := ROUGH * np.minimum(level, self.b)))
            share = np.max((least - f)[short] / (level - f)[short], initial=0.0)
            self.x, self._f = x + share * (flat - x), f + share * (level - f)
            if has_settled(found.multiplier, before, _SETTLED):
                return
            before = found.multiplier

    def _ratios(self, numerator: Vector) -> Vector:
        """Over f, where a count was seen; elsewhere zero."""
        return np.divide(numerator, self._f, np.zeros(len(self.b)), where=self._seen)

    def _curvature(self) -> Vector:
        return self._u / np.where(self._seen, self._f, np.maximum(self._f, self._floor))

    def stated(self) -> Block:
        curvature = self._curvature()
        return self.weighted(np.sqrt(curvature), self._f + (self._ratios(self.b) - 1) / curvature)

    def _descend(self, y: Vector) -> tuple[float, float]:
        """Move towards the round's solution. Returns the relative step, and the error it leaves.

        Since y minimises the model, the objective falls wherever the model's curvature outweighs
        what the deviance adds to its tangent. The penalty, whose rounding may be vast, drops out.
        """
        change, squares = self.fitted(y) - self._f, self.weights**2
        relative, curvature = self._ratios(change), self._curvature()
        modelled = dot(squares * curvature, change * change)
        for t in _LENGTHS:
            s = t * relative
            if s.min() > -1 and dot(squares * self.b, s - np.log1p(s)) <= 0.9 * t * modelled:
                break
            if abs(s).max() <= ROUNDING:
                break
        n = self.plain.shape[1]
        step = norm((y - self.x)[:n]) / (norm(y[:n]) or norm(self.x[:n]) or 1.0)
        if len(y) > n:  # the baseline has units of its own
            step = max(step, norm(change) / (norm(self._f) or 1.0))
        # How far the model's gradient at y is from the true one, over how far it has moved.
        before, self._u = self._ratios(self.b), self._u.copy()
        self.x, self._f = y if t == 1 else self.x + t * (y - self.x), self._f + t * change
        missed = before - self._ratios(self.b) - t * curvature * change
        contraction = norm(squares * missed) / (norm(squares * curvature * change) or 1.0)
        self._u = np.maximum(before - t * self._u * relative, np.maximum(self._u / 10, _LEAST_U))
        return step, step * min(contraction, 1.0) if t == 1 else math.inf

    def keep(self, x: Vector) -> None:
        """Its fit is unknown, and may be zero where a count was seen."""

    def misfits(self, measured: float) -> tuple[float, float]:
        """The root of the deviance, and that of Pearson's χ²."""
        if not self._known:
            return math.nan, math.nan
        f = np.maximum(self._f, 0.0)
        pearson = norm(self.weights * (self.b - f) / np.sqrt(np.maximum(f, self._floor)))
        return math.sqrt(max(self._deviance(f), 0.0)), pearson

    def doubts(self) -> list[str]:
        if self._f.min() >= -math.sqrt(ROUNDING) * abs(self._f).max():
            return []
        return ["the fit predicts negative counts, as negative entries of A or a baseline allow"]
