"""The curves of a block's columns, drawn when someone reads them and from our own arrays alone."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core.blas import Vector
from .arguments import Block
from .goal import Goal, Task
from .proposal import Proposal
from .result import Curve
from .rules.choose import choose
from .rules.optima import Optimum
from .systems.path import Samples, SolutionPath

_KEPT = 2**14  # samples. More would outweigh b and x, so they are found again where that is cheap


class Curves:
    """`points` holds μ, the misfit and the norm of each answer."""

    def __init__(
        self,
        blocks: list[Block],
        task: Task,
        proposal: Proposal,
        samples: Samples | None,
        points: tuple[Vector, Vector, Vector],
    ) -> None:
        path, optimum, self._goal = proposal.path, proposal.choice.optimum, task.goal
        self._points, self._joint = points, sum(len(b.columns) for b in blocks) > len(points[0])
        self._solved = proposal.status.success
        self._detached = path.detached() if path else None
        self._again: Callable[[], Optimum | None] | None = None
        self._samples, self._optimum = samples, optimum and optimum.frozen()
        if (
            path
            and self._detached
            and samples
            and samples.misfit.size > _KEPT
            and task.goal.kind != "ncp"
        ):
            self._samples = self._optimum = None
            if optimum:
                self._again = lambda: choose(path, task.goal).optimum
        x = "x" if all(block.prior is None for block in blocks) else "x − prior"
        if blocks[0].model.L is not None:
            x = "Lx" if x == "x" else f"L({x})"
        weighted = any(block.model.W for block in blocks)
        self._labels = "‖W(Ax − b)‖" if weighted else "‖Ax − b‖", f"‖{x}‖"

    @cached_property
    def _path(self) -> SolutionPath | None:
        return self._detached() if self._detached else None

    @cached_property
    def _drawn(self) -> tuple[Samples | None, Optimum | None]:
        if optimum := self._again() if self._again else self._optimum:
            return optimum.samples, optimum
        if self._samples is None and self._path:
            return self._path.sample(self._path.multipliers()[:, None]), None
        return self._samples, None

    @cached_property
    def _corners(self) -> tuple[Vector, Vector, Vector] | None:
        """Those that `rule="l_curve"` gives, with NaN for μ where there is none."""
        if self._goal.kind == "l_curve":
            found, (mu, misfit, size) = self._drawn[1], self._points
        elif self._path:
            mu, found = choose(self._path, Goal("l_curve", self._goal.values))
            misfit, size = self._path.norms(mu)
        else:
            return None
        if found is None or not self._solved:
            return None
        return np.where(found.inside & (found.value < 0), mu, math.nan), misfit, size

    def curve(self, j: int) -> Curve | None:
        (samples, optimum), (mu, misfit, size) = self._drawn, (f[j] for f in self._points)
        if samples is None or not samples.x_norm[:, j].any():
            return None
        values = np.zeros(samples.misfit.shape) if optimum is None else optimum.values
        columns = (
            samples.multipliers[:, 0],
            samples.misfit[:, j],
            samples.x_norm[:, j],
            values[:, j],
        )
        table = np.column_stack(columns)[::-1]
        if 0 < mu < math.inf and not math.isnan(misfit):
            own = mu, misfit, size, 0.0 if optimum is None else optimum.value[j]
            table = table[abs(table[:, 0] - mu) > 1e-12 * mu]
            table = np.insert(table, np.searchsorted(table[:, 0], mu), own, axis=0)
        if len(table) < 2:
            return None
        mus, misfits, norms, values = np.array(table.T)
        criterion = None
        if optimum:
            criterion = np.where(np.isfinite(values), optimum.sign * values, math.nan)
        corner = None
        if self._corners and not math.isnan(self._corners[0][j]):
            corner = (
                float(self._corners[0][j]),
                float(self._corners[1][j]),
                float(self._corners[2][j]),
            )
        label = optimum.label if optimum else ""
        return Curve(mus, misfits, norms, criterion, label, corner, *self._labels, self._joint)
