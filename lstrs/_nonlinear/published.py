"""The Gauss-Newton search as Lukšan states it, for reproducing his tables."""

import numpy as np

from .._core.blas import norm
from .gauss_newton import GaussNewton, StoppingTolerances
from .loop import Step, Stop, forcing_term
from .residuals import Residuals
from .scaling import Scaling
from .settings import LuksanSettings
from .steps import StepMethod


class AsPublished(GaussNewton):
    """The same search with the paper's first radius, forcing term and absolute tests."""

    def __init__(
        self, residuals: Residuals, method: StepMethod, settings: LuksanSettings, max_nfev: float
    ) -> None:
        unscaled = Scaling(np.ones(residuals.shape[1]), residuals.start.columns)
        super().__init__(residuals, method, unscaled, StoppingTolerances(0, 0, 0), max_nfev)
        self._settings = settings

    def first_radius(self) -> float:
        return self._cauchy_length()

    def test_point(self) -> Stop | None:
        size = self.point.size
        if size * size / 2 <= self._settings.cost:
            return Stop.COST
        if size * norm(self.point.gradient) <= self._settings.gradient:
            return Stop.GRADIENT
        return self._evidence.evaluation_limit()

    def test_step(self, step: Step, decrease: float) -> Stop | None:
        return None

    def stuck(self, step: Step, decrease: float, failures: int) -> bool:
        return failures >= self._settings.max_failures or not step.length

    def test_stall(self) -> Stop | None:
        return self._evidence.last_verdict(self.point)

    def _inner_limits(self) -> tuple[float, int]:
        gradient = self.point.size * norm(self.point.gradient)
        forcing = min(forcing_term(gradient, self._steps), self._settings.max_forcing)
        return forcing, len(self.point.x) + 3
