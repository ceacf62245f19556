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
from ..goal import Found, Goal
from ..penalties.standard_form import StandardForm
from ..problem import Resources, squared
from ..rules.path import CurvePoint, Derivative, grid
from ..rules.survey import Survey
from .projection import ErrorBound, Projection
from .traces import TraceEstimate

_RESOLVED = 3e-2  # an error in x that leaves about its square in the norms
_EXPLORED = 32  # steps before a rule may settle, since a gap in the spectrum can mimic an optimum
_GROWTH = 1.25  # of the space between choices of μ
_PATIENCE = 500  # steps before a run may be given up


class KrylovPath:
    """The path of the projected problem. It keeps U as well as V only if asked for residuals."""

    free_traces = True

    def __init__(self, form: StandardForm, b: Vector, options: Resources, residuals: bool) -> None:
        self.main = Projection(form.A, b, options)
        self.process = self.main.process
        self.traces = TraceEstimate(form, self.main, options)
        self._left = Basis(len(b), 2**62) if residuals else None
        self._keep_left()

    @property
    def scale(self) -> float:
        return squared(self.process.gain)

    def extend(self) -> None:
        self.main.extend()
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

    def residual(self, mu: float) -> Vector:
        assert self._left is not None
        point, r = self.main.at(mu), np.zeros(self._left.length)
        self._left.accumulate(-point.B.residual(point.y), r)
        return r


class _Alternation:
    """The state of the alternation. `settled` says that μ needs no wider look."""

    def __init__(self, path: KrylovPath, goal: Goal, options: Resources, rtol: float) -> None:
        self.path, self.goal, self.options, self.rtol = path, goal, options, rtol
        self.mu, self.settled, self.inside = 0.0, False, True
        self.survey: Survey | None = None

    def iterate(self) -> None:
        process, monitor = self.path.process, self.options.monitor
        progress, due = ErrorBound(process, 0.0), 1.0
        while not (self.settled and progress.within(self.rtol)):
            monitor.check_limits()
            with self.options.monitor.reserve(process.cost(process.steps + 1)):
                self.path.extend()
                progress.catch_up()
                ripe = self.settled and progress.within(self.rtol)
                if ripe or process.steps >= due or process.exhausted:
                    self.choose(probing=True)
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

    def choose(self, probing: bool) -> None:
        rule, path = self.goal.rule, self.path
        if rule is None:
            self.mu, self.settled = self.goal.multiplier(path, self.mu), True
            return
        mus, complete = path.resolved()
        explored = complete or path.process.steps >= _EXPLORED
        if probing and not explored:
            self.mu = mus[-1]
            return
        while True:  # each pass adds steps to the probes, which are bounded
            self.survey = Survey(path, rule, mus)
            self.mu, self.inside = self.survey.best()
            # GCV alone means something at the upper end: that the data are all noise.
            found = self.inside or (rule.needs_traces and self.mu == mus[0])
            self.settled = complete or (found and not self.survey.promising_below(self.mu))
            if not (probing and rule.needs_traces and self._probe(mus[-1])):
                break
        self.mu = self.survey.refine(self.mu, 1e-8)

    def _probe(self, lowest: float) -> bool:
        """Improve the traces if they may have misled the rule, and say whether they changed.

        An unresolved trace is too small, which flatters its μ. So an optimum around which they
        are resolved is that of the full problem.
        """
        traces, depth = self.path.traces, max(self.mu / 10, lowest)
        if traces.resolve(depth):
            return True
        nearly_done = ErrorBound(self.path.process, self.mu).within(100 * self.options.monitor.rtol)
        if self.settled and nearly_done and traces.sharpen(self.mu):
            traces.resolve(depth)
            return True
        return False


def by_krylov(form: StandardForm, b: Vector, goal: Goal, options: Resources) -> Found | None:
    """Solve the standard form; None if Aᵀb = 0, so that y = 0 whatever the multiplier."""
    path = KrylovPath(form, b, options, residuals=goal.kind == "ncp")
    if path.process.exhausted:
        return None
    run, failure = _Alternation(path, goal, options, options.monitor.rtol / form.condition), None
    try:
        run.iterate()
    except Interrupted as stop:
        if not path.process.steps:
            raise
        failure = stop.status
        run.choose(probing=False)
    survey = run.survey or Survey(path, None, path.resolved()[0])
    if run.mu == math.inf:
        return Found(np.zeros(form.A.shape[1]), run.mu, survey, failure)
    survey.add(run.mu)
    y = drive(form.A, path.process.combine(path.main.at(run.mu).y))
    slope = path.process.alphas[0] * path.process.betas[0] if form.plain else 0.0
    return Found(y, run.mu, survey, failure, run.inside, slope=slope)
