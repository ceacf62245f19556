"""Conjugate gradients for Hx = −g, truncated at the boundary (Steihaug, Toint)."""

import math

import numpy as np

from .._core.blas import Vector, axpy, dot, norm
from .._core.operators import Product
from .._multiplier.sphere import step_to_sphere
from .metric import EUCLIDEAN, Metric


class TruncatedCG:
    """The iteration from x = 0. Call `step` until `residual` is small or `blocked` is true.

    `blocked` means that x is on the boundary, or that an infinite radius met a direction
    without positive curvature. `gradient` is Hx + g, `residual` its norm, `length` the norm of
    x, `scale` the largest curvature seen, and `dual_x` is Mx. The directions p are
    multiplied by `unit`: with 1/‖g‖, pᵀHp stays in range whatever the units of the problem.
    """

    def __init__(
        self,
        product: Product,
        g: Vector,
        radius: float,
        metric: Metric = EUCLIDEAN,
        unit: float = 1.0,
    ) -> None:
        self._product, self.radius, self._metric = product, radius, metric
        self.x, self.gradient = np.zeros_like(g), g.copy()
        self.residual, primal = metric.measure(g)
        self.length, self.scale, self.blocked = 0.0, 0.0, False
        self._unit, self._p = unit, -unit * primal
        # With a metric, Mx and Mp are recurred beside x and p.
        plain = metric.inverse is None
        self.dual_x, self._Mp = (self.x, self._p) if plain else (np.zeros_like(g), -unit * g)

    def step(self) -> None:
        p, Mp = self._p, self._Mp
        Hp = self._product(p)
        curvature, pp, xp = dot(p, Hp), dot(p, Mp), dot(self.x, Mp)
        self.scale = max(self.scale, abs(curvature) / pp)
        edge = math.inf
        if self.radius < math.inf:
            size = math.sqrt(pp)
            edge = step_to_sphere(xp / size, self.length, self.radius, ahead=True) / size
        step = self.residual * self._unit * self.residual / curvature if curvature > 0 else math.inf
        if step >= edge:
            step, self.blocked = edge, True
        if step == math.inf:
            return
        axpy(step, p, self.x)
        axpy(step, Hp, self.gradient)
        if Mp is not p:
            axpy(step, Mp, self.dual_x)
        self.length = norm(self.x) if Mp is p else math.sqrt(dot(self.x, self.dual_x))
        before, (self.residual, primal) = self.residual, self._metric.measure(self.gradient)
        p *= (self.residual / before) ** 2
        axpy(-self._unit, primal, p)
        if Mp is not p:
            Mp *= (self.residual / before) ** 2
            axpy(-self._unit, self.gradient, Mp)
