"""The user's residuals and Jacobian: called, checked and counted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import idamax

from .._core import checks
from .._core.blas import Vector, norm
from .differences import SCHEMES, Differences
from .jacobian import Jacobian, as_jacobian, is_plain


class Point(NamedTuple):
    x: Vector
    f: Vector
    size: float  # ‖f‖
    J: Jacobian
    columns: Vector  # the norms of J's columns
    gradient: Vector  # of ‖f‖, which is Jᵀf/‖f‖ and stays in range whatever the unit of f

    def cosine(self) -> float:
        """The largest between f and a column of J. No change of units alters it."""
        cosines = self.gradient / (self.columns + 1e-320)
        return abs(float(cosines[idamax(cosines)]))


class Residuals:
    """`start` is the point x0. As in SciPy, `nfev` leaves out the evaluations for differences."""

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | str | None,
        x0: Vector,
        *,
        sparsity: Any,
        step: Vector | None,
        typical: Vector | float,
        seed: int | None,
    ) -> None:
        self._fun, self._jac, self._seed = fun, jac, seed
        first = fun(x0.copy())
        f = checks.vector(first, "fun(x0)").copy()
        self.shape, self.nfev, self.njev = (len(f), len(x0)), 1, 0
        self.precision = checks.precision(first)
        self._differences = None
        if not callable(jac):
            self._differences = Differences(
                self._evaluate,
                self.shape,
                scheme=checks.choice("2-point" if jac is None else jac, "jac", SCHEMES),
                sparsity=sparsity,
                step=step,
                typical=typical,
                precision=self.precision,
            )
        start = self.linearise(x0.copy(), f)
        if start is None:
            raise ValueError("jac must be finite at x0, but holds NaN or infinity")
        self.start = start

    def __call__(self, x: Vector) -> Vector:
        self.nfev += 1
        return self._evaluate(x.copy())

    def linearise(self, x: Vector, f: Vector) -> Point | None:
        """The point with its Jacobian, or None if that is not finite."""
        self.njev += 1
        if callable(self._jac):
            J = as_jacobian(self._jac(x.copy()), self.shape)
        else:
            assert self._differences is not None
            J = Jacobian(self._differences(x, f))
        columns, size = J.column_norms(self._seed), norm(f)
        if not math.isfinite(columns[columns.argmax()]):
            return None
        return Point(x, f, size, J, columns, J.transpose @ (f / (size or 1.0)))

    def refine(self, point: Point) -> Point | None:
        """The same point with a more accurate Jacobian, if one can be had."""
        if self._differences is None or not self._differences.refine():
            return None
        return self.linearise(point.x, point.f)

    def _evaluate(self, x: Vector) -> Vector:
        value = self._fun(x)
        if x.dtype.kind != "c":
            if is_plain(value, self.shape[:1]):
                return value.copy()
            value = checks.real_array(value, "fun(x)")
        elif not np.iscomplexobj(value):
            raise TypeError('jac="cs" needs a fun that returns complex values for complex x')
        f = np.asarray(value).flatten()
        if len(f) != self.shape[0]:
            raise ValueError(f"fun returned {self.shape[0]} residuals at x0, and now {len(f)}")
        return f
