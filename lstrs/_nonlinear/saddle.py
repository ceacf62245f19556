"""Saddles of a fit's cost, which Gauss-Newton's model cannot see, as JᵀJ is never indefinite.

A strict saddle repels the iteration. So a run ends at one only if a symmetry has kept it in a
subspace, as when two interchangeable unknowns start equal. Only such a run pays for the test: a
few Lanczos steps on the true Hessian, each at the price of a Jacobian.
"""

from collections.abc import Iterator

import numpy as np

from .._core import checks
from .._core.blas import Mask, Matrix, Vector, norm
from .._core.decomposition import svd
from .._krylov.certificate import Certificate
from .estimates import GradientDifferences
from .hessian import spread
from .residuals import Point, Residuals

_MOST_PRODUCTS = 20
_FEW_UNKNOWNS = 200  # for which the SVD of a Jacobian that is not dense is still cheap
_THIN = 1e-4  # of the path's length. A run that strays so far from a subspace is soon thrown off
_STEP = 1e-3  # of the distance over which f changes by itself; J may come from differences
_FLOOR = 0.03  # on the singular values that precondition the test, lest they magnify its errors
_SLACK = 1e-3  # the negative curvature, beside that of the model, that may be such an error
_FAILURE_PROBABILITY = 1e-2
_SHORTENINGS = 6  # each to a quarter


class SaddleTest:
    def __init__(self, residuals: Residuals, seed: int | None) -> None:
        self._residuals, self._seed = residuals, seed
        self._path = [residuals.start.x]

    def include(self, x: Vector) -> None:
        if len(x) <= _FEW_UNKNOWNS:
            self._path.append(x)

    def ways_down(self, point: Point, sizes: Vector) -> Iterator[Vector]:
        """Points along a direction of negative curvature, the farthest first, if one is found."""
        box, (m, n) = self._residuals.box, point.J.shape
        free = (
            np.ones(n, bool)
            if box is None
            else (box.lower < box.upper) & (point.gradient == point.slope)
        )
        affordable = point.J.dense or (n <= _FEW_UNKNOWNS and m * n <= 1e7)
        if not (free.any() and affordable and self._was_confined(point, free)):
            return
        # How far each unknown goes to change f by ‖f‖; less if its column has faded.
        scales = np.minimum(point.size / point.columns, np.maximum(sizes, 1.0))
        scales = np.where((point.columns == 0) & (sizes > 0), sizes, scales)
        try:
            direction = self._negative_curvature(point, scales, free)
        except checks.NotFinite:
            return
        if direction is not None:
            for share in 0.25 ** np.arange(_SHORTENINGS):
                yield from (point.x + share * direction, point.x - share * direction)

    def _was_confined(self, point: Point, free: Mask) -> bool:
        if len(self._path) <= np.count_nonzero(free) or not point.columns[free].all():
            return True
        moves = (np.array(self._path) - point.x) * point.columns
        if not np.isfinite(moves).all():
            return True
        widths = svd(moves[:, free])[1]
        return bool(widths[-1] <= _THIN * widths[0])

    def _negative_curvature(self, point: Point, scales: Vector, free: Mask) -> Vector | None:
        residuals, W = self._residuals, _whitening(point, scales, free)

        def slope(x: Vector) -> Vector:
            x = residuals.inside(x)
            if (near := residuals.linearise(x, residuals.uncounted(x))) is None:
                raise checks.NotFinite("jac is not finite around x")
            return near.slope * (near.size / point.size)

        H = GradientDifferences(
            slope, point.x, point.slope, _STEP * scales, "2-point", residuals.box
        )

        def product(z: Vector) -> Vector:
            return W.T @ (scales / point.size * H(scales * spread(W @ z, free)))[free]

        rng, most = checks.generator(self._seed), min(W.shape[1], _MOST_PRODUCTS)
        test = Certificate(product, W.shape[1], rng, _FAILURE_PROBABILITY, most + 1)
        while not test.settled(_SLACK, 0.0) and test.lanczos.steps < most:
            test.step()
        value, weights = test.lanczos.tridiagonal().lowest_pair()
        if value >= -_SLACK:
            return None
        y = W @ test.lanczos.combine(weights)
        return scales * spread(y / norm(y), free)


def _whitening(point: Point, scales: Vector, free: Mask) -> Matrix:
    """W such that WᵀJᵀJW is about I, in the scaled unknowns. Where JᵀJ rules, the test is brief."""
    A = point.J.array("ostr")[:, free] * (scales / point.size)[free]
    values, V = np.linalg.eigh(A.T @ A)
    return V / np.sqrt(np.maximum(values, _FLOOR**2))
