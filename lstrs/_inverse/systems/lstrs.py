"""A norm bound by LSTRS, with the settings that section 5 of its paper advises.

The correction for the hard case would add an oscillating eigenvector, and an interior solution is
not regularised, so both are turned off.
"""

import math
import time
from typing import Any

import numpy as np

from ..._core.blas import ROUNDING, Matrix, Vector, norm
from ..._core.monitor import Interrupted
from ..._core.operators import Operator
from ..._core.result import Iteration, Status
from ..._quadratic import lstrs
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel, squared
from ..penalties.factor import factorise
from ..penalties.standard_form import StandardForm, standard_form
from .path import SolutionPath
from .system import System

_TIGHTER = 1e-4  # LSTRS tests the gradient, which understates the error in x by ‖A‖²/μ


class LstrsSystem(System):
    name, direct, bounds_error = "lstrs", False, False

    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        form = standard_form(model)
        if form is None:
            assert model.L
            form = StandardForm(model, factorise(model.L, model.rng("factor"), insist=True))
        self.form, self.ambiguous = form, form.ambiguous

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return LstrsPath([self], [B])

    @classmethod
    def joint(cls, systems: list[Any], blocks: list[Block], data: list[Matrix]) -> SolutionPath:
        return LstrsPath(systems, data)


class LstrsPath(SolutionPath):
    """The one point that meets the radius. Several right-hand sides make Ā block diagonal."""

    count = 1

    def __init__(self, systems: list[LstrsSystem], data: list[Matrix]) -> None:
        self._model, self._task = systems[0].model, systems[0].task
        self._parts = [(system.form, B[:, 0]) for system, B in zip(systems, data, strict=True)]
        self._operators = [system.form.operator(system.model.A) for system in systems]
        self._ends = np.cumsum([A.shape[1] for A in self._operators])
        self._y, self.fixed = np.zeros(self._ends[-1]), np.array([math.inf])
        self._failure: Status | None = None
        if radius := float(self._task.goal.values[0]):
            self._search(radius)

    def _normal(self, y: Vector) -> Vector:
        pieces = zip(self._operators, np.split(y, self._ends[:-1]), strict=True)
        return np.concatenate([A.apply_transpose(A.apply(piece)) for A, piece in pieces])

    def _gradient(self, A: Operator, form: StandardForm, b: Vector) -> Vector:
        b = form.project(form.project(b))
        if form.vanishes or not b.any():
            return np.zeros(A.shape[1])
        g = A.apply_transpose(b / norm(b))
        squared(norm(g))
        return -norm(b) * g

    def _search(self, radius: float) -> None:
        monitor, cost = self._model.monitor, 2 * len(self._parts)
        pairs = zip(self._operators, self._parts, strict=True)
        g = np.concatenate([self._gradient(A, *part) for A, part in pairs])
        if not g.any():  # y = 0 whatever the multiplier
            self.fixed = np.zeros(1)
            return
        if monitor.remaining < cost:
            raise Interrupted(Status.PRODUCT_LIMIT)

        def relay(row: Iteration) -> bool:
            try:
                monitor.record(row.multiplier, row.x_norm, row.kkt, alpha=row.alpha)
            except Interrupted:
                return True
            return False

        monitor.check_limits()
        result = lstrs(
            self._normal,
            g,
            radius,
            eigensolver=self._task.eigensolver,
            correction=False,
            interior=False,
            certify=False,  # the problem is convex
            rtol=max(_TIGHTER * monitor.rtol, ROUNDING),
            max_products=None if monitor.remaining == math.inf else int(monitor.remaining) // cost,
            max_iterations=int(monitor.max_iterations) - len(monitor.history),
            time_limit=max(monitor.deadline - time.monotonic(), 0),
            max_vectors=self._task.max_vectors,
            seed=self._model.seed,
            callback=relay,
        )
        self._y, self.fixed = result.x, np.array([result.multiplier])
        self._failure = None if result.success else result.status

    def solutions(self, mu: Vector) -> Matrix:
        if self._failure:
            raise Interrupted(self._failure)
        return self.salvage()[1]

    def salvage(self) -> tuple[Vector, Matrix]:
        pieces = zip(self._parts, np.split(self._y, self._ends[:-1]), strict=True)
        x = np.concatenate([form.lift(y) + form.offset(b) for (form, b), y in pieces])
        assert self.fixed is not None
        return self.fixed, x[:, None]

    def curve(self, mu: Vector) -> None:
        return None
