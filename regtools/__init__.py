"""Test problems and analysis tools for regularisation."""

from ._noise import add_noise
from .problems.base import LinearProblem
from .problems.dense import baart, foxgood, i_laplace, shaw, spikes, wing
from .problems.images import blur, blur_image
from .problems.structured import deriv2, gravity, heat, phillips, ursell
from .quadratic import QuadraticProblem, hard_case, laplacian, udut

__all__ = [
    "LinearProblem",
    "QuadraticProblem",
    "add_noise",
    "baart",
    "blur",
    "blur_image",
    "deriv2",
    "foxgood",
    "gravity",
    "hard_case",
    "heat",
    "i_laplace",
    "laplacian",
    "phillips",
    "shaw",
    "spikes",
    "udut",
    "ursell",
    "wing",
]
