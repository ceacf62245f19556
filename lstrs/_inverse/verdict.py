"""One right-hand side as a problem for the run: its figures, recomputed from what was given."""

import math
from dataclasses import dataclass, replace
from typing import Any

from .._core.blas import ROUNDING, Vector, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._core.run import Evidence, Problem
from .goal import Found, Goal
from .problem import InverseProblem
from .result import TikhonovResult
from .rules.warnings import doubts

PRODUCTS = 4
"""The most that `verify` takes."""

_MISS = 1e-4  # by how much, relatively, a radius or a noise norm may be missed


@dataclass(kw_only=True)
class TikhonovEvidence(Evidence):
    """`beyond` says that even the limit of the path does not reach the radius or noise norm."""

    found: Found
    misfit: float
    x_norm: float
    kkt: float = math.nan
    beyond: bool = False


@dataclass
class Column(Problem[Found, TikhonovEvidence, TikhonovResult]):
    problem: InverseProblem
    b: Vector
    prior: Vector
    goal: Goal
    nonnegative: bool

    def __post_init__(self) -> None:
        self.monitor = self.problem.monitor

    def verify(self, candidate: Found) -> TikhonovEvidence:
        problem, b, prior, x, mu = self.problem, self.b, self.prior, *candidate[:2]
        A, y, rtol = problem.A, problem.penalised(x - prior), self.monitor.rtol
        size = norm(y)
        seen = TikhonovEvidence(
            residual=0, allowed=0, found=candidate, misfit=math.nan, x_norm=size
        )
        try:
            with problem.literal():
                residual = b - A.apply(x)
                start = b - A.apply(prior) if prior.any() else b
                seen.misfit = misfit = norm(residual)
                if mu < math.inf:
                    descent = A.apply_transpose(residual)
                    slope = candidate.slope or norm(A.apply_transpose(start))
        except Interrupted:
            return replace(seen, fault=Status.PRODUCT_LIMIT)
        if self.goal.is_bound and not candidate.failure:
            bounded = self.goal.kind == "radius"
            excess = (size if bounded else misfit) - self.goal.value
            vague = max(rtol, ROUNDING) * problem.L_norm * norm(x)
            slack = vague if bounded else ROUNDING * (norm(b) + norm(start))
            slack += max(_MISS, 10 * rtol) * self.goal.value
            seen.beyond = excess > slack
            seen.fault = Status.STALLED if 0 < mu < math.inf and abs(excess) > slack else None
        if mu == math.inf:
            return replace(seen, kkt=math.nan if candidate.failure else 0.0)
        pairs = ((norm(descent), misfit), (slope, norm(start)), (norm(b - residual), norm(x)))
        gain, stiffness = (
            max(image / (length or 1.0) for image, length in pairs),
            mu * problem.L_norm,
        )
        descent -= mu * problem.penalised_transpose(y)
        if self.nonnegative:
            descent[(x <= 0) & (descent <= 0)] = 0
        terms = gain * norm(b) + (gain * gain + stiffness * problem.L_norm) * (
            norm(x) + norm(prior)
        )
        seen.residual, seen.kkt = norm(descent), norm(descent) / (slope or 1.0)
        seen.allowed = 10 * rtol * (slope + stiffness * size) + 10 * ROUNDING * terms
        return seen

    def result(self, evidence: TikhonovEvidence, status: Status, **record: Any) -> TikhonovResult:
        found, goal, misfit, size = evidence.found, self.goal, evidence.misfit, evidence.x_norm
        if status.success and evidence.beyond:
            raise ValueError(
                f"no x ≥ 0 lies within radius = {goal.value:.6g} of the prior; the smallest radius "
                f"possible is {size:.6g}"
                if goal.kind == "radius"
                else f"noise_norm = {goal.value:.6g} cannot be reached: the smallest misfit "
                f"possible is {misfit:.6g}"
            )
        mu = found.multiplier
        if status.success and goal.kind == "radius":
            status = Status.BOUNDARY if mu else Status.INTERIOR
        result = TikhonovResult(
            x=found.x,
            multiplier=mu,
            objective=misfit * misfit + (mu * size * size if mu < math.inf else 0.0),
            misfit=misfit,
            x_norm=size,
            kkt=evidence.kkt,
            status=status,
            rule=goal.kind,
            curve=None if found.survey is None else found.survey.curve(),
            **record,
        )
        return replace(result, warnings=tuple(doubts(result, found, self.problem.L is not None)))
