"""The user's objective and gradient: called within the bounds, checked and counted."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import checks
from .._core.blas import EPS, Vector
from .._core.box import Box
from .estimates import CentralGradient

Function = Callable[..., Any]

_SHRUNK = 1e-4  # a fall in |F| that uses up the margin of differences against its noise


class Objective:
    """`estimate` gives the gradient if there is no `jac`. As in SciPy, `nfev` counts its calls."""

    def __init__(self, fun: Function, jac: Function | None, box: Box | None) -> None:
        self._fun, self._jac, self.box = fun, jac, box
        self.nfev, self.njev = 0, 0
        self.precision = self._jac_precision = EPS
        self.estimate = CentralGradient(self.value, box) if jac is None else None
        self.noise = self._measured_at = 0.0  # of F as last measured, and |F| then

    @property
    def gradient_precision(self) -> float:
        return max(self.precision, self._jac_precision)

    def inside(self, x: Vector) -> Vector:
        """A copy of x, which rounding may have taken over a bound."""
        return x.copy() if self.box is None or x.dtype.kind == "c" else np.clip(x, *self.box)

    def value(self, x: Vector) -> float:
        self.nfev += 1
        raw = self._fun(self.inside(x))
        value = checks.real_array(raw, "fun(x)")
        if value.size != 1:
            raise ValueError(f"fun must return one number, got shape {value.shape}")
        self.precision = max(self.precision, checks.precision(raw))
        return float(value.item())

    def gradient(self, x: Vector) -> Vector:
        """Near the last iterate."""
        self.njev += 1
        if self._jac is None:
            assert self.estimate is not None
            return self.estimate(x := self.inside(x), self.value(x))
        raw = self._jac(self.inside(x))
        convert = checks.numeric_array if x.dtype.kind == "c" else checks.real_array
        g: Vector = convert(raw, "jac(x)").flatten()
        if len(g) != len(x):
            raise ValueError(f"jac must return {len(x)} entries, got {len(g)}")
        self._jac_precision = max(self._jac_precision, checks.precision(raw))
        return g

    def new_gradient(self, x: Vector, value: float) -> Vector:
        """At a new iterate, for which differences may need other steps."""
        if self.estimate is None:
            return self.gradient(x)
        self.njev += 1
        self._measured_at = max(self._measured_at, abs(value))
        if abs(value) < _SHRUNK * self._measured_at:  # its noise may not have shrunk with it
            self.noise = 3 * self.estimate.noise_near(x, value, self.precision) or self.noise
            self._measured_at = abs(value)
        return self.estimate.tuned(x, value, self._noise_at(value), self.precision)

    def allow_for(self, value: float, noise: float, precision: float) -> bool:
        """Take note of measured noise, and say whether differences should be taken again."""
        self.noise, coarser = noise, precision > 100 * self.precision
        if coarser:
            self.precision = precision
        return coarser or (
            self.estimate is not None and not self.estimate.suits(self._noise_at(value))
        )

    def _noise_at(self, value: float) -> float:
        return max(self.precision * abs(value), self.noise)
