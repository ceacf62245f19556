"""The randomised test that H + μI is positive semidefinite.

Run Lanczos from a unit vector z drawn uniformly, and let t = μ + ε. While T + tI is definite,
the MINRES residual polynomial for (H + tI)y = z is at least 1 on every eigenvalue below −t.
So a residual below δ shows that z has a component below δ along each such eigenvector, and
for δ = p·√(π/2n) that has probability at most p. If T + μI is indefinite instead, its lowest
Ritz value raises the floor of the multiplier, and the same run converges to the eigenvector
that the hard case needs. docs/hard-case.md has the proof.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.blas import ROUNDING, Vector, norm
from .._core.monitor import Interrupted, Monitor
from .._core.operators import Product
from .._core.result import Status
from .lanczos import Forecast, Lanczos, power_times
from .metric import EUCLIDEAN, Metric

_GRACE = 0.2  # the share of ε by which a Ritz value may lie below −μ before that μ is rejected


class Ritz(NamedTuple):
    value: float
    weights: Vector
    residual: float


class Certificate:
    """One run serves every multiplier, and the failure probability covers them all together."""

    def __init__(
        self,
        product: Product,
        size: int,
        rng: np.random.Generator,
        probability: float,
        limit: int = 0,
        metric: Metric = EUCLIDEAN,
    ) -> None:
        z = rng.standard_normal(size)
        if metric.inverse is not None:  # uniform on the ellipsoid, not on the sphere
            z = power_times(metric.inverse, z, -0.5, "M_inverse")
        self._threshold = probability * math.sqrt(math.pi / (2 * size))
        self._max_steps = 20 * size + 1000
        self.begin(Lanczos(product, z, limit, metric))

    def begin(self, process: Lanczos) -> None:
        self.lanczos = process
        self.ritz = Ritz(math.inf, np.zeros(0), math.inf)
        self._forecast = Forecast(process, math.inf)
        self._refreshed = 0

    def refutes(self, multiplier: float, slack: float = 0.0) -> bool:
        """Whether H + μI is known to be indefinite, by more than rounding and `slack` allow."""
        return self.ritz.value + multiplier + _GRACE * slack < -ROUNDING / 10 * self.lanczos.scale

    def settled(self, multiplier: float, slack: float, accuracy: float = math.inf) -> bool:
        """Whether the test is over for this multiplier, or for −ritz.value if that refutes it.

        `slack` is ε, and `accuracy` the residual wanted of the Ritz pair. Takes no product.
        """
        process = self.lanczos
        if not process.steps:
            return False
        # The Ritz pair costs O(k), so it is renewed at growing intervals and before a verdict.
        due = process.exhausted or process.steps > 1.1 * self._refreshed + 2
        passed = self._passes(multiplier, slack)
        suspect = not self._forecast.definite or self.ritz.value + multiplier < slack
        wanting = self.ritz.residual > accuracy
        if process.steps > self._refreshed and (
            (passed and not wanting) or (due and (suspect or wanting))
        ):
            self._refresh()
            passed = self._passes(multiplier, slack)
        return passed and self.ritz.residual <= accuracy

    def settle(
        self,
        multiplier: float,
        slack: float,
        monitor: Monitor,
        most: float = math.inf,
        step: Callable[[], None] | None = None,
    ) -> bool:
        """Step until the test is over or the run has `most` steps, and say whether it is over."""
        while not self.settled(multiplier, slack):
            if self.lanczos.steps >= most:
                return False
            monitor.check_time()
            (step or self.step)()
        return True

    def step(self) -> None:
        if self.lanczos.exhausted or self.lanczos.steps >= self._max_steps:
            raise Interrupted(Status.UNCERTIFIED)
        self.lanczos.step()

    def eigenvector(self) -> Vector:
        """The unit Ritz vector, by a second pass unless the run is stored."""
        z = self.lanczos.combine(self.ritz.weights)
        return z / norm(z)

    def _passes(self, multiplier: float, slack: float) -> bool:
        if self.refutes(multiplier, slack):
            multiplier, slack = -self.ritz.value, (1 - _GRACE) * slack
        shift = multiplier + (max(slack, ROUNDING * self.lanczos.scale) or math.ulp(0.0))
        if shift == self._forecast.shift:
            self._forecast.update()
        else:
            self._forecast = Forecast(self.lanczos, shift)
        return self._forecast.definite and self._forecast.least_residual <= self._threshold

    def _refresh(self) -> None:
        process = self.lanczos
        value, weights = process.tridiagonal().lowest_pair()
        residual = process.betas[-1] * abs(weights[-1])
        # Without reorthogonalisation a converged pair is later spoilt by a copy of itself.
        lower = value < self.ritz.value - ROUNDING / 10 * process.scale
        if lower or residual < self.ritz.residual:
            self.ritz = Ritz(value, weights, residual)
        self._refreshed = process.steps
