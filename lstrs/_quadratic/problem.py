"""A quadratic problem as every solver sees it: checked, counted, and measured in one way."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks, options
from .._core.blas import ROUNDING, Matrix, Vector, dot, norm
from .._core.monitor import Monitor
from .._core.operators import Product, as_symmetric
from .._core.options import RunOptions
from .._core.result import Result, Status
from .._core.run import EARLY_STOPS, Evidence, Method, Problem, run
from .._core.types import Seed, SymmetricLike
from .._krylov.certificate import Certificate
from .._krylov.cg import TruncatedCG
from .._krylov.lanczos import Lanczos
from .._krylov.metric import EUCLIDEAN, Metric
from .._multiplier.search import HIGHEST
from .._multiplier.targets import Ball, Penalty, Region
from .ellipsoid import Substitution, substitution

_LONGEST = 1e140  # beyond this ‖x‖² and the objective are about to overflow
_HARMLESS = 1e-4  # a residual below this share of ‖g‖ + μ‖x‖ may pass as rounding in any row
_ABOVE_NOISE = 3  # an eigensolver comes no nearer than this factor to the error of its products
_ROW_PROBES = 3  # so that chance cancellation in a row hardly ever makes it look small

OPTIONS = (
    """
rtol, atol : float, default 1e-8 and 0
    Stop at ‖(H + μI)x + g‖ ≤ max(rtol·‖g‖, atol), or at rounding level.
certify : bool, default True
    Test that H + μI is positive semidefinite, and solve the hard case if not. Without the test a
    success is only a stationary point, unless H is known to be positive semidefinite.
failure_probability : float, default 1e-4
    The chance, over the seed, that a certificate is wrong.
M, M_inverse : matrix, linear operator or function, optional
    Measure x by √(xᵀMx), and residuals by √(rᵀM⁻¹r). Give M, or the action of its inverse.
max_vectors : int, optional
    How many vectors of length n may be stored.
