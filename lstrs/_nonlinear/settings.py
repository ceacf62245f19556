"""The constants of Lukšan's paper."""

from dataclasses import dataclass

from .._core import checks
from .loop import RadiusRule


@dataclass(frozen=True, kw_only=True)
class LuksanSettings(RadiusRule):
    """Run `least_squares` as in Lukšan, Kybernetika 32 (1996), whose constants are the defaults.

    The unknowns are not scaled, the first radius is the length of the Cauchy step, and the
    absolute tests below replace ftol, xtol and gtol. They suit only problems of unit scale.

    Attributes
    ----------
    shrink : (float, float)
        β₁, β₂: after a poor step the radius lies between these multiples of its length.
    growth, max_stretch : float
        γ₁, γ₂: the least multiple after a very good step, and the greatest after any.
    ratios : (float, float)
        ρ₁, ρ₂: the shares of the predicted decrease that divide poor, fair and very good steps.
    max_radius : float
    cost, gradient : float
        ε₁, ε₂: stop when ½‖f‖² or ‖Jᵀf‖ is this small.
    max_iterations, max_failures : int
        The limits on accepted steps, and on rejected ones in a row.
    max_forcing : float
        Iteration k runs CG to a relative residual of min(√‖Jᵀf‖, 1/k, max_forcing).
    max_shift : float
        The cap on the multiplier of "lctr".
    min_pivot : float
        ω₁: the floor of the Gill-Murray pivots in "mdtr", unless their rounding error is larger.
    """

    max_radius: float = 1e3
    cost: float = 1e-16
    gradient: float = 1e-8
    max_iterations: int = 500
    max_failures: int = 20
    max_forcing: float = 0.4
    max_shift: float = 1e6
    min_pivot: float = 1e-18

    def __post_init__(self) -> None:
        for name in ("shrink", "ratios"):
            low, high = checks.vector(getattr(self, name), name, 2)
            if not 0 < low <= high < 1:
                raise ValueError(f"{name} must be a rising pair in (0, 1), got ({low:g}, {high:g})")
        for name in ("growth", "max_stretch"):
            checks.number(getattr(self, name), name, above=1)
        for name in ("max_radius", "max_shift"):
            checks.number(getattr(self, name), name, above=0, infinite=True)
        for name in ("max_forcing", "min_pivot"):
            checks.number(getattr(self, name), name, above=0, below=1)
        for name in ("cost", "gradient"):
            checks.number(getattr(self, name), name, at_least=0)
        for name in ("max_iterations", "max_failures"):
            checks.count(getattr(self, name), name)
