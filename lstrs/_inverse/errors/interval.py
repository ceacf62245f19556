"""Intervals that hold for every x that fits the data and the radius."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._core import checks
from ..._core.blas import EPS, Matrix, Vector, dot, norm
from ..._core.monitor import Callback
from ..._core.operators import Operator
from ..._core.operators.complex import Field
from ..._core.options import LIMITS, RESOURCES, RunOptions, documented
from ..._core.options import max_vectors as checked_vectors
from ..._core.result import Result, Status
from ..._core.run import Evidence, Method, Problem, run
from ..._core.types import OperatorLike, Seed
from ..._krylov.basis import vector_limit
from ..arguments import Block, ModelArguments, RightHandSides
from ..goal import Goal, Task
from ..plan import is_small
from ..proposal import first_fit
from ..systems.entries import dense
from .extremes import BySvd, OnSpace, Side

_ITERATIONS = 5000  # for the first fit, and for each w
_VECTORS, _FEWEST = 128, 20
_PATIENCE = 200  # steps in which the gap must shrink


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IntervalResult(Result):
    """A `Result` with the limits of each wᵀx.

    `x` is the solution nearest to the prior that fits the data, and `x_norm` is therefore the
    smallest radius possible. `kkt` is the largest share of an interval's width by which it may be
    too wide, and `success` says that this is within `rtol`.

    Attributes
    ----------
    lower, upper : float or ndarray
        One for each column of W. They hold whether or not the run succeeded.
    """

    lower: Vector
    upper: Vector

    def __repr__(self) -> str:
        limits = {"lower": self.lower, "upper": self.upper}
        shown = (f"  {k:<12}{np.array2string(np.array(v), threshold=8)}" for k, v in limits.items())
        return "\n".join([super().__repr__(), *shown])


@documented(LIMITS, RESOURCES)
def interval(
    A: OperatorLike,
    b: ArrayLike,
    W: ArrayLike,
    *,
    noise_norm: float,
    radius: float,
    prior: ArrayLike | None = None,
    weights: OperatorLike | None = None,
    real: bool = False,
    rtol: float = 1e-6,
    max_vectors: int | None = None,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    verbose: int = 0,
    seed: Seed = 0,
    workers: int = 1,
) -> IntervalResult:
    """The least and greatest wᵀx over all x with ‖Ax − b‖ ≤ noise_norm and ‖x − prior‖ ≤ radius.

    If the true x meets both limits, each wᵀx lies in its interval, whatever the noise is like.
    A run that is cut short returns wider intervals, which still hold.

    Parameters
    ----------
    A : matrix, linear operator, or pair of functions (A, Aᵀ)
        The model, of any shape and rank.
    b : array_like, (m,)
        The data. A masked entry is a missing datum.
    W : array_like or sparse matrix, (n,) or (n, k)
        One w, or one in each column: a unit vector for an entry of x, or a window for a mean.
        For a complex x the limits are those of the real part of wᴴx.
    noise_norm : float
        A bound on the norm of the noise in b, after any weights.
    radius : float
        A bound on ‖x − prior‖.
    prior, weights, real : optional
        As for `tikhonov`.
    rtol : float, default 1e-6
        The share of its width by which an interval may be too wide.
    max_vectors : int, optional
        How many vectors the search space stores, between 20 and 128.
    %(options)s

    Returns
    -------
    IntervalResult

    Raises
    ------
    ValueError
        If no x meets both limits. The message gives the smallest radius that would do, or the
        smallest misfit if no radius would.

    Examples
    --------
    >>> A, b, x = regtools.phillips(100)
    >>> noisy, mean = regtools.add_noise(b, 0.01), np.ones(100) / 100
    >>> found = lstrs.interval(A, noisy, mean, noise_norm=0.011 * np.linalg.norm(b), radius=4)
    >>> bool(found.lower < x.mean() < found.upper < 1.1 * found.lower)
    True
    """
    noise_norm = checks.number(noise_norm, "noise_norm", above=0)
    radius = checks.number(radius, "radius", above=0)
    monitor = RunOptions(
        rtol, 0.0, max_products, max_iterations, time_limit, callback, verbose
    ).monitor()
    given = ModelArguments(A, weights=weights, real=real, seed=checks.seed(seed), workers=workers)
    data = RightHandSides(given, b, prior, monitor)
    if data.count > 1:
        raise ValueError(f"b must be one vector, but it has {data.count} columns")
    problem = _Intervals(next(data.blocks()), data.numbers, W, noise_norm, radius)
    monitor.cap_iterations(_ITERATIONS * (1 + problem.count))
    return run("interval", problem, _Narrowing(problem, checked_vectors(max_vectors)))


class _Limits(NamedTuple):
    """For each w of unit length and the unit ball: bounds on cᵀx and −cᵀx, and their slack."""

    bounds: Matrix
    slack: Vector
    centre: Vector
    multiplier: float = math.inf
    misfit: float = math.nan
    status: Status = Status.CONVERGED


@dataclass(kw_only=True)
class _Findings(Evidence):
    limits: _Limits


class _Intervals(Problem[_Limits, _Findings, IntervalResult]):
    """In the units where both limits are 1, and the prior is 0."""

    def __init__(
        self, block: Block, field: Field, W: Any, noise_norm: float, radius: float
    ) -> None:
        self.block, self.noise_norm, self.radius = block, noise_norm, radius
        self.prior = block.nearest()[:, 0]
        self.monitor, self._field, plain = block.model.monitor, field, block.model.A
        self.gain = gain = radius / noise_norm
        self.A = Operator(
            "A",
            plain.shape,
            lambda v: gain * plain.apply(v),
            lambda u: gain * plain.apply_transpose(u),
        )
        self._W = sp.csc_array(W) if sp.issparse(W) else checks.numeric_array(W, "W")
        checks.require_finite(self._W.data if sp.issparse(W) else np.atleast_1d(self._W), "W")
        if checks.is_complex(self._W) and not field.unknowns:
            raise TypeError("W is complex, but x is real; give its two parts as separate columns")
        n, self._single = plain.shape[1] // (1 + field.unknowns), self._W.ndim == 1
        if self._W.ndim not in (1, 2) or self._W.shape[0] != n or 0 in self._W.shape:
            raise ValueError(f"W must have shape ({n},) or ({n}, k), like x; got {self._W.shape}")
        self.count = 1 if self._single else self._W.shape[1]

    def functional(self, j: int) -> Vector:
        w = self._W if self._single else self._W[:, [j]]
        w = np.ravel(w.toarray() if sp.issparse(w) else w)
        return np.array(self._field.lift_unknowns(w, "W"), float)

    def verify(self, candidate: _Limits) -> _Findings:
        """Each bound came from a true product, and each slack from a measured point."""
        worst = float(candidate.slack.max())
        return _Findings(residual=worst, allowed=max(self.monitor.rtol, 1e-10), limits=candidate)

    def result(self, evidence: _Findings, status: Status, **record: Any) -> IntervalResult:
        found, prior = evidence.limits, self.prior
        bounds = found.bounds if status is not Status.WRONG_ADJOINT else -np.ones((2, self.count))
        functionals = map(self.functional, range(self.count))
        middle, reach = np.array([(dot(w, prior), self.radius * norm(w)) for w in functionals]).T
        limits = np.array([middle + reach * bounds[0], middle - reach * bounds[1]])
        lower, upper = limits[:, 0].tolist() if self._single else limits
        size = self.radius * norm(found.centre)
        return IntervalResult(
            x=self._field.lower(prior + self.radius * found.centre),
            lower=lower,
            upper=upper,
            multiplier=found.multiplier,
            objective=size,
            x_norm=size,
            misfit=found.misfit * self.noise_norm,
            kkt=evidence.residual,
            status=status,
            **record,
        )


class _Narrowing(Method[_Limits, _Findings]):
    """From the intervals that the radius alone gives, one w after another."""

    def __init__(self, problem: _Intervals, max_vectors: int | None) -> None:
        self._problem, self._max_vectors, self._monitor = problem, max_vectors, problem.monitor
        bounds, centre = -np.ones((2, problem.count)), np.zeros(problem.A.shape[1])
        self._limits = _Limits(bounds, np.ones(problem.count), centre)

    def salvage(self) -> _Limits:
        return self._limits

    def propose(self) -> _Limits:
        problem = self._problem
        b = problem.block.unexplained()[:, 0] / problem.noise_norm
        centre = self._centre(b)
        vectors = vector_limit(self._max_vectors, max(problem.A.shape))
        todo = list(range(problem.count))[::-1]
        if not self._decomposable:
            projected = OnSpace(problem.A, b, centre, max(min(vectors, _VECTORS), _FEWEST))
            while todo and self._narrow(todo[-1], projected):
                todo.pop()
        if todo:
            decomposed = BySvd(problem.A, problem.gain * dense(problem.block.model), b, centre)
            for j in reversed(todo):
                self._narrow(j, decomposed)
        return self._limits

    @property
    def _decomposable(self) -> bool:
        """An operator's entries are worth having once they would have cost no more products."""
        monitor, model = self._monitor, self._problem.block.model
        cost = 0 if model.explicit else min(model.shape)
        repaid = cost < min(monitor.products + 1, monitor.remaining - 4 * self._problem.count)
        return is_small(model) and model.lazy is None and (not cost or repaid)

    def _centre(self, b: Vector) -> Vector:
        """The x of least norm that fits the data, which shows whether any x meets the limits."""
        problem, noise_norm = self._problem, self._problem.noise_norm
        task = Task(Goal("noise_norm", np.array([noise_norm])), max_vectors=self._max_vectors)
        fit = first_fit(problem.block, task)
        mu, centre = (
            float(fit.choice.multipliers[0]),
            (fit.X[0][:, 0] - problem.prior) / problem.radius,
        )
        misfit, least = norm(b - problem.A.apply(centre)), problem.radius * norm(centre)
        self._monitor.check_time()  # a wrong transpose must not pass for an empty set
        if not mu and misfit > 1:
            raise ValueError(
                f"noise_norm = {noise_norm:.6g} cannot be reached with any radius: the smallest "
                f"misfit possible is {misfit * noise_norm:.6g}"
            )
        if least > problem.radius:
            raise ValueError(
                f"no x within radius = {problem.radius:.6g} fits the data to noise_norm; the "
                f"smallest radius that would do is {least * (1 + 1e-5):.6g}"
            )
        self._limits = self._limits._replace(centre=centre, multiplier=mu, misfit=misfit)
        return centre

    def _narrow(self, j: int, way: BySvd | OnSpace) -> bool:
        """False if an SVD should take over."""
        monitor, (bounds, slack, *_) = self._monitor, self._limits
        if not (w := self._problem.functional(j)).any():
            slack[j] = 0.0
            return True
        sides, gaps = [Side(w / norm(w)), Side(w / -norm(w))], []
        way.begin(sides)
        while True:  # the monitor bounds the steps
            monitor.check_limits()
            promising = way.improve(sides)
            bounds[:, j] = [side.bound for side in sides]
            gaps.append(sum(side.gap for side in sides) / max(-bounds[:, j].sum(), EPS))
            slack[j] = min(gaps[-1], 1.0)
            monitor.record(sides[0].mu / self._problem.gain**2, math.nan, slack[j])
            stuck = len(gaps) > _PATIENCE and gaps[-1] >= gaps[-1 - _PATIENCE]
            if slack[j] <= monitor.rtol or stuck or not promising:
                return slack[j] <= monitor.rtol or not self._decomposable
            if self._decomposable:
                return False
