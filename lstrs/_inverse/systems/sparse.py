"""Sparse factors of K(μ) for one given μ, whatever its condition does to an iteration."""

import numpy as np
import scipy.sparse as sp

from ..._core.blas import Mask, Matrix, Vector, scatter
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel
from ..penalties.factor import fills_little, symmetric_lu
from .bordered import Factorisation, with_baseline
from .path import SolutionPath
from .system import System, Unsuitable

_ENTRIES = 100  # in a row of AᵀA, beyond which it is not worth forming
_SINGULAR = 1e-14  # the inverse of a mean eigenvalue of K⁻¹, with K scaled to a unit diagonal


class SparseFactor:
    logarithm = 0.0  # no path asks for the determinant

    def __init__(self, A: sp.csr_array, L: sp.csr_array, mu: float) -> None:
        self.mu, self._L, longest = mu, L, np.diff(A.indptr).astype(float)
        if longest @ longest > _ENTRIES * A.shape[1]:
            raise Unsuitable
        K = sp.csr_array(A.T @ A + mu * (L.T @ L))
        if not fills_little(K):
            raise Unsuitable
        try:
            self._lu = symmetric_lu(K)
        except RuntimeError:
            raise Unsuitable from None
        # Its pivots would show a singular K too, but reading them copies the factors.
        z = np.sqrt(K.diagonal()) * scatter(K.shape[0])
        if not 0 < z @ self._lu.solve(z) < K.shape[0] / _SINGULAR:
            raise Unsuitable

    def solve(self, G: Matrix, aim: Matrix | None = None) -> tuple[Matrix, Matrix]:
        if aim is None:
            return (X := self._lu.solve(G)), self._L @ X
        X = self._lu.solve(G + self.mu * (self._L.T @ aim))
        return X, self._L @ X - aim


class SparseSystem(System):
    name, span = "sparse", (1e-10, 1e10)

    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        assert model.L
        mu, A, L = float(task.goal.values[0]), model.bare.matrix, model.L.matrix
        model.monitor.check_time()
        factor = model.memo.get("sparse", lambda: SparseFactor(sp.csr_array(A), L, mu))
        if factor.mu != mu:
            raise Unsuitable
        self.factor: Factorisation = with_baseline(factor, model, mu)

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return OnePoint(self, B)

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix:
        return self.factor.solve(pull, -self.model.penalise(D))[0]


class OnePoint(SolutionPath):
    def __init__(self, system: SparseSystem, B: Matrix) -> None:
        self._system, self._B, (self.rows, self.count) = system, B, B.shape
        self.channels, self.general = system.model.channels, True
        self.scale = float(system.task.goal.values[0])

    def solutions(self, mu: Vector) -> Matrix:
        return self._system.factor.solve(self._system.model.back(self._B))[0]

    def curve(self, mu: Vector) -> None:
        return None
