"""One Golub-Kahan run on the standard form, which serves every trial multiplier.

A rule sees only the multipliers that the space has resolved, where the projected criterion is
that of the full problem. Then the run goes on until the error bound at the chosen μ is met.
"""

import bisect
import math
from functools import partial

import numpy as np

from ..._core.blas import Matrix, Vector, norm
from ..._core.memory import require_memory
from ..._core.operators import Product
from ..._krylov.basis import Basis
from ..._krylov.golub_kahan import drive
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel, measured, squared
from ..penalties.standard_form import standard_form
from .path import STRIDE, Need, Samples, SolutionPath, lattice
from .probes import TraceEstimate
from .projection import ErrorBound, Projection
from .system import System, Unsuitable

_RESOLVED = 3e-2  # an error in x that leaves about its square in the norms
_EXPLORED = 32  # steps before a rule may settle, since a gap in the spectrum can mimic an optimum
_GROWTH = 1.25  # of the space between choices of μ
_PATIENCE = 500  # steps before a run may be given up
_SKETCH = 4096  # sums of entries with random signs, which give the norm of a long x to 1 %


class GolubKahanSystem(System):
    name, direct = "krylov", False

    def __init__(self, model: LinearModel, task: Task) -> None:
        super().__init__(model, task)
        if (form := standard_form(model)) is None:
            raise Unsuitable
        self.form, self.ambiguous = form, form.ambiguous

    def path(self, block: Block, B: Matrix) -> SolutionPath:
        return GolubKahanPath(self, np.ascontiguousarray(B[:, 0]))

    @property
    def null_space(self) -> Matrix:
        return self.form.fit

    def inverse(self, mu: float) -> Product | None:
        useful = mu and self.model.L is not None and not self.ambiguous
        return partial(self.form.precondition, mu=mu) if useful else None


