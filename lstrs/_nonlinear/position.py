"""Where a minimisation stands: the point, its model, and what is known of the noise in F."""

import math

import numpy as np

from .._core import checks
from .._core.blas import EPS, Vector, dot
from .._core.operators import Product
from .amendments import Sample
from .hessian import suits
from .objective import Objective
from .second_derivatives import SecondDerivatives
from .stationarity import Neighbourhood
from .subproblem import Subproblem, Taylor
from .trajectory import Trajectory

_SINGLE = float(np.finfo(np.float32).eps)  # the coarsest precision that F is credited with


class Position:
    """`model` is replaced whenever the point, its derivatives or the units `D` change."""

    model: Subproblem

    def __init__(
        self,
        objective: Objective,
        second: SecondDerivatives,
        x0: Vector,
        preconditioner: Product | None,
    ) -> None:
        self.objective, self.second, self._preconditioner = objective, second, preconditioner
        self.D: Vector | None = None
        self._measured: float | None = None  # the noise in F, until F moves on
        start = Sample(x0, objective.value(x0))
        self.path = Trajectory(*start)
        if not (math.isfinite(start.value) and self.move(start, None)):
            raise ValueError("fun, jac and hess must be finite at x0")

    @property
    def point(self) -> Taylor:
        return self.model.point

    def move(self, trial: Sample, g: Vector | None) -> bool:
        """Unless the derivatives are not finite there. `g` is the gradient, if that is known."""
        try:
            g = self.objective.new_gradient(*trial) if g is None else g
            self.model = self._posed(self._iterate(trial, g))
        except checks.NotFinite:
            return False
        self.path.include(self.point)
        return True

    def model_at(self, trial: Sample) -> Subproblem:
        """Without moving there."""
        return self._posed(self._iterate(trial, self.objective.gradient(trial.x)))

    def refine(self) -> None:
        """Make the model fit for a verdict."""
        if self.second.refine():
            self._renew()
        self.rebalance()

    def rebalance(self) -> None:
        H, inverse, before = self.point.H, self._preconditioner, self.D
        self.D = H.balance()
        if inverse is not None and not suits(inverse, H, self.D):
            self._preconditioner = None
        if before is not self.D or inverse is not self._preconditioner:
            self.model = self._posed(self.point)

    def assemble(self) -> bool:
        """Turn rough products into a matrix; false if that is not to be done."""
        if assembled := self.second.assemble():
            self._renew()
        return assembled

    def neighbourhood(self, point: Taylor) -> Neighbourhood:
        return Neighbourhood(self.objective, point, self.rounding, self.path.grain)

    def measure_noise(self) -> bool:
        """Whether F turns out to be noisier than was thought."""
        if self._measured is not None:
            return False
        assumed = self.rounding
        noise = self.neighbourhood(self.point).measure_noise(_SINGLE * self.path.fall)
        self._measured = 3 * noise.deviations.item()
        precision = min(noise.precision, _SINGLE)
        if self.objective.allow_for(self.point.value, self._measured, precision):
            self.second.reconsider()
            self._renew()
        return self.rounding > assumed

    def forget_noise(self) -> None:
        self._measured = None

    @property
    def rounding(self) -> float:
        """The rounding error of F."""
        x, value, g = self.point[:3]
        of_x = EPS * dot(np.abs(g), np.abs(x))
        return max(self.objective.precision * abs(value) + of_x, self._measured or 0.0)

    @property
    def hidden_noise(self) -> float:
        """What it would be if the terms of F had cancelled, and not shrunk, since the start."""
        return self.objective.precision * self.path.fall

    @property
    def slight_fall(self) -> float:
        """The least that matters, beside the rounding of F and beside its fall so far."""
        return 1e3 * max(self.rounding, EPS * self.path.fall)

    def _renew(self) -> None:
        """Take the derivatives at this point again."""
        x, value, g = self.point[:3]
        if self.objective.estimate is not None:
            g = self.objective.new_gradient(x, value)
        self.model = self._posed(self._iterate(Sample(x, value), g))

    def _iterate(self, trial: Sample, g: Vector) -> Taylor:
        if not np.isfinite(g).all():
            raise checks.NotFinite("jac holds NaN or infinity")
        box = self.objective.box
        gradient = g if box is None else -box.inwards(trial.x, -g)
        return Taylor(*trial, g, gradient, self.second(*trial, g))

    def _posed(self, point: Taylor) -> Subproblem:
        slack = self.path.fades(point.g)
        return Subproblem(point, self.D, self.objective.box, slack, self._preconditioner)
