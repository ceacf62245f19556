"""From the verdict on a run to its statuses, warnings and curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._core.blas import Matrix, Vector
from .._core.monitor import Interrupted
from .._core.norms import column_norms
from .._core.operators.complex import as_complex
from .._core.result import Iteration, Status, explained
from .._core.run import Problem
from .arguments import Block
from .curves import Curves
from .errors.bars import ErrorBars
from .goal import OutOfReach, Task
from .model import LinearModel
from .proposal import Proposal, Regulariser
from .result import Curve
from .rules.switched_off import switched_off
from .rules.warnings import Findings, doubts
from .systems.path import Samples
from .systems.system import System
from .verdict import Figures, TikhonovEvidence, verify

_FAINT_WEIGHT, _FAINT_SHARE = 1e-6, 0.05  # so many data with such a weight mislead GCV


class Surroundings(NamedTuple):
    """What a result keeps of its model: the bounds, and the baseline as the user's numbers."""

    bounds: tuple[Vector, ...] | None
    extra: Any

    @classmethod
    def of(cls, model: LinearModel) -> "Surroundings":
        extra = model.extra
        if extra is not None and model.channels > 1:
            extra = as_complex(extra)
        return cls(model.box and tuple(model.box), extra)


@dataclass
class Answer:
    """To one run. Every array has an entry for each of its `columns`, unless it says otherwise."""

    columns: Any
    X: list[Matrix]  # by block
    multiplier: Vector
    misfit: Vector
    x_norm: Vector
    kkt: Vector
    statuses: list[Status]
    warnings: dict[int, list[str]]  # by multiplier
    curve: Callable[[int], Curve | None]  # likewise
    method: str
    products: int
    surroundings: Surroundings
    history: tuple[Iteration, ...]
    baseline: Matrix | None = None
    each: tuple[Matrix, Matrix] | None = None  # μ and the norm for each of several penalties
    errors: ErrorBars | None = None
    error_warnings: dict[int, str] = field(default_factory=dict)
    findings: list[dict[str, Any]] = field(default_factory=list)  # of a noise model
    spare: float = math.nan  # for a noise model; see `_spare`
    systems: list[System] = field(default_factory=list)  # by block, while an outer loop needs them

    def __repr__(self) -> str:
        return f"{self.method}: {', '.join(sorted(set(self.statuses)))}"


