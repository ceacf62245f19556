"""The local minimum that is not global (Martínez, SIAM J. Optim. 4, 1994).

There is at most one. It needs a simple, negative lowest eigenvalue δ₁ that g does not miss, and
its multiplier lies between max(0, −δ₂) and −δ₁. With s = −δ₁ − μ, ‖x‖² is convex in s there, and
the minimum is at the first root of ‖x‖ = radius. The second root is a saddle point.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.blas import EPS, ROUNDING, Matrix, Vector, dot, norm
from .._core.monitor import Interrupted, Monitor
from .._krylov.certificate import Certificate
from .._krylov.lanczos import Forecast, Lanczos

_NEWTON_STEPS = 200  # where the two roots merge, a step only halves the error


class LocalMinimum(NamedTuple):
    x: Vector
    multiplier: float
    objective: float


class Undecided(Exception):
    """Lanczos met a limit before it could find the minimum or rule it out."""


def in_eigenvectors(d: Vector, c: Vector, vectors: Matrix, radius: float) -> LocalMinimum | None:
    """From all eigenpairs of H, and the components c of g."""
    local = _of_diagonal(d, c, radius)
    return local and local._replace(x=vectors @ local.x)


def by_products(
    lowest: tuple[float, float, Vector],
    rest: Lanczos,
    certificate: Certificate,
    rtol: float,
    max_steps: int,
    radius: float,
) -> LocalMinimum | None:
    """From δ₁, g's component along its eigenvector, and that vector.

    `rest` runs from the rest of g on H without that pair, and `certificate` tests the same
    matrix for an eigenvalue below −μ. The norm that Lanczos gives is too small if anything, so
    where it has no root, the true one has none.
    """
    value, component, vector = lowest
    while True:
        nodes, weights = (
            rest.tridiagonal().eigh() if rest.steps else (np.zeros(0), np.zeros((1, 0)))
        )
        d, c = np.r_[value, nodes], np.r_[component, rest.start_norm * weights[0]]
        if (local := _of_diagonal(d, c, radius)) is None:
            return None
        forecast, steps = Forecast(rest, local.multiplier), rest.steps
        while forecast.definite and forecast.residual > rtol and not rest.exhausted:
            if rest.steps >= max_steps:
                raise Undecided
            rest.step()
            forecast.update()
        if rest.steps == steps:
            break
    try:
        if not certificate.settle(local.multiplier, ROUNDING * -value, Monitor(), max_steps):
            raise Undecided
    except Interrupted:
        raise Undecided from None
    if certificate.refutes(local.multiplier):
        return None
    x = local.x[0] * vector + (rest.combine(weights @ local.x[1:]) if rest.steps else 0.0)
    return local._replace(x=x * (radius / norm(x)))


def _of_diagonal(d: Vector, c: Vector, radius: float) -> LocalMinimum | None:
    """Newton's method on ‖y‖², from where the first entry alone has the length of the radius."""
    gaps, pull = d - d[0], c / radius
    s, end = abs(pull[0]), gaps[1:].min(initial=-d[0])
    for _ in range(_NEWTON_STEPS):
        if not 0 < s < end:
            return None
        y = pull / (s - gaps)
        excess, fall = dot(y, y) - 1, 2 * dot(y, y * (s / (s - gaps)))  # the second is −s·d‖y‖²/ds
        if not 0 < fall < math.inf:
            return None
        if excess <= 4 * EPS * max(fall, 1):
            mu, y = float(-d[0] - s), y * (radius / norm(y))
            return LocalMinimum(y, mu, (dot(c, y) - mu * radius * radius) / 2)
        s *= 1 + excess / fall
    return None
