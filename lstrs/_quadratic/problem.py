"""A quadratic problem as every solver sees it: checked, counted, and with one test of success."""

import math
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np

from .._core import checks
from .._core.blas import ROUNDING, Matrix, Vector, dot
from .._core.monitor import Callback, Interrupted, Monitor
from .._core.operators import as_symmetric
from .._core.result import Result, Status
from .._krylov.certificate import Certificate
from .._krylov.cg import TruncatedCG
from .._krylov.lanczos import Lanczos
from .._krylov.metric import EUCLIDEAN, Metric
from .._multiplier.targets import Ball, Target
from .ellipsoid import Substitution, substitution

_LONGEST = 1e140  # beyond this ‖x‖² and the objective are about to overflow


class Limits(TypedDict, total=False):
    """The options of one run."""

    rtol: float
    atol: float
    max_products: int | None
    max_iterations: int | None
    time_limit: float | None
    callback: Callback | None
    verbose: int


class Setup(TypedDict, total=False):
    """The options that belong to the problem."""

    M: Any
    M_inverse: Any
    certify: bool
    failure_probability: float
    max_vectors: int | None
    seed: int | None
    workers: int


class Options(Limits, Setup, total=False):
    """What every quadratic solver accepts; `solve` documents them."""


def refuse_unknown(options: Any, known: type) -> None:
    for name in options.keys() - known.__annotations__.keys():
        raise TypeError(f"{name!r} is not an option here; see help(lstrs.solve) for the options")


def working_radius(value: Any) -> float:
    """The checked radius. A vast one is cut down, which changes no solution that can be formed."""
    radius = checks.radius(value)
    return _LONGEST if _LONGEST < radius < math.inf else radius


class Point(NamedTuple):
    """A candidate solution with its product."""

    x: Vector
    Hx: Vector
    multiplier: float


