"""Weights on a problem that is diagonal without them, by conjugate gradients in its basis.

With AX = U·diag(c) and x = Xy, K(μ) becomes c̄·UᵀWᵀWU·c + μs². A step takes one product with U and
one with Uᵀ, which count as those with A and Aᵀ. The diagonal of that matrix preconditions it, and
is nearly all of it if W drops scattered data or filters a convolution.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.blas import EPS, Matrix, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.operators import Product
from ..._core.result import Status
from ..._krylov.cg import TruncatedCG
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel
from ..penalties.transform import mean_diagonals
from .diagonal import StructuredForm
from .path import SolutionPath
from .stepped import ROUGH_OBJECTIVE, Solved, SteppedPath
from .svd import decomposed
from .system import System, Unsuitable
from .transform import transform_form

_MOST_STEPS = 500  # of one solve. The diagonal is then no guide, and another system may do better
_FAINT = 1e-9  # μ over the scale. Below it, rounding hides the error of x in a gap
_TANGENT = 1e-2  # the error that a rule bears in a derivative


def structured_form(model: LinearModel) -> StructuredForm | None:
    """That of an exact transform, or else of the factors of a Kronecker product."""
    separable = model.kronecker and model.L is None and model.common_weight is not None
    form = transform_form(model) or (decomposed(model) if separable else None)
    return form if isinstance(form, StructuredForm) and not form.ambiguous else None


class ReweightedSystem(System):
    """Its coordinates y are real, and have the length of x.

    An FFT keeps one of two conjugates, so y holds √2 times its real and its imaginary part.
    `squares` and `penalty` are the diagonals of the two terms of K in y.
    """

    name, direct = "krylov", False

    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        form = structured_form(model.unweighted) if model.unweighted else None
        if form is None or model.W is None:  # the plan saw another of several joint blocks
            raise Unsuitable
        self.form, self._W, self._roots = form, model.W.matrix, np.sqrt(form.counts)
        self._gains, self._adjoint_gains = form.gains / self._roots, form.gains.conj() * self._roots
        lags, self.stationary = mean_diagonals(self._W, model.weights)
        weights = np.maximum(form.toeplitz(lags), EPS * lags[0])
        self._by_coefficient = (form.squares.reshape(-1, len(weights)) * weights).ravel()
        parts = 2 if np.iscomplexobj(form.gains) else 1
        self.squares, self.penalty = (
            np.repeat(self._by_coefficient, parts),
            np.repeat(form.penalty, parts),
        )
        self.scale = float(self.squares.max() / (self.penalty.max() or 1.0)) or 1.0
        self.roughness = np.sqrt(self.penalty)

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return ReweightedPath(self, block, B)

    def diagonal(self, mu: float) -> Vector:
        diagonal = self.squares + mu * self.penalty
        gaps = self._W.shape[0] < self._W.shape[1]
        if not diagonal.min() > 0 or (gaps and mu < _FAINT * self.scale):
            raise Unsuitable
        return diagonal

    def inverse(self, mu: float) -> Product:
        diagonal = self.diagonal(mu)

        def precondition(g: Vector) -> Vector:
            x, rest = self.x(self.y(g) / diagonal), self.form.unseen(g[:, None])
            return x if rest is None else x + rest[:, 0] / mu

        return precondition

    def traces(self, mu: float) -> tuple[float, float]:
        """tr F and tr F², as the diagonal has them."""
        filters = self._by_coefficient / (self._by_coefficient + mu * self.form.penalty)
        counted = self.form.counts * filters
        return counted.sum(), dot(counted, filters)

    def x(self, y: Vector) -> Vector:
        return self.form.synthesise((y.view(self._gains.dtype) / self._roots)[:, None])[:, 0]

    def y(self, x: Vector) -> Vector:
        return (self._roots * self.form.adjoint(x[:, None])[:, 0]).view(float)

    def fit(self, y: Vector) -> Vector:
        """WAx."""
        self.model.monitor.spend()
        coefficients = self._gains * y.view(self._gains.dtype)
        return self._W @ self.form.fitted(coefficients[:, None])[:, 0]

    def back(self, r: Vector) -> Vector:
        """The coordinates of AᵀWᵀr."""
        self.model.monitor.spend()
        coefficients = self.form.coefficients((self._W.T @ r)[:, None])[:, 0]
        coefficients *= self._adjoint_gains
        return coefficients.view(float)


class WeightedRun:
    """For one right-hand side. Each solve begins at the last y, whose residual is r."""

    def __init__(self, system: ReweightedSystem, data: Vector, y: Vector | None = None) -> None:
        self._system, self._data = system, data
        self.r = data if y is None else data - system.fit(y)
        self._pull = system.back(self.r)
        self.y = np.zeros(len(self._pull)) if y is None else y

    @property
    def x(self) -> Matrix:
        return self._system.x(self.y)[:, None]

    @property
    def x_norm(self) -> float:
        return norm(self.y if self._system.model.L is None else self._system.roughness * self.y)

    def solve(
        self, mu: float, rtol: float | None, report: Callable[[], None] | None = None
    ) -> None:
        """To this error in x, or for None well enough for a rule. `report` sees each step."""
        system, start = self._system, self.y
        diagonal, stiffness = system.diagonal(mu), mu * system.penalty
        roots = np.sqrt(diagonal)  # CG's unknown is roots·y, so its matrix has a unit diagonal

        def product(z: Vector) -> Vector:
            y = z / roots
            image = system.back(system.fit(y))
            y *= stiffness
            image += y
            image /= roots
            return image

        gradient = (stiffness * start - self._pull) / roots
        cg = TruncatedCG(product, gradient, math.inf, unit=1 / (norm(gradient) or 1.0))
        first, objective = cg.residual, norm(self.r) ** 2 + mu * self.x_norm**2
        # The error is at most the gradient over K's least eigenvalue. Without an L, μ bounds that.
        # Otherwise it is estimated: from the diagonal, or from the penalty, which alone may hold x
        # in a gap, and less again the more slowly CG converges.
        bound, estimate = stiffness.min(), min(diagonal.min(), stiffness.max())
        rounding = 16 * EPS * norm(self._data)
        for steps in range(_MOST_STEPS):
            condition = _condition(cg.residual / (first or 1.0), steps)
            if rtol is None:
                left = objective + dot(gradient, cg.x)
                solved = condition * cg.residual**2 <= ROUGH_OBJECTIVE * left
            else:
                least = max(bound, estimate / condition)
                solved = norm(roots * cg.gradient) <= rtol * least * norm(self.y)
            if solved or cg.blocked or cg.residual <= rounding:
                break
            system.model.monitor.check_time()
            system.check_patience()
            cg.step()
            self.y = cg.x / roots
            self.y += start
            if report:
                report()
        else:
            raise Interrupted(Status.STALLED)
        if steps:
            self._pull = stiffness * self.y - roots * cg.gradient
            self.r = self._data - system.fit(self.y)


def _condition(fall: float, steps: int) -> float:
    """The condition number at which CG's residual falls so far in so many steps."""
    if not fall:
        return 1.0
    rate = fall ** (1 / steps) if steps else 1.0
    return ((1 + rate) / (1 - rate)) ** 2 if rate < 1 else 1 / EPS


