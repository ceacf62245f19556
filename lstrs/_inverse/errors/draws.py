"""Plausible solutions: those of problems whose data and prior have been given new noise.

With e and f Gaussian, δ = s·K⁻¹(Aᵀe + √μLᵀf) has the posterior's covariance s²K⁻¹, so x + δ is a
draw. Under constraints the problem is solved again, for the data b + Aδ and the prior plus δ,
which moves its gradient by the same Kδ. That gives a projected Gaussian, with mass on the bounds,
and not a truncated one (Bardsley and Hansen, SIAM J. Sci. Comput. 42, 2020).
"""

import math
from collections.abc import Callable

import numpy as np

from ..._core.blas import Matrix, Vector
from ..arguments import Block
from ..model import LinearModel
from ..systems.system import System
from .inverse import finite, inverse, system_at

_ENTRIES = 2**22  # of the draws that are made at once

Solve = Callable[[Block, float], Matrix]
"""The verified solutions of a block at one multiplier."""


def draws(
    system: System, block: Block, x: Vector, mu: float, level: float, count: int, solve: Solve
) -> Matrix:
    """For the one column of this block. Each column of b has a stream of its own."""
    model = block.model
    if not level or (mu == math.inf and model.L is None):
        return np.repeat(x[:, None], count, axis=1)
    if model.box:
        mu = finite(model, mu)
        system = system_at(model.unconstrained(), mu, system.task)
    times, rng = inverse(system, mu), model.rng(f"draws {block.columns[0]}")
    width, parts = max(_ENTRIES // max(model.shape), 1), []
    for first in range(0, count, width):
        model.monitor.check_time()
        shifts = level * times(_forces(model, mu, rng, min(width, count - first)))
        parts.append(solve(_shifted(block, x, shifts), mu) if model.box else x[:, None] + shifts)
    return np.hstack(parts)


def _forces(model: LinearModel, mu: float, rng: np.random.Generator, count: int) -> Matrix:
    """Columns with the covariance K(μ). An infinite μ leaves only the null space of L to move."""
    m, p = model.shape[0], model.shape[1] if model.L is None else model.L.shape[0]
    noise = rng.standard_normal((count, m + p)).T
    forces = model.back(noise[:m])
    return forces if mu == math.inf else forces + math.sqrt(mu) * model.spread(noise[m:])


def _shifted(block: Block, x: Vector, shifts: Matrix) -> Block:
    B = block.B + block.model.fit(shifts)
    prior = shifts if block.prior is None else block.prior + shifts
    return Block(block.model, np.arange(shifts.shape[1]), B, prior, x[:, None])
