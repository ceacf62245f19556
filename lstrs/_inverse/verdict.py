"""Right-hand sides as a problem for the run: their figures, recomputed from what was given."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.blas import ROUNDING, Vector, axpy, norm
from .._core.monitor import Interrupted
from .._core.operators.complex import Field
from .._core.result import Status
from .._core.run import Evidence, Problem
from .goal import Found, Goal
from .problem import Column
from .result import Curve, TikhonovResult, side_by_side
from .rules.residuals import Cycle, strongest_cycle
from .rules.warnings import doubts

_MISS = 1e-4  # by how much, relatively, a radius or a noise norm may be missed


def products(columns: list[Column]) -> int:
    """The most that the check of these right-hand sides takes."""
    return 4 * len(columns)


class Figures(NamedTuple):
    """Of one right-hand side. `vague` is the uncertainty of its misfit and of its norm."""

    x: Vector
    x_norm: float
    misfit: float = math.nan
    kkt: float = math.nan
    excess: float = 0.0  # the gradient over what is allowed
    vague: tuple[float, float] = 0.0, 0.0
    cycle: Cycle | None = None


@dataclass(kw_only=True)
class TikhonovEvidence(Evidence):
    """`beyond` is the misfit or the norm, if even the limit of the path does not meet the goal."""

    found: Found
    figures: list[Figures]
    beyond: float | None = None


class TikhonovProblem(Problem[Found, TikhonovEvidence, TikhonovResult]):
    """Checks what a `Regulariser` proposes, and builds the result. It solves nothing."""

    def __init__(self, columns: list[Column], goal: Goal, field: Field) -> None:
        self._columns, self._goal, self._field = columns, goal, field
        self.monitor = columns[0].problem.monitor

    def verify(self, candidate: Found) -> TikhonovEvidence:
        goal, mu = self._goal, candidate.multiplier
        parts = zip(self._columns, np.split(candidate.x, len(self._columns)), strict=True)
        figures = [self._measure(column, x, candidate) for column, x in parts]
        worst = float(np.max([part.excess for part in figures]))
        seen = TikhonovEvidence(residual=worst, allowed=1.0, found=candidate, figures=figures)
        if any(math.isnan(part.misfit) for part in figures):
            seen.fault = Status.PRODUCT_LIMIT
        elif goal.is_bound and not candidate.failure:
            radius = goal.kind == "radius"
            reached = math.hypot(*(part.x_norm if radius else part.misfit for part in figures))
            slack = max(_MISS, 10 * self.monitor.rtol) * goal.value
            slack += sum(part.vague[radius] for part in figures)
            seen.beyond = reached if reached - goal.value > slack else None
            if 0 < mu < math.inf and abs(reached - goal.value) > slack:
                seen.fault = Status.STALLED
        return seen

    def _measure(self, column: Column, x: Vector, found: Found) -> Figures:
        """Set the gradient Aᵀ(b − Ax) − μLᵀL(x − prior) against what rtol and rounding allow."""
        (problem, b, prior), mu, rtol = column, found.multiplier, self.monitor.rtol
        A, size = problem.A, problem.seminorm(x - prior)
        try:
            with problem.literal():
                residual, start = b - A.apply(x), column.start()
                if mu < math.inf:
                    first = np.array([found.slope]) if found.slope else A.apply_transpose(start)
                    first = first if problem.bounded else np.array([norm(first)])  # spares memory
                    descent = A.apply_transpose(residual)
            by_column = problem.bounded and not found.failure and mu < math.inf
            sizes = problem.column_sizes(mu) if by_column else None
        except Interrupted:
            return Figures(x, size)
        misfit = norm(residual)
        series = (list(v.reshape(-1, problem.channels).T) for v in (residual, b))
        vague = ROUNDING * (norm(b) + norm(start)), max(rtol, ROUNDING) * problem.L_norm * norm(x)
        cycle = strongest_cycle(*series) if self._goal.rule and misfit > 1e3 * vague[0] else None
        if mu == math.inf:
            return Figures(x, size, misfit, math.nan if found.failure else 0.0, 0.0, vague, cycle)
        slope, stiffness = norm(first), mu * problem.L_norm
        pairs = ((norm(descent), misfit), (slope, norm(start)), (norm(b - residual), norm(x)))
        gain = max(image / (length or 1.0) for image, length in pairs)
        del residual, series
        axpy(-mu, problem.stiffness(x - prior if prior.any() else x), descent)
        if problem.bounded:
            descent = problem.box.inwards(x, descent)
        if sizes is None:
            curvature = gain * gain + stiffness * problem.L_norm
            terms = gain * norm(b) + curvature * (norm(x) + norm(prior))
            allowed, gradient = rtol * (slope + stiffness * size) + ROUNDING * terms, norm(descent)
        else:  # column by column, so that the units of one cannot hide the others
            terms = math.sqrt(len(x)) * (norm(b) + norm(sizes * x) + norm(sizes * prior))
            allowed = rtol * (norm(first / sizes) + math.sqrt(mu) * size) + ROUNDING * terms
            gradient = norm(descent / sizes)
        excess = gradient / (10 * allowed) if gradient else 0.0
        return Figures(x, size, misfit, norm(descent) / (slope or 1.0), excess, vague, cycle)

    def _curve(self, found: Found) -> Curve | None:
        if found.survey is None or (curve := found.survey.curve()) is None:
            return None
        problems = [column.problem for column in self._columns]
        x = "x − prior" if any(column.prior.any() for column in self._columns) else "x"
        if problems[0].L is not None:
            x = "Lx" if x == "x" else f"L({x})"
        return replace(
            curve,
            corner=None if found.failure else found.corner,
            misfit_label="‖W(Ax − b)‖" if any(p.W for p in problems) else "‖Ax − b‖",
            norm_label=f"‖{x}‖",
            joint=len(problems) > 1,
        )

    def result(self, evidence: TikhonovEvidence, status: Status, **record: Any) -> TikhonovResult:
        found, goal, mu = evidence.found, self._goal, evidence.found.multiplier
        if status.success and evidence.beyond is not None:
            raise ValueError(
                f"no x within the bounds lies within radius = {goal.value:.6g} of the prior; the "
                f"smallest radius possible is {evidence.beyond:.6g}"
                if goal.kind == "radius"
                else f"noise_norm = {goal.value:.6g} cannot be reached: the smallest misfit "
                f"possible is {evidence.beyond:.6g}"
            )
        if status.success and goal.kind == "radius":
            status = Status.BOUNDARY if mu else Status.INTERIOR
        curve, parts = self._curve(found), []
        for x, size, misfit, kkt, *_ in evidence.figures:
            objective = misfit * misfit + (mu * size * size if mu < math.inf else 0.0)
            figures: Any = {"objective": objective, "misfit": misfit, "x_norm": size, "kkt": kkt}
            figures |= {"multiplier": mu, "status": status, "rule": goal.kind, "curve": curve}
            parts.append(TikhonovResult(x=self._field.lower(x), **figures, **record))
            record |= {"products": 0, "iterations": 0, "history": ()}  # the first has the work
        whole = replace(parts[0], x_norm=math.hypot(*(part.x_norm for part in parts)))
        cycle = next((part.cycle for part in evidence.figures if part.cycle), None)
        warnings = tuple(doubts(whole, found, cycle, self._columns[0].problem.L is not None))
        result = parts[0] if len(parts) == 1 else side_by_side(parts)
        return replace(result, warnings=warnings, curve=curve)