class ReweightedPath(SteppedPath):
    system: ReweightedSystem
    tolerance, first_step, span, depth = 1e-6, 0.5, (1e-20, 1e14), 1e18

    def __init__(self, system: ReweightedSystem, block: Block, B: Matrix) -> None:
        super().__init__(system, B, system.scale)
        guess, self._mu = None, self.scale
        if block.start is not None and not system.task.goal.is_rule:
            start = block.start if block.prior is None else block.start - block.prior
            guess = system.y(start[:, 0])
        self._run = WeightedRun(system, B[:, 0], guess)

    def solve(self, mu: float, columns: Any, rtol: float | None) -> Solved:
        self.model.monitor.check_limits()
        self._mu, run = mu, self._run
        run.solve(mu, rtol, self._report)
        return Solved(run.x, run.r[:, None], np.array([run.x_norm]))

    def _report(self) -> None:
        self.model.monitor.record(self._mu, self._run.x_norm)
        self.model.monitor.check_limits()

    def traces(self, mu: float) -> tuple[Any, ...]:
        system, form = self.system, self.system.form
        null = np.sum(form.counts * (form.penalty == 0))
        if system.stationary and self.model.kernel:  # then the diagonal has nearly the true ones
            fitted, squares = system.traces(mu)
            return self.rows - fitted, squares, null, 0
        signs, run = self._probe
        run.solve(mu, None)
        return dot(signs, run.r), norm(signs - run.r) ** 2, null, 0

    @cached_property
    def _probe(self) -> tuple[Vector, WeightedRun]:
        """As `TraceProbe`."""
        signs = self.model.rng("probes").choice([-1.0, 1.0], self.rows)
        return signs, WeightedRun(self.system, signs)

    def tangent(self, mu: float, point: Solved) -> Matrix:
        run = WeightedRun(self.system, point.R[:, 0])
        run.solve(mu, _TANGENT)
        return run.x

    def salvage(self) -> tuple[Vector, Matrix]:
        return np.array([self._mu]), self._run.x
