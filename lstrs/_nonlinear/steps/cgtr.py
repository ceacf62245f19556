"""CGTR: conjugate gradients on the normal equations, truncated at the boundary."""

from ..._krylov.cg import TruncatedCG
from .model import Model, Stepper, run_cg


def cgtr(model: Model) -> Stepper:
    return lambda radius: run_cg(TruncatedCG(model.A.normal, model.g, radius), model)
