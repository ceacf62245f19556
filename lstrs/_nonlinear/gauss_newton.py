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
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from .._core.blas import EPS, dot, norm
from .loop import MAX_FAILURES, TIGHT, Step, Stop, forcing_term, negligible
from .residuals import Point, Residuals
from .scaling import Scaling
from .settings import LuksanSettings
from .steps import Model, StepMethod, Stepper

_FEW_UNKNOWNS = 30  # up to here, accurate steps cost less than the iterations that they save


class StoppingTolerances(NamedTuple):
    ftol: float
    xtol: float
    gtol: float


class Extent:
    """`sizes` holds the largest that each unknown has been.

    `reach` is the size beside which an unknown may count as zero. That takes its effect on f to
    have faded too, as that of log(x) never does.
    """

    def __init__(self, point: Point) -> None:
        self.sizes = self._effects = np.zeros_like(point.x)
        self.include(point)

    def include(self, point: Point) -> None:
        sizes = np.abs(point.x)
        self.sizes = np.maximum(self.sizes, sizes)
        self._effects = np.maximum(self._effects, sizes * point.columns)
        self.reach = np.fmin(self.sizes, self._effects / point.columns)


class GaussNewton:
    """A `Descent` with relative tests."""

    def __init__(
        self,
        residuals: Residuals,
        method: StepMethod,
        scaling: Scaling,
        tolerances: StoppingTolerances,
        max_nfev: int,
    ) -> None:
        self.residuals, self.point = residuals, residuals.start
        self._method, self._scaling = method, scaling
        self._tolerances, self._max_nfev = tolerances, max_nfev
        self._stepper: Stepper | None = None
        self._trial = self.point.x, self.point.f
        self._steps, self._retries, self._size_at_stall = 0, 0, math.inf
        self._tight = len(self.point.x) <= _FEW_UNKNOWNS
        self._improved = False  # the model, since the last step was taken from it
        self._extent = Extent(self.point)

    def first_radius(self) -> float:
        """‖Dx‖, unless x is so small that such a step would achieve nothing."""
        point, cauchy = self.point, self._cauchy_length()
        size = norm(np.where(point.columns > 0, self._scaling.diagonal * point.x, 0.0))
        return max(size, 1e-3 * cauchy) if size else cauchy

    def test_point(self) -> Stop | None:
        if not self.point.size or self._at_singular_root():
            return Stop.COST
        while self.point.cosine() <= self._tolerances.gtol:
            if self._refine():
                continue
            if self.point.columns.any():
                return Stop.GRADIENT
            if not self._steps:
                return Stop.FLAT
            turns = self._test_budget() is None and self._turns(self._extent.sizes > 0)
            return Stop.GRADIENT if turns else Stop.FLAT
        return self._test_budget()

    def step(self, radius: float) -> Step:
        point, D, self._improved = self.point, self._scaling.diagonal, False
        if self._stepper is None:
            A, g = point.J.divided(D), point.gradient / D
            self._model = Model(A, point.f / point.size, g, *self._inner_limits())
            self._stepper = self._method(self._model)
        A, g = self._model.A, self._model.g
        bound = min(radius / point.size, 1e100)
        if bound < 1e-100 or not 1e-60 < norm(g) < 1e60:  # out of range; a stall will rescale
            return Step(np.zeros_like(g), 0.0, 0.0, 0.0, False)
        y, full = self._stepper(bound)
        slope, image = dot(g, y), A.value @ y
        predicted = -slope - dot(image, image) / 2
        return Step(y / D * point.size, norm(y) * point.size, predicted, slope, full)

    def decrease(self, step: Step) -> float:
        point = self.point
        x = point.x + step.d
        if not math.isfinite(norm(x)):
            return math.nan
        f = self.residuals(x)
        self._trial = x, f
        # As a product of sum and difference, a large constant residual cancels exactly.
        decrease = dot((point.f - f) / point.size, point.f + f) / (2 * point.size)
        return decrease if math.isfinite(decrease) else math.nan

    def advance(self) -> bool:
        point = self.residuals.linearise(*self._trial)
        if point is not None:
            self._steps += 1
            self._move(point)
        return point is not None

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        if not step.full or math.isnan(decrease):
            return None
        ftol, xtol, _ = self._tolerances
        if negligible(step.d, self.point.x, self._extent.reach, xtol):
            stop = Stop.STEP
        elif 2 * max(step.predicted, decrease) <= ftol:
            stop = Stop.COST
        else:
            return None
        if self._tighten():
            return None
        A, g = self._model.A, self._model.g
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
            return negligible(step.d, self.point.x, self._extent.reach, 100 * EPS)
        # After a steep rise, a shorter step may yet find a gain that the model cannot see.
        return decrease > -1e-6 and step.predicted <= self._noise()

    def test_stall(self) -> Stop | None:
        if self._improved or self._tighten() or self._refine():
            return None
        point = self.point
        if point.cosine() ** 2 <= 1e3 * self._noise():
            return Stop.ROUNDING
        # The shape of the region may be to blame. Try three others, and again after real progress.
        progress = point.size < (1 - 1e-6) * self._size_at_stall
        if progress and not (self._retries and self._fitted()):
            self._retries, self._size_at_stall = 0, point.size
        self._retries += 1
        if self._retries > 3:
            return self._last_verdict()
        self._rescale(afresh=self._retries > 1)
        if self._retries == 3:
            self._scaling.level()
        return None

    def state(self) -> OptimizeResult:
        x, f, size = self.point[:3]
        counts = {"nfev": self.residuals.nfev, "njev": self.residuals.njev}
        return OptimizeResult(x=x.copy(), cost=size * size / 2, fun=f.copy(), **counts)

    def _at_singular_root(self) -> bool:
        """Whether f is zero to rounding, and no unknown alone would move by more than xtol.

        Where J is singular at a root, the full step shrinks only slowly, or is lost to rounding.
        """
        x, _, size, _, columns, gradient = self.point
        if size > EPS * norm(columns * self._extent.reach) or not self._steps:
            return False
        norms = columns + 1e-320
        moves = gradient / norms * size / norms
        if negligible(moves, x, self._extent.reach, self._tolerances.xtol):
            return True
        if self._stepper is None:  # what is left of f lies in columns that are fading
            self._rescale(afresh=True)
        return False

    def _last_verdict(self) -> Stop:
        """Allow for more noise in f than its terms show, and for columns that vanish."""
        point, root = self.point, math.sqrt(self.residuals.precision)
        steep = np.abs(point.gradient) > math.sqrt(root) * point.columns
        if self._fitted() or not steep.any():
            return Stop.ROUNDING
        return self._test_budget() or (Stop.ROUNDING if self._turns(steep) else Stop.STALLED)

    def _fitted(self) -> bool:
        """Whether what one unknown could remove from f is tiny beside the terms of f."""
        point, level = self.point, math.sqrt(self.residuals.precision) / 100
        return point.size * point.cosine() <= level * norm(point.columns * self._extent.reach)

    def _turns(self, unknowns: NDArray[np.bool_]) -> bool:
        """Whether the columns of these unknowns vanish at a minimum, and not on a plateau.

        At the minimum of (x² + 1)² the cosine is 1. But a little further on the column has grown
        again, and the slope has changed its sign.
        """
        point = self.point
        move = np.where(unknowns, np.copysign(1e-3 * self._extent.sizes, -point.gradient), 0.0)
        beyond = self.residuals.linearise(point.x + move, self.residuals(point.x + move))
        if beyond is None:
            return False
        turned = (beyond.gradient * move > 0) & (beyond.columns > 10 * point.columns)
        return bool(turned[unknowns].all())

    def _test_budget(self) -> Stop | None:
        return Stop.EVALUATIONS if self.residuals.nfev >= self._max_nfev else None

    def _noise(self) -> float:
        """The rounding error of a decrease."""
        x, f, size, J, columns, _ = self.point
        return self.residuals.precision * (1 + J.sensitivity(f / size, x, columns) / size)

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
        self._extent.include(point)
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


class AsPublished(GaussNewton):
    """The same search with the paper's first radius, forcing term and absolute tests."""

    def __init__(
        self, residuals: Residuals, method: StepMethod, settings: LuksanSettings, max_nfev: int
    ) -> None:
        unscaled = Scaling(np.ones(residuals.shape[1]), residuals.start.columns)
        super().__init__(residuals, method, unscaled, StoppingTolerances(0, 0, 0), max_nfev)
        self._settings = settings

    def first_radius(self) -> float:
        return self._cauchy_length()

    def test_point(self) -> Stop | None:
        size = self.point.size
        if size * size / 2 <= self._settings.cost:
            return Stop.COST
        if size * norm(self.point.gradient) <= self._settings.gradient:
            return Stop.GRADIENT
        return self._test_budget()

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        return None

    def stuck(self, step: Step, decrease: float, failures: int) -> bool:
        return failures >= self._settings.max_failures or not step.length

    def test_stall(self) -> Stop | None:
        return self._last_verdict()

    def _inner_limits(self) -> tuple[float, int]:
        gradient = self.point.size * norm(self.point.gradient)
        forcing = min(forcing_term(gradient, self._steps), self._settings.max_forcing)
        return forcing, len(self.point.x) + 3
