"""Criteria for the multiplier that need no knowledge of the noise. Each is to be minimised."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._core.blas import norm
from .path import SolutionPath

_ROBUSTNESS = 0.1  # Lukas' γ; 1 is plain GCV


def gcv(path: SolutionPath, mu: float) -> float:
    """Generalised cross-validation, (m‖r‖/tr(I − F))² (Golub, Heath and Wahba)."""
    left = path.traces(mu).left
    return (path.point(mu).misfit / left) ** 2 if left > 0 else math.inf


def robust_gcv(path: SolutionPath, mu: float) -> float:
    """GCV times γ + (1 − γ)·tr(F²)/m, which tilts its flat floor away from small μ (Lukas)."""
    return gcv(path, mu) * (_ROBUSTNESS + (1 - _ROBUSTNESS) * path.traces(mu).spent)


def levelled_gcv(path: SolutionPath, mu: float) -> float:
    """GCV times (1 + t/5)^(45/m), with t = tr(F²).

    The factor starts as Lukas's does, which vetoes a few spurious degrees of freedom. But it
    levels off, and so spares a signal that truly needs many.
    """
    power = 5 * (1 / _ROBUSTNESS - 1) / path.rows
    if power >= 1:  # with so few data it would not level off
        return robust_gcv(path, mu)
    return gcv(path, mu) * (1 + path.rows * path.traces(mu).spent / 5) ** power


def l_curve(path: SolutionPath, mu: float) -> float:
    """Minus the curvature of (ln‖r‖, ln‖Lx‖) (Hansen and O'Leary).

    With s = μ‖Lx‖²/‖r‖², the curve moves by (s, −1)·decay per unit of ln μ, and
    d ln s/d ln μ = 1 − 2(1 + s)·decay.
    """
    misfit, size = path.point(mu)
    decay, s = path.derivative(mu).decay, mu * (size / misfit) ** 2
    return -s * (1 - 2 * (1 + s) * decay) / (decay * math.hypot(1, s) ** 3)


def quasi_optimality(path: SolutionPath, mu: float) -> float:
    """How fast the solution changes with ln μ."""
    return path.derivative(mu).drift


def ncp(path: SolutionPath, mu: float) -> float:
    """The distance of the residual's normalised cumulative periodogram from white noise's."""
    r = np.concatenate(path.series(path.residual(mu)))
    power = np.cumsum(np.abs(scipy.fft.rfft(r / (norm(r) or 1.0))[1:]) ** 2)
    if not power.any():
        return math.inf
    return norm(power / power[-1] - np.arange(1, len(power) + 1) / len(power))


class Rule(NamedTuple):
    criterion: Callable[[SolutionPath, float], float]
    label: str
    sign: int = 1  # of the criterion as people plot it
    needs_traces: bool = False
    chance: float = 0.0  # a difference in the criterion that says nothing about μ
    guarded: bool = False  # whether its choice is overruled where it amplifies noise


RULES = {
    "auto": Rule(levelled_gcv, "GCV function, levelled", needs_traces=True, guarded=True),
    "robust_gcv": Rule(robust_gcv, "robust GCV function", needs_traces=True),
    "gcv": Rule(gcv, "GCV function", needs_traces=True),
    "l_curve": Rule(l_curve, "curvature of the L-curve", sign=-1),
    "quasi_optimality": Rule(quasi_optimality, "quasi-optimality function"),
    "ncp": Rule(ncp, "distance of the residual from white noise", chance=0.25),
}
