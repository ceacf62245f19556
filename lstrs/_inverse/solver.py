"""The choice of a method, and the way from one right-hand side to its result."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core import checks
from .._core.blas import Vector, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._core.run import Method, run
from . import verdict
from .goal import Found, Goal
from .methods.krylov import by_krylov
from .methods.lstrs import by_lstrs
from .methods.repeated import RepeatedPath, repeated
from .methods.svd import by_svd
from .penalties.cosine import diagonalise
from .penalties.factor import factorise
from .penalties.standard_form import StandardForm
from .problem import InverseProblem, Resources, squared
from .result import TikhonovResult

METHODS = {"svd": by_svd, "krylov": by_krylov, "lstrs": by_lstrs}

_SVD_WORK, _SVD_ENTRIES = 1500**3, 3e7  # a second or two, and a few hundred megabytes
_KRONECKER_SIDE = 6000


class _Once(Method[Found, verdict.TikhonovEvidence]):
    """The methods stop on a bound on their error, so a second attempt would repeat the first."""

    def __init__(self, column: verdict.Column, find: Callable[..., Found]) -> None:
        self._column, self._find = column, find

    def propose(self) -> Found:
        column = self._column
        with column.monitor.reserve(verdict.PRODUCTS):
            return self._find(column.b, column.prior, column.goal)

    def salvage(self) -> Found:
        prior = self._column.prior
        x = np.maximum(prior, 0) if self._column.nonnegative else prior.copy()
        return Found(x, math.inf, failure=Status.STALLED)


class Solver:
    """What the right-hand sides share: the method, the standard form and its decomposition."""

    def __init__(
        self, problem: InverseProblem, method: str, nonnegative: bool, options: Resources
    ) -> None:
        self._problem, self._nonnegative, self._options = problem, nonnegative, options
        self._rng, self._diagonal = checks.generator(options.seed), None
        if method in ("auto", "svd") and problem.kronecker is not None and problem.L is not None:
            self._diagonal = diagonalise(problem.kronecker, problem.L.matrix, self._rng)
        if method == "auto":
            method = "svd" if self._diagonal else _automatic(problem)
        self._method = method
        self._stopped = False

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
        return form

    def solve(self, b: Vector, prior: Vector, goal: Goal) -> TikhonovResult:
        column = verdict.Column(self._problem, b, prior, goal, self._nonnegative)
        name = f"tikhonov/{'nonnegative' if self._nonnegative else self._method}"
        result = run(name, column, _Once(column, self._find))
        self._stopped = result.status is Status.STOPPED
        return result

    def _find(self, b: Vector, prior: Vector, goal: Goal) -> Found:
        if self._stopped:  # at an earlier right-hand side
            raise Interrupted(Status.STOPPED)
        squared(norm(b))
        if not self._nonnegative:
            return self._unconstrained(b, prior, goal)
        path = RepeatedPath(self._problem, b, prior, True, self._options)
        if goal.rule is None:
            return repeated(path, goal)
        # The rules presume that x is linear in b, so they judge the problem without its bounds.
        chosen = self._unconstrained(b, prior, goal)
        path.x = np.maximum(chosen.x, 0)
        if chosen.failure:
            return chosen._replace(x=path.x)
        found = repeated(path, Goal("multiplier", chosen.multiplier))
        return chosen._replace(x=found.x, failure=found.failure)

    def _unconstrained(self, b: Vector, prior: Vector, goal: Goal) -> Found:
        form = self._form
        if form is None:
            return repeated(RepeatedPath(self._problem, b, prior, False, self._options), goal)
        data, found = form.data(b, prior), None
        limit = goal.admits_limit(norm(data))
        if not limit and data.any() and not form.vanishes:
            with self._options.monitor.reserve(1 if form.free else 0):
                found = METHODS[self._method](form, data, goal, self._options)
        if found is None:  # y = 0: in the limit, or for want of a gradient at any multiplier
            mu = (
                goal.value if goal.kind == "multiplier" else math.inf if limit or goal.rule else 0.0
            )
            found = Found(np.zeros(form.A.shape[1]), mu, interior_optimum=goal.rule is None)
        y = found.x
        if goal.kind == "radius" and norm(y) > goal.value:  # a basis may have lost orthogonality
            y *= goal.value / norm(y)
        return found._replace(x=form.solution(y, b, prior), ambiguous=form.ambiguous)


def _automatic(problem: InverseProblem) -> str:
    m, n = problem.A.shape
    if problem.kronecker is not None and problem.L is None:
        sides = problem.kronecker.vertical.shape + problem.kronecker.horizontal.shape
        return "svd" if max(sides) <= _KRONECKER_SIDE else "krylov"
    work = m * n * min(m, n) if problem.L is None else max(m, n) * n * n
    return "svd" if problem.explicit and work <= _SVD_WORK and m * n <= _SVD_ENTRIES else "krylov"
