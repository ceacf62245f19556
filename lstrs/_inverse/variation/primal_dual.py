"""Chambolle and Pock's primal-dual iteration, preconditioned and with steps of its own choosing.

With a step σ for each dual variable of `gap.py`, and M = σ_p·DᵀD + (σ_q‖A‖² + σ_z)·I:

    x⁺ = x − M⁻¹(Aᵀq + Dᵀp + z),    y = 2x⁺ − x,
    q⁺ = the prox of σ_q·F* at q + σ_q(Ay − b),
    p⁺ = p + σ_p·Dy, shortened to length 1,
    z⁺ = σ_z times the part of y + z/σ_z that lies beyond the bounds.

It converges for any positive steps, since M bounds σ_p·DᵀD + σ_q·AᵀA + σ_z·I. Cosine transforms
invert M, so that a flat stretch settles at once, and not at a pixel for each iteration. A dual
variable v of Kx adds ‖v − v*‖²/σ + σ‖K(x − x*)‖² to the bound on the error, which is least where σ
is the ratio of the two distances. The distances moved of late stand in for them, and so the steps
carry the units of the problem. An iteration takes two products.

Unequal weights would spread the spectrum of A. So each datum has its σ_q divided by its squared
weight, and ‖A‖ above is that of the unweighted model (Pock and Chambolle, ICCV 2011).
"""

import math
from typing import Any

import numpy as np

from ..._core.blas import ROUNDING, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.run import Method
from ..model import squared
from .fit import Penalised
from .gap import Gap, LeastVariation, Saddle
from .grid import shortened

_RELAXATION = 1.8  # anything below 2 converges, and this nearly halves the iterations
_MARGIN = 1.05  # over the largest gain that A has shown
_CHECK = 10  # iterations between gaps, each of which costs about one more
_EPOCH = 1.3  # steps are revised ever more rarely, so that the iteration can settle
_REVISION = 10.0  # the most that a step changes at once


