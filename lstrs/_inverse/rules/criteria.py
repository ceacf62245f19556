"""Criteria for the multiplier that need no knowledge of the noise. Each is to be minimised."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._core.blas import Matrix, Vector
from ..._core.decomposition import NEGLIGIBLE
from ..._core.norms import column_norms
from ..systems.path import Need, Samples, SolutionPath


def gcv(path: SolutionPath, samples: Samples) -> Matrix:
    """Generalised cross-validation, (m‖r‖/tr(I − F))² (Golub, Heath and Wahba).

    A datum that a bound fits exactly is predicted exactly, so it is in neither m nor the trace.
    """
    counted = path.data - samples.idle
    return np.where(samples.spare > 0, (counted * samples.misfit / samples.spare) ** 2, np.inf)


def robust_gcv(path: SolutionPath, samples: Samples, gamma: float = 0.1) -> Matrix:
    """GCV times γ + (1 − γ)·tr(F²)/m, which tilts its flat floor away from small μ (Lukas)."""
    return gcv(path, samples) * (gamma + (1 - gamma) * samples.squares / path.data)


def reml_slope(path: SolutionPath, samples: Samples) -> tuple[Matrix, Matrix]:
    """Two terms, whose difference is the slope in ln μ of −2 ln(restricted likelihood).

    With p the dimension of L's null space, they are (m − p)·μ‖Lx‖²/(‖r‖² + μ‖Lx‖²) and tr F − p.
    """
    penalised = path.data - samples.idle - samples.null
    ratio = samples.misfit / (np.sqrt(samples.multipliers) * samples.x_norm)
    share = np.nan_to_num(1 / (1 + ratio * ratio))
    return penalised * share, np.broadcast_to(np.maximum(penalised - samples.spare, 0), share.shape)


def l_curve(path: SolutionPath, samples: Samples) -> Matrix:
    """Minus the curvature of (ln‖r‖, ln‖Lx‖) (Hansen and O'Leary).

    With s = μ‖Lx‖²/‖r‖², the curve moves by (s, −1)·decay per unit of ln μ, and
    d ln s/d ln μ = 1 − 2(1 + s)·decay.
    """
    decay, s = samples.decay, samples.multipliers * (samples.x_norm / samples.misfit) ** 2
    return -s * (1 - 2 * (1 + s) * decay) / (decay * np.hypot(1, s) ** 3)


def quasi_optimality(path: SolutionPath, samples: Samples) -> Matrix:
    """How fast the solution changes with ln μ."""
    if path.smooth:
        return samples.drift
    return np.where(samples.drift > NEGLIGIBLE * samples.x_norm, samples.drift, np.inf)  # rounding


def ncp(path: SolutionPath, samples: Samples) -> Matrix:
    """The distance of the residual's normalised cumulative periodogram from white noise's."""

    def distance(mu: Vector) -> Vector:
        R = path.residuals(np.broadcast_to(mu, path.count))
        R = np.vstack([R[k :: path.channels] for k in range(path.channels)]) / column_norms(R)
        power = np.cumsum(np.abs(scipy.fft.rfft(R, axis=0)[1:]) ** 2, axis=0)
        if not len(power):
            return np.full(path.count, np.inf)
        white = np.arange(1, len(power) + 1)[:, None] / len(power)
        return np.linalg.norm(power / power[-1] - white, axis=0)

    return np.array([distance(mu) for mu in samples.multipliers])


class Criterion(NamedTuple):
    formula: Callable[[SolutionPath, Samples], Matrix]
    need: Need
    label: str
    sign: int = 1  # as people plot it
    chance: float = 0.0  # a difference that says nothing about μ

    def values(self, path: SolutionPath, samples: Samples) -> Matrix:
        """Infinite where there is none."""
        values = self.formula(path, samples)
        return np.where(
            np.isfinite(values) & (samples.misfit > 0) & (samples.x_norm > 0), values, np.inf
        )


CRITERIA = {
    "robust_gcv": Criterion(robust_gcv, Need.TRACES, "robust GCV function"),
    "gcv": Criterion(gcv, Need.TRACES, "GCV function"),
    "l_curve": Criterion(l_curve, Need.TANGENT, "curvature of the L-curve", sign=-1),
    "quasi_optimality": Criterion(quasi_optimality, Need.TANGENT, "quasi-optimality function"),
    "ncp": Criterion(ncp, Need.NORMS, "distance of the residual from white noise", chance=0.25),
}
