"""The outer loop: solve a weighted problem, update the weights, and solve again from the last x.

Each round is a whole run of the centre. The verdict then judges x on the problem that has the
gradient of the stated objective there.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.blas import Matrix
from .._core.monitor import Interrupted
from .._core.result import Iteration, Status
from .._core.run import Method, Problem, run
from .arguments import Block
from .goal import Goal, Task
from .noise.correlated import Correlated
from .noise.counts import Counts
from .noise.model import NoiseModel, Round, Solution
from .noise.outliers import Outliers
from .plan import CHECK
from .proposal import Proposal
from .report import Answer, stopped_short
from .rules.choose import Choice
from .solver import Progress, add_errors, regularise
from .verdict import TikhonovEvidence, verify

MODELS: dict[str, type[NoiseModel]] = {kind.name: kind for kind in (Counts, Correlated, Outliers)}

_ROUNDS = 100


def under_noise(
    blocks: Iterator[Block], background: Matrix, task: Task, progress: Progress
) -> Iterator[Answer]:
    """Each column has weights of its own. `background` has a column for each."""
    kind = MODELS[task.noise]
    columns = (block.part(j, 1) for block in blocks for j in range(len(block.columns)))
    for group in [list(columns)] if task.joint else ([column] for column in columns):
        own = task if task.joint else task._replace(goal=task.goal.of(group[0].columns))
        models = [kind(one, background[:, one.columns[0]], own.goal) for one in group]
        loop = OuterLoop(models, own, progress)
        with progress.monitor.reserve(CHECK * (progress.count - progress.done - len(group))):
            answer: Answer = run("tikhonov", loop, loop)
            if task.uncertainty:
                add_errors(answer, loop.systems, loop.pearson, models[0].least_level)
        answer.products += progress.monitor.account()[0]
        progress.end(answer)
        yield answer


@dataclass
class _Column:
    """A noise model and its latest round, which it is `waiting` for unless it has settled."""

    noise: NoiseModel
    rounds: Any
    latest: Round | None = None
    waiting: bool = False


class OuterLoop(Method[Proposal, TikhonovEvidence], Problem[Proposal, TikhonovEvidence, Any]):
    """For one column, or for several at one multiplier."""

    def __init__(self, models: list[NoiseModel], task: Task, progress: Progress) -> None:
        self._columns = [_Column(noise, noise.rounds()) for noise in models]
        self._task, self._progress = task._replace(uncertainty=False), progress
        self.monitor, self.reserve = progress.monitor, CHECK * len(models)
        self.systems: list[Any] = []
        self._mu = float(task.goal.values[0]) if task.goal.kind == "multiplier" else math.inf
        self._chosen: Answer | None = None  # the round that fixed μ
        self._left, self._products = _ROUNDS, 0
        self._history: list[Iteration] = []

    def propose(self) -> Proposal:
        for column in self._columns:
            self._advance(column, None)
        if self._progress.stopped:
            raise Interrupted(Status.STOPPED)
        while waiting := [column for column in self._columns if column.waiting]:
            if not self._left:
                raise Interrupted(Status.ITERATION_LIMIT)
            self._left -= 1
            choosers = [column for column in waiting if column.latest and column.latest.chooses]
            X = self._round(bool(choosers))
            for column, x in zip(self._columns, X, strict=True):
                if any(column is other for other in choosers or waiting):
                    self._advance(column, Solution(x, self._mu))
        return self._proposal(Status.CONVERGED)

    def _advance(self, column: _Column, found: Solution | None) -> None:
        """To its next round, past the asides."""
        column.waiting = False
        with suppress(StopIteration):
            wanted = column.rounds.send(found)
            while wanted and wanted.goal:
                task = self._task._replace(goal=wanted.goal, joint=False)
                answers = self._solve([wanted.block], task, wanted.rtol)
                _require_success(answers)
                X = np.hstack([X for answer in answers for X in answer.X])
                wanted = column.rounds.send(Solution(X, float(answers[0].multiplier[0])))
            if wanted:
                column.latest, column.waiting = wanted, True

    def _round(self, chooses: bool) -> list[Matrix]:
        rounds = [column.latest for column in self._columns if column.latest]
        task = self._task if chooses else self._held()
        self.systems = []  # frees their factors
        (answer,) = self._solve([r.block for r in rounds], task, min(r.rtol for r in rounds))
        if not answer.statuses[0].success and answer.multiplier[0] < math.inf:
            self._mu = float(answer.multiplier[0])
            for column, X in zip(self._columns, answer.X, strict=True):
                column.noise.keep(X[:, 0])
        _require_success([answer])
        self._mu, self.systems = float(answer.multiplier[0]), answer.systems
        self.suffix = answer.method.removeprefix("tikhonov")
        if chooses or not self._chosen:
            self._chosen, answer.systems = answer, []
        if not answer.history:  # a direct solve has shown nothing
            self.monitor.record(self._mu, float(np.hypot.reduce(answer.x_norm)))
        return answer.X

    def _held(self) -> Task:
        return self._task._replace(goal=Goal("multiplier", np.array([self._mu])))

    def _solve(self, blocks: list[Block], task: Task, rtol: float) -> list[Answer]:
        monitor, count = self.monitor, sum(len(block.columns) for block in blocks)
        inner, asked = self._progress.within(count), monitor.rtol
        inner.begin(count)
        monitor.check_limits()
        blocks = [block._replace(columns=np.arange(len(block.columns))) for block in blocks]
        monitor.rtol = max(rtol, asked)
        try:
            answers = list(regularise(iter(blocks), task, inner, keeps_systems=True))
        finally:
            monitor.rtol = asked
        self._products += sum(answer.products for answer in answers)
        self._history += [row for answer in answers for row in answer.history]
        return answers

    def _proposal(self, status: Status) -> Proposal:
        X = [column.noise.x[:, None] for column in self._columns]
        return Proposal(X, Choice(np.array([self._mu])), status)

    def salvage(self) -> Proposal:
        return self._proposal(Status.STALLED)

    def retry(self, evidence: TikhonovEvidence, status: Status) -> bool:
        return any(column.rounds.gi_frame for column in self._columns)

    def verify(self, candidate: Proposal) -> TikhonovEvidence:
        blocks = [column.noise.stated() for column in self._columns]
        return verify(blocks, self.systems, self._held(), candidate)

    def result(self, evidence: TikhonovEvidence, status: Status, **record: Any) -> Answer:
        models, figures = [column.noise for column in self._columns], evidence.figures
        misfits = (noise.misfits(f.misfit[0]) for noise, f in zip(models, figures, strict=True))
        (misfit, self.pearson), chosen = np.array(list(misfits)).T, self._chosen
        kkt = np.concatenate([f.kkt for f in figures])
        if status.success and chosen:
            texts = [*chosen.warnings.get(0, []), *(t for noise in models for t in noise.doubts())]
            status = chosen.statuses[0]
        else:
            texts = [stopped_short(status, float(kkt.max()))]
        drawn = self._task.goal.kind != "multiplier"  # its first round has other weights
        return Answer(
            columns=np.concatenate([noise.block.columns for noise in models]),
            X=evidence.proposal.X,
            multiplier=np.full(len(models), self._mu),
            misfit=misfit,
            x_norm=np.concatenate([f.x_norm for f in figures]),
            kkt=kkt,
            statuses=[status] * len(models),
            warnings={0: list(dict.fromkeys(texts))} if texts else {},
            curve=chosen.curve if chosen and drawn else lambda j: None,
            method=record["method"],
            products=self._products + record["products"],
            history=(*self._history, *record["history"]),
            findings=[noise.findings() for noise in models],
        )


def _require_success(answers: list[Answer]) -> None:
    for status in (status for answer in answers for status in answer.statuses):
        if not status.success:
            raise Interrupted(status)
