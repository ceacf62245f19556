"""The method that the run conducts: build a system, take its path, choose μ and solve."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.blas import Matrix, Vector
from .._core.monitor import Interrupted
from .._core.norms import column_norms
from .._core.result import Status
from .._core.run import Method
from .arguments import Block
from .constrained.quasi_newton import within_radius
from .goal import Task
from .model import squared
from .plan import CHECK, Stage, plan
from .rules.choose import Choice, choose, meet_target
from .rules.rivals import Rival, rivals
from .rules.switched_off import switched_off, unconfirmed
from .systems.path import SolutionPath, stacked
from .systems.system import System, Unsuitable

if TYPE_CHECKING:
    from .verdict import TikhonovEvidence

_REFINEMENTS = 3


class Proposal(NamedTuple):
    """`X` and `unexplained` have an entry for each block. All blocks share a joint multiplier."""

    X: list[Matrix]
    choice: Choice
    status: Status = Status.CONVERGED
    path: SolutionPath | None = None
    unexplained: list[Matrix] | None = None  # b − A·prior
    rivals: dict[int, Rival] | None = None


class Regulariser(Method[Proposal, "TikhonovEvidence"]):
    """For one block, or for several at one multiplier. `last` says that no system follows it."""

    def __init__(self, blocks: list[Block], task: Task, stage: Stage, last: bool) -> None:
        self._blocks, self._task, self._stage, self._last = blocks, task, stage, last
        self._monitor, self._count = blocks[0].model.monitor, sum(len(b.columns) for b in blocks)
        self.systems: list[System] = []
        self.suffix = "/" + stage.system.label(blocks[0].model)
        self._proposal: Proposal | None = None
        self._path: SolutionPath | None = None
        self._refinements = 0
        self.stopped = False  # at an earlier block, by the callback

    def propose(self) -> Proposal:
        if self.stopped:
            raise Interrupted(Status.STOPPED)
        if self._proposal is None:
            try:
                with self._monitor.reserve(CHECK * self._count):
                    self._proposal = self._solve()
            except Interrupted as stop:
                if stop.status is Status.STALLED and not self._last:
                    raise Unsuitable from None
                raise
        return self._proposal

    def _solve(self) -> Proposal:
        blocks, task, kind = self._blocks, self._task, self._stage.system
        for block in blocks:
            sizes = column_norms(block.B)
            squared(sizes.max())
            squared(sizes.min(where=sizes > 0, initial=sizes.max()))
        self.systems = [kind(block.model, task) for block in blocks]
        for system in self.systems:
            system.patience = self._stage.patience
        data = [block.unexplained() for block in blocks]
        if task.joint:
            self._path = path = kind.joint(self.systems, blocks, data)
        else:
            self._path = path = self.systems[0].path(blocks[0], data[0])
        choice = self._choose(path, data)
        second = rivals(path, choice.optimum, self._norms(data)) if choice.optimum else None
        D = self._split(path.solutions(choice.multipliers))
        X = [block.solutions(part) for block, part in zip(blocks, D, strict=True)]
        return Proposal(X, choice, path=path, unexplained=data, rivals=second)

    def _choose(self, path: SolutionPath, data: list[Matrix]) -> Choice:
        task = self._task
        B = self._joined(data) if path.grows and task.goal.is_rule else None
        models = [block.model for block in self._blocks]
        path.ignored = absorbed = sum(
            block.model.absorbed * (len(block.columns) if task.joint else 1)
            for block in self._blocks
        )
        if task.goal.kind not in ("auto", "reml") or all(m.weights is None for m in models):
            return choose(path, task.goal, task.gives_up, B)
        suspects = self._joined(list(map(switched_off, models, data)))
        path.ignored = absorbed + suspects.sum(axis=0)
        choice = choose(path, task.goal, data=B)
        if (
            suspects.any()
            and (wrong := unconfirmed(suspects, path.residuals(choice.multipliers))).any()
        ):
            path.ignored = path.ignored - wrong
            choice = choose(path, task.goal, data=B)
        return choice

    def _joined(self, parts: list[Any]) -> Any:
        """With a column for each multiplier."""
        return stacked(parts) if self._task.joint else parts[0]

    def _split(self, D: Matrix) -> list[Matrix]:
        if not self._task.joint:
            return [D]
        columns = D.reshape(-1, self._count, order="F")
        return np.hsplit(columns, np.cumsum([len(block.columns) for block in self._blocks])[:-1])

    def _norms(self, data: list[Matrix]) -> Vector:
        sizes = np.concatenate(list(map(column_norms, data)))
        return np.hypot.reduce(sizes, keepdims=True) if self._task.joint else sizes

    def retry(self, evidence: "TikhonovEvidence", status: Status) -> bool:
        """Refine x by the verdict's own correction; if that fails, give way to the next system."""
        assert self._proposal
        figures = evidence.figures
        X = [f.X if f.correction is None else f.X + f.correction for f in figures]
        useful = any(f.correction is not None for f in figures)
        if box := self._blocks[0].model.box:
            useful &= all((np.clip(part.T, *box) == part.T).all() for part in X)
        if useful and self._refinements < _REFINEMENTS:
            self._refinements += 1
            self._proposal = self._proposal._replace(X=X)
            return self._monitor.remaining >= CHECK * self._count
        if self._last:
            return False
        raise Unsuitable

    def salvage(self) -> Proposal:
        """The latest point, within any radius."""
        blocks, goal, path = self._blocks, self._task.goal, self._path
        with self._monitor.reserve(CHECK * self._count):
            latest = self._latest(path) if path else None
        if latest is None:
            mu = np.full(len(goal.values), math.inf)
            D = [block.feasible() for block in blocks]
        else:
            mu, D = latest[0], self._split(latest[1])
        if goal.kind == "radius" and goal.values.min() < math.inf:
            sizes = [block.model.seminorms(part) for block, part in zip(blocks, D, strict=True)]
            whole = np.hypot.reduce(np.concatenate(sizes)) or 1.0
            radii = [goal.values * (size / whole if self._task.joint else 1.0) for size in sizes]
            D = list(map(within_radius, blocks, D, radii))
        X = [block.solutions(part) for block, part in zip(blocks, D, strict=True)]
        return Proposal(X, Choice(mu), Status.STALLED, path if latest else None)

    def _latest(self, path: SolutionPath) -> tuple[Vector, Matrix] | None:
        goal = self._task.goal
        try:
            latest = path.salvage()
            if latest and goal.is_target and path.smooth and path.fixed is None:
                mu = meet_target(path, goal, latest[0])  # the space has grown since
                return mu, path.estimates(mu)
        except Interrupted:
            return None
        return latest


def first_fit(block: Block, task: Task) -> Proposal:
    """For the solvers that begin with a Tikhonov fit, and check their own answers."""
    *stages, last = plan(block.model, task)
    for stage in stages:
        with suppress(Unsuitable):
            return Regulariser([block], task, stage, last=False).propose()
    return Regulariser([block], task, last, last=True).propose()
