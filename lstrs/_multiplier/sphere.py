"""The step along a line to the boundary of the region."""

import math


def step_to_sphere(slope: float, length: float, radius: float, ahead: bool = False) -> float:
    """The t with ‖x + tz‖ = radius, for unit z, slope = zᵀx and length = ‖x‖.

    It is the root of least size, or NaN if the line misses the sphere. With `ahead` it is the
    root t ≥ 0, for an x that is inside but for rounding.
    """
    if not (unit := max(length, radius)):  # in which no square leaves the range
        return 0.0
    slope, room = slope / unit, (radius - length) / unit * ((radius + length) / unit)
    if ahead:
        room = max(room, 0.0)
    if slope * slope + room < 0:
        return math.nan
    root = math.sqrt(slope * slope + room)
    if ahead and slope <= 0:
        return unit * (root - slope)
    return unit * room / math.copysign(abs(slope) + root, slope) if room else 0.0
