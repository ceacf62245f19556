"""The search for a second-order point of F on the model gᵀd + ½dᵀHd.

On the way the subproblems are solved loosely and without a certificate. Any sign of convergence
is then confirmed by an accurate and certified solve, in balanced units. At a saddle that solve is
the hard case, and its step leads away along the negative curvature.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core import checks
from .._core.blas import EPS, Vector, dot, norm
from .._core.operators import as_symmetric, is_operator
from .._core.result import Result, Status
from .hessian import Hessian
from .loop import MAX_FAILURES, TIGHT, Step, Stop, forcing_term, negligible

Function = Callable[..., Any]

_SHORTEST, _LONGEST = 1e-60, 1e60  # radii whose powers stay in range
_PATIENCE = 100  # steps between renewals of the balance


class Objective:
    """The user's functions: called, checked and counted. `hessp` serves if `hess` is None."""

    def __init__(self, fun: Function, jac: Function, hess: Function | None, hessp: Any) -> None:
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self.nfev, self.njev, self.nhev, self.precision = 0, 0, 0, EPS

    def value(self, x: Vector) -> float:
        self.nfev += 1
        raw = self._fun(x.copy())
        value = checks.real_array(raw, "fun(x)")
        if value.size != 1:
            raise ValueError(f"fun must return one number, got shape {value.shape}")
        self.precision = checks.precision(raw)
        return float(value.item())

    def gradient(self, x: Vector) -> Vector:
        self.njev += 1
        g = checks.real_array(self._jac(x.copy()), "jac(x)").flatten()
        if len(g) != len(x):
            raise ValueError(f"jac must return {len(x)} entries, got {len(g)}")
        return g

    def hessian(self, x: Vector, seed: int | None) -> Hessian | None:
        """None for a matrix that is not finite."""

        def product(v: Vector) -> Any:
            self.nhev += 1
            return self._hessp(x.copy(), v)

        if self._hess is None:
            return Hessian(as_symmetric(product, "hessp", len(x), size_from="x0"), seed)
        self.nhev += 1
        H = self._hess(x.copy())
        if not is_operator(H):
            H = checks.native(H, "hess")
            H = H.tocsr(copy=True) if hasattr(H, "tocsr") else np.array(H, ndmin=2)
            if not np.isfinite(abs(H).sum()):
                return None
        return Hessian(as_symmetric(H, "hess", len(x), size_from="x0"), seed)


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
        self._trial = x0.copy(), objective.value(x0)
        self._trial_gradient: Vector | None = None
        if not math.isfinite(self._trial[1]) or not self._move():
            raise ValueError("fun, jac and hess must be finite at x0")
        self._first_slope = norm(self._g)

    def first_radius(self) -> float:
        """‖x‖, lengthened until the step gains enough to be measured."""
        if self._radius is not None:
            given, self._radius = self._radius, None
            return given
        size = radius = norm(self._x if self._D is None else self._D * self._x) or 1.0
        for _ in range(30):
            step = self.step(radius)
            if step.full or step.predicted > 1e6 * self._noise(step):
                return radius
            radius = max(100 * radius, 1e-20)
        return size

    def test_point(self) -> Stop | None:
        if self._gtol and norm(self._g) <= self._gtol and self._H.semidefinite(1e-13):
            return Stop.GRADIENT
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
            # F cannot tell the two points apart, but the trapezoidal rule on its slope can.
            self._trial_gradient = self._objective.gradient(x)
            decrease = -(step.slope + dot(self._trial_gradient, step.d)) / 2
        return decrease if math.isfinite(decrease) else math.nan

    def advance(self) -> bool:
        before = self._value
        if not self._move():
            return False
        self._steps += 1
        if before - self._value > 1e3 * self._rounding():
            self._retried, self._tight = False, self._tight and self._full
        if self._steps % _PATIENCE == 0:  # the units may be what holds it back
            self._D = self._H.balance()
        return True

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        if not (step.full and negligible(step.d, self._x, self._reach, self._xtol)):
            return None
        if self._tighten():
            return None
        # A slope along which H is singular to rounding is missing from the step.
        bound = 1e3 * self._H.row_sizes(self._xtol * np.abs(self._x) + EPS * self._reach)
        return Stop.STEP if (np.abs(self._g) <= bound).all() else None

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
        # Where the minima form a valley, H is as far from semidefinite as x is from the valley.
        H, tolerance = self._H, 10 * math.sqrt(self._objective.precision)
        unseen = 100 * np.sqrt(H.row_sizes(np.ones_like(self._x)) * self._rounding())
        sizes = self._reach if self._full else self._x
        level = (np.abs(self._g) <= unseen + tolerance * H.row_sizes(sizes)).all()
        return Stop.ROUNDING if level and H.semidefinite(tolerance) else Stop.STALLED

    def state(self) -> OptimizeResult:
        counts = {name: getattr(self._objective, name) for name in ("nfev", "njev", "nhev")}
        return OptimizeResult(x=self._x.copy(), fun=self._value, jac=self._g.copy(), **counts)

    def _move(self) -> bool:
        x, value = self._trial
        g = self._objective.gradient(x) if self._trial_gradient is None else self._trial_gradient
        H = self._objective.hessian(x, self._seed) if np.isfinite(g).all() else None
        if H is None:
            return False
        self._x, self._value, self._g, self._H = x, value, g, H
        self._solve = None
        sizes, slopes = np.maximum(self._largest, np.abs([x, g]), out=self._largest)
        # An unknown is bound for zero, and not for a tiny minimiser, only if its slope fades too.
        self._reach = np.where(np.abs(g) <= math.sqrt(EPS) * slopes, sizes, np.abs(x))
        return True

    def _tighten(self) -> bool:
        """Solve with care from now on; false if the last step already did."""
        if self._tight:
            return False
        self._tight, self._D, self._solve = True, self._H.balance(), None
        return True

    def _rounding(self) -> float:
        """The rounding error of F."""
        terms = abs(self._value) + dot(np.abs(self._g), np.abs(self._x))
        return self._objective.precision * terms

    def _noise(self, step: Step) -> float:
        """That, and the rounding error of the model's curvature along the step."""
        return self._rounding() + (EPS * self._H.size * step.length**2 if self._D is None else 0.0)
