"""ARPACK through `eigsh`, on B(α) itself or on a Tchebyshev polynomial of it."""

import inspect
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ...._core.blas import EPS, Matrix, Vector, axpy, dot
from ...._core.operators import Product
from ...._krylov.lanczos import Lanczos
from .protocol import Bordered

# After a breakdown ARPACK draws a vector; recent SciPy lets that be repeatable.
_SEEDED = {"rng": 0} if "rng" in inspect.signature(eigsh).parameters else {}


@dataclass(frozen=True)
class Arpack:
    """`size` is the number of Lanczos vectors."""

    size: int
    restarts: int = 1000

    def __call__(
        self, B: Bordered, k: int, start: Vector, tolerance: float, /
    ) -> tuple[Vector, Matrix]:
        # ARPACK's tolerance is relative to the eigenvalue, and it cannot see an exact null
        # vector. Both matter no more once the wanted end of the spectrum is far from zero.
        low, high = B.interval

        def reflected(y: Vector) -> Vector:
            out = B.times(y)
            axpy(-high, y, out)
            out /= low - high
            return out

        return self._largest(B, reflected, k, start, tolerance / (high - low))

    def _largest(
        self, B: Bordered, product: Product, k: int, start: Vector, rtol: float
    ) -> tuple[Vector, Matrix]:
        """The dominant vectors of `product`. Their eigenvalues are measured by the caller."""
        order = B.shape[0]
        k, size = min(k, order - 1), min(max(self.size, 2 * k + 1), order)
        operator = LinearOperator(B.shape, product, dtype=float)
        try:
            return eigsh(
                operator, k, which="LA", v0=start, ncv=size, maxiter=self.restarts,
                tol=max(rtol, EPS), **_SEEDED,
            )  # fmt: skip
        except RuntimeError as error:  # an older SciPy's ARPACK cannot run within its own product
            if not isinstance(error, ArpackError) and type(error).__name__ != "ReentrancyError":
                raise
            # What did converge may be the second pair alone, and eigsh keeps the rest to itself.
            return _ritz_pair(B, start, 2 * size)


@dataclass(frozen=True)
class Tchebyshev(Arpack):
    """ARPACK on T((c − B)/e), which is within ±1 on [c − e, c + e] and grows fast below it."""

    degree: int = 10

    def __call__(
        self, B: Bordered, k: int, start: Vector, tolerance: float, /
    ) -> tuple[Vector, Matrix]:
        low, high = B.interval
        # The damped interval starts above the last wanted eigenvalue, or an interior one could
        # pass for it. It is wide enough that the first pair does not drown the others.
        edge = B.ceilings[min(k, len(B.ceilings)) - 1] + 0.01 * (high - low)
        high = max(high, edge + self.degree**2 / 14 * (edge - B.ceilings[0]))
        centre, reach = (high + edge) / 2, (high - edge) / 2

        def filtered(y: Vector) -> Vector:
            older, newer = y, B.times(y)
            axpy(-centre, y, newer)
            newer /= -reach
            for _ in range(self.degree - 1):
                following = B.times(newer)
                axpy(-centre, newer, following)
                following *= -2 / reach
                following -= older
                older, newer = newer, following
            return newer

        return self._largest(B, filtered, k, start, 2 * tolerance / (high - low))


def _ritz_pair(B: Bordered, start: Vector, steps: int) -> tuple[Vector, Matrix]:
    """The lowest Ritz pair of a short Lanczos run, converged or not."""
    process = Lanczos(B.times, start, limit=steps // 2).advance(steps)
    value, weights = process.tridiagonal().lowest_pair()
    y = process.combine(weights)
    return np.array([value]), (y / dot(y, y) ** 0.5)[:, None]