""",
    options.LIMITS,
    options.RESOURCES,
)


class QuadraticOptions(NamedTuple):
    """The options that hold for every solve with one H and g, as the user gave them."""

    certify: bool
    failure_probability: float
    M: SymmetricLike | None
    M_inverse: SymmetricLike | None
    max_vectors: int | None
    seed: Seed
    workers: int


def ball(radius: Any, equality: bool = False) -> Ball:
    """The checked region. A vast one is cut down, which changes no solution that can be formed."""
    radius = checks.radius(radius)
    if equality and radius == math.inf:
        raise ValueError("radius must be finite when equality is true, got inf")
    return Ball(_LONGEST if _LONGEST < radius < math.inf else radius, bool(equality))


class Candidate(NamedTuple):
    """A method's answer. A multiplier of NaN asks for the one that leaves the least residual.

    Under a penalty the multiplier follows from x, whatever is given here.

    `Hx` spares a product, where the method has it from products already taken. `lowest` is a lower
    bound on the eigenvalues of H, if a factorisation has proved one. Where a loose tolerance gives
    `leeway` to the residual, μ may be too small by `doubt`.
    """

    x: Vector
    multiplier: float
    status: Status = Status.STALLED
    Hx: Vector | None = None
    lowest: float | None = None
    leeway: float = 0.0
    doubt: float = 0.0


@dataclass(kw_only=True)
class QuadraticEvidence(Evidence):
    candidate: Candidate
    x: Vector  # without the metric
    multiplier: float
    length: float
    objective: float
    hidden: bool = False  # the residual is small only beside the largest rows of H
    early: bool = False  # the method stopped for noise in the products, which proved to be less


QuadraticMethod = Method[Candidate, QuadraticEvidence]


class Quadratic(Problem[Candidate, QuadraticEvidence, Result]):
    """ψ(x) = ½xᵀHx + gᵀx in the variables that the solver works in, from a solver's arguments.

    An ellipsoid becomes a ball by substitution, unless the solver `takes_metric` and the user
    gave M⁻¹; then `metric` holds it and the solver's x stands for Mx. The method keeps `scale`,
    an estimate of ‖H‖, up to date.
    """

    def __init__(
        self,
        H: SymmetricLike,
        g: ArrayLike,
        target: Region,
        setup: QuadraticOptions,
        limits: RunOptions,
        takes_metric: bool = False,
    ) -> None:
        self.g = checks.vector(g, "g")
        self.size, self.scale = len(self.g), 0.0
        monitor = limits.monitor()
        self.operator = as_symmetric(H, "H", self.size, monitor=monitor, workers=setup.workers)
        self.product: Product = self.operator.apply
        self.begin(target, monitor)
        self.certify, self.wants_interior = bool(setup.certify), True
        self.probability = checks.number(
            setup.failure_probability, "failure_probability", above=0, below=1
        )
        self.max_vectors = options.max_vectors(setup.max_vectors)
        self._seed = checks.seed(setup.seed)
        self.metric, self._rows = EUCLIDEAN, np.zeros(0)
        self.substitution: Substitution | None = None
        self._set_norm(setup.M, setup.M_inverse, takes_metric)
        self.g_norm = self.metric.norm(self.g)

    def begin(self, target: Region, monitor: Monitor) -> None:
        """Set up a solve. `share` is the part of the tolerance that its method aims at."""
        self.target, self.monitor, self.share = target, monitor, 1.0
        self.operator.monitor = monitor
        self._noise: float | None = None  # what a candidate has shown, in place of the estimate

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
        self.product = partial(S.congruent, self.operator.apply)

    def anticipate(self, v: Vector) -> None:
        """A hint that `product(v)` will follow the next product."""
        if self.substitution is None:
            self.operator.anticipate(v)

    @property
    def radius(self) -> float:
        """Of a ball."""
        return self.target.radius(0.0)

    @property
    def matrix(self) -> Any:
        """H in the solver's variables, if that is explicit."""
        return self.operator.matrix if self.substitution is None else None

    @cached_property
    def rng(self) -> np.random.Generator:
        return checks.generator(self._seed)

    @cached_property
    def certificate(self) -> Certificate:
        """Made when first needed, as it holds vectors. A method may put in one that stores more."""
        return self.new_certificate(0)

    def drop_certificate(self) -> None:
        vars(self).pop("certificate", None)

    def new_certificate(self, limit: int) -> Certificate:
        return Certificate(self.product, self.size, self.rng, self.probability, limit, self.metric)

    def dense(self, purpose: str, remedy: str) -> Matrix:
        """H in the solver's variables as an array, if three such fit in memory."""
        matrix = self.operator.dense(purpose, remedy, copies=3)
        if self.substitution is not None:
            for _ in range(2):
                matrix = np.array([self.substitution.transposed(row) for row in matrix]).T
        return matrix if matrix is self.matrix else (matrix + matrix.T) / 2

    def probe(self, steps: int) -> Lanczos:
        """A few Lanczos steps from a random vector, for a first look at the spectrum."""
        start = self.rng.standard_normal(self.size)
        return Lanczos(self.product, start).advance(min(steps, self.size))

    def cg(self) -> TruncatedCG:
        unit = 1 / (self.g_norm or 1.0)
        return TruncatedCG(self.product, self.g, self.radius, self.metric, unit)

    def tolerance(self, multiplier: float, length: float, rounding: float = ROUNDING) -> float:
        """The residual that counts as solved, where ‖x‖ = length."""
        reference = self.g_norm or abs(multiplier) * length
        noise = rounding * (self.scale + abs(multiplier)) * length
        return max(self.monitor.rtol * reference, self.monitor.atol, noise)

    def goal(self, multiplier: float, length: float) -> float:
        """What to aim at: further below rounding level, so as to pass with the true product.

        But no method can aim below the noise of a function, as of one in single precision.
        """
        aim = self.share * self.tolerance(multiplier, length, ROUNDING / 10)
        return max(aim, self.noise * self.scale * length)

    @property
    def noise(self) -> float:
        """The error of a product over ‖H‖, where that is more than rounding."""
        return self.operator.noise if self._noise is None else self._noise

    def tighten(self, evidence: Evidence) -> None:
        """Aim below a residual that proved not to be good enough."""
        self.share *= min(max(evidence.residual / (evidence.allowed or 1.0), 1e-4), 1.0) / 4

    def slack(self, multiplier: float) -> float:
        """ε: how far below −μ an eigenvalue may lie without costing more than the tolerance."""
        rtol, radius = self.monitor.rtol, self.target.radius(multiplier)
        pull = max(rtol * self.g_norm, self.monitor.atol) / radius if radius else 0.0
        blur = _ABOVE_NOISE * self.noise * self.scale if multiplier else 0.0
        return max(rtol * abs(multiplier) + pull, blur)

    def origin(self) -> Candidate:
        return Candidate(np.zeros(self.size), 0.0, Hx=np.zeros(self.size))

    def solve(self, name: str, method: Callable[..., QuadraticMethod], *arguments: Any) -> Result:
        """Run `method(self, *arguments)`, unless the radius leaves no room."""
        ball = isinstance(self.target, Ball)
        # The multiplier is at least ‖g‖/radius − ‖H‖.
        pinned = ball and (self.radius < 1 / HIGHEST or self.g_norm / self.radius > HIGHEST)
        return run(name, self, _Pinned(self) if pinned else method(self, *arguments))

    def verify(self, candidate: Candidate) -> QuadraticEvidence:
        (length, x), Hx, mu = self.metric.measure(candidate.x), candidate.Hx, candidate.multiplier
        if Hx is None:
            with self.operator.literal():
                Hx = self.product(x) if length else 0 * x
        # Per unit of length, so that the signs below survive any units.
        unit = x / (length or 1.0)
        slope, bend = dot(unit, self.g), dot(unit, Hx)
        rise = slope + bend / 2
        if isinstance(self.target, Penalty):
            mu = self.target.weight(length)
            rise += mu * length / self.target.p
        elif math.isnan(mu):
            mu = max(self.target.floor, -(slope + bend) / length) if length else 0.0
        noise = ROUNDING * (self.scale * length + self.g_norm)
        residual, allowed, hidden = 0.0, 0.0, False
        if mu < math.inf:
            r = np.multiply(mu, candidate.x, unit)
            r += Hx
            r += self.g
            residual, allowed = self.metric.norm(r), self.tolerance(mu, length)
            plain = max(
                self.tolerance(mu, length, 0.0), _HARMLESS * (self.g_norm + abs(mu) * length)
            )
            if plain < residual <= allowed and candidate.status.success:
                hidden = self._beyond_rounding(r, x) > plain
                allowed = plain if hidden else allowed
        fault, early = None, False
        uphill = rise > noise and self.target.floor > -math.inf
        if not (length < 0.99 * _LONGEST and math.isfinite(residual)):
            fault = Status.OUT_OF_RANGE
        elif self.target.fixed and length and bend / length + mu <= ROUNDING / 5 * self.scale:
            fault = Status.UNBOUNDED  # only rounding hid this ray of endless descent
        elif self.noise and self._falls_short(candidate, residual, allowed) and not uphill:
            error, assumed = self._product_error(x, Hx), self.noise
            reachable = _ABOVE_NOISE * error if error > allowed else error / 2
            self._noise = reachable / (self.scale * length)
            early = self._noise < assumed
            if error > allowed and residual <= _ABOVE_NOISE * reachable:
                fault = Status.STALLED
        return QuadraticEvidence(
            residual=residual,
            allowed=allowed,
            hidden=hidden,
            leeway=candidate.leeway,
            early=early,
            uphill=uphill,
            fault=fault,
            candidate=candidate,
            x=x,
            multiplier=float(mu),
            length=length,
            objective=rise * length + 0.0,
        )

    def _falls_short(self, candidate: Candidate, residual: float, allowed: float) -> bool:
        """Whether a claim to have converged is not borne out, with a product left to ask why."""
        claimed = candidate.status.success and candidate.status not in EARLY_STOPS
        measurable = self.monitor.remaining and self.scale and candidate.x.any()
        return bool(claimed and measurable and residual > allowed + candidate.leeway)

    def _product_error(self, x: Vector, Hx: Vector) -> float:
        """How far the product at x is from linear: a multiple of x rounds otherwise."""
        return self.metric.norm(self.product(0.7 * x) / 0.7 - Hx)

    def _beyond_rounding(self, r: Vector, x: Vector) -> float:
        """The part of the residual r that the size of its own rows of H does not explain.

        Measured against ‖H‖, one huge entry would excuse any residual in all the other rows.
        """
        if not len(self._rows):
            if self.monitor.remaining < _ROW_PROBES:
                return math.inf
            probes = checks.generator(self._seed).standard_normal((_ROW_PROBES, self.size))
            self._rows = np.abs([self.product(z) for z in probes]).max(axis=0)
        return self.metric.norm(np.maximum(np.abs(r) - ROUNDING * norm(x) * self._rows, 0.0))

    def is_global(self, evidence: QuadraticEvidence) -> bool | None:
        mu, candidate = evidence.multiplier, evidence.candidate
        self._noise = 0.0  # the residual has passed, so noise may not weaken the certificate
        if candidate.lowest is not None:  # a loose tolerance may leave it short, and uncertified
            slack = max(self.slack(mu), ROUNDING * (self.scale + abs(mu)))
            return candidate.lowest + mu >= -slack or None
        if not self.certify:
            return None
        if evidence.residual > evidence.allowed:
            mu += candidate.doubt
        self.certificate.settle(mu, self.slack(mu), self.monitor)
        return not self.certificate.refutes(mu, self.slack(mu))

    def result(self, evidence: QuadraticEvidence, status: Status, **record: Any) -> Result:
        x, mu, length = evidence.x, evidence.multiplier, evidence.length
        if isinstance(self.target, Penalty) and status in (Status.INTERIOR, Status.BOUNDARY):
            status = Status.CONVERGED
        if status is Status.INTERIOR and not self.wants_interior:
            status, record["certified"] = Status.INTERIOR_NOT_SOLVED, False
        return Result(
            x=x if self.substitution is None else self.substitution.forward(x),
            multiplier=mu,
            objective=evidence.objective,
            x_norm=length,
            kkt=evidence.residual / (self.g_norm or abs(mu) * length or 1.0),
            status=status,
            **record,
        )


class _Pinned(QuadraticMethod):
    """x = 0, where no multiplier that can be represented holds x within the radius."""

    def __init__(self, problem: Quadratic) -> None:
        mu = math.inf if problem.g_norm else 0.0
        status = Status.OUT_OF_RANGE if problem.radius else Status.BOUNDARY
        self._only = problem.origin()._replace(multiplier=mu, status=status, lowest=0.0)

    def propose(self) -> Candidate:
        return self._only

    salvage = propose