class PrimalDual(Method[Saddle, Gap]):
    """`stop` is what ended the estimate of the noise, if anything did."""

    reserve = 5  # to measure the last iterate and verify the best, with the test of the adjoint

    def __init__(self, problem: LeastVariation, stop: Interrupted | None) -> None:
        self._problem, self._stop, self._latest = problem, stop, problem.flat(0.0)
        self._best: Gap | None = None
        self._gain = 0.0
        self._rows: Any = 1.0  # the scales that undo the weights
        self._step_q = self._step_p = self._step_z = 0.0

    def propose(self) -> Saddle:
        if self._stop:
            raise self._stop
        problem, A = self._problem, self._problem.A
        squared(norm(problem.b))
        squared(problem.model.gain)
        if best := [dot(u, problem.b) / back.sum() for u, back in problem.levels]:
            self._latest = problem.flat(best)
        start = self._latest
        image = A.apply(start.x)
        residual = image - problem.b
        if isinstance(problem.fit, Penalised):  # the proof, if μ is large enough to flatten x
            start = start._replace(q=2 * residual / problem.fit.mu)
        if self._check(start, image, A.apply_transpose(start.q)) <= problem.rtol:
            return start
        self._first_steps(residual)
        return self._iterate(self._latest, image)

    def salvage(self) -> Saddle:
        problem, last = self._problem, self._latest
        last = last._replace(x=problem.clipped(last.x))
        if self._best is None:
            return last
        return min(self._best, problem.verify(last), key=lambda seen: seen.rank).point

    def _iterate(self, point: Saddle, image: Vector) -> Saddle:
        """`image` is Ax and `pull` is Aᵀq. Both are relaxed along with the point."""
        problem, monitor, grid = self._problem, self._problem.monitor, self._problem.grid
        pull, anchor, revision = np.zeros(len(point.x)), point, _CHECK
        while True:
            monitor.check_limits()
            new, new_image = self._step(point, image, pull)
            new_pull = problem.A.apply_transpose(new.q)
            self._latest, done = new, len(monitor.history) + 1
            inside = new._replace(x=problem.clipped(new.x))
            gap = math.nan
            if done % _CHECK == 0:
                exact = problem.A.apply(inside.x) if problem.box else new_image
                gap = self._check(inside, exact, new_pull)
            monitor.record(problem.fit.multiplier(new.q), grid.variation(inside.x), gap)
            if gap <= problem.rtol:
                return inside
            if done >= revision:
                self._revise_steps(anchor, new)
                anchor, revision = new, int(_EPOCH * done) + _CHECK
            point = Saddle(*map(_relaxed, point, new))
            image, pull = _relaxed(image, new_image), _relaxed(pull, new_pull)

    def _step(self, point: Saddle, image: Vector, pull: Vector) -> tuple[Saddle, Vector]:
        (x, q, p, z), problem, grid = point, self._problem, self._problem.grid
        shift = self._step_q * (_MARGIN * self._gain) ** 2 + self._step_z
        move = -grid.solve(pull + grid.transposed(p) + z, self._step_p, shift)
        new_image, ahead = problem.A.apply(x + move), x + 2 * move
        # A direction in which A exceeds its estimate would grow, and so shows itself here.
        if norm(move) > math.sqrt(ROUNDING) * norm(x):
            self._gain = max(self._gain, norm(self._rows * (new_image - image)) / norm(move))
        steps = self._step_q * self._rows**2
        q = problem.fit.prox(q + steps * (2 * new_image - image - problem.b), steps)
        p = shortened(p + self._step_p * grid.gradient(ahead))
        if problem.box:
            ahead += z / self._step_z
            z = self._step_z * (ahead - problem.clipped(ahead))
        return Saddle(x + move, q, p, z), new_image

    def _check(self, point: Saddle, image: Vector, pull: Vector) -> float:
        """The relative gap. The best point so far is kept."""
        seen = self._problem.measure(point, norm(image - self._problem.b), pull)
        self._problem.require_reachable(seen, pull)
        if self._best is None or seen.rank <= self._best.rank:
            self._best = seen
        return seen.residual

    def _first_steps(self, residual: Vector) -> None:
        """From the spread that x must have, at least, to explain what a constant does not."""
        problem, x = self._problem, self._latest.x
        model, grid = problem.model, problem.grid
        if model.W is None or model.W.matrix is None or model.common_weight is not None:
            self._gain = max([model.gain, *(norm(back) for _, back in problem.levels)]) or 1.0
        else:
            weights = abs(model.W.matrix).sum(axis=1)  # of a matrix, the size of each row
            self._rows = 1 / np.where(weights > 0, weights, 1.0)
            flat = norm(self._rows * problem.A.apply(np.ones(len(x)))) / math.sqrt(len(x))
            self._gain = flat or model.gain / weights.max() or 1.0
        spread = norm(self._rows * residual) / (self._gain * math.sqrt(len(x)))
        spread += np.ptp(grid.split(x), axis=1).max()
        self._step_p, self._step_q = 3 / spread, 10 / spread / self._gain**2
        self._step_z = 1 / spread if problem.box else 0.0

    def _revise_steps(self, old: Saddle, new: Saddle) -> None:
        x, q, p, z = (now - then for now, then in zip(new, old, strict=True))
        slopes = self._problem.grid.gradient(x)
        self._step_q = _revised(self._step_q, norm(q / self._rows), self._gain * norm(x))
        self._step_p = _revised(self._step_p, norm(p.ravel()), norm(slopes.ravel()))
        self._step_z = _revised(self._step_z, norm(z), norm(x))


def _revised(step: float, dual: float, primal: float) -> float:
    """Halfway to dual/primal on a logarithmic scale."""
    if not (dual and primal):
        return step
    return step * min(max(math.sqrt(dual / primal / step), 1 / _REVISION), _REVISION)


def _relaxed(old: Vector, new: Vector) -> Vector:
    return old + _RELAXATION * (new - old)
