"""A Hessian at one point: its subproblems, its size and its lowest curvature."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import EPS, Vector, dot
from .._core.operators import Operator
from .._core.result import Result, Status
from .._krylov.lanczos import Lanczos
from .._quadratic import QuadraticPath, solve

_SWEEPS, _PROBES = 5, 4
_UNBALANCED = 1e3  # the ratio of units beyond which the unknowns are scaled


class Hessian:
    def __init__(self, operator: Operator, seed: int | None) -> None:
        self._H, self._seed, self._n = operator, seed, operator.shape[0]
        self.apply = operator.apply

    def subproblem(self, g: Vector, D: Vector | None, **options: Any) -> Callable[[float], Result]:
        """From a radius to the step, in the unknowns Dd."""
        H, apply = self._H.matrix, self._H.apply
        g, options = g if D is None else g / D, {**options, "seed": self._seed}
        if H is None:
            return QuadraticPath(
                apply if D is None else lambda v: apply(v / D) / D, g, **options
            ).gltr
        if D is not None:
            inverse = sp.diags_array(1 / D)
            H = inverse @ H @ inverse
        return partial(solve, H, g, **options)

    @cached_property
    def size(self) -> float:
        """‖H‖, to within a small factor."""
        start = checks.generator(self._seed).standard_normal(self._n)
        return Lanczos(self._H.apply, start).advance(min(self._n, 4)).scale

    def semidefinite(self, tolerance: float) -> bool:
        """Whether H + tolerance·‖H‖·I ⪰ 0 is certified: then 0 minimises its quadratic form."""
        shift, apply = tolerance * self.size, self._H.apply
        result = solve(lambda v: apply(v) + shift * v, np.zeros(self._n), 1.0, seed=self._seed)
        return result.certified and result.status is Status.INTERIOR

    def row_sizes(self, weights: Vector) -> Vector:
        """The norms of the rows of H·diag(weights), roughly, from a few random products."""
        rng = checks.generator(self._seed)
        probes = [self._H.apply(rng.standard_normal(self._n) * weights) for _ in range(_PROBES)]
        return np.abs(probes).max(axis=0)

    @cached_property
    def units(self) -> Vector:
        """A diagonal D that brings the rows of D⁻¹HD⁻¹ to about 1 (Ruiz)."""
        D = np.ones(self._n)
        for _ in range(_SWEEPS):
            rows = self.row_sizes(1 / D) / D
            D *= np.sqrt(np.where(rows > 0, rows, rows.max() or 1.0))
        return D

    def balance(self) -> Vector | None:
        """The units, from 1 up; None if they are even."""
        D = self.units
        return D / D.min() if D.max() > _UNBALANCED * D.min() else None

    def rounding(self, v: Vector) -> float:
        """The rounding error of vᵀHv."""
        return EPS * dot(np.abs(v), self.row_sizes(v))
