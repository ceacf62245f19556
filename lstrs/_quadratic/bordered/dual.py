"""The Rendl-Wolkowicz search: maximise the concave dual k(t) = (Δ² + 1)·λ₁(B(t)) − t.

Its slope is (Δ² + 1)ν² − 1, so k rises exactly while ‖x‖ < Δ. In the hard case k has a kink at
its maximum. Twice the objective of any feasible point bounds k from above.
"""

import math

from ..._core.blas import EPS
from .iteration import Observer
from .pairs import Pair, Spectrum
from .safeguard import Bracket
from .stopping import Outcome, Tests


def maximise_dual(
    spectrum: Spectrum, t: float, bracket: Bracket, tests: Tests, observe: Observer
) -> Outcome:
    """Search from t. The primal step between the two sides also solves the hard case.

    A point on the boundary with residual r for the multiplier λ₁ has the duality gap xᵀr, so
    the tests on r stop the search at a gap of at most Δ·goal.
    """
    previous, widths = None, [math.inf, math.inf]
    while True:
        point = spectrum(t)[0]
        bracket.learn(point)
        observe(point)
        if outcome := tests([point], bracket.inner or point, bracket):
            return outcome
        bracket.narrow(t, too_small=point.norm < tests.radius)
        widths.append(bracket.upper - bracket.lower)
        guesses = [_triangle(bracket), bracket.middle]
        if previous is not None and (bracket.outer is None or widths[-1] < widths[-3] / 2):
            guesses.insert(0, _inverse_interpolation(previous, point, tests))
        if bracket.outer is None:
            guesses.insert(-1, bracket.upper - EPS * abs(bracket.upper))
        t = next((t for t in guesses if bracket.lower < t < bracket.upper), bracket.middle)
        previous = point


def _inverse_interpolation(a: Pair, b: Pair, tests: Tests) -> float:
    """The secant root of ν(t) = 1/√(Δ² + 1), where the slope of k vanishes."""
    if a.nu == b.nu or not (tests.usable(a) and tests.usable(b)):
        return math.nan
    return b.alpha + (1 / math.hypot(1, tests.radius) - b.nu) * (b.alpha - a.alpha) / (b.nu - a.nu)


def _triangle(bracket: Bracket) -> float:
    """Where the tangents of k from the two sides meet; λ₁ has the slope ν²."""
    a, b = bracket.inner, bracket.outer
    if a is None or b is None or a.nu == b.nu:
        return math.nan
    return a.alpha + (b.value - a.value - b.nu**2 * (b.alpha - a.alpha)) / (a.nu**2 - b.nu**2)