class GolubKahanPath(SolutionPath):
    """The path of the projected problem. It keeps U, or the images of V, only if the rule asks."""

    count, grows = 1, True

    def __init__(self, system: GolubKahanSystem, b: Vector) -> None:
        model, task, form = system.model, system.task, system.form
        self._system, self._form, self._monitor, self._b = system, form, model.monitor, b
        self.rows, self.channels, self.general = len(b), model.channels, model.L is not None
        self._A, self._rtol = form.operator(model.A), model.monitor.rtol / form.condition
        # Projected twice, since what P removes may be nearly all of b.
        self._data = form.project(form.project(b))
        start = 0 * b if form.vanishes else self._data
        self._main = Projection(self._A, start, task.max_vectors, model.monitor.rtol)
        self._process = self._main.process
        self._traces = TraceEstimate(model, form, self._main, task.max_vectors)
        self._left = Basis(len(b), 2**62) if task.goal.kind == "ncp" else None
        self._sketch = _sketcher(model) if self.general and task.goal.kind == "auto" else None
        self._images: list[Vector] = []  # sketches of the vectors of V, lifted
        self._stacked = np.zeros((0, 0))
        self._formed: dict[tuple[int, float], Vector] = {}
        self._lattice: tuple[int, Vector, int] = -1, np.zeros(0), 0
        self._mu, self._explores = 0.0, task.goal.is_rule
        self._keep()

    @property
    def scale(self) -> float:  # type: ignore[override]
        return squared(self._process.gain) or 1.0

    def _keep(self) -> None:
        if self._left is not None:
            size = 16.0 * self._left.length * self._left.size
            require_memory(size, "rule='ncp', which stores every vector,", "use another rule")
            self._left.append(self._process.u, 1.0)
        if self._sketch is not None:
            self._images.append(self._sketch(self._form.lift(self._process.v)))

    def _advance(self, mu: float, rtol: float, most: float) -> bool:
        """Step until the error at μ is within rtol, or until the space has `most` vectors."""
        process, monitor, before = self._process, self._monitor, self._process.steps
        if process.exhausted:
            return False
        self._mu, progress = mu, ErrorBound(process, mu)
        while process.steps < most and not process.exhausted:
            if process.steps and progress.within(rtol):
                break
            monitor.check_limits()
            self._system.check_patience()
            with monitor.reserve(process.cost(process.steps + 1)):
                self._main.extend()
            self._keep()
            progress.catch_up()
            monitor.record(mu, progress.x_norm, progress.kkt)
        return process.steps > before

    @property
    def _next_size(self) -> float:
        return _GROWTH * self._process.steps + 2

    def _resolved(self) -> tuple[Vector, int]:
        """All multipliers, and how many of them the projection holds for."""
        process, main = self._process, self._main
        if self._lattice[0] != process.steps:
            largest = main.singular_values(main.sound_steps)[-1] if process.steps else 1.0
            mus = lattice(squared(largest))
            count = len(mus)
            if not process.exhausted:
                count = bisect.bisect(
                    mus, False, key=lambda mu: not ErrorBound(process, mu).within(_RESOLVED)
                )
            self._lattice = process.steps, mus, max(count, 3)
        return self._lattice[1:]

    def multipliers(self) -> Vector:
        while self._process.steps < _EXPLORED * self._explores and self.widen(True):
            pass
        mus, count = self._resolved()
        return mus[:count]

    def widen(self, downwards: bool) -> bool:
        mus, count = self._resolved()
        if not downwards or (count == len(mus) and self._process.steps):
            return False
        if (least := self._system.task.least_misfit) and self.norms(mus[count - 1 :])[0] < least:
            return False
        return self._advance(
            mus[-1] if not self._process.steps else mus[count], 0.0, self._next_size
        )

    def resolve_traces(self, mu: float) -> bool:
        """An unresolved trace is too small, which flatters its μ.

        So an optimum around which they are resolved is that of the full problem.
        """
        if not self._process.steps:
            return False
        self._system.check_patience()
        with self._monitor.reserve(self._process.cost(self._process.steps)):
            return self._traces.resolve(max(mu, self.multipliers()[-1]))

    def refine(self, mu: Vector) -> bool:
        if mu[0] == math.inf:
            return False
        if self._advance(float(mu[0]), self._rtol, self._next_size):
            return True
        sharpened = bool(self._process.steps) and self._traces.sharpen(float(mu[0]))
        if sharpened:
            self.resolve_traces(float(mu[0]) / 10)
        return sharpened

    def is_long(self) -> bool:
        return self._process.steps >= _PATIENCE

    def norms(self, mu: Vector) -> tuple[Vector, Vector]:
        if not self._process.steps:
            return np.array([norm(self._data)]), np.zeros(1)
        point = self._main.at(float(mu[0]))
        return np.array([point.misfit]), np.array([point.x_norm])

    def sample(self, mu: Matrix, need: Need = Need.NORMS) -> Samples:
        if self._explores and self._system.task.joint:  # another column has set the multipliers
            self._advance(float(mu.min()), _RESOLVED, math.inf)
        rows = np.array([self._figures(value, need) for value in mu[:, 0]]).T[..., None]
        samples = Samples(mu, rows[0], rows[1])
        if Need.TRACES in need:
            samples.spare, samples.squares = rows[2:4]
            samples.null = np.full(mu.shape, float(self._form.free))
        if Need.TANGENT in need:
            samples.decay, samples.drift = rows[4:6]
        if Need.SECANT in need:
            samples.change, samples.response = rows[6:]
        return samples

    def _figures(self, mu: float, need: Need) -> Vector:
        figures = np.zeros(8)
        if not self._process.steps:
            figures[:3] = norm(self._data), 0.0, self.rows - self._form.free
            return figures
        point = self._main.at(mu)
        figures[:2] = point.misfit, point.x_norm
        if Need.TRACES in need:
            figures[2:4] = self._traces(mu)
        if Need.TANGENT in need:
            figures[4:6] = mu * point.decay, norm(point.solve(point.y, mu))
        if Need.SECANT in need:
            # y(μ/k) − y(kμ) = (kμ − μ/k)·(BᵀB + μ/k)⁻¹y(kμ), which does not cancel.
            above = self._main.at(mu * STRIDE).y
            step = self._main.at(mu / STRIDE).solve(above, mu * (STRIDE - 1 / STRIDE))
            change = step if self._sketch is None else step @ self._lifted()
            figures[6:] = norm(change), norm(point.B.times(step))
        return figures

    def _lifted(self) -> Matrix:
        steps = self._process.steps
        if len(self._stacked) != steps:
            self._stacked = np.array(self._images[:steps])
        return self._stacked

    def _combined(self, mu: float) -> Vector:
        process = self._process
        if mu == math.inf or not process.steps:
            return np.zeros(self._A.shape[1])
        if (key := (process.steps, mu)) not in self._formed:
            self._formed = {key: drive(self._A, process.combine(self._main.at(mu).y))}
        return self._formed[key]

    def solutions(self, mu: Vector) -> Matrix:
        if mu[0] < math.inf:
            self._advance(float(mu[0]), self._rtol, math.inf)
        return self.estimates(mu)

    def estimates(self, mu: Vector) -> Matrix:
        y = self._combined(float(mu[0]))
        if self._system.task.goal.kind == "radius":  # the basis may have lost orthogonality
            radius, length = self._system.task.goal.values[0], norm(y)
            y = y * (radius / length) if length > radius else y
        return (self._form.lift(y) + self._form.offset(self._b))[:, None]

    def residuals(self, mu: Vector) -> Matrix:
        if self._left is None or not self._process.steps:
            return (self._data - self._A.apply(self._combined(float(mu[0]))))[:, None]
        point, r = self._main.at(float(mu[0])), np.zeros(self._left.length)
        self._left.accumulate(-point.B.residual(point.y), r)
        return r[:, None]

    def slopes(self) -> Vector | None:
        process = self._process
        return None if self.general else np.array([process.alphas[0] * process.betas[0]])

    def curve(self, mu: Vector) -> Samples | None:
        if not self._process.steps:
            return None
        mus, count = self._resolved()
        self._explores = False
        return self.sample(mus[:count, None], Need.TRACES)

    def salvage(self) -> tuple[Vector, Matrix] | None:
        if not self._process.steps:
            return None
        return (mu := np.array([self._mu])), self.estimates(mu)


def _sketcher(model: LinearModel) -> Product:
    """A map to short vectors that keeps the norm of x outside the gaps (Charikar et al.)."""
    seen = measured(model)
    length = len(np.empty(model.shape[1], bool)[seen])
    if length <= _SKETCH:
        return lambda x: x[seen]
    rng = model.rng("sketch")
    buckets, signs = rng.integers(_SKETCH, size=length), rng.choice([-1.0, 1.0], length)
    return lambda x: np.asarray(np.bincount(buckets, signs * x[seen], _SKETCH), float)
