"""The path of solutions x(μ): all that a rule, a radius or a noise norm needs to know.

Each method provides one. Below, r = b − Ax is the residual, and F is the influence matrix, for
which Ax = Fb. Under bounds, F is that of the unknowns that are free.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import Mask, Vector, norm
from ..problem import Column, InverseProblem
from .residuals import Cycle, strongest_cycle

LOWEST, HIGHEST = 1e-24, 1e2
"""The multipliers worth a look, relative to the square of the largest singular value."""

_PER_DECADE = 8


class CurvePoint(NamedTuple):
    """A point of the L-curve."""

    misfit: float
    x_norm: float

    @property
    def decay(self) -> float:
        """A slope may cost products, so the search for a target does without."""
        return math.nan


def combined(points: Sequence[CurvePoint]) -> CurvePoint:
    """That of several right-hand sides together."""
    return CurvePoint(*(math.hypot(*values) for values in zip(*points, strict=True)))


class Derivative(NamedTuple):
    """How the solution moves with ln μ."""

    decay: float  # −d ln‖Lx‖ / d ln μ
    drift: float  # ‖d Lx / d ln μ‖

    @classmethod
    def of(cls, parts: Sequence["Derivative"], norms: Sequence[float]) -> "Derivative":
        """That of several right-hand sides together."""
        shares = (np.array(norms) / (math.hypot(*norms) or 1.0)) ** 2
        decays, drifts = zip(*parts, strict=True)
        return cls(float(shares @ decays), math.hypot(*drifts))


class Traces(NamedTuple):
    """Degrees of freedom, each as a share of the number of data."""

    left: float  # tr(I − F)/m
    spent: float  # tr(F²)/m

    @classmethod
    def of(cls, parts: Sequence["Traces"], columns: Sequence[Column]) -> "Traces":
        """Those of several right-hand sides together."""
        return cls(*np.average(parts, 0, [len(column.b) for column in columns]).tolist())


class SolutionPath(ABC):
    cheap = True
    """Whether a point costs so little that the whole curve is always worth keeping."""

    free_traces = True
    """Whether `traces` takes no products."""

    span = 1e-34, 1e300
    """Where a target's μ is sought, relative to `scale`. Beyond that it counts as 0 or ∞."""

    depth = 1e8
    """How far below `scale` a rule looks, where each point takes an iteration."""

    direct = False
    """Whether, on a path that a rule walks, a point costs no more at a vast μ than at `scale`."""

    resolution = 1e-8
    """To which a rule's optimum is worth locating, in ln μ."""

    def describe(self, columns: Sequence[Column]) -> None:
        """Take note of the right-hand sides: their number of data m, their norm, and any L."""
        self.columns, self.rows = columns, sum(len(column.b) for column in columns)
        self.size = math.hypot(*(norm(column.b) for column in columns))
        self.general = columns[0].problem.L is not None
        self._samples: dict[float, tuple[Vector, Vector]] = {}

    @property
    @abstractmethod
    def scale(self) -> float:
        """‖A‖²/‖L‖², roughly; in standard form, the square of the largest singular value."""

    @abstractmethod
    def point(self, mu: float) -> CurvePoint: ...

    @abstractmethod
    def derivative(self, mu: float) -> Derivative: ...

    @abstractmethod
    def traces(self, mu: float) -> Traces: ...

    @abstractmethod
    def residual(self, mu: float) -> Vector: ...

    @abstractmethod
    def solution(self, mu: float) -> Vector:
        """x, in the user's unknowns."""

    def multipliers(self) -> list[float]:
        """The whole range, in decreasing order."""
        return grid(self.scale)

    def distance(self, mu: float, other: float) -> tuple[float, float]:
        """Between two solutions, and between their fits."""
        (x, r), (base, rest) = self._sample(mu), self._sample(other)
        return norm(x - base), norm(r - rest)

    def extent(self, mu: float) -> tuple[float, float]:
        """The norm of x; and the same without its mean, if L may leave that free."""
        x = self._sample(mu)[0]
        return norm(x), norm(x - x.mean() * self.general)

    def _sample(self, mu: float) -> tuple[Vector, Vector]:
        """x outside the gaps, and r. The last few are kept, as they may cost products."""
        if mu not in self._samples:
            latest = list(self._samples.items())[-2:]
            sample = self.solution(mu)[self._measured], self.residual(mu)
            self._samples = dict([*latest, (mu, sample)])
        return self._samples[mu]

    @cached_property
    def _measured(self) -> Any:
        """The unknowns that some datum depends on. In a long gap, L extrapolates x wildly."""
        if not self.general:
            return slice(None)
        return np.concatenate([_reached(column.problem) for column in self.columns])

    def series(self, data: Vector) -> list[Vector]:
        """A vector like b, as sequences whose order may mean something."""
        ends = np.cumsum([len(column.b) for column in self.columns])[:-1]
        channels = self.columns[0].problem.channels
        return [r for part in np.split(data, ends) for r in part.reshape(-1, channels).T]

    def cycle(self, mu: float) -> Cycle | None:
        """One that the fit at this μ leaves in the residual."""
        data = np.concatenate([column.b for column in self.columns])
        return strongest_cycle(self.series(self._sample(mu)[1]), self.series(data))


def _reached(problem: InverseProblem) -> Mask:
    """The columns of A that are not zero."""
    u = np.sin(np.arange(1.0, problem.A.shape[0] + 1))  # no sum of a few of these cancels
    image = problem.A.apply_transpose(u) if problem.matrix is None else u @ problem.matrix
    return np.asarray(image != 0)


def grid(scale: float, bottom: float | None = None) -> list[float]:
    """Multipliers spaced evenly in their logarithm, from above `scale` to far below `bottom`."""
    lowest = LOWEST * (1.0 if bottom is None else bottom / scale)
    count = round(_PER_DECADE * math.log10(HIGHEST / lowest)) + 1
    return (scale * np.geomspace(HIGHEST, lowest, count)).tolist()
