"""The randomised test that H + μI is positive semidefinite.

Run Lanczos from a unit vector z drawn uniformly, and let t = μ + ε. While T + tI is definite,
the MINRES residual polynomial for (H + tI)y = z is at least 1 on every eigenvalue below −t.
So a residual below δ shows that z has a component below δ along each such eigenvector, and
for δ = p·√(π/2n) that has probability at most p. If T + μI is indefinite instead, its lowest
Ritz value raises the floor of the multiplier, and the same run converges to the eigenvector
that the hard case needs.

In the metric of M⁻¹ a uniform start would need a square root of M. The run starts instead from
w = u + γHy, with u and y Gaussian. Where Ha = λMa and aᵀMa = 1, its component aᵀw is Gaussian
with the variance ‖a‖² + γ²λ²‖Ma‖² ≥ 2γ|λ|, whatever M is. So δ = p·√(πγt)/‖w‖ serves.
docs/hard-case.md has both proofs.

They assume exact arithmetic. In floating point, Lanczos behaves as if on a matrix with tight
clusters about H's eigenvalues, so ε must stay above rounding level. So must the share of w along
an eigenvector, which can be as small as cond(M)^(−1/4).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.blas import ROUNDING, Vector, norm
from .._core.monitor import Interrupted, Monitor
from .._core.operators import Product
from .._core.result import Status
from .lanczos import Forecast, Lanczos
from .metric import EUCLIDEAN, Metric

_GRACE = 0.2  # the share of ε by which a Ritz value may lie below −μ before that μ is rejected
_CONDITION = 1e16  # assumed of M where t ≤ 0, which only a sphere allows: λ = 0 may then hide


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
        self._product, self._size, self._rng, self._metric = product, size, rng, metric
        self._probability, self._max_steps = probability, 20 * size + 1000
        # With a metric this start is only a pilot: the true one takes products, so a step makes it.
        self.begin(Lanczos(product, rng.standard_normal(size), limit, metric))
        self._pilot = metric.inverse is not None
        self._gamma = self._least_deviation = 0.0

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
        if self._pilot:
            self._mix_start()
        self.lanczos.step()

    def _mix_start(self) -> None:
        """Begin from u + γHy. The pilot balances the two terms, so γ is independent of both."""
        pilot = self.lanczos.vector  # of unit length in the metric
        image = self._product(pilot)
        if length := norm(image):
            self._gamma = 1 / length / self._metric.norm(image / length)
        self._least_deviation = 1 / norm(pilot) / math.sqrt(_CONDITION)
        u, y = self._rng.standard_normal((2, self._size))
        start = u + self._product(self._gamma * y)
        self.begin(Lanczos(self._product, start, self.lanczos.basis.limit, self._metric))
        self._pilot = False

    def _threshold(self, shift: float) -> float:
        """δ, from the least standard deviation of the start along an eigenvector below −shift."""
        if self._metric.inverse is None:
            deviation = 1 / math.sqrt(self._size)
        elif shift > 0:
            deviation = math.sqrt(2 * self._gamma * shift) / self.lanczos.start_norm
        else:
            deviation = self._least_deviation / self.lanczos.start_norm
        return self._probability * math.sqrt(math.pi / 2) * deviation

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
        return self._forecast.definite and self._forecast.least_residual <= self._threshold(shift)

    def _refresh(self) -> None:
        process = self.lanczos
        value, weights = process.tridiagonal().lowest_pair()
        residual = process.betas[-1] * abs(weights[-1])
        # Without reorthogonalisation a converged pair is later spoilt by a copy of itself.
        lower = value < self.ritz.value - ROUNDING / 10 * process.scale
        if lower or residual < self.ritz.residual:
            self.ritz = Ritz(value, weights, residual)
        self._refreshed = process.steps
