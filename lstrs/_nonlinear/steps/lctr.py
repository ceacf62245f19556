"""LCTR: m Lanczos steps estimate μ, then CG runs on AᵀA + μI (Algorithm 3.1 of Lukšan)."""

import numpy as np

from ..._core.blas import Vector
from ..._krylov.cg import TruncatedCG
from ..._krylov.lanczos import Lanczos
from ..._multiplier.pencils import Tridiagonal
from .model import Model, Shift, Stepper, find_shift, run_cg, shifted


def lctr(model: Model, steps: int, max_shift: float) -> Stepper:
    lanczos = Lanczos(model.A.normal, model.g).advance(steps)
    T = lanczos.tridiagonal()

    def step(radius: float) -> tuple[Vector, bool]:
        shift = projected_shift(T, lanczos.start_norm, radius)
        mu = 0.0 if shift.full else min(shift.multiplier, max_shift)
        d, solved = run_cg(TruncatedCG(shifted(model.A.normal, mu), model.g, radius), model)
        return d, solved and shift.full

    return step


def projected_shift(T: Tridiagonal, g_norm: float, radius: float) -> Shift:
    """Steps 3.2 and 3.3: at most five solves, aimed at nine tenths of the radius."""
    return find_shift(T, g_norm * np.eye(1, len(T.diagonal))[0], 0.9 * radius, radius, 5)
