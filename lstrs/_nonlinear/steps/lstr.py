"""The optimal step on a Golub-Kahan basis, which never forms the normal equations."""

from ..._core.blas import Vector
from ..._core.result import Status
from ..._least_squares import LeastSquaresPath
from .model import Model, Stepper


def lstr(model: Model) -> Stepper:
    path = LeastSquaresPath(model.A.value, -model.f, rtol=model.forcing)

    def step(radius: float) -> tuple[Vector, bool]:
        # An unfinished solve still returns a feasible step, which the outer loop will judge.
        result = path.lstr(radius)
        return result.x, result.status is Status.INTERIOR

    return step
