"""The outer trust-region iteration: rules T1 to T3 of Lukšan, Kybernetika 32 (1996).

A `Descent` holds the current point, proposes steps and says when it has converged. The loop only
accepts or rejects the steps, and sets the radius from the ratio of actual to predicted decrease.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from .._core import checks
from .._core.blas import EPS, Vector

TIGHT = 1e-10  # the forcing term of an accurate step
MAX_FAILURES = 100  # rejected steps in a row, should rounding level never be reached
ULPS = 16 * EPS  # a relative change in x that a few roundings can make


class Stop(Enum):
    """Why a run ended: the status in `scipy.optimize.least_squares`'s numbering, and a message."""

    GRADIENT = 1, "The gradient is within its tolerance."
    COST = 2, "The cost is within its tolerance."
    ROUNDING = 2, "The objective is at a minimum, to the precision with which it is computed."
    STEP = 3, "The full step to the minimum of the model is within xtol."
    EVALUATIONS = 0, "Out of evaluations; raise max_nfev, continue from x, or check the Jacobian."
    ITERATIONS = 0, "Out of iterations; raise their limit, or continue from x."
    CALLBACK = -2, "The callback stopped the solver."
    STALLED = (
        -3,
        "No step lowers the objective, yet x does not pass for a minimum. Check the derivatives, "
        "and that the function is smooth, precise and finite around x; on a plateau, start "
        "elsewhere.",
    )
    MISMATCH = (
        -3,
        "No step lowers the objective, and the derivatives do not match the function's changes. "
        "Look for a wrong factor, sign or unit in them.",
    )
    FLAT = -4, "The Jacobian is zero at x, which may be a maximum or a plateau; start elsewhere."
    DIVERGED = -5, "x grows without limit; the objective seems to have no minimum."
    WRONG_ADJOINT = (
        -3,
        "The Jacobian's transposed product is wrong; examine it with lstrs.check_adjoint.",
    )

    def __init__(self, status: int, message: str) -> None:
        self.status, self.message, self.success = status, message, status > 0


class Step(NamedTuple):
    """A trial step. `predicted` and `slope` are in the unit of `Descent.decrease`."""

    d: Vector
    length: float  # in the norm of the region
    predicted: float  # −Q(d)
    slope: float  # gᵀd
    full: bool  # it aims at the minimum of the model, and the radius did not hold it back


@dataclass(frozen=True, kw_only=True)
class RadiusRule:
    """The constants of T3; `LuksanSettings` describes them."""

    shrink: tuple[float, float] = (0.05, 0.75)
    growth: float = 2.0
    max_stretch: float = 1e6
    ratios: tuple[float, float] = (0.1, 0.9)
    max_radius: float = math.inf

    def next_radius(self, radius: float, step: Step, decrease: float) -> float:
        if not math.isfinite(decrease):
            return self.shrink[0] * step.length
        if decrease < self.ratios[0] * step.predicted:
            # To the minimum of the parabola with this slope and this decrease.
            bend = -step.slope - decrease
            share = -step.slope / (2 * bend) if bend > 0 else self.shrink[1]
            return min(max(share, self.shrink[0]), self.shrink[1]) * step.length
        if decrease > self.ratios[1] * step.predicted:
            radius = max(radius, self.growth * step.length)
        return min(radius, self.max_stretch * step.length, self.max_radius)


class Descent(Protocol):
    def first_radius(self) -> float:
        """The radius to start with, or to start again with after a stall."""

    def test_point(self) -> Stop | None:
        """Whether the run ends at the current point, before another step."""

    def step(self, radius: float) -> Step: ...

    def decrease(self, step: Step) -> float:
        """Evaluate the trial point; NaN if the function is not finite there."""

    def advance(self) -> bool:
        """Move to the trial point, unless the derivatives are not finite there."""

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        """Whether the step just tried shows convergence."""

    def stuck(self, step: Step, decrease: float, failures: int) -> bool:
        """Whether a shorter step than this poor or rejected one would be pointless."""

    def test_stall(self) -> Stop | None:
        """The verdict on a point that no step improves, or None to start again from it."""

    def state(self) -> OptimizeResult:
        """The current point, in arrays that the caller may keep."""


def iterate(
    search: Descent,
    rule: RadiusRule,
    max_iterations: float,
    observer: "Observer",
    iterations: int = 0,
) -> tuple[Stop, int]:
    """Run the search to its end, and count the accepted steps on from `iterations`."""
    radius, failures = min(search.first_radius(), rule.max_radius), 0
    while (stop := search.test_point()) is None:
        if iterations >= max_iterations:
            return Stop.ITERATIONS, iterations
        step = search.step(radius)
        decrease = search.decrease(step) if step.predicted > 0 else math.nan
        if decrease > 0 and not search.advance():
            decrease = math.nan
        radius = rule.next_radius(radius, step, decrease)
        failures = 0 if decrease > 0 else failures + 1
        if not failures:
            iterations += 1
            if observer.halts(search, iterations, radius):
                return Stop.CALLBACK, iterations
        if stop := search.test_step(step, decrease):
            break
        poor = not decrease > rule.ratios[0] * step.predicted
        if poor and search.stuck(step, decrease, failures):
            if stop := search.test_stall():
                break
            radius, failures = min(search.first_radius(), rule.max_radius), 0
    return stop, iterations


def forcing_term(gradient: float, steps: int) -> float:
    """The relative residual to ask of an inner solve, by the paper's rule."""
    return max(min(math.sqrt(gradient), 1 / (steps + 1)), TIGHT)


def negligible(d: Vector, x: Vector, reach: Vector, xtol: float) -> bool:
    """Whether each |dᵢ| ≤ xtol·|xᵢ|, or both are zero beside reachᵢ, an earlier size of xᵢ."""
    d, x = np.abs(d), np.abs(x)
    return xtol > 0 and np.count_nonzero((d <= xtol * x) | (d + x <= EPS * reach)) == len(x)


class Observer:
    """The log, and a callback in either of SciPy's two forms."""

    def __init__(self, callback: Callable[..., Any] | None, verbose: int, objective: str) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {callback!r}")
        self._callback, self._objective = callback, objective
        self._verbose = (
            verbose if isinstance(verbose, bool) else checks.count(verbose, "verbose", 0)
        )
        self._wants_result = callback is not None and _takes_result(callback)

    def halts(self, search: Descent, iterations: int, radius: float) -> bool:
        if self._callback is None and self._verbose < 2:
            return False
        state = OptimizeResult(search.state(), nit=iterations)
        if self._verbose >= 2:
            print(f"{self._summary(state)}  radius {radius:.3e}")
        if self._callback is None:
            return False
        try:
            if self._wants_result:
                answer = self._callback(intermediate_result=state)
            else:
                answer = self._callback(state.x)
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def finish(self, result: OptimizeResult) -> OptimizeResult:
        if self._verbose:
            print(f"{result.message}\n{self._summary(result)}")
        return result

    def _summary(self, state: OptimizeResult) -> str:
        value = state[self._objective]
        return f"nit {state.nit:<5d} nfev {state.nfev:<5d} {self._objective} {value:.9e}"


def _takes_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        return False
