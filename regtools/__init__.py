"""Test problems and analysis tools for regularisation."""

from . import _moved  # noqa: F401
from ._analysis import Picard, filter_factors, picard, tsvd
from ._noise import add_noise
from ._nonlinear import NonlinearProblem, luksan, more_garbow_hillstrom
from ._problems.base import LinearProblem
from ._problems.dense import baart, foxgood, i_laplace, shaw, spikes, wing
from ._problems.images import blur, blur_image
from ._problems.nonlinear import NonlinearInverseProblem, autoconvolution, conductivity, sounding
from ._problems.structured import deriv2, gravity, heat, phillips, ursell
from ._problems.tomography import tomography
from ._quadratic import QuadraticProblem, hard_case, laplacian, udut

__all__ = [
    "LinearProblem",
    "NonlinearInverseProblem",
    "NonlinearProblem",
    "Picard",
    "QuadraticProblem",
    "add_noise",
    "autoconvolution",
    "baart",
    "blur",
    "blur_image",
    "conductivity",
    "deriv2",
    "filter_factors",
    "foxgood",
    "gravity",
    "hard_case",
    "heat",
    "i_laplace",
    "laplacian",
    "luksan",
    "more_garbow_hillstrom",
    "phillips",
    "picard",
    "shaw",
    "sounding",
    "spikes",
    "tomography",
    "tsvd",
    "udut",
    "ursell",
    "wing",
]
