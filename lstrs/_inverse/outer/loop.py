"""The outer loop: solve a weighted problem, update the model, and solve again from the last x.

Each round is a whole run of the centre. The verdict then judges x on the problem that has the
gradient of the stated objective there.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.blas import Matrix, Vector
from ..._core.monitor import Interrupted
from ..._core.norms import column_norms
from ..._core.result import Iteration, Status
from ..._core.run import Method, Problem, run
from ..arguments import Block
from ..goal import Goal, OutOfReach, Task
from ..model import by_columns
from ..plan import CHECK
from ..proposal import Proposal
from ..report import Answer, Surroundings, coefficients, stopped_short
from ..rules.choose import Choice
from ..solver import NoiseLevel, Progress, add_errors, require_success, solve_aside
from ..verdict import TikhonovEvidence, verify
from .correlated import Correlated
from .counts import Counts
from .multipliers import Multipliers
from .noise import NoiseModel, Round, Solution, White
from .outliers import Outliers

MODELS: dict[str, type[NoiseModel]] = {
    kind.name: kind for kind in (White, Counts, Correlated, Outliers)
}


def in_rounds(
    blocks: Iterator[Block],
    background: Matrix,
    task: Task,
    progress: Progress,
    given: Matrix | None,
    around: Callable[[NoiseModel, Block, Vector], NoiseModel] | None = None,
) -> Iterator[Answer]:
    """Column by column. `background` has one for each, and so have the multipliers `given` to
    several penalties. `around` puts a model of A around that of the noise.
    """
    kind = MODELS[task.noise]
    columns = (block.part(j, 1) for block in blocks for j in range(len(block.columns)))
    for group in [list(columns)] if task.joint else ([column] for column in columns):
        place = [0] if task.joint else group[0].columns
        own, multipliers = task._replace(goal=task.goal.of(place)), None
        if group[0].model.penalties:
            values = None if given is None else given[:, place[0]]
            multipliers = Multipliers(group[0].model, values)
        models = [kind(one, background[:, one.columns[0]], own) for one in group]
        if around:
            models = [around(models[0], group[0], background[:, group[0].columns[0]])]
        yield OuterLoop(models, own, progress, multipliers).answer()


@dataclass
class _Column:
    """A noise model and its latest round, which it is `waiting` for unless it has settled."""

    noise: NoiseModel
    rounds: Any
    latest: Round | None = None
    waiting: bool = False
    ended: bool = False


class OuterLoop(Method[Proposal, TikhonovEvidence], Problem[Proposal, TikhonovEvidence, Any]):
    """For one column, or for several at one multiplier. That scales several penalties together."""

    def __init__(
        self,
        models: list[NoiseModel],
        task: Task,
        progress: Progress,
        multipliers: Multipliers | None = None,
    ) -> None:
        self._columns = [_Column(noise, noise.rounds()) for noise in models]
        self._task, self._progress, self._multipliers = task, progress, multipliers
        self.monitor, self.reserve = progress.monitor, CHECK * len(models)
        self._systems: list[Any] = []
        self._mu = float(task.goal.values[0]) if task.goal.kind == "multiplier" else math.inf
        self._chosen: Answer | None = None  # the round that fixed μ
        self._left, self._products = models[0].most_rounds, 0
        self._history: list[Iteration] = []

    def answer(self) -> Answer:
        progress, task, count = self._progress, self._task, len(self._columns)
        with self.monitor.reserve(CHECK * (progress.count - progress.done - count)):
            answer: Answer = run("tikhonov", self, self)
            if task.uncertainty:
                answer.systems = self._systems
                noise = NoiseLevel(self._pearson, self._columns[0].noise.least_level)
                self._add_errors(answer, noise)
                answer.systems = []
        answer.products += self.monitor.account()[0]
        progress.end(answer)
        return answer

    def _add_errors(self, answer: Answer, noise: NoiseLevel) -> None:
        arguments = self._stated(), self._task, self._progress, noise
        try:
            add_errors(answer, *arguments)
        except self._columns[0].noise.catches:
            self._progress.stopped, answer.systems = Status.INTERRUPTED, []
            add_errors(answer, *arguments)
            answer.error_warnings[0] = (
                f"x is solved, but not its errors. {Status.INTERRUPTED.message}"
            )

    def propose(self) -> Proposal:
        try:
            return self._iterate()
        except self._columns[0].noise.catches:
            raise Interrupted(Status.INTERRUPTED) from None

    def _iterate(self) -> Proposal:
        if self._progress.stopped:
            raise Interrupted(self._progress.stopped)
        for column in self._columns:
            self._advance(column, None)
        while waiting := [column for column in self._columns if column.waiting]:
            if not self._left:
                raise Interrupted(Status.ITERATION_LIMIT)
            self._left -= 1
            choosers = [column for column in waiting if column.latest and column.latest.chooses]
            try:
                replies: Sequence[Solution | OutOfReach] = self._round(bool(choosers))
            except OutOfReach as short:
                replies = [short] * len(self._columns)
            for column, reply in zip(self._columns, replies, strict=True):
                if any(column is other for other in choosers or waiting):
                    self._advance(column, reply)
                elif column.ended and isinstance(reply, Solution):  # the others may have moved μ
                    column.noise.keep(reply.X[:, 0])
        return self._proposal(Status.CONVERGED)

    def _advance(self, column: _Column, reply: Solution | OutOfReach | None) -> None:
        """To its next round, past the asides. A goal out of reach is for the model to handle."""
        rounds, column.waiting = column.rounds, False
        while True:
            try:
                wanted = rounds.throw(reply) if isinstance(reply, Exception) else rounds.send(reply)
            except StopIteration:
                wanted, column.ended = None, True
            if not (wanted and wanted.goal):
                break
            try:
                reply = self._aside(wanted, wanted.goal)
            except OutOfReach as short:
                reply = short
        if wanted:
            column.latest, column.waiting = wanted, True

    def _aside(self, wanted: Round, goal: Goal) -> Solution:
        answers = self._solve(
            [wanted.block], self._task._replace(goal=goal, joint=False), wanted.rtol
        )
        require_success(answers)
        parts = [part for answer in answers for part in _solutions(answer)]
        if not self._chosen and self._task.goal.kind != "multiplier":  # in case we are cut short
            self._mu = parts[0].multiplier
        return parts[0]._replace(X=np.hstack([part.X for part in parts]))

    def _round(self, chooses: bool) -> list[Solution]:
        rounds = [column.latest for column in self._columns if column.latest]
        if rounds[0].multiplier is not None:
            self._mu = rounds[0].multiplier
        task = self._task._replace(least_misfit=rounds[0].least_misfit) if chooses else self._held()
        self._systems = []  # frees their factors
        (answer,) = self._solve([r.block for r in rounds], task, min(r.rtol for r in rounds))
        if not answer.statuses[0].success and answer.multiplier[0] < math.inf:
            self._mu = float(answer.multiplier[0])
            for column, X in zip(self._columns, _with_baseline(answer), strict=True):
                column.noise.keep(X[:, 0])
        require_success([answer])
        self._mu, self._systems = float(answer.multiplier[0]), answer.systems
        self.suffix = answer.method.removeprefix("tikhonov")
        found = _solutions(answer)
        if chooses or not self._chosen:
            self._chosen, answer.systems = answer, []
        if not answer.history:  # a direct solve has shown nothing
            self.monitor.record(self._mu, float(np.hypot.reduce(answer.x_norm)))
        return found

    def _held(self) -> Task:
        return self._task._replace(goal=Goal("multiplier", np.array([self._mu])))

    def _solve(self, blocks: list[Block], task: Task, rtol: float) -> list[Answer]:
        task = task._replace(uncertainty=False)
        if self._multipliers and task.goal.is_rule:
            self._progress.begin(len(blocks))
            self._multipliers.estimate(blocks, task)
            if not blocks[0].model.box:  # otherwise REML scales them again, and sees the bounds
                task = task._replace(goal=Goal("multiplier", np.ones(1)), estimated=True)
        rtol = max(rtol, self._columns[0].noise.rtol)
        answers = solve_aside(self._penalised(blocks), task, rtol, self._progress)
        self._products += sum(answer.products for answer in answers)
        self._history += [row for answer in answers for row in answer.history]
        return answers

    def _penalised(self, blocks: list[Block]) -> list[Block]:
        return list(map(self._multipliers.applied, blocks)) if self._multipliers else blocks

    def _stated(self) -> list[Block]:
        return self._penalised([column.noise.stated() for column in self._columns])

    def _proposal(self, status: Status) -> Proposal:
        n = self._columns[0].noise.block.model.shape[1]
        X = [column.noise.x[:n, None] for column in self._columns]
        return Proposal(X, Choice(np.array([self._mu])), status)

    def salvage(self) -> Proposal:
        return self._proposal(Status.STALLED)

    def retry(self, evidence: TikhonovEvidence, status: Status) -> bool:
        return not all(column.ended for column in self._columns)

    def verify(self, candidate: Proposal) -> TikhonovEvidence:
        return verify(self._stated(), self._systems, self._held(), candidate)

    def result(self, evidence: TikhonovEvidence, status: Status, **record: Any) -> Answer:
        models, figures = [column.noise for column in self._columns], evidence.figures
        misfits = (noise.misfits(f.misfit[0]) for noise, f in zip(models, figures, strict=True))
        (misfit, self._pearson), chosen = np.array(list(misfits)).T, self._chosen
        kkt = np.concatenate([f.kkt for f in figures])
        if status.success and chosen:
            texts = [*(t for noise in models for t in noise.doubts()), *chosen.warnings.get(0, [])]
            texts += self._multipliers.doubts if self._multipliers else []
            status = chosen.statuses[0]
        else:
            status = models[0].ending(status)
            texts = [stopped_short(status, float(kkt.max()))]
        # The first round of a given multiplier has other weights.
        drawn = self._task.goal.kind != "multiplier" and not self._multipliers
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
            baseline=coefficients(figures),
            surroundings=Surroundings.of(models[0].block.model),
            each=self._each(evidence.proposal.X),
            findings=[noise.findings() for noise in models],
        )

    def _each(self, X: list[Matrix]) -> tuple[Matrix, Matrix] | None:
        """The multiplier and the norm of each of several penalties."""
        if not self._multipliers:
            return None
        blocks = [column.noise.block for column in self._columns]
        D = np.hstack(
            [x if b.prior is None else x - b.prior for b, x in zip(blocks, X, strict=True)]
        )
        norms = [column_norms(by_columns(L.apply, D)) for L in blocks[0].model.penalties]
        return np.outer(self._multipliers.times(self._mu), np.ones(len(X))), np.array(norms)


def _solutions(answer: Answer) -> list[Solution]:
    mu, found, first = float(answer.multiplier[0]), [], 0
    for X, system in zip(_with_baseline(answer), answer.systems, strict=True):
        size, first = float(answer.x_norm[first]), first + X.shape[1]
        found.append(Solution(X, mu, system.model, system.direct, size, answer.spare))
    return found


def _with_baseline(answer: Answer) -> list[Matrix]:
    """The solutions by block, as a noise model takes them."""
    if answer.baseline is None:
        return answer.X
    parts = np.hsplit(answer.baseline, np.cumsum([X.shape[1] for X in answer.X])[:-1])
    return [np.vstack(both) for both in zip(answer.X, parts, strict=True)]
