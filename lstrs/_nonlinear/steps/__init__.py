"""Steps, one method to a module, and the choice among those of Gauss-Newton."""

import math

from ..._core.blas import Vector
from ..jacobian import Jacobian
from ..settings import LuksanSettings
from .bounded import BoundedStepper, GaussNewtonFaces, landed
from .cgtr import cgtr
from .cltr import cltr
from .lctr import lctr
from .lstr import lstr
from .mdtr import mdtr
from .model import Model, Stepper
from .ostr import can_factor, is_cheap, ostr

__all__ = [
    "METHODS",
    "BoundedStepper",
    "GaussNewtonFaces",
    "Model",
    "StepMethod",
    "Stepper",
    "landed",
]

METHODS = ("auto", "ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr")

_PATIENCE = 200  # steps of CG that cost about as much as a sparse factorisation


class StepMethod:
    """A step method with its options; calling it on a model gives the stepper.

    "auto" is "ostr" where a factorisation is cheap. Otherwise it is "lctr", until CG proves so slow
    that a factorisation would be better.
    """

    def __init__(
        self,
        name: str,
        J: Jacobian,
        krylov_steps: int | None,
        modified: bool,
        settings: LuksanSettings | None,
    ) -> None:
        self.name = name if name != "auto" else "ostr" if is_cheap(J) else "lctr"
        self._may_switch = name == "auto" and self.name == "lctr"
        self._steps = krylov_steps or (3 if name == "mdtr" else 5)
        self._modified, self._settings = modified, settings

    @property
    def direct(self) -> bool:
        """Whether its accuracy is independent of the forcing term."""
        return self.name in ("ostr", "mdtr")

    def __call__(self, model: Model) -> Stepper:
        return self._on_trial(model) if self._may_switch else self._stepper(model)

    def _stepper(self, model: Model) -> Stepper:
        paper, steps = self._settings, min(self._steps, len(model.g))
        match self.name:
            case "ostr":
                return ostr(model)
            case "mdtr":
                return mdtr(model, steps, self._modified, paper.min_pivot if paper else 0.0)
            case "lctr":
                return lctr(model, steps, paper.max_shift if paper else math.inf)
            case "cltr":
                return cltr(model, steps)
            case "cgtr":
                return cgtr(model)
        return lstr(model)

    def _on_trial(self, model: Model) -> Stepper:
        A = model.A  # an operator would take a product for each column to factor
        budget = _PATIENCE if A.explicit else max(_PATIENCE, A.shape[1])
        stepper = self._stepper(model._replace(max_steps=budget))

        def step(radius: float) -> tuple[Vector, bool]:
            nonlocal stepper
            before, answer = A.products, stepper(radius)
            if not self._may_switch or A.products - before < budget:
                return answer
            self._may_switch, self.name = False, "ostr" if can_factor(A) else self.name
            stepper = self._stepper(model)
            return stepper(radius)

        return step
