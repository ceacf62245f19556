"""The way from right-hand sides to their answers: a run for each block, on the plan's systems."""

import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from .._core.blas import Matrix, Vector
from .._core.monitor import Interrupted, Monitor
from .._core.result import Status
from .._core.run import run
from .arguments import Block
from .errors.bars import ErrorBars, Solutions, error_bars
from .goal import Goal, Task
from .plan import CHECK, Stage, plan
from .proposal import Regulariser
from .report import Answer, TikhonovProblem
from .systems.system import Unsuitable

ITERATIONS = 5000
"""For each right-hand side, unless the user has set a limit."""

_WIDEST, _ENTRIES = 512, 2**22  # of a block: products run at full speed, and its memory is small
_LISTED = 10  # right-hand sides whose iterations are worth printing
_DRAWN = 1e-4  # the error allowed in a draw


class NoiseLevel(NamedTuple):
    """It comes from `misfit`, but is no less than `least`."""

    misfit: Vector
    least: float = 0.0


class Progress:
    """What the runs of one call share: the budget for those to come, and the user's view."""

    def __init__(self, monitor: Monitor, count: int) -> None:
        self.monitor, self.count, self.done = monitor, count, 0
        self.stopped: Status | None = None  # how the user has ended the call
        self._capped = monitor.max_iterations < math.inf
        self.shown = bool(monitor.verbose) and count > _LISTED
        if self.shown:
            monitor.verbose = 0

    def within(self, count: int) -> "Progress":
        """For one round of an outer loop, which the user does not see."""
        inner = copy(self)
        inner.count, inner.done, inner.shown = count, 0, False
        return inner

    def begin(self, count: int) -> None:
        if not self._capped:
            self.monitor.max_iterations = len(self.monitor.history) + ITERATIONS * count

    def end(self, answer: Answer) -> None:
        before, self.done = self.done, self.done + len(answer.columns)
        if answer.statuses[0] in (Status.STOPPED, Status.INTERRUPTED):
            self.stopped = answer.statuses[0]
        if self.shown and 10 * self.done // self.count > 10 * before // self.count:
            print(f"{self.done} of {self.count} columns done, in {self.monitor.products} products")


def regularise(
    blocks: Iterator[Block], task: Task, progress: Progress, keeps_systems: bool = False
) -> Iterator[Answer]:
    """Each block is cut into parts that its system solves at once."""
    for group in [list(blocks)] if task.joint else ([block] for block in blocks):
        own = task if task.joint else task._replace(goal=task.goal.of(group[0].columns))
        asked = own._replace(columns=len(group[0].columns), warm=group[0].start is not None)
        stages, first = plan(group[0].model, asked), 0
        total = sum(len(block.columns) for block in group)
        while first < total:
            width = _width(stages[0], group[0], task)
            if task.joint:
                parts = [
                    block.part(k, width)
                    for block in group
                    for k in range(0, len(block.columns), width)
                ]
            else:
                parts = [group[0].part(first, width)]
                own = task._replace(goal=task.goal.of(parts[0].columns))
            try:
                answer = _answer(parts, own, stages, progress)
            except Unsuitable:
                stages = stages[1:]
                continue
            first += len(answer.columns)
            answer.systems = answer.systems if keeps_systems else []
            progress.end(answer)
            yield answer


def _width(stage: Stage, block: Block, task: Task) -> int:
    if not stage.system.takes_blocks(task):
        return 1
    return max(min(_WIDEST, _ENTRIES // max(block.model.shape)), 1)


def _answer(blocks: list[Block], task: Task, stages: list[Stage], progress: Progress) -> Answer:
    monitor, count = progress.monitor, sum(len(block.columns) for block in blocks)
    method = Regulariser(blocks, task, stages[0], last=len(stages) == 1)
    method.stopped = bool(progress.stopped)
    progress.begin(count)
    # Products are held back to check the later columns.
    with monitor.reserve(CHECK * (progress.count - progress.done - count)):
        answer: Answer = run("tikhonov", TikhonovProblem(blocks, task, method), method)
        answer.systems = method.systems
        if task.uncertainty:
            add_errors(answer, blocks, task, progress, NoiseLevel(answer.misfit))
    answer.products += monitor.account()[0]
    return answer


def solve_aside(blocks: list[Block], task: Task, rtol: float, progress: Progress) -> list[Answer]:
    """For a round of an outer loop, or for draws. Their answers are not the user's."""
    monitor, count = progress.monitor, sum(len(block.columns) for block in blocks)
    inner, asked = progress.within(count), monitor.rtol
    inner.begin(count)
    monitor.check_limits()
    blocks = [block._replace(columns=np.arange(len(block.columns))) for block in blocks]
    monitor.rtol = rtol
    try:
        return list(regularise(iter(blocks), task, inner, keeps_systems=True))
    finally:
        monitor.rtol = asked


def require_success(answers: list[Answer]) -> None:
    for status in (status for answer in answers for status in answer.statuses):
        if not status.success:
            raise Interrupted(status)


def add_errors(
    answer: Answer, blocks: list[Block], task: Task, progress: Progress, noise: NoiseLevel
) -> None:
    """By the answer's own systems."""

    def solve(block: Block, mu: float) -> Matrix:
        goal = Goal("multiplier", np.full(len(block.columns), mu))
        again = task._replace(goal=goal, joint=False, uncertainty=False, estimated=False)
        answers = solve_aside([block], again, max(_DRAWN, progress.monitor.rtol), progress)
        answer.products += sum(part.products for part in answers)
        require_success(answers)
        return np.hstack([X for part in answers for X in part.X])

    bars, first, solved = [], 0, np.array([status.success for status in answer.statuses])
    for i, (block, X) in enumerate(zip(blocks, answer.X, strict=True)):
        own = slice(first, first + X.shape[1])
        system = answer.systems[i] if solved[own].any() and answer.systems else None
        found = Solutions(X, answer.multiplier[own], noise.misfit[own], solved[own], noise.least)
        errors, reasons = error_bars(block, system, found, task.draws, solve)
        answer.error_warnings |= {first + j: reason for j, reason in reasons.items()}
        bars.append(errors)
        first = own.stop
    answer.errors = ErrorBars(*(np.concatenate(part, axis=-1) for part in zip(*bars, strict=True)))
