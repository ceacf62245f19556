"""The next α, from rational models of φ(λ) = gᵀ(H − λI)†g (sections 3.1 and 3.2).

Each model is solved for the λ̂ at which its slope is Δ², and gives α = λ̂ + φ̂(λ̂). Where a
formula breaks down the answer is NaN, which the safeguard replaces.
"""

import math

from .pairs import Pair


def one_point(point: Pair, radius: float) -> float:
    """Equation (8): the model γ²/(δ − λ) that matches φ and φ′ at one iterate."""
    r = point.norm
    if not r:
        return math.nan
    return point.alpha + point.phi / r * (radius - r) / radius * (radius + 1 / r)


def two_point(a: Pair, b: Pair, radius: float, delta_upper: float) -> float:
    """Equation (9): that model plus a straight line, through the older iterate a and newer b."""
    ra, rb, step = a.norm, b.norm, b.value - a.value
    estimate = delta_upper
    if denominator := radius * (rb - ra):
        numerator = a.value * ra * (rb - radius) + b.value * rb * (radius - ra)
        estimate = min(numerator / denominator, delta_upper)
    if not step:
        return math.nan
    omega = (b.value - estimate) / step
    if not (weight := omega * rb + (1 - omega) * ra):
        return math.nan
    bend = ra * rb * (rb - ra) / weight * (a.value - estimate) * omega
    return omega * (a.value + a.phi) + (1 - omega) * (b.value + b.phi) + bend


def tangent(point: Pair, delta_upper: float) -> float:
    """The safeguard's guess (Figure 4): α at λ = δU, with φ replaced by its tangent."""
    return delta_upper + point.phi + point.norm * point.norm * (delta_upper - point.value)
