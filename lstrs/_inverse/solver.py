"""The choice of a method, and the way from one right-hand side to its result."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core import checks
from .._core.blas import Vector, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from . import verdict
from .goal import Goal, Outcome
from .methods.krylov import krylov
from .methods.lstrs import bordered
from .methods.repeated import SequentialPath, sequential
from .methods.svd import spectral
from .penalties.cosine import diagonalise
from .penalties.factor import factorise
from .penalties.standard_form import StandardForm
from .problem import Options, Problem
from .result import TikhonovResult
from .rules.warnings import doubts

METHODS = {"svd": spectral, "krylov": krylov, "lstrs": bordered}

_SVD_WORK, _SVD_ENTRIES = 1500**3, 3e7  # a second or two, and a few hundred megabytes
_KRONECKER_SIDE = 6000


class Solver:
    """What the right-hand sides share: the method, the standard form and its decomposition."""

    def __init__(self, problem: Problem, method: str, nonnegative: bool, options: Options) -> None:
        self._problem, self._nonnegative, self._options = problem, nonnegative, options
        self._rng, self._diagonal = checks.generator(options.seed), None
        if method in ("auto", "svd") and problem.kronecker is not None and problem.L is not None:
            self._diagonal = diagonalise(problem.kronecker, problem.L.matrix, self._rng)
        if method == "auto":
            method = "svd" if self._diagonal else _automatic(problem)
        self._method = method
        self._counted = 0
        self._ambiguous = self._stopped = False

    @cached_property
    def _form(self) -> StandardForm | None:
        problem, rng = self._problem, self._rng
        if self._diagonal is not None:
            form = StandardForm(problem, self._diagonal.factor, rng)
            form.decomposition = self._diagonal.decomposition
        elif problem.L is None:
            form = StandardForm(problem, None, rng)
        elif factor := factorise(problem.L, rng, insist=self._method != "krylov"):
            form = StandardForm(problem, factor, rng)
        else:
            return None
        self._ambiguous = form.ambiguous
        return form

    def solve(self, b: Vector, prior: Vector, goal: Goal) -> TikhonovResult:
        problem, monitor = self._problem, self._options.monitor
        first_row = len(monitor.history)
        try:
            with self._options.reserve(verdict.PRODUCTS):
                found = self._find(b, prior, goal)
        except Interrupted as stop:
            x = np.maximum(prior, 0) if self._nonnegative else prior.copy()
            found = Outcome(x, math.inf, failure=stop.status)
        figures = verdict.measure(problem, b, prior, found, self._nonnegative, monitor.rtol)
        status = verdict.judge(goal, found, figures, monitor.rtol)
        result = TikhonovResult(
            x=found.x,
            multiplier=found.multiplier,
            objective=figures.objective,
            misfit=figures.misfit,
            x_norm=figures.x_norm,
            kkt=figures.kkt,
            status=status,
            certified=status.success,
            method=f"tikhonov/{'nonnegative' if self._nonnegative else self._method}",
            iterations=len(monitor.history) - first_row,
            products=monitor.products - self._counted,
            history=tuple(monitor.history[first_row:]),
            rule=goal.kind,
            curve=None if found.survey is None else found.survey.curve(),
        )
        self._counted, self._stopped = monitor.products, status is Status.STOPPED
        warnings = list(doubts(result, found, general=problem.L is not None))
        if self._ambiguous:
            warnings.append("A and L share a null vector, so x is only one of many solutions")
        return replace(result, warnings=tuple(warnings))

    def _find(self, b: Vector, prior: Vector, goal: Goal) -> Outcome:
        if self._stopped:  # at an earlier right-hand side
            raise Interrupted(Status.STOPPED)
        if not self._nonnegative:
            return self._unconstrained(b, prior, goal)
        path = SequentialPath(self._problem, b, prior, True, self._options)
        if goal.rule is None:
            return sequential(path, goal)
        # The rules presume that x is linear in b, so they judge the problem without its bounds.
        chosen = self._unconstrained(b, prior, goal)
        path.x = np.maximum(chosen.x, 0)
        if chosen.failure:
            return chosen._replace(x=path.x)
        found = sequential(path, Goal("multiplier", chosen.multiplier))
        return chosen._replace(x=found.x, failure=found.failure)

    def _unconstrained(self, b: Vector, prior: Vector, goal: Goal) -> Outcome:
        form = self._form
        if form is None:
            return sequential(SequentialPath(self._problem, b, prior, False, self._options), goal)
        data, found = form.data(b, prior), None
        limit = goal.admits_limit(norm(data))
        if not limit and data.any() and not form.vanishes:
            with self._options.reserve(1 if form.free else 0):
                found = METHODS[self._method](form, data, goal, self._options)
        if found is None:  # y = 0: in the limit, or for want of a gradient at any multiplier
            mu = (
                goal.value if goal.kind == "multiplier" else math.inf if limit or goal.rule else 0.0
            )
            found = Outcome(np.zeros(form.A.shape[1]), mu, interior_optimum=goal.rule is None)
        y = found.x
        if goal.kind == "radius" and norm(y) > goal.value:  # a basis may have lost orthogonality
            y *= goal.value / norm(y)
        return found._replace(x=form.solution(y, b, prior))


def _automatic(problem: Problem) -> str:
    m, n = problem.A.shape
    if problem.kronecker is not None and problem.L is None:
        sides = problem.kronecker.vertical.shape + problem.kronecker.horizontal.shape
        return "svd" if max(sides) <= _KRONECKER_SIDE else "krylov"
    work = m * n * min(m, n) if problem.L is None else max(m, n) * n * n
    return "svd" if problem.explicit and work <= _SVD_WORK and m * n <= _SVD_ENTRIES else "krylov"
