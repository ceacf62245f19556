"""The original program's two schedules for the tolerance of the eigenpairs."""

from typing import Any, NamedTuple

from ..._core import checks

FIRST_TOLERANCE = 1e-2


class Schedule(NamedTuple):
    """The residual of an eigenpair, relative to its eigenvalue, as x nears the boundary.

    Without a `threshold` it follows the relative distance of x down to `least`. With one it drops
    to `least` once the distance is below that, and stays there.
    """

    least: float
    threshold: float | None = None

    def next(self, tolerance: float, distance: float) -> float:
        if self.threshold is None:
            return max(min(tolerance, distance), self.least)
        return self.least if distance < self.threshold else tolerance


def as_schedule(adaptive: Any) -> Schedule | bool:
    """From the option `adaptive`."""
    if isinstance(adaptive, tuple | list):
        least, threshold = checks.vector(adaptive, "adaptive", 2)
        checks.number(threshold, "the threshold of adaptive", above=0)
        return Schedule(checks.number(least, "adaptive", above=0, below=1), float(threshold))
    if not adaptive or adaptive == 1:
        return bool(adaptive)
    return Schedule(checks.number(adaptive, "adaptive", above=0, below=1))
