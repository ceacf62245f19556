"""Conjugate gradients for Hx = −g, truncated at the boundary (Steihaug, Toint)."""

import math

import numpy as np

from .._core.blas import Vector, axpy, dot
from .._core.products import Product
from .metric import EUCLIDEAN, Metric


class TruncatedCG:
    """The iteration from x = 0. Call `step` until `residual` is small or `blocked` is true.

    `blocked` means that x is on the boundary, or that an infinite radius met a direction
    without positive curvature. `gradient` is Hx + g, `residual` its norm, `length` the norm of
    x, `scale` the largest curvature seen, and `dual_x` is Mx.
    """

    def __init__(
        self, product: Product, g: Vector, radius: float, metric: Metric = EUCLIDEAN
    ) -> None:
        self._product, self.radius, self._metric = product, radius, metric
        self.x, self.gradient = np.zeros_like(g), g.copy()
        self.residual, primal = metric.measure(g)
        self.length, self.scale, self.blocked = 0.0, 0.0, False
        # With a metric, Mx and Mp are recurred beside x and p.
        self._p = -primal
        plain = metric.inverse is None
        self.dual_x, self._Mp = (self.x, self._p) if plain else (np.zeros_like(g), -g)

    def step(self) -> None:
        p, Mp = self._p, self._Mp
        Hp = self._product(p)
        curvature, pp, xp = dot(p, Hp), dot(p, Mp), dot(self.x, Mp)
        self.scale = max(self.scale, abs(curvature) / pp)
        edge = math.inf
        if self.radius < math.inf:
            room = max((self.radius - self.length) * (self.radius + self.length), 0.0)
            root = math.hypot(xp, math.sqrt(pp) * math.sqrt(room))
            edge = room / (xp + root) if xp > 0 else (root - xp) / pp
        step = self.residual**2 / curvature if curvature > 0 else math.inf
        if step >= edge:
            step, self.blocked = edge, True
        if step == math.inf:
            return
        axpy(step, p, self.x)
        axpy(step, Hp, self.gradient)
        if Mp is not p:
            axpy(step, Mp, self.dual_x)
        self.length = math.sqrt(dot(self.x, self.dual_x))
        before, (self.residual, primal) = self.residual, self._metric.measure(self.gradient)
        p *= (self.residual / before) ** 2
        p -= primal
        if Mp is not p:
            Mp *= (self.residual / before) ** 2
            Mp -= self.gradient