class Quadratic:
    """ψ(x) = ½xᵀHx + gᵀx in the variables that the solver works in.

    An ellipsoid becomes a ball by substitution, unless the solver `takes_metric` and the user
    gave M⁻¹; then `metric` holds it and the solver's x stands for Mx.
    """

    def __init__(
        self, H: Any, g: Any, takes_metric: bool = False, /, **options: Unpack[Options]
    ) -> None:
        refuse_unknown(options, Options)
        limits: Any = {k: v for k, v in options.items() if k in Limits.__annotations__}
        self.g = checks.vector(g, "g")
        self.size = len(self.g)
        self.operator = as_symmetric(
            H, "H", self.size, monitor=Monitor(**limits), workers=options.get("workers", 1)
        )
        self.product = self.operator.apply
        self.certify = bool(options.get("certify", True))
        self.probability = checks.number(
            options.get("failure_probability", 1e-4), "failure_probability", above=0, below=1
        )
        self.max_vectors = options.get("max_vectors")
        if self.max_vectors is not None:
            self.max_vectors = checks.count(self.max_vectors, "max_vectors", at_least=0)
        self._seed = options.get("seed", 0)
        if self._seed is not None:
            checks.count(self._seed, "seed", at_least=0)
        self._rng: np.random.Generator | None = None
        self.metric = EUCLIDEAN
        self.substitution: Substitution | None = None
        self._set_norm(options.get("M"), options.get("M_inverse"), takes_metric)
        self.g_norm = self.metric.norm(self.g)

    def _set_norm(self, M: Any, M_inverse: Any, takes_metric: bool) -> None:
        if M is None and M_inverse is None:
            return
        if M is not None and M_inverse is not None:
            raise ValueError("M and M_inverse both define the norm; pass only one")
        name, value = ("M_inverse", M_inverse) if M is None else ("M", M)
        operator = as_symmetric(value, name, self.size)
        if M is None and takes_metric:
            self.metric = Metric(operator.apply)
            return
        S = self.substitution = substitution(operator, inverted=M is None)
        self.g = S.transposed(self.g)
        self.product = lambda v: S.transposed(self.operator.apply(S.forward(v)))

    @property
    def monitor(self) -> Monitor:
        return self.operator.monitor

    @property
    def matrix(self) -> Any:
        """H in the solver's variables, if that is explicit."""
        return self.operator.matrix if self.substitution is None else None

    @property
    def rng(self) -> np.random.Generator:
        if self._rng is None:
            self._rng = checks.generator(self._seed)
        return self._rng

    def dense(self, purpose: str, remedy: str) -> Matrix:
        """H in the solver's variables as an array, if three such fit in memory."""
        matrix = self.operator.dense(purpose, remedy, copies=3)
        if self.substitution is not None:
            for _ in range(2):
                matrix = np.array([self.substitution.transposed(row) for row in matrix]).T
        return matrix if matrix is self.matrix else (matrix + matrix.T) / 2

    def probe(self, steps: int) -> Lanczos:
        """A few Lanczos steps from a random vector, for a first look at the spectrum."""
        process = Lanczos(self.product, self.rng.standard_normal(self.size))
        while process.steps < min(steps, self.size) and not process.exhausted:
            process.step()
        return process

    def certificate(self, limit: int = 0) -> Certificate:
        return Certificate(self.product, self.size, self.rng, self.probability, limit, self.metric)

    def cg(self, radius: float) -> TruncatedCG:
        return TruncatedCG(self.product, self.g, radius, self.metric, 1 / (self.g_norm or 1.0))

    def tolerance(self, multiplier: float, length: float, scale: float, aim: bool = False) -> float:
        """The residual that counts as solved, where ‖x‖ = length and ‖H‖ is about `scale`.

        An iteration should `aim` further below rounding level, to pass with the true product.
        """
        reference = self.g_norm or abs(multiplier) * length
        rounding = ROUNDING / (10 if aim else 1) * (scale + abs(multiplier)) * length
        return max(self.monitor.rtol * reference, self.monitor.atol, rounding)

    def slack(self, multiplier: float, radius: float) -> float:
        """ε: how far below −μ an eigenvalue may lie without costing more than the tolerance."""
        rtol = self.monitor.rtol
        pull = max(rtol * self.g_norm, self.monitor.atol) / radius if radius else 0.0
        return rtol * abs(multiplier) + pull

    def relative(self, residual: float, multiplier: float, length: float) -> float:
        """The `kkt` of a result. Without g, the residual is measured against μ‖x‖."""
        return residual / (self.g_norm or abs(multiplier) * length or 1.0)

    def point(self, x: Vector, multiplier: float) -> Point:
        """Evaluate x with a true product."""
        return Point(x, self.product(self.metric.primal(x)), multiplier)

    def origin(self, multiplier: float = 0.0) -> Point:
        return Point(np.zeros(self.size), np.zeros(self.size), multiplier)

    def residual(self, point: Point) -> float:
        r = point.multiplier * point.x
        r += point.Hx
        r += self.g
        return self.metric.norm(r)

    def solves(self, point: Point, scale: float, excess: float = 0.0) -> bool:
        """Whether the residual is within the tolerance, widened by `excess`."""
        allowed = self.tolerance(point.multiplier, self.metric.norm(point.x), scale)
        return self.residual(point) <= allowed + excess

    def require_descent(self, point: Point, status: Status, scale: float) -> None:
        """Unwind to the best point seen, if this one solves nothing and is worse than x = 0."""
        x = self.metric.primal(point.x)
        if dot(x, point.Hx) / 2 + dot(x, self.g) > 0 and not self.solves(point, scale):
            raise Interrupted(Status.STALLED if status.success else status)

    def is_null(self, point: Point, scale: float) -> bool:
        """Whether (H + μI)x = −g holds only because rounding hides a ray of endless descent."""
        length, x = self.metric.measure(point.x)
        curvature = dot(x, point.Hx) + point.multiplier * length * length
        return length > 0 and curvature <= ROUNDING / 5 * scale * length * length

    def with_best_multiplier(self, x: Vector, Hx: Vector, floor: float = 0.0) -> Point:
        """For a point that solves nothing: the multiplier that leaves the least residual."""
        length, primal = self.metric.measure(x)
        slope = dot(primal, Hx) + dot(primal, self.g)
        return Point(x, Hx, max(floor, -slope / length / length) if length else 0.0)

    def result(
        self,
        method: str,
        point: Point,
        status: Status,
        certified: bool = False,
        target: Target | None = None,
    ) -> Result:
        length, x = self.metric.measure(point.x)
        if length > 0.99 * _LONGEST and status.success:
            raise ValueError(f"the solution's norm reaches {_LONGEST:g}; rescale g and the radius")
        mu, history = float(point.multiplier), tuple(self.monitor.history)
        result = Result(
            x=x if self.substitution is None else self.substitution.forward(x),
            multiplier=mu,
            objective=dot(x, point.Hx) / 2 + dot(x, self.g) + (target or Ball(0)).penalty(length),
            x_norm=length,
            kkt=self.relative(self.residual(point), mu, length) if mu < math.inf else 0.0,
            status=status,
            certified=certified and status.success,
            method=method,
            iterations=len(history),
            products=self.monitor.products,
            history=history,
        )
        self.monitor.log(result)
        return result

    def result_at_zero_radius(self, method: str) -> Result:
        """Only x = 0 is feasible, and no finite multiplier holds it there unless g = 0."""
        point = self.origin(math.inf if self.g_norm else 0.0)
        return self.result(method, point, Status.BOUNDARY, certified=True)
