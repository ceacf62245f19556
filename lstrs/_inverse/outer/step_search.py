"""From the solution of a linearised problem to a point that the nonlinear model bears out.

Where the model fails along a wide step, damping turns it. A line search does the rest.
"""

import math

import numpy as np

from ..._core.blas import Vector, all_finite, norm
from ..._core.norms import column_norms
from ..arguments import Block
from .damping import damped, finite, is_long, stretch
from .line_search import CONTENT, DOUBTED, TRUSTED, Caution, Line, RecentSteps, Trial, better
from .local_model import LinearStep, LocalModel, at_multiplier
from .noise import Asking

_OUTSIDE = 1e-9  # a relative violation of the constraints that is no rounding
_DAMPINGS = 30  # each of which shortens a step about threefold, or more
_WIDE = 0.5  # a relative step up to which the line search does better than damping
_LINEAR = 0.03  # the share of the change in the data that J may miss along a long step
_RISE = 10.0  # of the loss, over the present and the predicted one, that no step may cause
_LOST = 100.0  # a rise of the objective, over itself, from which no correction leads back


class StepSearch:
    """`caution` learns from each step how much to ask of the next."""

    def __init__(self, local: LocalModel) -> None:
        self._local, self.caution, self._recent = local, Caution(), RecentSteps()

    def follow(self, step: LinearStep, rtol: float) -> Asking[bool]:
        """Move to a point with a lower objective, and say whether one was found."""
        local = self._local
        line = self._line(step)
        if line.fall < -line.slack:  # the solve was too rough
            return False
        whole = yield from self._whole(local.noise.stated(), step, line, rtol)
        undamped_gain, undamped_fall = whole.gain, line.fall
        step, line, whole = yield from self._damp(step, line, whole, rtol)
        best = line.near_end(whole, stretch(local.penalised, local.x, step.y))
        if best is None:
            best = self._recent.improve(line, line.search(whole), self._units(step))
        self.caution.learn(step.mu, undamped_gain, best.gain if best else 0.0, undamped_fall)
        if best is None:
            return False
        local.move_to(best)
        return True

    def _line(self, step: LinearStep) -> Line:
        local = self._local
        offset, here = local.f - local.image, local.objective(local.x, local.image, step.mu)
        loss, slack = local.noise.loss, local.rounding(here)
        worst = _RISE * max(
            loss(local.image, local.x[local.n :]), loss(step.image, step.y[local.n :])
        )

        def tried(z: Vector) -> Trial:
            z, polytope = local.noise.clipped(z), local.block.model.constraints
            if polytope and polytope.violated(z[: local.n], _OUTSIDE).any():
                return Trial(z, local.f, -math.inf)
            f = local.forward(z[: local.n])
            gain = here - local.objective(z, f - offset, step.mu) if all_finite(f) else math.nan
            if gain > 0 and loss(f - offset, z[local.n :]) > worst + slack:
                gain = 0.0  # a huge μ would buy smoothness at any misfit
            return Trial(z, f, -math.inf if math.isnan(gain) else gain)

        fall = here - local.objective(step.y, step.image, step.mu)
        return Line(local.x, step.y, tried, here, fall, slack)

    def _whole(self, block: Block, step: LinearStep, line: Line, rtol: float) -> Asking[Trial]:
        """The end of the step that solves `block`.

        If that disappoints, the step is solved again for data less what J missed of it. That
        follows a curved valley.
        """
        local = self._local
        whole = line.tried(step.y)
        if line.bears_out(whole, TRUSTED) or whole.gain <= -_LOST * line.objective:
            return whole
        missed = whole.f - (local.f - local.image) - step.image
        change = local.noise.stated().model.weigh(missed[:, None])
        B = block.B.copy()
        B[: len(change)] -= change  # any rows below are those of the damping
        again = block._replace(B=B, start=step.y[: local.n, None])
        z = (yield at_multiplier(again, step.mu, rtol)).X[:, 0]
        return better(whole, line.tried(z))

    def _damp(
        self, step: LinearStep, line: Line, whole: Trial, rtol: float
    ) -> Asking[tuple[LinearStep, Line, Trial]]:
        """Raise the damping until the model bears the step out.

        The predicted fall over the squared length is the curvature along the step, plus twice the
        damping. So adding that to the damping shortens the step about threefold, in any units.
        """
        local = self._local
        model, x, damping = local.penalised, local.x[: local.n], 0.0
        if local.size(step) < _WIDE and not is_long(model, x, step.y[: local.n]):
            return step, line, whole
        # In these units a large μ damps the penalised unknowns first, and lets a free one catch up.
        units = model.units(np.array([finite(model, step.mu)]))[:, 0]
        for _ in range(_DAMPINGS):
            y = step.y[: local.n]
            needed = CONTENT if damping else DOUBTED  # once it has failed, more is asked of it
            trusted = not is_long(model, x, y) or self._is_linear(step, whole)
            if trusted and line.bears_out(whole, needed):
                break
            length = norm(units * (y - x))
            if line.fall <= line.slack or not length:
                break
            damping += line.fall / length / length
            block = damped(local.noise.stated(), x, math.sqrt(damping) * units)
            found = yield at_multiplier(block, step.mu, rtol)
            shorter = local.towards(found.X[:, 0], step.mu, limited=True)
            if not (along := self._line(shorter)).fall > 0:  # the solve was too rough
                break
            step, line = shorter, along
            whole = yield from self._whole(block, step, line, rtol)
        return step, line, whole

    def _is_linear(self, step: LinearStep, end: Trial) -> bool:
        """Whether J foretold the data there. The objective may fall as well on a plateau."""
        local = self._local
        change = step.image - local.image
        missed = end.f - local.f - change
        sizes = column_norms(local.noise.stated().model.weigh(np.column_stack([missed, change])))
        return bool(sizes[0] <= _LINEAR * sizes[1] + local.blur())

    def _units(self, step: LinearStep) -> Vector | None:
        """Those in which successive steps are compared; None if this one has another aim."""
        local = self._local
        if step.limited or not 0 < step.mu < math.inf:
            return None
        units = local.penalised.units(np.array([step.mu]))[:, 0]
        return np.pad(units, (0, len(local.x) - local.n))
