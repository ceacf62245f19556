"""A nonlinear model near x: forward(x) + J(y − x), posed for a model of the noise."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core import checks
from ..._core.blas import ROUNDING, Vector, norm
from ..._core.monitor import Interrupted
from ..._core.operators import as_operator
from ..._core.result import Status
from ..arguments import Block
from ..goal import Goal
from ..memo import Memo
from .damping import finite
from .forward import Forward
from .line_search import Trial
from .noise import NoiseModel, Round, residual

_HALVINGS = 10


class LinearStep(NamedTuple):
    """To `y`, at which J gives `image`. It is `limited` if the goal would have gone further."""

    y: Vector
    image: Vector
    mu: float
    limited: bool


class LocalModel(NoiseModel):
    """`f` is forward(x), and `image` is Jx. `penalised` is the model of the latest solve."""

    def __init__(
        self, noise: NoiseModel, block: Block, background: Vector, forward: Forward
    ) -> None:
        assert block.start is not None
        self.noise, self.given, self._background = noise, block, background
        self.forward, self._monitor = forward, block.model.monitor
        self.goal, self.least_level = noise.goal, noise.least_level
        self.n, self.block, self.penalised = len(block.start), block, block.model
        self.x, self.f = np.append(block.start, noise.x[self.n :]), forward.first
        self.image = np.zeros(len(self.f))
        self.anchor()

    def linearise(self) -> None:
        try:
            J = self.forward.jacobian(self.x[: self.n], self.f)
            plain = as_operator(J, "jac", rows=len(self.f), monitor=self._monitor)
            image = plain.apply(self.x[: self.n])
        except checks.NotFinite:
            if self.block is self.given:
                raise
            raise Interrupted(Status.WRONG_JACOBIAN) from None
        model = replace(self.given.model, given=J, plain=plain, memo=Memo())
        self.block, self.image = self.given._replace(model=model), image
        self.anchor()

    def anchor(self) -> None:
        """Make the noise model's problem agree with the forward model at x."""
        block = self.block._replace(start=self.x[: self.n, None])
        self.noise.move(block, self._background + self.f - self.image, self.x, self.image)

    def move_to(self, trial: Trial) -> None:
        """The Jacobian stays, until `linearise`."""
        self.x, self.f = trial.x, trial.f
        self.image = self.block.model.plain.apply(trial.x[: self.n])
        self.anchor()

    def towards(self, y: Vector, mu: float, limited: bool) -> LinearStep:
        image = self.image + self.block.model.plain.apply((y - self.x)[: self.n])
        for _ in range(_HALVINGS * limited):  # only a quadratic model of the noise has chosen y
            if self.objective(y, image, mu) < self.objective(self.x, self.image, mu):
                break
            y, image = (y + self.x) / 2, (image + self.image) / 2
        return LinearStep(y, image, mu, limited)

    def misfit(self, image: Vector) -> float:
        """That of the linear problem, with the baseline fitted."""
        return norm(residual(self.noise.stated(), image))

    def _offset(self, x: Vector) -> Vector:
        prior = self.given.prior
        return x[: self.n] if prior is None else x[: self.n] - prior[:, 0]

    def x_norm(self, x: Vector) -> float:
        return float(self.penalised.seminorms(self._offset(x)[:, None])[0])

    def objective(self, x: Vector, image: Vector, mu: float) -> float:
        size = self.x_norm(x)
        return self.noise.loss(image, x[self.n :]) + finite(self.penalised, mu) * size * size

    def size(self, step: LinearStep) -> float:
        """Over that of x − prior."""
        extent = max(norm(self._offset(self.x)), norm(self._offset(step.y)))
        floor = ROUNDING / self.rtol * norm(self.x[: self.n]) if self.rtol else 0.0
        return norm((step.y - self.x)[: self.n]) / (extent + floor or 1.0)

    def blur(self) -> float:
        """The rounding error of the weighted residual."""
        model = self.noise.stated().model
        return 16 * self.forward.precision * norm(model.weigh(self.f[:, None])[:, 0])

    def rounding(self, objective: float) -> float:
        return (blur := self.blur()) * (blur + 2 * math.sqrt(objective))

    def stated(self) -> Block:
        self.anchor()  # the noise model may have been stopped at a point of its own
        return self.noise.stated()

    def misfits(self, measured: float) -> tuple[float, float]:
        return self.noise.misfits(self.misfit(self.image))

    def findings(self) -> dict[str, Any]:
        return self.noise.findings()

    def keep(self, x: Vector) -> None:
        """The forward model has not been tried there."""


def at_multiplier(block: Block, mu: float, rtol: float) -> Round:
    return Round(block, rtol, goal=Goal("multiplier", np.array([mu])))
