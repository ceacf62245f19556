"""The next α, from rational models of φ(λ) = gᵀ(H − λI)†g (sections 3.1 and 3.2).

Each model is solved for the λ̂ at which its slope is Δ², and gives α = λ̂ + φ̂(λ̂); λ̂ is
kept below a ceiling. Where a formula breaks down the answer is NaN, for the safeguard.
"""

import math

from .pairs import Pair


def one_point(point: Pair, radius: float, ceiling: float) -> float:
    """Equation (8): the model γ²/(δ − λ) that matches φ and φ′ at one iterate."""
    r = point.norm
    if not r:
        return math.nan
    gamma = point.phi / r
    pole = point.value + gamma / r
    if pole - gamma / radius > ceiling:
        return ceiling + gamma * gamma / (pole - ceiling)
    return point.alpha + gamma * (radius - r) / radius * (radius + 1 / r)


def two_point(a: Pair, b: Pair, radius: float, ceiling: float) -> float:
    """Equation (9): that model plus a straight line, through the older iterate a and newer b."""
    ra, rb, step = a.norm, b.norm, b.value - a.value
    estimate = ceiling
    if denominator := radius * (rb - ra):
        numerator = a.value * ra * (rb - radius) + b.value * rb * (radius - ra)
        estimate = min(numerator / denominator, ceiling)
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
