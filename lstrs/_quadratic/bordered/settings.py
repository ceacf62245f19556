"""The options that belong to LSTRS, and the problem in the iteration's units."""

from dataclasses import dataclass, field
from typing import Any

from ..._core import checks
from ..._core.blas import ROUNDING, Vector
from ..._core.operators import Product
from ..problem import Quadratic
from ..restarted import vector_budget
from .pairs import Pair, Units
from .safeguard import Bracket
from .schedule import Schedule, as_schedule
from .stopping import Tests, Tolerances


@dataclass
class Settings:
    """`lstrs` documents these."""

    tolerances: Tolerances = field(default_factory=Tolerances)
    delta_upper: str | float = "rayleigh"
    alpha0: str | float = "min"
    correction: bool = True
    interior: bool = True
    rescale: bool = True
    adaptive: Any = True
    heuristics: bool = False
    start: Any = None
    pairs: int = 2
    recycle: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.tolerances, Tolerances):
            raise TypeError(f"tolerances must be an lstrs.Tolerances, got {self.tolerances!r}")
        self.delta_upper = _word_or_number(self.delta_upper, "delta_upper", "rayleigh", "mindiag")
        self.alpha0 = _word_or_number(self.alpha0, "alpha0", "min", "delta_upper")
        self.pairs = checks.count(self.pairs, "pairs", at_least=2)
        self.adaptive = as_schedule(self.adaptive)
        if isinstance(self.adaptive, Schedule) and self.recycle:
            raise ValueError(
                "a schedule in adaptive is for the paper's iteration; pass recycle=False"
            )

    def validate(self, problem: Quadratic) -> None:
        """The checks that need the problem."""
        if self.delta_upper == "mindiag" and problem.matrix is None:
            raise ValueError(
                "delta_upper='mindiag' needs H as a matrix, and no M; pass the number instead"
            )
        if self.start is not None:
            self.start = checks.vector(self.start, "start", problem.size + 1)
            if not self.start.any():
                raise ValueError("start is zero; pass a direction, or None for a random one")


def arpack_size(problem: Quadratic) -> int:
    """eigsh holds its basis twice at the end, and a second search adds the certificate's four."""
    return max(vector_budget(problem) - 4, 8) // 2


def _word_or_number(value: Any, name: str, *words: str) -> str | float:
    return (
        checks.choice(value, name, words) if isinstance(value, str) else checks.number(value, name)
    )


class Scaled:
    """The problem with ‖g‖ = Δ = 1, so that no test depends on the user's units."""

    def __init__(self, problem: Quadratic, settings: Settings) -> None:
        self.problem, self.settings, radius = problem, settings, problem.radius
        problem.wants_interior = settings.interior
        self.units = Units(problem.g_norm / radius, radius) if settings.rescale else Units()
        self.radius = radius / self.units.length

    def tests(self, g_norm: float, share: float) -> Tests:
        """The tests that aim at a share of the tolerance."""
        problem, units = self.problem, self.units
        goal = share * problem.share * problem.tolerance(0.0, 0.0) / units.gradient
        rounding = ROUNDING / 25 * (problem.scale / units.curvature * self.radius + g_norm)
        settings = self.settings
        return Tests(
            settings.tolerances, g_norm, self.radius, max(goal, rounding), settings.correction
        )

    def product(self, units: Units) -> Product:
        """The product with H in these units, for an eigensolver."""

        def times(v: Vector) -> Vector:
            self.problem.monitor.check_time()  # one call of an eigensolver can take minutes
            out = self.problem.product(v)
            out /= units.curvature
            return out

        return times

    def delta_upper(self, rayleigh: float) -> float:
        """The first δU, given a Rayleigh quotient of the user's H."""
        given = self.settings.delta_upper
        if isinstance(given, str):
            given = self.problem.matrix.diagonal().min() if given == "mindiag" else rayleigh
        return float(given) / self.units.curvature

    def first_alpha(self, bracket: Bracket) -> float:
        given = self.settings.alpha0
        if isinstance(given, str):
            return min(0.0, bracket.upper) if given == "min" else bracket.delta_upper
        return min(given / self.units.curvature, bracket.upper)

    def record(self, pair: Pair, kkt: float) -> None:
        units = self.units
        multiplier, length = -pair.value * units.curvature, pair.norm * units.length
        self.problem.monitor.record(multiplier, length, kkt, alpha=units.alpha(pair))
