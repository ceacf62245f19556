"""K(μ) = RᵀR for one given μ, in a tenth of the time of an SVD.

Forming K squares the condition. So one that is moderate gets a step of refinement, and a worse
one is left to the SVD.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpocon, dpotrs

from ..._core.blas import Mask, Matrix, Vector
from ..._core.norms import column_norms
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel, measured
from .diagonal import DiagonalPath
from .entries import dense_penalty, reduced
from .path import SolutionPath
from .svd import generalised_svd, standard_svd
from .system import System, Unsuitable

_GOOD, _WORST = 1e6, 1e10  # conditions at which x has ten digits without refinement, and with it


class CholeskyFactor:
    """Of K scaled to a unit diagonal, so that the units of the unknowns do not matter."""

    def __init__(self, model: LinearModel, mu: float) -> None:
        A, L = reduced(model).R, model.L
        with np.errstate(over="ignore", invalid="ignore"):
            K = A.T @ A
            if L is None:
                K.flat[:: len(K) + 1] += mu
            else:
                rows = L.matrix if sp.issparse(L.matrix) else dense_penalty(model)
                K += mu * (rows.T @ rows)
        diagonal = K.diagonal()
        if not (diagonal.min() > 1e-280 and diagonal.max() < 1e280):
            raise Unsuitable
        self.mu, self._units = mu, diagonal[:, None] ** -0.5
        K *= self._units
        K *= self._units.T
        size = np.linalg.norm(K, 1)
        try:  # on NumPy's BLAS like the product above, whose threads would hold up SciPy's
            self._R = np.linalg.cholesky(K).T
        except np.linalg.LinAlgError:
            raise Unsuitable from None
        self.condition = 1 / max(dpocon(self._R, size)[0], 1e-300)
        if self.condition > _WORST:
            raise Unsuitable

    def solve(self, G: Matrix) -> Matrix:
        if G.shape[1] > 2 * len(G) and self.condition <= _GOOD:  # a product is quicker
            return self._inverse @ G
        X = dpotrs(self._R, self._units * G, overwrite_b=True)[0]
        X *= self._units
        return X

    @cached_property
    def _inverse(self) -> Matrix:
        root = self._units * np.linalg.inv(self._R)
        return root @ root.T


class CholeskySystem(System):
    name = "cholesky"

    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        mu = float(task.goal.values[0])
        self.factor = model.memo.get("cholesky", lambda: CholeskyFactor(model, mu))
        if self.factor.mu != mu:  # a second multiplier shows that an SVD will be repaid
            raise Unsuitable

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return CholeskyPath(self, B)

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix:
        return self.factor.solve(pull - mu * self.model.stiffness(D))


class CholeskyPath(SolutionPath):
    """One point of the path. The rest takes an SVD, once someone reads the curve."""

    def __init__(self, system: CholeskySystem, B: Matrix) -> None:
        model, self._system = system.model, system
        (self.rows, self.count), self.scale = B.shape, system.factor.mu
        self.channels, self.general = model.channels, model.L is not None
        self._A = reduced(model)
        self._C, self._outside = self._A.project(B)
        self._gradient = self._A.R.T @ self._C

    def solutions(self, mu: Vector) -> Matrix:
        A, system = self._A.R, self._system
        X = system.factor.solve(self._gradient)
        if system.factor.condition > _GOOD:
            X += system.correction(mu, A.T @ (self._C - A @ X), X, None)
        return X

    def slopes(self) -> Vector:
        return column_norms(self._gradient)

    def curve(self, mu: Vector) -> None:
        return None

    def detached(self) -> Callable[[], SolutionPath]:
        model, rows, channels = self._system.model, self.rows, self.channels
        L = dense_penalty(model) if self.general else None
        seen, C, outside = measured(model), self._C.copy(), self._outside
        A = self._A._replace(project=lambda B: (B, outside), expand=np.asarray)

        @cache
        def whole() -> SolutionPath:
            form = standard_svd(A, rows) if L is None else generalised_svd(A, rows, L, seen)
            return DiagonalPath(form, C, L is not None, channels)

        return whole
