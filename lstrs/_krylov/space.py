"""A search space of bounded size: an orthonormal V, with HV, VᵀHV and Vᵀg."""

import numpy as np

from .._core.blas import Matrix, Vector, accumulate, dot, orthonormal, project, recombine
from .._core.operators import Product
from .basis import Basis


class SearchSpace:
    """V and HV share `vectors` rows of storage, some of which can be lent out."""

    def __init__(self, product: Product, g: Vector, vectors: int) -> None:
        self._product, self._g = product, g
        self.capacity = min(vectors // 2, len(g) + 3)
        self._store = np.empty((2 * self.capacity, len(g)))
        self._projected, self._gradient = np.zeros((self.capacity,) * 2), np.zeros(self.capacity)
        self.size = 0

    @property
    def V(self) -> Matrix:
        return self._store[: self.size]

    @property
    def HV(self) -> Matrix:
        return self._store[self.capacity : self.capacity + self.size]

    @property
    def H(self) -> Matrix:
        return self._projected[: self.size, : self.size]

    @property
    def g(self) -> Vector:
        return self._gradient[: self.size]

    @property
    def full(self) -> bool:
        return self.size == self.capacity

    def add(self, direction: Vector, least: float = 0.0) -> bool:
        """Extend V, at one product, unless `direction` has no more than `least` outside it.

        `direction` is overwritten.
        """
        k, length = self.size, Basis.over(self.V).orthogonalise(direction).length
        if length <= least:
            return False
        v = np.divide(direction, length, self._store[k])
        image = self._product(v)
        self.size += 1
        self.HV[k] = image
        self._project(v, image)
        return True

    def _project(self, v: Vector, image: Vector) -> None:
        self.H[-1] = self.H[:, -1] = project(self.V, image)
        self.g[-1] = dot(v, self._g)

    def restart(self, weights: Matrix) -> Matrix:
        """Shrink to the span of V·weights, at no product. Returns the new basis in the old."""
        Q = orthonormal(weights)
        recombine(self.V, Q)
        recombine(self.HV, Q)
        H, g, self.size = Q.T @ self.H @ Q, self.g @ Q, Q.shape[1]
        self.H[:], self.g[:] = (H + H.T) / 2, g
        return Q

    def lend(self, rows: int) -> Matrix:
        """Give up that many rows, and no others: lending none takes a loan back."""
        old, new = self.capacity, (len(self._store) - rows) // 2
        for j in range(self.size) if new < old else reversed(range(self.size)):
            self._store[new + j] = self._store[old + j]
        self.capacity = new
        return self._store[2 * new :]

    def combine(self, y: Vector) -> Vector:
        x = np.zeros(self.V.shape[1])
        accumulate(y, self.V[: len(y)], x)
        return x

    def image(self, y: Vector) -> Vector:
        Hx = np.zeros(self.HV.shape[1])
        accumulate(y, self.HV[: len(y)], Hx)
        return Hx

    def residual(self, y: Vector, multiplier: float) -> Vector:
        """(H + μI)Vy + g."""
        r = self._g.copy()
        accumulate(y, self.HV, r)
        accumulate(multiplier * y, self.V, r)
        return r


class PenalisedSpace(SearchSpace):
    """The same for a least-squares problem: `HV` is AV, `H` is (AV)ᵀAV, and `P` is VᵀLᵀLV."""

    def __init__(
        self, product: Product, stiffness: Product, shape: tuple[int, int], vectors: int
    ) -> None:
        self._product, self._stiffness, self.size = product, stiffness, 0
        self.capacity = k = min(vectors // 2, shape[1] + 3)
        self._images, self._store = (np.empty((k, length)) for length in shape)
        (self._projected, self._penalty), self._gradient = np.zeros((2, k, k)), np.zeros(k)

    @property
    def HV(self) -> Matrix:
        return self._images[: self.size]

    @property
    def P(self) -> Matrix:
        return self._penalty[: self.size, : self.size]

    def _project(self, v: Vector, image: Vector) -> None:
        self.H[-1] = self.H[:, -1] = project(self.HV, image)
        self.P[-1] = self.P[:, -1] = project(self.V, self._stiffness(v))

    def restart(self, weights: Matrix) -> Matrix:
        P, Q = self.P.copy(), super().restart(weights)
        self.P[:] = Q.T @ P @ Q
        return Q
