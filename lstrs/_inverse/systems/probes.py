"""The traces of the influence matrix F of the full problem, from random probes.

For z of random signs, zᵀFz has the mean tr F (Hutchinson), and a Golub-Kahan run from z gives it
by Gauss quadrature for every μ at once (Golub and von Matt). The relative spread is about
√(2/tr F): one probe serves an image, but not a problem that resolves ten components. There the
basis V of the main run holds nearly the whole trace, as that of its projected problem, so the
probes need only sample what is orthogonal to V.
"""

import math

import numpy as np

from ..._core.blas import Vector, dot, norm
from ..._core.operators import Operator
from ..._krylov.basis import vector_limit
from ..model import LinearModel
from ..penalties.standard_form import StandardForm
from .projection import ErrorBound, Projection

_ENOUGH = 1000  # probes times trace, for a spread of 4 %
_MOST_PROBES, _DEFLATED_PROBES = 8, 3
_STORED_SHARE = 1 / 3  # of max_vectors; without orthogonality a probe needs many more steps
_GAP = 1e-2  # the error allowed in a quadrature, relative to the lesser of tr F and tr(I − F)


class TraceEstimate:
    """A part that is known, plus the mean of probes of the rest.

    The traces of the projected problem are lower bounds, which stand in for lagging probes.
    """

    def __init__(
        self, model: LinearModel, form: StandardForm, main: Projection, max_vectors: int | None
    ) -> None:
        self._form, self._main, self._max_vectors = form, main, max_vectors
        self._monitor, self._rng = model.monitor, model.rng("probes")
        self._dimension = main.A.shape[0] - form.free  # of the space that the probes sample
        self._probes: list[Projection] = []
        self._known = self._projected = np.zeros(0)  # singular values
        self._seen, self._final = 0, False

    @property
    def _orthogonal_steps(self) -> int:
        """Later steps repeat singular values, which would count twice in a trace."""
        return min(self._main.sound_steps, self._main.process.orthogonal_steps)

    def __call__(self, mu: float) -> tuple[float, float]:
        """tr(I − F) and tr F²."""
        if self._seen != self._main.process.steps:
            self._seen = self._main.process.steps
            self._projected = self._main.singular_values(self._orthogonal_steps)
        least = self._sum(mu, self._projected, [])
        if not self._probes:
            return least
        probed = self._sum(mu, self._known, self._probes)
        return min(least[0], probed[0]), max(least[1], probed[1])

    def _sum(self, mu: float, values: Vector, probes: list[Projection]) -> tuple[float, float]:
        rows, free = self._main.A.shape[0], self._form.free
        damped = mu / (values**2 + mu)
        unfitted, squares = float(damped.sum()), free + float(np.sum((1 - damped) ** 2))
        begun = [probe for probe in probes if probe.process.steps]
        for probe in begun:
            point, share = probe.at(mu), self._dimension / len(probes)
            fitted = point.B.residual(point.y)
            fitted[0] += 1
            # For a unit z with residual r, zᵀ(I − F)z = ‖r‖² + μ‖y‖² does not cancel.
            unfitted += share * (point.misfit**2 + mu * point.x_norm**2)
            squares += share * dot(fitted, fitted)
        unseen = rows - free - len(values) - self._dimension * (len(begun) / (len(probes) or 1))
        return unseen + unfitted, squares

    def resolve(self, mu: float) -> bool:
        """Advance the probes until their quadrature holds down to mu; say if any had to."""
        advanced = False
        if not self._probes and not self._final:
            self._probes = [self._data_probe(_STORED_SHARE)]
        known = float(np.sum(self._known**2 / (self._known**2 + mu))) / self._dimension
        for probe in self._probes:
            process = probe.process
            if process.exhausted:
                continue
            progress = ErrorBound(process, mu)
            while not process.exhausted and process.steps < 2 * self._main.process.steps + 256:
                unfitted = progress.misfit**2 + mu * progress.x_norm**2
                allowed = _GAP * min(1 - unfitted + known, unfitted)
                if process.steps and mu * progress.error**2 <= allowed:
                    break
                self._monitor.check_time()
                probe.extend()
                progress.catch_up()
                advanced = True
        return advanced

    def sharpen(self, mu: float) -> bool:
        """Once μ is roughly known, draw better probes if the first is too noisy; say if so."""
        if self._final or not self._probes:
            return False
        self._final = True
        spare = self(mu)[0]
        trace, k = self._dimension - spare, self._orthogonal_steps
        if trace < min(2 * k, spare) and k < self._main.A.shape[1]:
            probes = [self._deflated_probe(k) for _ in range(_DEFLATED_PROBES)]
            self._probes, self._known = probes, self._main.singular_values(k)
            self._dimension = self._main.A.shape[1] - k
            return True
        if k == self._main.A.shape[1]:
            self._probes = []
            return True
        wanted = min(math.ceil(_ENOUGH / max(min(trace, spare), 1)), _MOST_PROBES)
        self._probes += [self._data_probe(_STORED_SHARE / _MOST_PROBES) for _ in range(wanted - 1)]
        return wanted > 1

    def _data_probe(self, share: float) -> Projection:
        A = self._main.A
        return self._probe(A, self._form.project(self._rng.choice([-1.0, 1.0], A.shape[0])), share)

    def _deflated_probe(self, k: int) -> Projection:
        A, basis = self._main.A, self._main.process.basis
        z = self._rng.choice([-1.0, 1.0], A.shape[1])
        basis.orthogonalise(z, count=k)
        return self._probe(
            Operator("Aᵀ", A.shape[::-1], A.apply_transpose, A.apply), z, _STORED_SHARE
        )

    def _probe(self, A: Operator, z: Vector, share: float) -> Projection:
        limit = int(share * vector_limit(self._max_vectors, A.shape[1]))
        return Projection(A, z / (norm(z) or 1.0), limit, self._monitor.rtol)
