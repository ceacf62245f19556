"""The one iteration behind lstr, lsrt and l2rt (Cartis, Gould and Toint, 2009).

Each step widens the Golub-Kahan space. The solution in it is x = Vy(μ), where μ solves the
problem's secular equation. μ settles long before x does, so the equation is solved only now and
then; in between, LSQR's scalar recurrences follow y(μ) at the last μ. When they say that x is
good enough, x is formed and its residual is measured.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core.blas import EPS, ROUNDING, Vector, axpy, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._core.run import Method
from .._krylov.golub_kahan import Steps
from .._multiplier.bidiagonal import Bidiagonal, Damped, Recurrence
from .._multiplier.search import first_to_reach
from .._multiplier.sphere import step_to_sphere
from .problem import Expansion, LeastSquares, LinearEvidence

_STEADY = 1e-9  # a drift that leaves μ as it is
_GAP = 1e3  # a fall in α from one step to the next that no smoothly decaying spectrum gives


class _Carried(NamedTuple):
    """LSQR's iterate and direction, which spare a second pass for as long as μ stays put."""

    x: Vector
    w: Vector


class GolubKahanMethod(Method[Expansion, LinearEvidence]):
    """One solve. It starts from the first step, and pays only for steps that the space lacks."""

    def __init__(self, problem: LeastSquares, fraction_opt: float) -> None:
        self.problem, self.process, self.monitor = problem, problem.process, problem.monitor
        self.objective, self.target = problem.objective, problem.objective.target
        self.fraction_opt, self.k = fraction_opt, 0
        self._point: Damped | None = None  # the latest solution of the secular equation
        self._carried: _Carried | None = None
        self._margin = 1.0  # shrinks when the true residual lags behind the recurrence
        self._residual = math.inf  # at the last attempt
        self._huge = 0  # the steps before the last gap in the spectrum
        self._least_alpha = math.inf
        # Without orthogonality an ill-conditioned problem takes many times its rank.
        self.monitor.cap_iterations(2000 + 50 * min(len(problem.b), problem.columns))

    def propose(self) -> Steps[Expansion]:
        problem, process = self.problem, self.process
        if not self.objective.radius:
            return problem.origin(Status.BOUNDARY)
        if not self.k:
            if not problem.started and self.monitor.remaining < 2:
                raise Interrupted(Status.PRODUCT_LIMIT)
            yield from process.start()
            if not process.alphas[0] or problem.absolute >= 1:
                return problem.origin(self.objective.status(0.0))
            self._lsqr = Recurrence(process.alphas[0], process.betas[0], self.target.floor)
        status = yield from self._iterate()
        if status is None and self._shorten():
            status = Status.FRACTION_REACHED
        return (yield from self._form(status))

    def retry(self, evidence: LinearEvidence, status: Status) -> bool:
        """Go on for as long as the true residual halves."""
        before, self._residual = self._residual, evidence.residual
        self._margin = self._lsqr.kkt / evidence.residual / 10
        return evidence.residual <= before / 2 and not self._at_rounding_level()

    def salvage(self) -> Steps[Expansion]:
        if self.k:
            with suppress(Interrupted):  # for a multiplier out of range
                return (yield from self._form(Status.STALLED))
        return self.problem.origin(Status.STALLED)

    def _iterate(self) -> Steps[Status | None]:
        """Step until the recurrences say that x has converged, or to the Steihaug-Toint point."""
        while True:
            yield from self._step()
            if self._lsqr.x_norm > self.objective.radius and self._must_stop_on_boundary():
                self._record(current=True)
                if self.objective.steihaug_toint:
                    return Status.STEIHAUG_TOINT
                raise Interrupted(Status.PRODUCT_LIMIT)
            if solved := self._secular_due():
                self._solve_secular()
            self._record(current=solved or self._drift() <= _STEADY)
            if solved and self._converged():
                return None

    def _step(self) -> Steps[None]:
        process, k = self.process, self.k
        self.monitor.check_limits()
        fresh = k == process.steps
        # While μ has not moved, x can be updated as the vectors pass by.
        carry = fresh and k == process.basis.limit and self._lsqr.multiplier == self.target.floor
        reserve = 0 if carry or self._carried else process.cost(k + 1)
        if self.monitor.remaining < 2 * fresh + reserve + 2 * (k >= process.orthogonal_steps):
            raise Interrupted(Status.PRODUCT_LIMIT)
        if carry:
            self._carried = yield from self._pick_up()
        v = process.v
        if fresh:
            yield from process.extend()
        self.k = k = k + 1
        self._lsqr.advance(process.betas[k], process.alphas[k])
        # Against the least α so far, since lost orthogonality brings large ones back.
        self._least_alpha = min(self._least_alpha, process.alphas[k - 1])
        if _GAP * process.alphas[k] < self._least_alpha and self._above_rounding():
            self._huge = k
        if self._carried:
            x, w = self._carried
            w *= -self._lsqr.turn
            axpy(1.0, v, w)
            axpy(self._lsqr.step, w, x)

    def _pick_up(self) -> Steps[_Carried]:
        """LSQR's two vectors from the stored basis, at the step where that fills up."""
        if not self.k:
            return _Carried(np.zeros(self.problem.columns), np.zeros(self.problem.columns))
        point = Damped(self._bidiagonal(self.k), self._lsqr.multiplier)
        return _Carried(*(yield from self.process.combine_all([point.y, point.direction()])))

    def _must_stop_on_boundary(self) -> bool:
        """Whether that was asked for, or the budget has no room for a second pass."""
        short = self.monitor.remaining < self.process.cost(self.k) + 2
        return self.objective.steihaug_toint or (short and self._carried is not None)

    def _secular_due(self) -> bool:
        """Whether to bring μ up to date. The steps between solves grow in proportion to k."""
        last, lsqr = self._point.B.size if self._point else 0, self._lsqr
        if self.process.alphas[self.k] == 0:
            return True
        if self.k <= last + last // 50 and not self._carried:
            return False
        if self._converged():
            return True
        near = self.k > 1.5 * last or lsqr.kkt < 100 * self.problem.tolerance
        return self._drift() > (_STEADY if not lsqr.multiplier else 1e-4 if near else 1e-2)

    def _drift(self) -> float:
        """How far the recurrences' μ is from meeting the target."""
        mu = self._lsqr.multiplier
        excess = 0.0 if self.target.fixed else self.target.excess(mu, self._lsqr)
        return abs(excess) if mu else excess

    def _solve_secular(self) -> Damped:
        B = self._bidiagonal(self.k)
        self._point, corrections = self.objective.solve(B, self._lsqr.multiplier)
        mu = self._point.multiplier
        self.monitor.log(f"       multiplier {mu:.9e} after {corrections} corrections", level=2)
        if mu != self._lsqr.multiplier:
            self._carried = None
            self._lsqr = Recurrence(self.process.alphas[0], B.b_norm, mu)
            for beta, alpha in B.pairs:
                self._lsqr.advance(beta, alpha)
        return self._point

    def _converged(self) -> bool:
        """The test on the recurrences.

        On an ill-posed problem a gradient g that is small beside Aᵀb can leave the misfit far
        from its optimum. So the misfit must also be unable to fall by rtol·‖b‖. By convexity it
        falls by at most ‖g‖²/(μ·misfit) in all, and by ‖g‖‖x‖/misfit within a distance ‖x‖.
        """
        lsqr, rtol = self._lsqr, self.monitor.rtol
        kkt = lsqr.kkt / self._margin
        if kkt <= self.problem.absolute or self._at_rounding_level():
            return True
        if kkt > rtol or (self._huge and not self._converged_below_gap(kkt)):
            return False
        alpha, beta = self.process.alphas[0], self.process.betas[0]
        share, reach = lsqr.misfit / beta, max(alpha * (lsqr.x_norm / beta), 1.0)
        damping = math.sqrt(lsqr.multiplier) / alpha
        return share <= rtol or kkt <= max(rtol * share / reach, damping * math.sqrt(rtol * share))

    def _converged_below_gap(self, kkt: float) -> bool:
        """The test on the scale of the other singular values, since the huge ones make up ‖Aᵀb‖."""
        lsqr, alphas = self._lsqr, self.process.alphas
        curvature = (alphas[self._huge] / alphas[0]) ** 2 + lsqr.multiplier / alphas[0] / alphas[0]
        reference = curvature * alphas[0] * (lsqr.x_norm / self.process.betas[0])
        if kkt <= self.monitor.rtol * reference:
            return True
        return not lsqr.multiplier and not self._above_rounding()  # undamped, noise would swamp x

    def _above_rounding(self) -> bool:
        """Whether what is left to fit is real by a wide margin, however a library rounds."""
        lsqr, process = self._lsqr, self.process
        share = lsqr.misfit / process.betas[0]
        return share > 4 * EPS and lsqr.kkt > ROUNDING * share * process.gain / process.alphas[0]

    def _at_rounding_level(self) -> bool:
        """Whether further steps would fit rounding errors, as in the null space of A."""
        lsqr, process = self._lsqr, self.process
        share = lsqr.misfit / process.betas[0]
        return share <= EPS or lsqr.kkt <= 16 * EPS * share * process.gain / process.alphas[0]

    def _shorten(self) -> bool:
        """Go back to the first space that gives `fraction_opt` of the decrease (section 2.3.4)."""
        if self.fraction_opt == 1 or self._carried:
            return False

        def at(k: int) -> Damped:
            return self.objective.solve(self._bidiagonal(k), self._lsqr.multiplier)[0]

        def decrease(k: int) -> float:
            point, objective = at(k), self.objective.value
            return objective(0.0, point.B.b_norm) - objective(point.x_norm, point.misfit)

        k = first_to_reach(self.k, self.fraction_opt, decrease)
        if k == self.k:
            return False
        self.k, self._point = k, at(k)
        return True

    def _form(self, status: Status | None) -> Steps[Expansion]:
        """The best x in the present space."""
        radius, point = self.objective.radius, self._point
        if cut_short := self._lsqr.x_norm > radius and self._must_stop_on_boundary():
            point = Damped(self._bidiagonal(self.k), 0.0)
        elif point is None or point.B.size != self.k:
            point = self._solve_secular()
        y = _retreat(point.y, point.direction(), radius) if cut_short else self._refined(point)
        mu = point.multiplier
        on_boundary = radius < math.inf and (cut_short or mu > 0)
        if self._carried and cut_short:
            x = self._carried.x + (y[-1] - point.y[-1]) * self._carried.w
        elif self._carried:
            change = (y - point.y)[: self.process.basis.size]
            x = self._carried.x + (yield from self.process.combine(change))
        elif on_boundary and mu:
            x, y, mu = yield from self._slide(y, point)
        else:
            x = yield from self.process.combine(y)
        if (length := norm(x)) > radius or on_boundary:
            x, y = x * (radius / length), y * (radius / length)
        huge = 0 if status else self._huge
        return Expansion(x, mu, status or self.objective.status(mu), y, point.B, huge)

    def _slide(self, y: Vector, point: Damped) -> Steps[tuple[Vector, Vector, float]]:
        """Vy, y and μ, moved along the tangent of the path x(μ) to the boundary.

        Lost orthogonality parts ‖Vy‖ from the radius. Merely to scale x would spoil its residual.
        """
        mu, radius = point.multiplier, self.objective.radius
        slope = -point.solve(y, mu)  # dy/d log μ
        if self.process.cost(self.k):
            x, tangent = yield from self.process.combine_all([y, slope])
        else:
            x = yield from self.process.combine(y)
            if abs(norm(x) / radius - 1) <= self.problem.tolerance / 100:
                return x, y, mu
            tangent = yield from self.process.combine(slope)
        growth = max((1 - radius / norm(x)) / (point.decay * mu), -0.5)
        axpy(growth, tangent, x)
        return x, y + growth * slope, mu * (1 + growth)

    def _refined(self, point: Damped) -> Vector:
        """y, corrected for the small entries that reorthogonalisation drops from B."""
        defect = self.process.swept(point.B.residual(point.y) / point.B.b_norm)
        return point.y - point.solve(defect[:-1], point.B.b_norm)

    def _bidiagonal(self, k: int) -> Bidiagonal:
        return Bidiagonal(self.process.alphas, self.process.betas, k)

    def _record(self, current: bool) -> None:
        """Unless μ is `current`, the row takes a solve, which only a watcher gets."""
        point: Recurrence | Damped = self._lsqr
        if not current and not self.monitor.watched:
            return self.monitor.record(math.nan, math.nan)
        if not current:
            point = self.objective.solve(self._bidiagonal(self.k), point.multiplier)[0]
        objective = self.objective.value(point.x_norm, point.misfit)
        self.monitor.record(point.multiplier, point.x_norm, point.kkt, objective)


def _retreat(y: Vector, w: Vector, radius: float) -> Vector:
    """The Steihaug-Toint point: where the last step, y[-1]·w, crosses the boundary (2.23)."""
    inside, heading = y - y[-1] * w, w * (math.copysign(1.0, y[-1]) / norm(w))
    return inside + step_to_sphere(dot(inside, heading), norm(inside), radius, ahead=True) * heading
