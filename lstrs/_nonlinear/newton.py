"""The search for a second-order point of F on the model gᵀd + ½dᵀHd.

On the way the subproblems are solved loosely and without a certificate. Any sign of convergence
is then confirmed by an accurate and certified solve, in balanced units. At a saddle that solve is
the hard case, and its step leads away along the negative curvature.

A run succeeds when Newton's steps collapse, or when it stalls where the gradient is level. A step
that is merely small beside x shows neither.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from .._core import checks
from .._core.blas import EPS, Vector, dot, norm
from .._core.result import Result, Status
from .loop import MAX_FAILURES, TIGHT, Step, Stop, forcing_term
from .objective import Objective
from .stationarity import Neighbourhood

_SHORTEST, _LONGEST = 1e-60, 1e60  # radii whose powers stay in range
_PATIENCE = 100  # steps between renewals of the balance
_REVIEW = 8  # steps between tests for a singular minimum, which cost some products
_IDLE = 3  # steps that F cannot see, and that bring no better gradient either
_CRAWL = 30  # full steps in a row that meet under 1% of the curvature that they expect
_SINGLE = float(np.finfo(np.float32).eps)


class Newton:
    """A `Descent`. `gtol` is absolute, as in SciPy, and 0 turns it off."""

    def __init__(
        self,
        objective: Objective,
        x0: Vector,
        *,
        radius: float | None,
        xtol: float,
        gtol: float,
        seed: int | None,
    ) -> None:
        self._objective, self._radius, self._seed = objective, radius, seed
        self._xtol, self._gtol = xtol, gtol
        self._steps, self._largest = 0, np.zeros((2, len(x0)))  # of |x| and |g| so far
        self._D: Vector | None = None
        self._solve: Callable[[float], Result] | None = None
        self._tight = self._retried = self._full = False
        self._last_full: Vector | None = None  # the step before, if it was full
        self._measured: float | None = None  # the noise in F, until F moves on
        self._least_gain = math.inf  # predicted by a step since F last fell visibly
        self._start, self._idle, self._crawl = x0, 0, 0
        self._trail: list[tuple[float, float]] = []  # ‖x‖ and F of each iterate
        self._trial = x0.copy(), objective.value(x0)
        self._trial_gradient: Vector | None = None
        if not math.isfinite(self._trial[1]) or not self._move():
            raise ValueError("fun, jac and hess must be finite at x0")
        self._first_slope, self._lowest = norm(self._g), self._value

    def first_radius(self) -> float:
        """‖x‖ or less, lengthened until the step gains enough to be measured."""
        if self._radius is not None:
            given, self._radius = self._radius, None
            return given
        size = radius = norm(self._x if self._D is None else self._D * self._x) or 1.0
        if not self._steps and self._H.size and not self.step(size).full:
            # The origin may be far away, on the scale over which the slope changes.
            radius = min(size, 10 * norm(self._g) / self._H.size) or size
        for _ in range(30):
            step = self.step(radius)
            if step.full or step.predicted > 1e6 * self._noise(step):
                return radius
            radius = max(100 * radius, 1e-20)
        return size

    def test_point(self) -> Stop | None:
        if self._gtol and norm(self._g) <= self._gtol and self._H.semidefinite(1e-13):
            if not self._objective.refine():
                return self._confirmed(Stop.GRADIENT)
            self._renew_hessian()
            return self.test_point()
        return Stop.DIVERGED if self._steps and norm(self._x) > _LONGEST else None

    def step(self, radius: float) -> Step:
        if radius < _SHORTEST:
            self._full = False
            return Step(np.zeros_like(self._x), 0.0, 0.0, 0.0, False)
        if self._solve is None:
            fall = norm(self._g) / (self._first_slope or math.inf)
            rtol = TIGHT if self._tight else min(forcing_term(fall, self._steps), 0.1)
            self._solve = self._H.subproblem(self._g, self._D, rtol=rtol, certify=self._tight)
        result = self._solve(min(radius, _LONGEST))
        d = result.x if self._D is None else result.x / self._D
        self._full = result.status is Status.INTERIOR and (result.certified or not self._tight)
        return Step(d, result.x_norm, -result.objective, dot(self._g, d), self._full)

    def decrease(self, step: Step) -> float:
        x = self._x + step.d
        self._trial, self._trial_gradient = (x, self._objective.value(x)), None
        decrease = self._value - self._trial[1]
        if step.full and max(step.predicted, abs(decrease)) <= 4 * self._rounding():
            self._idle += 1
            if step.predicted < self._least_gain / 2:
                self._idle, self._least_gain = 0, step.predicted
            if self._idle > _IDLE or (x == self._x).all():
                return math.nan
            # F cannot tell the two points apart, but the trapezoidal rule on its slope can.
            self._trial_gradient = self._objective.gradient(x)
            decrease = -(step.slope + dot(self._trial_gradient, step.d)) / 2
        return decrease if math.isfinite(decrease) else math.nan

    def advance(self) -> bool:
        if not self._move():
            return False
        self._steps += 1
        if self._lowest - self._value > 1e3 * self._rounding():
            self._lowest, self._least_gain, self._idle = self._value, math.inf, 0
            self._measured = None
            self._retried, self._tight = False, self._tight and self._full
        if self._steps % _PATIENCE == 0:  # the units may be what holds it back
            self._D = self._H.balance()
        return True

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        before, self._last_full = self._last_full, step.d if step.full and decrease > 0 else None
        self._crawl = self._crawl + 1 if step.full and decrease > 1.99 * step.predicted else 0
        if self._crawl >= _CRAWL:
            self._crawl = 0
            return None if self._tighten() else self._verdict(Stop.MISMATCH)
        # Towards a singular minimum the steps go on for ever, on curvature that is only rounding.
        due = decrease > 0 and self._steps % _REVIEW == 0
        if due and step.predicted <= 1e3 * self._H.rounding(step.d):
            return None if self._tighten() else self._verdict(None)
        if not (step.full and self._xtol and self._collapsed(step.d, before)) or self._tighten():
            return None
        # A slope along which H is singular to rounding is missing from the step.
        blur = np.abs(step.d) + EPS * self._reach
        if (np.abs(self._g) > 1e3 * self._H.row_sizes(blur)).any():
            return None
        return self._confirmed(Stop.STEP, level=True)

    def stuck(self, step: Step, decrease: float, failures: int) -> bool:
        if self._solve is None and step.length:  # moved or tightened: the next step will differ
            return False
        return failures >= MAX_FAILURES or not step.predicted > self._noise(step)

    def test_stall(self) -> Stop | None:
        if self._tighten() or self._solve is None:
            return None
        if not self._full and not self._retried:
            self._retried = True
            return None
        return self._verdict(Stop.STALLED)

    def state(self) -> OptimizeResult:
        counts = {name: getattr(self._objective, name) for name in ("nfev", "njev", "nhev")}
        return OptimizeResult(
            nit=self._steps, x=self._x.copy(), fun=self._value, jac=self._g.copy(), **counts
        )

    def _move(self) -> bool:
        x, value = self._trial
        g = self._objective.gradient(x) if self._trial_gradient is None else self._trial_gradient
        H = self._objective.hessian(x, g, self._seed) if np.isfinite(g).all() else None
        if H is None:
            return False
        self._x, self._value, self._g, self._H = x, value, g, H
        self._solve = None
        self._trail.append((norm(x), value))
        sizes, slopes = np.maximum(self._largest, np.abs([x, g]), out=self._largest)
        # An unknown is bound for zero, and not for a tiny minimiser, only if its slope fades too.
        self._reach = np.where(np.abs(g) <= math.sqrt(EPS) * slopes, sizes, np.abs(x))
        return True

    def _collapsed(self, d: Vector, before: Vector | None) -> bool:
        """Whether each entry of the step is within xtol both of x and of its own scale, or is zero.

        Newton's steps obey |d| ≈ before²/scale, so their ratio measures that scale.
        """
        if before is None:
            return False
        d, x, before = np.abs([d, self._x, before])
        small = (d <= self._xtol * x) & (d <= math.sqrt(self._xtol) * before + EPS * x)
        return bool((small | (d + x <= EPS * self._reach)).all())

    def _verdict(self, failure: Stop | None) -> Stop | None:
        """On a point that steps do not improve; None if they may, now that the noise is known."""
        if self._ran_away():
            return Stop.DIVERGED
        evidence = self._neighbourhood().examine(self._rounding())
        # Where the minima form a valley, H is as far from semidefinite as x is from the valley.
        tolerance = 10 * math.sqrt(self._objective.precision)
        stationary = evidence.level and not evidence.contradicted and not self._still_falling()
        if stationary and self._H.semidefinite(tolerance):
            return Stop.ROUNDING
        if failure is None or self._measure_noise():
            return None
        return Stop.MISMATCH if evidence.mismatch else failure

    def _confirmed(self, success: Stop, *, level: bool = False) -> Stop | None:
        """Derivatives claim `success`; see that F agrees."""
        if self._ran_away():
            return Stop.DIVERGED
        evidence = self._neighbourhood().examine(self._rounding())
        if evidence.contradicted and self._measure_noise():
            evidence = self._neighbourhood().examine(self._rounding())
        if evidence.contradicted:
            return Stop.MISMATCH
        return None if level and evidence.mismatch and not evidence.level else success

    def _still_falling(self) -> bool:
        """Whether a fall that matters lies downhill, or further along the way that led here."""
        amount = max(1e3 * self._rounding(), 1e3 * EPS * (self._trail[0][1] - self._value))
        lines = self._g, self._g / self._H.units**2, self._x - self._start
        return any(self._neighbourhood().falls(line, amount) for line in lines)

    def _ran_away(self) -> bool:
        """Whether x has gone so far along a null vector of H that rounding made the minimum."""
        x, size = self._x, norm(self._x)
        earlier = [value for length, value in self._trail if 100 * length < size]
        if not earlier:
            return False
        rounding, fall = self._H.rounding(x), earlier[-1] - self._value
        flat = abs(dot(x, self._H.apply(x))) <= 1e10 * rounding  # H may come from differences
        return 0 < fall <= 1e4 * rounding and flat

    def _neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self._objective, self._x, self._value, self._g, self._H, self._seed)

    def _measure_noise(self) -> bool:
        """Whether F turns out to be noisier than was thought."""
        if self._measured is not None:
            return False
        assumed, noise = self._rounding(), self._neighbourhood().noise()
        self._measured, self._idle = 3 * noise.deviations.item(), 0
        self._objective.coarsen(min(noise.precision, _SINGLE))
        if self._objective.refine():
            self._renew_hessian()
        return self._rounding() > assumed

    def _tighten(self) -> bool:
        """Solve with care from now on; false if the last step already did."""
        if self._tight:
            return False
        if self._objective.refine():
            self._renew_hessian()
        self._tight, self._D, self._solve = True, self._H.balance(), None
        return True

    def _renew_hessian(self) -> None:
        H = self._objective.hessian(self._x, self._g, self._seed)
        if H is None:
            raise checks.NotFinite("jac is not finite around x")
        self._H, self._solve, self._last_full = H, None, None
        self._least_gain = math.inf

    def _rounding(self) -> float:
        """The rounding error of F."""
        of_x = EPS * dot(np.abs(self._g), np.abs(self._x))
        return max(self._objective.precision * abs(self._value) + of_x, self._measured or 0.0)

    def _noise(self, step: Step) -> float:
        """That, and the rounding error of the model's curvature along the step."""
        return self._rounding() + (EPS * self._H.size * step.length**2 if self._D is None else 0.0)
