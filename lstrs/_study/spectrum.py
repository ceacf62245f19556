"""The eigenvalues of H and the components of g along them, which settle the case.

Without a decomposition, the lowest eigenspace is collected one vector at a time. A Krylov space
holds only one vector of each eigenspace, so every run starts afresh at random, with the vectors
found so far shifted out of the way, until the certificate shows that none is left. A last run
from the rest of g gives a Gauss quadrature rule, which stands in for the other eigenvalues.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._core.blas import ROUNDING, Vector, norm
from .._core.monitor import Interrupted
from .._core.operators import Operator
from .._krylov.basis import Basis, vector_limit
from .._krylov.certificate import Certificate
from .._krylov.lanczos import Forecast, Lanczos
from . import local

_FAILURE_PROBABILITY = 1e-8
_MAX_NODES = 5000  # the rule's weights take the square of this in memory


class SpectralData(NamedTuple):
    """`values` ascend; `scale` is about ‖H‖, and `error` the lowest eigenvectors' residual.

    `local_minimum` takes a radius, and may be asked if the lowest eigenvalue is simple.
    """

    values: Vector
    components: Vector
    multiplicity: int
    scale: float
    error: float
    local_minimum: Callable[[float], local.LocalMinimum | None]
    complete: bool = True
    decomposed: bool = False


def by_decomposition(H: Operator, g: Vector, rtol: float) -> SpectralData:
    matrix = H.dense("an eigendecomposition", "pass method='lanczos'", copies=4)
    values, vectors = scipy.linalg.eigh((matrix + matrix.T) / 2, driver="evd", overwrite_a=True)
    scale = float(np.abs(values).max())
    multiplicity = int(np.sum(values <= values[0] + rtol * scale))
    components, error = g @ vectors, ROUNDING / 10 * scale
    seek = partial(local.in_eigenvectors, values, components, vectors)
    return SpectralData(values, components, multiplicity, scale, error, seek, decomposed=True)


def by_lanczos(
    H: Operator,
    g: Vector,
    rtol: float,
    rng: np.random.Generator,
    max_multiplicity: int,
    max_steps: int,
) -> SpectralData:
    space = _LowestEigenspace(H, rtol, min(max_multiplicity, len(g)), max_steps)
    complete = space.collect(rng)
    if space.scalar:
        value, length = np.array(space.values), np.array([norm(g)])
        seek = partial(local.in_eigenvectors, value, length, g[:, None] / (norm(g) or 1.0))
        return SpectralData(value, length, len(g), space.scale, space.error, seek)
    inside = space.basis.orthogonalise(rest := g.copy()).removed

    process = Lanczos(space.deflated, rest)
    forecast = Forecast(process, rtol * space.scale - min(space.values))
    most = min(max_steps, _MAX_NODES)
    while not process.exhausted and forecast.least_residual > rtol:
        if process.steps >= most or not forecast.definite:
            complete = False
            break
        process.step()
        forecast.update()
    values, components = np.array(space.values), inside
    if process.steps:
        nodes, vectors = process.tridiagonal().eigh()
        values, components = np.r_[values, nodes], np.r_[inside, process.start_norm * vectors[0]]
    order, lowest = np.argsort(values), (space.values[0], inside[0], space.basis[0])
    certificate = Certificate(space.deflated, len(g), rng, _FAILURE_PROBABILITY)
    seek = partial(local.by_products, lowest, process, certificate, rtol, most)
    figures = space.basis.size, space.scale, space.error
    return SpectralData(values[order], components[order], *figures, seek, complete)


class _LowestEigenspace:
    def __init__(self, H: Operator, rtol: float, capacity: int, max_steps: int) -> None:
        self._H, self._rtol, self._max_steps = H, rtol, max_steps
        self.basis = Basis(H.shape[0], capacity)
        self.values: list[float] = []
        self.scale = self.error = 0.0
        self.scalar = False  # whether H is a multiple of the identity

    def deflated(self, v: Vector) -> Vector:
        """The product with H, with the eigenvalues found so far raised by ‖H‖."""
        out = self._H.apply(v)
        if self.values:
            self.basis.accumulate(self.scale * self.basis.project(v), out)
        return out

    def collect(self, rng: np.random.Generator) -> bool:
        """Find the eigenvectors, and say whether they are known to be all."""
        n = self.basis.length
        while self.basis.size < n:
            test = Certificate(self.deflated, n, rng, _FAILURE_PROBABILITY, vector_limit(None, n))
            edge = sys.float_info.max / 4  # at first any eigenvalue will do
            if self.values:
                edge = self.values[0] + self._rtol * self.scale
            finished = self._run(test, -edge)
            if self.values and not (finished and test.ritz.value <= edge):
                return finished
            if self.basis.size == self.basis.limit:
                return False
            self.scale = self.scale or test.lanczos.scale
            self._keep(test.lanczos.combine(test.ritz.weights))
            self.scalar = self.basis.size == test.lanczos.steps == 1 and test.lanczos.exhausted
            if self.scalar or not finished:
                return self.scalar
        return True

    def _run(self, test: Certificate, multiplier: float) -> bool:
        """Step until an eigenvalue below −multiplier is either excluded or accurate."""
        try:
            for _ in range(self._max_steps):
                test.step()
                scale = test.lanczos.scale
                slack = self._rtol * scale / 10
                if test.settled(multiplier, slack) and (
                    test.ritz.value > -multiplier
                    or test.settled(multiplier, slack, ROUNDING * scale)
                ):
                    return True
        except Interrupted:
            pass
        return False

    def _keep(self, v: Vector) -> None:
        self.basis.orthogonalise(v)
        v = self.basis.append(v, 1 / norm(v))
        image = self._H.apply(v)
        self.values.append(float(v @ image))
        residual = norm(image - self.values[-1] * v)
        self.error = max(self.error, residual, ROUNDING / 10 * self.scale)
