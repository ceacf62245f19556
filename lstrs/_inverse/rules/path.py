"""The path of solutions x(μ): all that a rule, a radius or a noise norm needs to know.

An SVD, a Golub-Kahan projection and a sequence of iterative solves each provide one. Below,
r = b − Ax is the residual, and F is the influence matrix, for which Ax = Fb.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..._core.blas import Vector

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


class Derivative(NamedTuple):
    """How the solution moves with ln μ."""

    decay: float  # −d ln‖Lx‖ / d ln μ
    drift: float  # ‖d Lx / d ln μ‖


class Traces(NamedTuple):
    """Degrees of freedom, each as a share of the number of data."""

    left: float  # tr(I − F)/m
    spent: float  # tr(F²)/m


class SolutionPath(Protocol):
    free_traces: bool
    """Whether `traces` takes no products."""

    @property
    def scale(self) -> float:
        """The square of the largest singular value, roughly."""

    def point(self, mu: float) -> CurvePoint: ...

    def derivative(self, mu: float) -> Derivative: ...

    def traces(self, mu: float) -> Traces: ...

    def residual(self, mu: float) -> Vector: ...


def grid(scale: float) -> list[float]:
    """Multipliers spaced evenly in their logarithm, in decreasing order."""
    count = round(_PER_DECADE * math.log10(HIGHEST / LOWEST)) + 1
    return (scale * np.geomspace(HIGHEST, LOWEST, count)).tolist()
