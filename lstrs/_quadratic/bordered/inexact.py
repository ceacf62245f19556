"""Eigenpairs from an iterative eigensolver, each as accurate as its use demands."""

import math
from dataclasses import replace

import numpy as np

from ..._core.blas import EPS, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..._krylov.lanczos import Lanczos
from .eigensolvers import Bordered, Eigensolver, unit_vectors
from .pairs import Pair
from .safeguard import Bracket
from .schedule import FIRST_TOLERANCE, Schedule
from .settings import Scaled
from .stopping import Tests

_LOOSEST = 1e-3  # of the spread of the spectrum
_REFINEMENTS = 8
_COSTLY, _FAILURES = 10_000, 5  # give up after so many calls of so many products, each in vain


class Inexact:
    """A `Spectrum`. `probe` is a short Lanczos run on the user's H.

    A pair's error must be small beside the gap to the next eigenvalue times the distance of its
    x from the boundary; otherwise it might narrow the bracket from the wrong side. The second
    pair is computed only when the first gives no iterate, as it can cost a hundred times more.
    """

    def __init__(
        self, scaled: Scaled, eigensolver: Eigensolver, probe: Lanczos, second: bool
    ) -> None:
        self._scaled, self._eigensolver, self._second = scaled, eigensolver, second
        problem, units, settings = scaled.problem, scaled.units, scaled.settings
        self._g = problem.g / units.gradient
        self._ritz = probe.tridiagonal().eigh()[0] / units.curvature
        margin = probe.betas[-1] / units.curvature
        self._spread = self._ritz[0] - margin, self._ritz[-1] + margin
        self._start = settings.start
        self._both, self._failures = False, 0
        self._tolerance, self._relative = math.inf, FIRST_TOLERANCE
        self._latest: list[Pair] = []
        self.adaptive = settings.adaptive
        self.hint: Vector | None = None
        """A vector that the eigensolver missed, mixed into every later start."""

    def bind(self, bracket: Bracket, tests: Tests) -> None:
        self._bracket, self._tests = bracket, tests

    def __call__(self, alpha: float) -> list[Pair]:
        tests, settings, bracket = self._tests, self._scaled.settings, self._bracket
        ceilings = [min(bracket.delta_upper, self._ritz[0]), *self._ritz[1:], self._spread[1]]
        spread = min(self._spread[0], bracket.delta_upper), self._spread[1]
        B = Bordered(
            alpha, self._g, self._scaled.product(self._scaled.units), spread, ceilings, 1.0
        )
        if isinstance(self.adaptive, Schedule):
            return self._as_published(B, self.adaptive)
        final = tests.goal / (4 * math.hypot(1, tests.radius))
        loosest = _LOOSEST * (B.interval[1] - B.interval[0]) if self.adaptive else 0.0
        tolerance = max(min(self._tolerance, loosest), final)
        error = math.inf
        for _ in range(_REFINEMENTS):
            pairs = []  # frees the last ones' vectors for the eigensolver
            pairs = self._solve(B, settings.pairs if self._both else 1, tolerance)
            before, error = error, max(pair.error for pair in pairs)
            if self._second and not self._both and not tests.usable(pairs[0]):
                self._both, error = True, math.inf
                continue
            needed, distance = self._needed(pairs)
            failed = error > 10 * tolerance and (settings.heuristics or error > before / 2)
            if failed or error <= max(needed, final):
                break
            tolerance = max(min(needed, tolerance) / 4, final / 4)
        self._tolerance = needed * min(distance, 0.25)
        self._both = len(pairs) > 1 and not tests.usable(pairs[0]) and tests.usable(pairs[1])
        if settings.heuristics and error > max(needed, final) and pairs[0].value > 0:
            pairs[0] = replace(pairs[0], value=0.0, error=error + pairs[0].value)  # as H ⪰ 0
        return pairs

    def _as_published(self, B: Bordered, schedule: Schedule) -> list[Pair]:
        """One call, from the last lowest vector, to a tolerance relative to the eigenvalue."""
        tests, settings, last = self._tests, self._scaled.settings, self._latest
        size = abs(last[0].value if last else min(B.alpha, B.ceilings[0]))
        tolerance = self._relative * max(size, EPS ** (2 / 3) * B.interval[1])
        if last:  # its product with the last B differs in the corner alone
            self._image[0] += (B.alpha - last[0].alpha) * self._start[0]
            B.known = self._start, self._image.copy
        pairs = self._latest = self._solve(B, settings.pairs, tolerance, mixed=False)
        if point := next((pair for pair in pairs if tests.usable(pair)), None):
            self._relative = schedule.next(self._relative, abs(1 - point.norm / tests.radius))
        if settings.heuristics and pairs[0].value > 0 and pairs[0].error > pairs[0].value:
            pairs[0] = replace(pairs[0], value=0.0, error=pairs[0].error + pairs[0].value)
        return pairs

    def _needed(self, pairs: list[Pair]) -> tuple[float, float]:
        """The error that these pairs may have, and the relative distance from the boundary."""
        first, tests, bracket = pairs[0], self._tests, self._bracket
        point = next((pair for pair in pairs if tests.usable(pair)), first)
        distance = 1 - min(point.norm, tests.radius) / max(point.norm, tests.radius)
        if len(pairs) > 1 and tests.usable(point):
            gap = pairs[1].value - first.value
        elif tests.usable(first):  # the next eigenvalue is unknown; if H ⪰ 0 it is above zero
            gap = min(abs(min(bracket.delta_upper, first.rayleigh) - first.value), abs(first.value))
        else:
            gap = abs(first.value - bracket.inner.value) if bracket.inner else math.inf
        if first.norm < tests.radius and first.value > first.error:
            return math.inf, distance  # an interior solution, which CG will find
        return 0.02 * min(gap * distance, bracket.upper - bracket.lower), distance

    def _solve(self, B: Bordered, k: int, tolerance: float, mixed: bool = True) -> list[Pair]:
        monitor = self._scaled.problem.monitor
        if self._failures >= _FAILURES:
            raise Interrupted(Status.EIGENSOLVER_FAILED)
        if mixed or self._start is None:
            self._start = self._mixed_start(B, tolerance)
        before = monitor.products
        pairs, least = [], math.inf
        for y in unit_vectors(self._eigensolver(B, k, self._start, tolerance), B):
            value = dot(y, image := B.times(y))
            pairs.append(Pair.of(B.alpha, value, y, self._g, norm(image - value * y)))
            if not mixed and value < least:
                least, self._start, self._image = value, y, image
        if not pairs:
            raise Interrupted(Status.EIGENSOLVER_FAILED)
        pairs = sorted(pairs, key=lambda pair: pair.value)[:2]
        if monitor.products - before >= _COSTLY and pairs[0].error > 10 * tolerance:
            self._failures += 1
        if mixed:
            self._start = sum(np.append(pair.nu, pair.u) for pair in pairs)
        monitor.log(
            f"       alpha {B.alpha:.9e}  "
            + "  ".join(f"value {p.value:.9e} nu {p.nu:.1e} error {p.error:.1e}" for p in pairs),
            level=2,
        )
        return pairs

    def _mixed_start(self, B: Bordered, tolerance: float) -> Vector:
        """The last eigenvectors, with what they may lack: a pure warm start misses the lowest."""
        noise = self._scaled.problem.rng.standard_normal(B.shape[0])
        noise /= norm(noise)
        if self._start is None:
            noise[0] = 1.0
            return noise
        start = self._start / (norm(self._start) or 1.0)
        start += min(0.5, 1e3 * tolerance / (B.interval[1] - B.interval[0])) * noise
        outer, inner = self._bracket.outer, self._bracket.inner
        if self.hint is not None:
            start[1:] += math.copysign(0.5, dot(self.hint, start[1:])) * self.hint
        elif outer is not None and not self._tests.usable(outer):
            start[1:] += math.copysign(0.5, dot(outer.u, start[1:])) * outer.u
        if start[0] < 0.01:
            start += 0.5 * (np.append(inner.nu, inner.u) if inner else np.eye(1, len(start))[0])
        return start
