"""Whether a Hessian is positive semidefinite, and a direction of negative curvature if not."""

import math
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .._core import checks
from .._core.blas import EPS, ROUNDING, Vector, dot, norm
from .._core.monitor import Interrupted
from .._core.result import Status
from .._krylov.basis import vector_limit
from .._krylov.certificate import Certificate
from .._krylov.metric import Metric
from .._quadratic import solve
from .hessian import Hessian

_CLEAR = math.sqrt(EPS)  # of ‖H‖. A smaller eigenvalue may owe its sign to uneven units
_DECOMPOSED = 200  # the order up to which all the eigenvalues cost about as much as a step
_FAILURE_PROBABILITY = 1e-4  # as in the quadratic solvers


class Curvature(Protocol):
    """`semidefinite` fills in the two fields."""

    lowest: float  # about the lowest eigenvalue if that is seen to be clearly positive, else 0
    direction: Vector | None  # of negative curvature and unit length, if one was found

    def semidefinite(self, tolerance: float = 0.0) -> bool:
        """Whether H + tolerance·‖H‖·I ⪰ 0 is certified, to rounding."""


def curvature_of(H: Hessian, metric: Metric) -> Curvature:
    """With a preconditioner the eigenvalues are those of M⁻¹H, which have the same signs."""
    if H.matrix is None or metric.inverse is not None:
        return _ByProducts(H, metric)
    return _Decomposed(H) if H.n <= _DECOMPOSED else _BySubproblem(H)


class _Decomposed:
    def __init__(self, H: Hessian) -> None:
        values, vectors = np.linalg.eigh(H.matrix.toarray() if sp.issparse(H.matrix) else H.matrix)
        self._least, self._size = float(values[0]), float(np.abs(values).max())
        self.lowest = self._least if self._least > _CLEAR * self._size else 0.0
        self.direction: Vector | None = vectors[:, 0] if self._least < 0 else None

    def semidefinite(self, tolerance: float = 0.0) -> bool:
        return self._least >= -max(tolerance, ROUNDING) * self._size


class _BySubproblem:
    """Zero minimises a semidefinite form over the ball. `solve` factors H where that pays."""

    def __init__(self, H: Hessian) -> None:
        self._H, self.lowest = H, 0.0
        self.direction: Vector | None = None
        self._answers: dict[float, bool] = {}

    def semidefinite(self, tolerance: float = 0.0) -> bool:
        if tolerance not in self._answers:
            H = self._H
            shifted = H.matrix + tolerance * H.size * sp.eye_array(H.n, format="csr")
            result = solve(shifted, np.zeros(H.n), 1.0, seed=H.seed)
            self._answers[tolerance] = result.certified and result.status is Status.INTERIOR
            if result.objective < 0:
                self.direction = result.x / result.x_norm
        return self._answers[tolerance]


class _ByProducts:
    """The randomised certificate. The asymmetry of its products shows how far to trust them."""

    def __init__(self, H: Hessian, metric: Metric) -> None:
        self._H, self._metric, self.lowest = H, metric, 0.0
        self.direction: Vector | None = None
        self._last: tuple[Vector, Vector] | None = None
        self._skew = 0.0  # as a share of ‖H‖
        rng, stored = checks.generator(H.seed, 1), vector_limit(None, H.n)
        self._test = Certificate(self._product, H.n, rng, _FAILURE_PROBABILITY, stored, metric)

    def semidefinite(self, tolerance: float = 0.0) -> bool:
        test = self._test
        try:
            while not test.settled(shift := tolerance * test.lanczos.scale, 0.0):
                if test.refutes(shift) and test.ritz.residual <= -test.ritz.value:
                    break  # near enough to the eigenvector for a step
                test.step()
        except Interrupted:
            return False
        value, scale = test.ritz.value, test.lanczos.scale
        if test.refutes(shift):
            if self.direction is None:
                z = self._metric.primal(test.eigenvector())
                self.direction = z / norm(z)
            return False
        if value > max(_CLEAR, 10 * self._skew) * scale:
            self.lowest = value
        return self.lowest > 0 or self._skew <= max(tolerance, _CLEAR)

    def _product(self, v: Vector) -> Vector:
        image, length = self._H.apply(v), norm(v) or 1.0
        v, Hv = v / length, image / length
        if self._last is not None and self._H.size:
            u, Hu = self._last
            self._skew = max(self._skew, abs(dot(u, Hv) - dot(v, Hu)) / self._H.size)
        self._last = v, Hv
        return image