class TikhonovProblem(Problem[Proposal, TikhonovEvidence, Any]):
    """The blocks of one run, as a problem for it."""

    def __init__(self, blocks: list[Block], task: Task, method: Regulariser) -> None:
        self._blocks, self._task, self._method = blocks, task, method
        self.monitor = blocks[0].model.monitor

    def verify(self, candidate: Proposal) -> TikhonovEvidence:
        return verify(self._blocks, self._method.systems, self._task, candidate)

    def result(self, evidence: TikhonovEvidence, status: Status, **record: Any) -> Answer:
        figures, proposal, goal = evidence.figures, evidence.proposal, self._task.goal
        mu, count = proposal.choice.multipliers, sum(f.X.shape[1] for f in figures)
        # One column that stalls does not fail the others.
        partly = status is Status.STALLED and proposal.status.success
        solved = evidence.excess <= 1 if partly else np.full(len(mu), status.success)
        for j in np.flatnonzero(solved & ~np.isnan(evidence.beyond))[:1]:
            raise OutOfReach(
                _out_of_reach(goal.kind, goal.values[j], evidence.beyond[j]), evidence.beyond[j]
            )
        statuses = [_success(goal.kind, mu[j]) if good else status for j, good in enumerate(solved)]
        misfit, size, kkt = (
            np.concatenate([getattr(f, k) for f in figures]) for k in ("misfit", "x_norm", "kkt")
        )
        points = mu, self._whole(misfit), self._whole(size)
        samples = self._samples(proposal)
        warnings = doubts(self._findings(evidence, samples, solved, points))
        for j in np.flatnonzero(~solved).tolist():
            warnings[j].insert(0, stopped_short(status, kkt[j]))
        return Answer(
            columns=np.concatenate([block.columns for block in self._blocks]),
            X=proposal.X,
            multiplier=np.resize(mu, count),
            misfit=misfit,
            x_norm=size,
            kkt=kkt,
            statuses=statuses * (count // len(mu)),
            warnings=dict(warnings),
            curve=cache(Curves(self._blocks, self._task, proposal, samples, points).curve),
            method=record["method"],
            products=record["products"],
            history=record["history"],
            spare=math.nan if self._task.noise == "white" else _spare(proposal),
            baseline=coefficients(figures),
            surroundings=Surroundings.of(self._blocks[0].model),
        )

    def _whole(self, norms: Vector) -> Vector:
        """With an entry for each multiplier."""
        return np.hypot.reduce(norms, keepdims=True) if self._task.joint else norms

    def _samples(self, proposal: Proposal) -> Samples | None:
        path, (mu, optimum) = proposal.path, proposal.choice
        if optimum or path is None:
            return optimum.samples if optimum else None
        if self._task.goal.kind == "multiplier" and not path.grows:  # no doubt rests on it
            return None
        try:
            return path.curve(mu)
        except Interrupted:
            return None

    def _findings(
        self,
        evidence: TikhonovEvidence,
        samples: Samples | None,
        solved: Any,
        points: tuple[Vector, Vector, Vector],
    ) -> Findings:
        blocks, figures, proposal = self._blocks, evidence.figures, evidence.proposal
        kind, asked, systems = self._task.goal.kind, self._task.method, self._method.systems
        overruled = asked in ("svd", "krylov") and any(
            s.direct != (asked == "svd") for s in systems
        )
        cycles = figures[0].cycles
        if self._task.joint:
            cycles = dict([(0, cycle) for f in figures for cycle in f.cycles.values()][:1])

        def each(name: str, pooled: Any = np.mean) -> Vector:
            values = np.concatenate([np.resize(getattr(f, name), f.X.shape[1]) for f in figures])
            return pooled(values, keepdims=True) if self._task.joint else values

        def variation() -> Vector:
            data = (b.model.baseline.remove(b.B) if b.model.baseline else b.B for b in blocks)
            return self._whole(np.concatenate([column_norms(B - B.mean(axis=0)) for B in data]))

        faint = kind in ("gcv", "robust_gcv") and any(
            switched_off(block.model, block.B, _FAINT_WEIGHT).mean() > _FAINT_SHARE
            for block in blocks
        )
        return Findings(
            "reml" if self._task.estimated else kind,
            proposal.path,
            samples,
            proposal.choice.optimum,
            solved,
            *points,
            variation=variation,
            correlation=each("correlation"),
            spikes=each("spikes", np.sum),
            like_counts=each("like_counts") > 0.5,
            white=self._task.noise == "white",
            cycles=cycles,
            rivals=proposal.rivals or {},
            ambiguous=any(
                s.ambiguous or (s.model.baseline and s.model.baseline.imitated) for s in systems
            ),
            underdetermined=blocks[0].model.shape[0] < blocks[0].model.shape[1],
            faint_weights=faint,
            overruled=asked if overruled else None,
        )


def coefficients(figures: list[Figures]) -> Matrix | None:
    """Those of the baseline."""
    return None if figures[0].baseline is None else np.hstack([f.baseline for f in figures])


def _success(kind: str, mu: float) -> Status:
    if kind != "radius":
        return Status.CONVERGED
    return Status.BOUNDARY if mu else Status.INTERIOR


def stopped_short(status: Status, kkt: float) -> str:
    if status is Status.INTERIOR_NOT_SOLVED:
        return "the radius is so large that nothing would be regularised; reduce it"
    return f"the solver stopped short ({status}). {explained(status, kkt)}"


def _out_of_reach(kind: str, wanted: float, least: float) -> str:
    if kind == "radius":
        return (
            f"no x within the bounds lies within radius = {wanted:.6g} of the prior; the smallest "
            f"radius possible is {least:.6g}"
        )
    return (
        f"noise_norm = {wanted:.6g} cannot be reached: the smallest misfit possible is {least:.6g}"
    )


def _spare(proposal: Proposal) -> float:
    """tr(I − F) over the number of data, at a rule's first multiplier; NaN if it is not known."""
    path, (mu, optimum) = proposal.path, proposal.choice
    if path is None or optimum is None or optimum.samples.spare is None:
        return math.nan
    samples = optimum.samples
    return float(samples.at(samples.spare / np.maximum(path.data - samples.idle, 1), mu)[0])
