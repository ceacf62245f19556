"""The subproblem min ‖Ay + f‖ with ‖y‖ ≤ Δ, and the two iterations that the methods share."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._core.blas import EPS, Vector, norm
from ..._core.operators import Product
from ..._krylov.cg import TruncatedCG
from ..._multiplier.pencils import Pencil, Shifted
from ..._multiplier.targets import Ball
from ..jacobian import Jacobian

Stepper = Callable[[float], tuple[Vector, bool]]
"""From a radius to a step, and whether that is the full step to the minimum of the model.

One stepper serves every radius tried at a point, and keeps what it has factored or stored.
"""


class Model(NamedTuple):
    A: Jacobian
    f: Vector
    g: Vector  # Aᵀf
    forcing: float  # the residual, relative to ‖g‖, at which an iterative method may stop
    max_steps: int  # of CG


def run_cg(cg: TruncatedCG, model: Model) -> tuple[Vector, bool]:
    """Go on to the boundary, the forcing term or the limit on steps."""
    target = model.forcing * norm(model.g)
    for _ in range(model.max_steps):
        if cg.blocked or cg.residual <= target:
            break
        cg.step()
    return cg.x, not cg.blocked and cg.residual <= target


def shifted(product: Product, shift: float) -> Product:
    return (lambda v: product(v) + shift * v) if shift else product


class Shift(NamedTuple):
    y: Vector
    multiplier: float
    full: bool


def find_shift(
    pencil: Pencil, g: Vector, aim: float, longest: float, solves: int, start: float = 0.0
) -> Shift:
    """Raise μ until y = −(B + μI)⁻¹g is no longer than `longest`, by Newton's method for `aim`.

    As B ⪰ 0 with g in its range, there is no hard case and the iteration is monotone. It stops on
    the length alone: `solve_secular` also accepts a small residual, which says little about a step
    when B is ill conditioned.
    """
    mu, full = start, start == 0
    while True:
        while (solve := pencil.factor(mu)) is None:  # singular, so a few times ε‖B‖ will do
            mu = max(4 * mu, EPS * pencil.scale, 1e-300)
            if not mu < math.inf:  # B itself has overflowed
                return Shift(0 * g, mu, False)
        point, solves = Shifted(solve, g), solves - 1
        if not point.x_norm > longest or not solves:
            return Shift(point.y, mu, full and point.x_norm <= longest)
        mu, full = Ball(aim).improve(mu, point), False
