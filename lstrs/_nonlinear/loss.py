"""Robust losses: the cost is ½s²Σρ(z) with z = (f/s)², in SciPy's notation.

Weighting row i of J by √wᵢ, and fᵢ by ρ′/√wᵢ, gives a least-squares model with the true gradient.
w = ρ′ is reweighting, whose model lies above a concave ρ but converges slowly. w = ρ′ + 2zρ″ is
Newton's model (Triggs), which is nearly flat where outliers rule. So w is Newton's, but at least a
share of ρ′, and that share falls while steps gain more than predicted.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import checks
from .._core.blas import EPS, Vector

_LEAST_SHARE = 1e-3


def _soft_l1(z: Vector) -> tuple[Vector, ...]:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Vector) -> tuple[Vector, ...]:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, -0.5 * (z > 1) / root**3


def _cauchy(z: Vector) -> tuple[Vector, ...]:
    return np.log1p(z), 1 / (1 + z), -((1 + z) ** -2.0)


def _arctan(z: Vector) -> tuple[Vector, ...]:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope**2


LOSSES = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


class Loss:
    def __init__(self, rho: Callable[[Vector], Any], scale: float) -> None:
        self._rho, self._scale, self._share = rho, scale, 1.0

    def _values(self, f: Vector) -> tuple[Vector, ...]:
        """ρ, ρ′ and Newton's weight."""
        z = (f / self._scale) ** 2
        values = checks.real_array(self._rho(z.copy()), "loss(z)")
        if values.shape != (3, len(f)):
            raise ValueError(
                f"loss must return shape {3, len(f)}: ρ and its two derivatives; got {values.shape}"
            )
        if (values[1] < 0).any():
            raise ValueError("loss must not fall as a residual grows, but its derivative is < 0")
        return values[0], values[1], values[1] + 2 * z * values[2]

    def cost(self, f: Vector) -> float:
        return self._scale * float(self._values(f)[0].sum()) * self._scale / 2

    def decrease(self, before: Vector, after: Vector, unit: float) -> float:
        """Over the square of `unit`, and summed last so that a constant outlier cancels."""
        fall = float(np.sum(self._values(before)[0] - self._values(after)[0]))
        return fall * (self._scale / unit) * (self._scale / unit) / 2

    def rounding(self, f: Vector, unit: float) -> float:
        """That of a decrease. A user's ρ may cancel terms of order 1, as √(1 + z) − 1 does."""
        terms = np.abs(self._values(f)[0]).sum() + len(f) * (self._rho not in LOSSES.values())
        return EPS * float(terms) * (self._scale / unit) * (self._scale / unit)

    def weigh(self, f: Vector) -> tuple[Vector, Vector]:
        """The model's residuals, and the factors for the rows of J."""
        _, slope, newton = self._values(f)
        root = np.sqrt(np.maximum(newton, self._share * slope))
        return np.divide(slope * f, root, np.zeros(len(f)), where=root != 0), root

    def newton_factors(self, f: Vector) -> Vector:
        """Those of the Jacobian that SciPy reports."""
        return np.sqrt(np.maximum(self._values(f)[2], EPS))

    def influence(self, f: Vector) -> tuple[Vector, Vector]:
        """The derivative of the cost by each residual, and the derivative of that."""
        _, slope, newton = self._values(f)
        return slope * f, newton

    def adapt(self, ratio: float) -> None:
        """To a step's actual over its predicted decrease."""
        factor = 0.25 if ratio > 1.05 else 4.0 if ratio < 0.5 else 1.0
        self._share = min(max(factor * self._share, _LEAST_SHARE), 1.0)


def as_loss(loss: Any, f_scale: Any) -> Loss | None:
    """None for plain least squares."""
    scale = checks.number(f_scale, "f_scale", above=0)
    rho = loss if callable(loss) else LOSSES.get(checks.choice(loss, "loss", ("linear", *LOSSES)))
    return None if rho is None else Loss(rho, scale)
