"""The user's residuals and Jacobian: called, checked and counted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import idamax

from .._core import checks
from .._core.blas import Mask, Vector, norm
from .._core.box import Box
from .differences import SCHEMES, Differences
from .jacobian import Jacobian, as_jacobian, is_plain
from .loss import Loss
from .noise import measure_noise, probe_direction


class Point(NamedTuple):
    """Under a robust loss, f and J are those of the model, whose rows have the factors `root`."""

    x: Vector
    f: Vector
    size: float  # ‖f‖
    J: Jacobian
    columns: Vector  # the norms of J's columns
    gradient: Vector  # the part of `slope` that the bounds let x follow
    slope: Vector  # of ‖f‖, which is Jᵀf/‖f‖ and stays in range whatever the unit of f
    raw: Vector  # fun(x)
    root: Vector | float
    plain: Jacobian  # of fun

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
        box: Box | None = None,
        loss: Loss | None = None,
    ) -> None:
        self._fun, self._jac, self._seed, self.box, self.loss = fun, jac, seed, box, loss
        first = fun(x0.copy())
        f = checks.vector(first, "fun(x0)").copy()
        self.shape, self.nfev, self.njev = (len(f), len(x0)), 1, 0
        self._precision = checks.precision(first)
        self._differences = None
        if not callable(jac):
            self._differences = Differences(
                self._evaluate,
                self.shape,
                scheme=checks.choice("2-point" if jac is None else jac, "jac", SCHEMES),
                sparsity=sparsity,
                step=step,
                typical=typical,
                precision=self._precision,
                box=box,
            )
        if loss is not None and not np.isfinite([loss.cost(f), *loss.weigh(f)[0]]).all():
            raise ValueError("loss must be finite at x0; is f_scale far too small?")
        start = self.linearise(x0.copy(), f)
        if start is None:
            raise ValueError("jac must be finite at x0, but holds NaN or infinity")
        self.start = start

    @property
    def precision(self) -> float:
        """The relative error of f, as far as it is known."""
        return self._differences.precision if self._differences else self._precision

    @property
    def unmoved(self) -> Mask | bool:
        """The unknowns whose latest columns are secants, since f ignored the usual step."""
        return self._differences.unmoved if self._differences else False

    @property
    def jacobian_error(self) -> float:
        """A bound on that of the latest Jacobian, with its columns scaled to unit length."""
        return self._differences.error if self._differences else 0.0

    def inside(self, x: Vector) -> Vector:
        return x if self.box is None else np.clip(x, *self.box)

    def __call__(self, x: Vector) -> Vector:
        self.nfev += 1
        return self._evaluate(x.copy())

    def uncounted(self, x: Vector) -> Vector:
        """f for a difference, which `nfev` leaves out."""
        return self._evaluate(x.copy())

    def linearise(self, x: Vector, raw: Vector) -> Point | None:
        """The point with its Jacobian, or None if that is not finite."""
        self.njev += 1
        try:
            if callable(self._jac):
                J = plain = as_jacobian(self._jac(x.copy()), self.shape)
            else:
                assert self._differences is not None
                J = plain = Jacobian(self._differences(x, raw))
            f, root = (raw, 1.0) if self.loss is None else self.loss.weigh(raw)
            if isinstance(root, np.ndarray):
                J = J.weighted(root)
            columns, size = J.column_norms(self._seed), norm(f)
            if not math.isfinite(columns[columns.argmax()] + size):
                return None
            slope = J.transpose @ (f / (size or 1.0))
            if not J.explicit:  # the steps will need both products
                J.value @ (slope / (norm(slope) or 1.0))
        except checks.NotFinite:
            return None
        gradient = slope if self.box is None else -self.box.inwards(x, -slope)
        return Point(x, f, size, J, columns, gradient, slope, raw, root, plain)

    def refine(self, point: Point) -> Point | None:
        """The same point with a more accurate Jacobian, if one can be had."""
        if self._differences is None or not self._differences.refine():
            return None
        return self.linearise(point.x, point.raw)

    def noise(self, point: Point, sizes: Vector) -> tuple[Vector, Point | None]:
        """The noise of each residual; and a better point if the differences misjudged it."""
        direction = probe_direction(point.x, sizes, self.box)
        found = measure_noise(self, point.x, point.raw, direction)
        self._precision = max(self._precision, found.precision)
        again = self._differences is not None and self._differences.allow_for(found.precision)
        return found.deviations * point.root, self.linearise(point.x, point.raw) if again else None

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
