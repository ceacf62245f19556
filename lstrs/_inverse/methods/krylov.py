"""One Golub-Kahan run that serves every trial multiplier.

The run alternates between choosing μ on the projected problem and stepping until the error bound
at that μ is met. A rule sees only the multipliers that the space has resolved, where the
projected criterion is that of the full problem; the run goes on until its optimum lies inside.
"""

import bisect
import math

import numpy as np

from ..._core.blas import Vector, norm
from ..._core.memory import require_memory
from ..._core.monitor import Interrupted
from ..._core.result import Status
from ..._krylov.basis import Basis
from ..._krylov.golub_kahan import drive
from ..goal import Found, Goal, Unsuitable
from ..penalties.standard_form import Posed
from ..problem import Resources, squared
from ..rules.choice import Choice, choose, conclude, unfinished
from ..rules.path import CurvePoint, Derivative, SolutionPath, Traces, grid
from ..rules.survey import Survey
from .projection import ErrorBound, Projection
from .traces import TraceEstimate

_RESOLVED = 3e-2  # an error in x that leaves about its square in the norms
_EXPLORED = 32  # steps before a rule may settle, since a gap in the spectrum can mimic an optimum
_GROWTH = 1.25  # of the space between choices of μ
_PATIENCE = 500  # steps before a run may be given up


class KrylovPath(SolutionPath):
    """The path of the projected problem. It keeps U only if asked for many residuals."""

    def __init__(self, posed: Posed, options: Resources, residuals: bool) -> None:
        self.posed, self.main = posed, Projection(posed.A, posed.data, options)
        self.process = self.main.process
        self.estimate = TraceEstimate(posed, self.main, options)
        self._left = Basis(len(posed.data), 2**62) if residuals else None
        self._formed: dict[tuple[int, float], Vector] = {}
        self.describe(posed.columns)
        self._keep_left()

    @property
    def scale(self) -> float:
        return squared(self.process.gain)

    def extend(self) -> None:
        self.main.extend()
        self._samples = {}
        self._keep_left()

    def _keep_left(self) -> None:
        if self._left is not None:
            size = 16.0 * self._left.length * self._left.size
            require_memory(size, "rule='ncp', which stores every vector,", "use another rule")
            self._left.append(self.process.u, 1.0)

    def resolved(self) -> tuple[list[float], bool]:
        """The multipliers of the grid at which the projection holds, and whether that is all."""
        mus = grid(squared(self.main.singular_values(self.main.sound_steps)[-1]))
        count = bisect.bisect(
            mus, False, key=lambda mu: not ErrorBound(self.process, mu).within(_RESOLVED)
        )
        return mus[: max(count, 1)], count == len(mus)

    def point(self, mu: float) -> CurvePoint:
        point = self.main.at(mu)
        return CurvePoint(point.misfit, point.x_norm)

    def derivative(self, mu: float) -> Derivative:
        point = self.main.at(mu)
        return Derivative(mu * point.decay, norm(point.solve(point.y, mu)))

    def traces(self, mu: float) -> Traces:
        return self.estimate(mu)

    def solution(self, mu: float) -> Vector:
        return self.posed.solution(self._combined(mu))

    def _combined(self, mu: float) -> Vector:
        if (key := (self.process.steps, mu)) not in self._formed:
            y = self.process.combine(self.main.at(mu).y)
            self._formed = {key: drive(self.posed.A, y)}
        return self._formed[key]

    def residual(self, mu: float) -> Vector:
        if self._left is None:
            return self.posed.data - self.posed.A.apply(self._combined(mu))
        point, r = self.main.at(mu), np.zeros(self._left.length)
        self._left.accumulate(-point.B.residual(point.y), r)
        return r


