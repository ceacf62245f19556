"""Total variation as a problem for the run, whose evidence is a duality gap.

Take q for the data, a flux p that is nowhere longer than 1, and z for the bounds, in balance:

    Aᵀq + Dᵀp + z = 0.

Then every x within the bounds has TV(x) + F(Ax − b) ≥ −qᵀb − F*(q) − max zᵀx. An iteration's dual
variables balance only in the limit, so they are mended first. Dᵀp can cancel anything but a mean,
and a multiple of A·1 added to q cancels that. Where the mended p is longer than 1, all three are
scaled down. The bound is then true, however far the iteration is from its end.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import ROUNDING, Matrix, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.operators.complex import as_complex
from ..._core.result import Status
from ..._core.run import Evidence, Problem
from ..arguments import Block
from .fit import Constrained, Penalised
from .grid import Grid, lengths, shortened
from .result import VariationResult

_MENDINGS = 10  # rounds of projection; more save few iterations, and each costs about one
_INVISIBLE = 1e-10  # a relative gain of A below which a direction is lost in rounding


class Saddle(NamedTuple):
    """A point x with its dual variables, which are zero before the first iteration."""

    x: Vector
    q: Vector
    p: Matrix
    z: Vector

    @property
    def status(self) -> Status:
        return Status.CONVERGED


@dataclass(kw_only=True)
class Gap(Evidence):
    """`residual` is relative. `rank` is lower for a better x, and puts one that fits first."""

    point: Saddle
    variation: float
    misfit: float = math.nan
    rank: tuple[float, float] = math.inf, math.inf


class LeastVariation(Problem[Saddle, Gap, VariationResult]):
    """min TV(x) + F(Ax − b) within the bounds. A and b are weighted."""

    def __init__(self, block: Block, grid: Grid, fit: Penalised | Constrained) -> None:
        self.model, self.grid, self.fit = block.model, grid, fit
        self.b = np.ascontiguousarray(block.B[:, 0])
        self.A, self.monitor = self.model.A, self.model.monitor
        self.box = self.model.box
        self.noise_norm = fit.noise_norm if isinstance(fit, Constrained) else None
        self.rtol = max(self.monitor.rtol, ROUNDING)

    @cached_property
    def levels(self) -> list[tuple[Vector, Vector]]:
        """The unit vector u along A·1, and Aᵀu; for a complex x also those of A·i, at right angles.

        Empty if the data do not see a constant.
        """
        n, found = self.A.shape[1], []
        for unit in np.eye(self.grid.parts):
            image = self.A.apply(np.resize(unit, n))
            if norm(image) <= _INVISIBLE * self.model.gain * math.sqrt(n):
                return []
            image /= norm(image)
            found.append((image, self.A.apply_transpose(image)))
        return found

    def clipped(self, x: Vector) -> Vector:
        return np.clip(x, *self.box) if self.box else x

    def flat(self, value: Any) -> Saddle:
        """The nearest constant within the bounds; or, if there is none, this one cut off."""
        m, n = self.A.shape
        if self.box and (low := self.box.lower.max()) <= (high := self.box.upper.min()):
            value = np.clip(value, low, high)
        x = self.clipped(np.resize(value, n))
        return Saddle(x, np.zeros(m), self.grid.gradient(np.zeros(n)), np.zeros(n))

    def verify(self, candidate: Saddle) -> Gap:
        x, q = candidate.x, candidate.q
        try:
            with self.model.plain.literal():
                misfit, pull = norm(self.A.apply(x) - self.b), self.A.apply_transpose(q)
            return self.measure(candidate, misfit, pull)
        except Interrupted as stop:
            figures: Any = {"point": candidate, "variation": self.grid.variation(x)}
            return Gap(residual=math.nan, allowed=0.0, fault=stop.status, **figures)

    def measure(self, point: Saddle, misfit: float, pull: Vector) -> Gap:
        """The evidence, given ‖Ax − b‖ and Aᵀq."""
        fit, rtol = self.fit, self.rtol
        variation, cost, price = self.grid.variation(point.x), fit.cost(misfit), norm(point.q)
        vague = ROUNDING * norm(self.b)
        excess = fit.excess(misfit - vague)
        # An exact fit has no noise norm for its excess to be relative to.
        overshoot = excess and excess / (self.noise_norm or rtol * norm(self.b) or misfit)
        # The excess is charged at its price, so that it cannot buy a smaller variation.
        value = variation + cost + price * excess
        value -= price * vague + ROUNDING * (cost + float(abs(point.x).sum()) * bool(variation))
        # The gap is relative to TV, which a large misfit would hide, unless x is all but constant.
        scale = variation + rtol * cost
        gap = value - self._lower_bound(point, pull, value - rtol * scale)
        residual = max(overshoot, gap / scale if scale else 0.0)
        rank = overshoot if overshoot > rtol else 0.0, variation + cost
        figures: Any = {"point": point, "variation": variation, "misfit": misfit, "rank": rank}
        return Gap(residual=residual, allowed=rtol, **figures)

    def _lower_bound(self, point: Saddle, pull: Vector, wanted: float) -> float:
        """On the objective. It is refined only while it may yet rise to what is `wanted`."""
        (_, q, p, z), grid = point, self.grid
        if not (q.any() or z.any()):
            return 0.0
        for part, (u, back) in enumerate(self.levels):
            shift = grid.split(pull + z)[part].sum() / back.sum()
            q, pull = q - shift * u, pull - shift * back
        if not self.levels and (total := z.sum()):  # then z must sum to zero by itself
            heavier = z * total > 0
            z = np.where(heavier, z * (1 - total / z[heavier].sum()), z)
        linear, size = -dot(q, self.b), norm(q)
        if self.box:
            linear -= dot(z, np.where(z > 0, self.box.upper, np.where(z < 0, self.box.lower, 0.0)))
        promising = linear - self.fit.conjugate(size) >= wanted
        bound, last = 0.0, p
        # Accelerated projections, in turn on the balanced fluxes and on the short ones.
        for k in range(_MENDINGS if promising else 1):
            p = p - grid.gradient(grid.solve(pull + z + grid.transposed(p)))
            share = 1 / max(1.0, float(lengths(p).max()))
            bound = max(bound, share * linear - self.fit.conjugate(share * size))
            if bound >= wanted:
                break
            short = shortened(p)
            p, last = short + k / (k + 3) * (short - last), short
        return bound

    def require_reachable(self, seen: Gap, pull: Vector) -> None:
        """Refuse the noise norm once q proves it too small.

        ‖Ax − b‖·‖q‖ ≥ (Aᵀq)ᵀx − qᵀb, and the right side is least at a corner of the bounds.
        """
        q = seen.point.q
        if not (seen.rank[0] and q.any()):
            return
        corner = np.where(pull > 0, *self.box) if self.box else np.full(len(pull), np.inf)
        free = np.isinf(corner)
        if norm(pull * free) > _INVISIBLE * self.model.gain * norm(q):
            return
        least = (dot(pull, np.where(free, seen.point.x, corner)) - dot(q, self.b)) / norm(q)
        if self.fit.excess((1 - self.rtol) * least):
            limit = remedy = ""
            if self.box:
                limit = " within the bounds"
            elif self.model.channels > self.grid.parts:
                limit, remedy = " with a real x", "; pass real=False for a complex one"
            raise ValueError(
                f"noise_norm = {self.noise_norm:.6g} cannot be reached: the smallest misfit "
                f"possible{limit} is at least {least:.4g}{remedy}"
            )

    def result(self, evidence: Gap, status: Status, **record: Any) -> VariationResult:
        mu = self.fit.multiplier(evidence.point.q)
        variation, misfit = evidence.variation, evidence.misfit
        return VariationResult(
            x=as_complex(evidence.point.x) if self.grid.parts == 2 else evidence.point.x,
            multiplier=mu,
            objective=misfit * misfit + (mu * variation if mu < math.inf else 0.0),
            x_norm=variation,
            kkt=evidence.residual,
            misfit=misfit,
            status=status,
            noise_norm=self.noise_norm,
            warnings=tuple(self._doubts(evidence, status, mu)),
            **record,
        )

    def _doubts(self, evidence: Gap, status: Status, mu: float) -> Iterator[str]:
        if not status.success:
            yield f"the solver stopped short ({status}). {status.message}"
            if status is Status.ITERATION_LIMIT and 0 < evidence.rank[0] < math.inf:
                yield (
                    f"no x was found with a misfit below {evidence.misfit:.6g}, so noise_norm "
                    f"may be out of reach"
                )
            return
        if self.noise_norm is not None and mu == math.inf:
            yield "the flattest x that is allowed already fits the data to within the noise norm"
        if not self.levels:
            yield "the data do not see a constant added to x, so x is only one of many solutions"
