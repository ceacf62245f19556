"""The traces of the influence matrix F of the full problem, from random probes.

For z of random signs, zᵀFz has the mean tr F (Hutchinson), and a Golub-Kahan run from z gives it
by Gauss quadrature for every μ at once (Golub and von Matt). The relative spread is about
√(2/tr F): one probe serves an image, but not a problem that resolves ten components. There the
basis V of the main run holds nearly the whole trace, as that of its projected problem, so the
probes need only sample what is orthogonal to V.
"""

import math

import numpy as np

from .._core import checks
from .._core.blas import Vector, dot, norm
from .._core.operators import Operator
from .._krylov.basis import vector_limit
from .path import Traces
from .problem import Options
from .projection import Progress, Projection
from .standard import StandardForm

_ENOUGH = 1000  # probes times trace, for a spread of 4 %
_MOST_PROBES, _DEFLATED_PROBES = 8, 3
_GAP = 1e-2  # the error allowed in a quadrature, relative to the lesser of tr F and tr(I − F)


class TraceEstimate:
    """A part that is known, plus the mean of probes of the rest.

    Without probes it gives the traces of the projected problem, which are lower bounds.
    """

    def __init__(self, form: StandardForm, main: Projection, options: Options) -> None:
        self._form, self._main, self._options = form, main, options
        self._rng = checks.generator(options.seed).spawn(1)[0]
        self._dimension = form.A.shape[0] - form.free  # of the space that the probes sample
        self._probes: list[Projection] = []
        self._known = np.zeros(0)  # singular values
        self._seen, self._final = 0, False

    def __call__(self, mu: float) -> Traces:
        rows, free = self._form.A.shape[0], self._form.free
        probes = [probe for probe in self._probes if probe.process.steps]
        if not self._probes and self._seen != self._main.process.steps:
            self._seen = self._main.process.steps
            self._known = self._main.singular_values(self._main.sound_steps)
        damped = mu / (self._known**2 + mu)
        left, spent = float(rows - free - len(damped)), free + float(np.sum((1 - damped) ** 2))
        unfitted = float(damped.sum())
        if probes:
            share = self._dimension / len(self._probes)
            left -= self._dimension * (len(probes) / len(self._probes))
            for probe in probes:
                point = probe.at(mu)
                fitted = point.B.residual(point.y)
                fitted[0] += 1
                # For a unit z with residual r, zᵀ(I − F)z = ‖r‖² + μ‖y‖² does not cancel.
                unfitted += share * (point.misfit**2 + mu * point.x_norm**2)
                spent += share * dot(fitted, fitted)
        return Traces((left + unfitted) / rows, spent / rows)

    def resolve(self, mu: float) -> bool:
        """Advance the probes until their quadrature holds down to mu; say if any had to."""
        advanced = False
        if not self._probes and not self._final:
            self._known, self._probes = np.zeros(0), [self._data_probe()]
        known = float(np.sum(self._known**2 / (self._known**2 + mu))) / self._dimension
        for probe in self._probes:
            process = probe.process
            if process.exhausted:
                continue
            progress = Progress(process, mu)
            while not process.exhausted and process.steps < 2 * self._main.process.steps + 256:
                unfitted = progress.misfit**2 + mu * progress.x_norm**2
                allowed = _GAP * min(1 - unfitted + known, unfitted)
                if process.steps and mu * progress.error**2 <= allowed:
                    break
                self._options.monitor.check_time()
                probe.extend()
                progress.catch_up()
                advanced = True
        return advanced

    def sharpen(self, mu: float) -> bool:
        """Once μ is roughly known, draw better probes if the first is too noisy; say if so."""
        if self._final or not self._probes:
            return False
        self._final = True
        process, left = self._main.process, self(mu).left * self._form.A.shape[0]
        trace, k = self._dimension - left, min(self._main.sound_steps, process.orthogonal_steps)
        if trace < min(k, left) and k < self._form.A.shape[1]:
            probes = [self._deflated_probe(k) for _ in range(_DEFLATED_PROBES)]
            self._probes, self._known = probes, self._main.singular_values(k)
            self._dimension = self._form.A.shape[1] - k
            return True
        if k == self._form.A.shape[1]:
            self._probes, self._known = [], self._main.singular_values(k)
            return True
        wanted = min(math.ceil(_ENOUGH / max(min(trace, left), 1)), _MOST_PROBES)
        self._probes += [self._data_probe() for _ in range(wanted - 1)]
        return wanted > 1

    def _data_probe(self) -> Projection:
        A = self._form.A
        return self._probe(A, self._form.project(self._rng.choice([-1.0, 1.0], A.shape[0])))

    def _deflated_probe(self, k: int) -> Projection:
        A, basis = self._form.A, self._main.process.basis
        z = self._rng.choice([-1.0, 1.0], A.shape[1])
        for _ in range(2):
            basis.accumulate(-basis.project(z)[:k], z)
        return self._probe(Operator("Aᵀ", A.shape[::-1], A.apply_transpose, A.apply), z)

    def _probe(self, A: Operator, z: Vector) -> Projection:
        # Stored vectors only hasten the quadrature, so the probes get them only when cheap.
        limit = 0 if self._options.max_vectors is not None else vector_limit(None, A.shape[1]) // 16
        return Projection(A, z / (norm(z) or 1.0), limit, self._options.seed)
