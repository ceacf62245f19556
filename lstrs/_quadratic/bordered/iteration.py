"""The LSTRS iteration: Figure 6 of Rojas, Santos and Sorensen, ACM TOMS 34 (2008).

The lowest eigenvalue λ of B(α) makes H − λI positive semidefinite, and its eigenvector gives an
x with (H − λI)x = −g. What remains is to find the α at which ‖x‖ is the radius.
"""

from collections.abc import Callable

from .interpolation import one_point, two_point
from .pairs import Pair, Spectrum
from .safeguard import Bracket
from .stopping import Outcome, Tests

MAX_ITERATIONS = 150
_MAX_BISECTIONS = 150

Observer = Callable[[Pair], None]
AlphaSearch = Callable[[Spectrum, float, Bracket, Tests, Observer], Outcome]


def iterate(
    spectrum: Spectrum, alpha: float, bracket: Bracket, tests: Tests, observe: Observer
) -> Outcome:
    """Search from `alpha`. `observe` sees each iterate, and bounds the loop by raising."""
    previous = None
    while True:
        pairs, point = _adjust(spectrum, alpha, bracket, tests)
        observe(point)
        if outcome := tests(pairs, point, bracket):
            return outcome
        bracket.narrow(point.alpha, too_small=point is pairs[0] and point.norm < tests.radius)
        if previous is None:
            alpha = one_point(point, tests.radius, bracket.ceiling(point))
        else:
            alpha = two_point(previous, point, tests.radius, bracket.highest(point))
        alpha, previous = bracket.safeguard(alpha, previous, point), point


def _adjust(
    spectrum: Spectrum, alpha: float, bracket: Bracket, tests: Tests
) -> tuple[list[Pair], Pair]:
    """Figure 3: lower α until an eigenvector can be scaled to ν = 1, and choose the first such."""
    for _ in range(_MAX_BISECTIONS):
        pairs = spectrum(alpha)
        bracket.learn(pairs[0])
        for pair in pairs:
            if tests.usable(pair):
                return pairs, pair
        # Unlike the figure, stop as well when the two ends already give the answer.
        if bracket.closed(tests.interval) or tests.corrected(bracket.inner, bracket.outer):
            break
        bracket.narrow(alpha, too_small=pairs[0].norm < tests.radius)
        alpha = bracket.middle
    return pairs, bracket.inner or pairs[0]
