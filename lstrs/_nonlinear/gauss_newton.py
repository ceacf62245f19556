"""The search for a minimum of F = ½‖f‖² on the model ½‖f + Jd‖².

The step methods see A = JD⁻¹ and f/‖f‖, and decreases are shares of ‖f‖², so nothing here
depends on the unit of f.

A short step proves nothing if the radius or a loose inner solve made it short. So ftol and xtol
count only for a full and accurate step, which must also beat the best step in a single unknown.
When no step helps, the cosine between f and the columns of J tells a minimum from a failure.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.blas import EPS, Vector, dot, norm
from .._core.box import Box
from .fit_evidence import FitEvidence
from .loop import MAX_FAILURES, TIGHT, Step, Stop, forcing_term, negligible
from .plateau import faded, hides_slope, is_plateau, ways_off
from .residuals import Point, Residuals
from .saddle import SaddleTest
from .scaling import Scaling
from .steps import BoundedStepper, GaussNewtonFaces, Model, StepMethod, Stepper, landed
from .stiff import stiff_step

_FEW_UNKNOWNS = 30  # up to here, accurate steps cost less than the iterations that they save
_CLEAR_GAIN = 1e-10  # a share of the cost that is well above its rounding


class StoppingTolerances(NamedTuple):
    ftol: float
    xtol: float
    gtol: float


class GaussNewton:
    """A `Descent` with relative tests."""

    def __init__(
        self,
        residuals: Residuals,
        method: StepMethod,
        scaling: Scaling,
        tolerances: StoppingTolerances,
        max_nfev: float,
        seed: int | None = 0,
    ) -> None:
        self.residuals, self.point = residuals, residuals.start
        self._method, self._scaling = method, scaling
        self._tolerances, self._evidence = tolerances, FitEvidence(residuals, max_nfev)
        self._saddles = SaddleTest(residuals, seed)
        self._stepper: Stepper | None = None
        self._origin, self._aim, self._raw = self.point, self.point.x, self.point.raw  # of a step
        self._steps, self._retries, self._size_at_stall = 0, 0, math.inf
        self._tight = len(self.point.x) <= _FEW_UNKNOWNS
        self._judged: Point | None = None  # the last at which the noise was measured
        self.plateau: list[int] = []  # the unknowns that ended on one
        self._improved = False  # the model, since the last step was taken from it

    def first_radius(self) -> float:
        """‖Dx‖, unless x is so small that such a step would achieve nothing."""
        point, cauchy = self.point, self._cauchy_length()
        size = norm(np.where(point.columns > 0, self._scaling.diagonal * point.x, 0.0))
        return max(size, 1e-3 * cauchy) if size else cauchy

    def test_point(self) -> Stop | None:
        return self._confirmed(self._test_point())

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        return self._confirmed(self._test_step(step, decrease))

    def test_stall(self) -> Stop | None:
        return self._confirmed(self._test_stall())

    def _confirmed(self, stop: Stop | None) -> Stop | None:
        """A verdict stands unless J has hidden a step, which is then taken."""
        if stop is None or not self.point.size:
            return stop
        if stop.success:
            stop = self._despite_stiffness(stop)
        if stop and (stop.success or (stop in (Stop.STALLED, Stop.FLAT) and self._steps)):
            stop = self._despite_plateau(stop)
        if stop and stop.success and self._has_false_zero():
            return Stop.MISMATCH
        if stop and stop.success and self.misses_root():
            stop = self._despite_saddle(stop)
        return stop

    def misses_root(self) -> bool:
        """Whether f is clearly not zero, beside its start and beside its terms."""
        least = math.sqrt(self.residuals.precision) * self.residuals.start.size
        return self.point.size > least and not self._evidence.at_root(self.point)

    def _has_false_zero(self) -> bool:
        """Whether the user's J has a column of zeros where the cost has a slope."""
        point, evidence = self.point, self._evidence
        zero = point.columns == 0
        if self.residuals.jacobian_error or not zero.any() or evidence.evaluation_limit(2):
            return False
        sizes = zero * np.where(evidence.sizes > 0, evidence.sizes, 1.0)
        return hides_slope(point, sizes, self.residuals, self._clear_gain())

    def _despite_saddle(self, stop: Stop) -> Stop | None:
        """Look for a lower cost along negative curvature."""
        residuals, least = self.residuals, self._clearly_lower()
        for trial in self._saddles.ways_down(self.point, self._evidence.sizes):
            if limit := self._evidence.evaluation_limit():
                return limit
            raw = residuals(x := residuals.inside(trial))
            if self._cost(raw) < least and (better := residuals.linearise(x, raw)):
                self.plateau = []
                self._move(better)
                return None
        return stop

    def _clearly_lower(self) -> float:
        """A cost that rounding cannot explain."""
        return (1 - self._clear_gain()) * self._cost(self.point.raw)

    def _clear_gain(self) -> float:
        return max(_CLEAR_GAIN, 100 * self._evidence.rounding(self.point))

    def _despite_plateau(self, stop: Stop) -> Stop | None:
        """Look for a lower cost along the unknowns whose columns have faded."""
        point, residuals, evidence = self.point, self.residuals, self._evidence
        unknowns = faded(point, evidence.sizes, residuals)
        if not unknowns.any():
            return stop
        least, best, change = self._clearly_lower(), None, 0.0
        for trial in ways_off(point.x, residuals.start.x, unknowns):
            if limit := evidence.evaluation_limit():
                return limit
            raw = residuals(x := residuals.inside(trial))
            change = max(change, norm((raw - point.raw) * point.root))
            if (cost := self._cost(raw)) < least:
                best, least = (x, raw), cost
        if best is None or (better := residuals.linearise(*best)) is None:
            sizes = evidence.sizes * unknowns
            if not evidence.evaluation_limit() and is_plateau(point, sizes, residuals, change):
                self.plateau = np.flatnonzero(unknowns).tolist()
            return stop
        self._move(better)
        self._rescale(afresh=True)
        return None

    def _despite_stiffness(self, stop: Stop) -> Stop | None:
        """Look for a step that huge rows of J have hidden."""
        point, box = self.point, self.residuals.box
        free = np.ones(len(point.x), bool) if box is None else box.interior(point.x)
        d = stiff_step(point.J, point.f, free)
        if d is None:
            return stop
        xtol = max(self._tolerances.xtol, EPS)
        # The second term serves a solution at zero, beside which no step is small.
        if norm(d) <= math.sqrt(xtol) * norm(point.x) + xtol * norm(self._evidence.sizes):
            return stop
        if limit := self._evidence.evaluation_limit():
            return limit
        x = self.residuals.inside(point.x + d)
        better = self.residuals.linearise(x, self.residuals(x))
        if better is None or not self._cost(better.raw) < (1 - _CLEAR_GAIN) * self._cost(point.raw):
            return stop
        self._move(better)
        return None

    def _cost(self, raw: Vector) -> float:
        loss, size = self.residuals.loss, norm(raw)
        return size * size / 2 if loss is None or not math.isfinite(size) else loss.cost(raw)

    def _test_point(self) -> Stop | None:
        if not self.point.size and self.point.raw.any():  # a loss that is flat at every residual
            return Stop.FLAT if not self.point.columns.any() else Stop.GRADIENT
        if not self.point.size or self._at_singular_root():
            return Stop.COST
        while self.point.cosine() <= self._tolerances.gtol:
            if self._refine():
                continue
            if self.point.columns.any() or self._pinned:
                return Stop.GRADIENT
            if not self._steps:
                return Stop.FLAT
            turns = self._evidence.turns(self.point, self._evidence.sizes > 0)
            return Stop.GRADIENT if turns else Stop.FLAT
        return self._evidence.evaluation_limit()

    def step(self, radius: float) -> Step:
        point, D, self._improved = self.point, self._scaling.diagonal, False
        if self._stepper is None:
            A, g = point.J.divided(D), point.slope / D
            self._model = Model(A, point.f / point.size, g, *self._inner_limits())
            self._stepper = self._new_stepper()
        A, g = self._model.A, self._model.g
        bound = min(radius / point.size, 1e100)
        if bound < 1e-100 or not 1e-60 < norm(point.gradient / D) < 1e60:  # a stall will rescale
            return Step(np.zeros_like(g), 0.0, 0.0, 0.0, False)
        y, full = self._stepper(bound)
        slope, image, d = dot(g, y), A.value @ y, y / D * point.size
        self._origin, self._aim = point, point.x + d
        if (box := self.residuals.box) is not None:
            self._aim = landed(self._aim, y, self._room, box)
        return Step(d, norm(y) * point.size, -slope - dot(image, image) / 2, slope, full)

    def _new_stepper(self) -> Stepper:
        point, box = self.point, self.residuals.box
        if box is None:
            return self._method(self._model)
        self._room = Box(*((end - point.x) / point.size * self._scaling.diagonal for end in box))
        held = ~box.interior(point.x) & (point.gradient == 0)
        return BoundedStepper(GaussNewtonFaces(self._method, self._model), self._room, held)

    def decrease(self, step: Step) -> float:
        point, loss = self.point, self.residuals.loss
        if not math.isfinite(norm(self._aim)):
            return math.nan
        f = self._raw = self.residuals(self._aim)
        if loss is None:  # as a product of sum and difference, a large constant residual cancels
            decrease = dot((point.f - f) / point.size, point.f + f) / (2 * point.size)
        elif np.isfinite(f).all():
            loss.adapt((decrease := loss.decrease(point.raw, f, point.size)) / step.predicted)
        else:
            return math.nan
        return decrease if math.isfinite(decrease) else math.nan

    def advance(self) -> bool:
        point = self.residuals.linearise(self._aim, self._raw)
        if point is not None:
            self._steps += 1
            self._move(point)
        return point is not None

    def _test_step(self, step: Step, decrease: float) -> Stop | None:
        if not step.full or math.isnan(decrease):
            return None
        ftol, xtol, _ = self._tolerances
        small = negligible(step.d, self.point.x, self._evidence.reach, xtol)
        gain = decrease / step.predicted
        if small and self._evidence.settles(self._origin, step.d, self._raw, gain, xtol):
            stop = Stop.STEP
        elif 2 * max(step.predicted, decrease) <= ftol:
            stop = Stop.COST
        else:
            return None
        if self._tighten():
            return None
        A, g = self._model.A, self._model.g * (self._origin.gradient != 0)
        single = float((np.abs(g) / (A.column_norms() + 1e-320)).max()) ** 2 / 2
        if step.predicted < single / 100:  # a direction was lost to rounding
            if decrease > 0:
                self._rescale(afresh=True)
            return None
        doubt = stop is Stop.COST or not self.point.columns.all()
        return None if doubt and self._refine() else stop

    def stuck(self, step: Step, decrease: float, failures: int) -> bool:
        if failures >= MAX_FAILURES or not step.predicted > 0:
            return True
        if not failures:  # a poor Jacobian can lead to an endless crawl
            return negligible(step.d, self.point.x, self._evidence.reach, 100 * EPS)
        # After a steep rise, a shorter step may yet find a gain that the model cannot see.
        return decrease > -1e-6 and step.predicted <= self._evidence.rounding(self.point)

    def _test_stall(self) -> Stop | None:
        if self._improved or self._tighten() or self._refine() or self._land():
            return None
        point = self.point
        if self._judged is not point:
            self._judged = point
            level, better = self._evidence.within_noise(point)
            if better is not None:
                self._move(better)
                return None
            if level:
                return Stop.ROUNDING
        # The shape of the region may be to blame. Try three others, and again after real progress.
        progress = point.size < (1 - 1e-6) * self._size_at_stall
        if progress and not (self._retries and self._evidence.fitted(point)):
            self._retries, self._size_at_stall = 0, point.size
        self._retries += 1
        if self._retries > 3:
            return self._evidence.last_verdict(point)
        self._rescale(afresh=self._retries > 1)
        if self._retries == 3:
            self._scaling.level()
        return None

    def state(self) -> OptimizeResult:
        point, cost = self.point, self._cost(self.point.raw)
        counts = {"nfev": self.residuals.nfev, "njev": self.residuals.njev}
        return OptimizeResult(x=point.x.copy(), cost=cost, fun=point.raw.copy(), **counts)

    @property
    def _pinned(self) -> bool:
        box = self.residuals.box
        return box is not None and bool((box.lower == box.upper).all())

    def _land(self) -> bool:
        """Move unknowns to the bounds that they press on, if that gains too little to measure."""
        point, box = self.point, self.residuals.box
        if box is None or self._evidence.evaluation_limit():
            return False
        edge = np.where(point.gradient > 0, *box)
        gains = np.abs(point.gradient * (edge - point.x)) / point.size
        near = (gains <= 1e3 * self._evidence.rounding(point)) & (point.gradient != 0)
        near &= (point.columns * (edge - point.x) / point.size) ** 2 <= gains  # not overshooting
        if not near.any():
            return False
        x = np.where(near, edge, point.x)
        landed = self.residuals.linearise(x, self.residuals(x))
        if landed is None or landed.gradient[near].any():
            return False
        self._move(landed)
        return True

    def _at_singular_root(self) -> bool:
        """Whether f is zero to rounding, and no unknown alone would move by more than xtol.

        Where J is singular at a root, the full step shrinks only slowly, or is lost to rounding.
        """
        x, _, size, _, columns, gradient = self.point[:6]
        if not self._steps or not self._evidence.at_root(self.point):
            return False
        norms = columns + 1e-320
        moves = gradient / norms * size / norms
        if negligible(moves, x, self._evidence.reach, self._tolerances.xtol):
            return size <= 1e-8 * self.residuals.start.size or self._evidence.genuine(self.point)
        if self._stepper is None:  # what is left of f lies in columns that are fading
            self._rescale(afresh=True)
        return False

    def _inner_limits(self) -> tuple[float, int]:
        """The paper's forcing term, but relative; and steps enough for CG in floating point."""
        point, start = self.point, self.residuals.start
        fall = point.size / start.size * norm(point.gradient) / (norm(start.gradient) or EPS)
        forcing = TIGHT if self._tight else min(forcing_term(fall, self._steps), 0.4)
        return forcing, 4 * len(point.x) + 20

    def _cauchy_length(self) -> float:
        point, D = self.point, self._scaling.diagonal
        g = point.gradient / D
        if not (slope := norm(g)):
            return point.size
        gain = max(norm(point.J.value @ (g / slope / D)), slope)
        return point.size * (slope / gain) / gain

    def _move(self, point: Point) -> None:
        self.point, self._stepper = point, None
        self._evidence.include(point)
        self._saddles.include(point.x)
        self._scaling.update(point.columns)

    def _tighten(self) -> bool:
        """Solve accurately from now on; false if the last step already was."""
        if self._tight or self._method.direct:
            return False
        self._tight, self._improved, self._stepper = True, True, None
        return True

    def _refine(self) -> bool:
        point = self.residuals.refine(self.point)
        if point is not None:
            self._move(point)
            self._improved = True
        return point is not None

    def _rescale(self, afresh: bool) -> None:
        self._scaling.equilibrate(self.point.columns, afresh)
        self._stepper = None
