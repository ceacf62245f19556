"""Intervals that hold for every x that fits the data and the radius."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._core import checks
from ..._core.blas import EPS, Matrix, Vector, dot, norm
from ..._core.monitor import Callback, Interrupted, Monitor
from ..._core.operators import Operator
from ..._core.operators.complex import Field
from ..._core.options import LIMITS, RESOURCES, documented
from ..._core.options import max_vectors as checked_vectors
from ..._core.result import Result, Status
from ..._core.run import Evidence, Method, Problem, run
from ..._core.types import OperatorLike, Seed
from ..._krylov.basis import vector_limit
from ..arguments import pose
from ..goal import Goal
from ..problem import Column, Resources
from ..solver import Regulariser, Structure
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
    monitor = Monitor.of(locals())
    options = Resources(monitor, checked_vectors(max_vectors), checks.seed(seed))
    columns, field = pose(locals() | {"L": None, "bounds": None, "nonnegative": False}, options)
    if len(columns) > 1:
        raise ValueError(f"b must be one vector, but it has {len(columns)} columns")
    problem = _Intervals(columns[0], field, W, noise_norm, radius)
    monitor.cap_iterations(_ITERATIONS * (1 + problem.count))
    return run("interval", problem, _Narrowing(problem, options))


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
        self, column: Column, field: Field, W: Any, noise_norm: float, radius: float
    ) -> None:
        self.column, self.noise_norm, self.radius = column, noise_norm, radius
        self.monitor, self._field, plain = column.problem.monitor, field, column.problem.A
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
        found, prior = evidence.limits, self.column.prior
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

    def __init__(self, posed: _Intervals, options: Resources) -> None:
        self._posed, self._options, self._monitor = posed, options, options.monitor
        self._structure = Structure(posed.column.problem, "auto", options)
        bounds, centre = -np.ones((2, posed.count)), np.zeros(posed.A.shape[1])
        self._limits = _Limits(bounds, np.ones(posed.count), centre)

    def salvage(self) -> _Limits:
        return self._limits

    def propose(self) -> _Limits:
        posed = self._posed
        b = posed.column.start() / posed.noise_norm
        centre, vectors = (
            self._centre(b),
            vector_limit(self._options.max_vectors, max(posed.A.shape)),
        )
        todo = list(range(posed.count))[::-1]
        if not self._decomposable:
            projected = OnSpace(posed.A, b, centre, max(min(vectors, _VECTORS), _FEWEST))
            while todo and self._narrow(todo[-1], projected):
                todo.pop()
        if todo:
            decomposed = BySvd(posed.A, posed.gain * posed.column.problem.dense(), b, centre)
            for j in reversed(todo):
                self._narrow(j, decomposed)
        return self._limits

    @property
    def _decomposable(self) -> bool:
        """An operator's entries are worth having once they would have cost no more products."""
        monitor, problem = self._monitor, self._structure.problem
        repaid = monitor.products > problem.A.shape[1] and monitor.remaining == math.inf
        return self._structure.small and (problem.explicit or repaid)

    def _centre(self, b: Vector) -> Vector:
        """The x of least norm that fits the data, which shows whether any x meets the limits."""
        posed, goal = self._posed, Goal("noise_norm", self._posed.noise_norm)
        fit = Regulariser([posed.column], [self._structure], goal, self._options, False).propose()
        if fit.failure:
            raise Interrupted(fit.failure)
        centre = (fit.x - posed.column.prior) / posed.radius
        misfit, least = norm(b - posed.A.apply(centre)), posed.radius * norm(centre)
        self._monitor.check_time()  # a wrong transpose must not pass for an empty set
        if not fit.multiplier and misfit > 1:
            raise ValueError(
                f"noise_norm = {goal.value:.6g} cannot be reached with any radius: the smallest "
                f"misfit possible is {misfit * goal.value:.6g}"
            )
        if least > posed.radius:
            raise ValueError(
                f"no x within radius = {posed.radius:.6g} fits the data to noise_norm; the "
                f"smallest radius that would do is {least * (1 + 1e-5):.6g}"
            )
        self._limits = self._limits._replace(
            centre=centre, multiplier=fit.multiplier, misfit=misfit
        )
        return centre

    def _narrow(self, j: int, way: BySvd | OnSpace) -> bool:
        """False if an SVD should take over."""
        monitor, (bounds, slack, *_) = self._monitor, self._limits
        if not (w := self._posed.functional(j)).any():
            slack[j] = 0.0
            return True
        sides, gaps = [Side(w / norm(w)), Side(w / -norm(w))], []
        way.begin(sides)
        while True:  # the monitor bounds the steps
            monitor.check_limits()
            hopeful = way.improve(sides)
            bounds[:, j] = [side.bound for side in sides]
            gaps.append(sum(side.gap for side in sides) / max(-bounds[:, j].sum(), EPS))
            slack[j] = min(gaps[-1], 1.0)
            monitor.record(sides[0].mu / self._posed.gain**2, math.nan, slack[j])
            stuck = len(gaps) > _PATIENCE and gaps[-1] >= gaps[-1 - _PATIENCE]
            if slack[j] <= monitor.rtol or stuck or not hopeful:
                return slack[j] <= monitor.rtol or not self._decomposable
            if self._decomposable:
                return False