class _Alternation:
    """The state of the alternation. `settled` says that μ needs no wider look."""

    def __init__(self, path: KrylovPath, goal: Goal, options: Resources, rtol: float) -> None:
        self.path, self.goal, self.options, self.rtol = path, goal, options, rtol
        self._patience = options.monitor.products + path.posed.patience
        self.mu, self.settled = 0.0, False
        self.choice: Choice | None = None
        self._guarded = 0  # the steps taken when the rule's guards last looked

    def iterate(self) -> None:
        process, monitor = self.path.process, self.options.monitor
        progress, due = ErrorBound(process, 0.0), 1.0
        while not (self.settled and progress.within(self.rtol)):
            monitor.check_limits()
            with self.options.monitor.reserve(
                len(self.path.columns) * process.cost(process.steps + 1)
            ):
                self.path.extend()
                progress.catch_up()
                ripe = self.settled and progress.within(self.rtol)
                if ripe or process.steps >= due or process.exhausted:
                    self.choose(last=ripe or process.exhausted)
                    if not ripe and self._futile():
                        raise Interrupted(Status.ITERATION_LIMIT)
                    progress, due = ErrorBound(process, self.mu), _GROWTH * process.steps + 2
            monitor.record(self.mu, progress.x_norm, progress.kkt)

    def _futile(self) -> bool:
        """Whether a long run is only refining noise, for a bound that asks too good a fit."""
        if not self.goal.is_bound or self.path.process.steps < _PATIENCE:
            return False
        survey = Survey(self.path, None, [*self.path.resolved()[0], self.mu])
        return survey.corner_before(self.mu, self.options.futile_growth) is not None

    def choose(self, last: bool) -> None:
        rule, path = self.goal.rule, self.path
        if rule is None:
            self.mu, self.settled = self.goal.multiplier(path, self.mu), True
            return
        mus, complete = path.resolved()
        if not complete and path.process.steps < _EXPLORED:
            self.mu = mus[-1]
            return
        if rule.needs_traces and self.options.monitor.products > self._patience:
            raise Unsuitable
        guard = (
            last
            or path.process.steps > 2 * self._guarded
            or bool(self.choice and self.choice.final)
        )
        self._guarded = path.process.steps if guard else self._guarded
        while True:  # each pass adds steps to the probes, which are bounded
            self.choice = choice = choose(path, rule, mus, guard)
            self.mu = choice.multiplier
            # GCV alone means something at the upper end: that the data are all noise.
            found = choice.inside or choice.final or (rule.needs_traces and self.mu == mus[0])
            self.settled = complete or (found and not unfinished(path, choice))
            if not (rule.needs_traces and self._probe(mus[-1])):
                break
        self.mu = choice.survey.refine(self.mu, path.resolution)
        self.choice = choice._replace(multiplier=self.mu)

    def _probe(self, lowest: float) -> bool:
        """Improve the traces if they may have misled the rule, and say whether they changed.

        An unresolved trace is too small, which flatters its μ. So an optimum around which they
        are resolved is that of the full problem.
        """
        traces, depth = self.path.estimate, max(self.mu / 10, lowest)
        if traces.resolve(depth):
            return True
        nearly_done = ErrorBound(self.path.process, self.mu).within(100 * self.options.monitor.rtol)
        if self.settled and nearly_done and traces.sharpen(self.mu):
            traces.resolve(depth)
            return True
        return False


def by_krylov(posed: Posed, goal: Goal, options: Resources) -> Found | None:
    """None if Aᵀb = 0, so that y = 0 whatever the multiplier."""
    with options.monitor.reserve(posed.reserve):
        path = KrylovPath(posed, options, residuals=goal.kind == "ncp")
        if path.process.exhausted:
            return None
        run, failure = (
            _Alternation(path, goal, options, options.monitor.rtol / posed.condition),
            None,
        )
        try:
            run.iterate()
            choice = run.choice and conclude(path, run.choice)
        except Interrupted as stop:
            if not path.process.steps:
                raise
            failure, choice = stop.status, run.choice
            run.mu = run.mu if goal.rule else goal.multiplier(path, run.mu)
    mu = choice.multiplier if choice else run.mu or (path.resolved()[0][-1] if goal.rule else 0.0)
    survey = choice.survey if choice else Survey(path, None, path.resolved()[0])
    if mu == math.inf:
        return Found(posed.solution(np.zeros(posed.A.shape[1])), mu, survey, failure)
    survey.add(mu)
    found = Found.of(choice, path.solution(mu)) if choice else Found(path.solution(mu), mu, survey)
    plain = not path.general and len(posed.columns) == 1
    slope = path.process.alphas[0] * path.process.betas[0] if plain else 0.0
    return found._replace(failure=failure, slope=slope)
