"""Large trust-region subproblems and the regularisation of inverse problems."""

from . import _moved  # noqa: F401
from ._core.operators.convolution import convolution
from ._core.operators.kronecker import kronecker
from ._core.result import Iteration, Result, Status
from ._inverse import (
    Curve,
    IntervalResult,
    RegularisationWarning,
    TikhonovResult,
    TikhonovSolver,
    VariationResult,
    difference_matrix,
    interval,
    tikhonov,
    total_variation,
)
from ._least_squares import (
    AdjointCheck,
    LeastSquaresPath,
    Request,
    check_adjoint,
    l2rt,
    l2rt_reverse,
    lsrt,
    lsrt_reverse,
    lstr,
    lstr_reverse,
    read_specfile,
)
from ._nonlinear import LuksanSettings, least_squares, trust_region
from ._quadratic import (
    Eigensolver,
    QuadraticPath,
    Tolerances,
    glrt,
    gltr,
    lstrs,
    more_sorensen,
    solve,
    steihaug,
)
from ._study import Comparison, Diagnosis, compare, diagnose
from ._version import __version__

__all__ = [
    "AdjointCheck",
    "Comparison",
    "Curve",
    "Diagnosis",
    "Eigensolver",
    "IntervalResult",
    "Iteration",
    "LeastSquaresPath",
    "LuksanSettings",
    "QuadraticPath",
    "RegularisationWarning",
    "Request",
    "Result",
    "Status",
    "TikhonovResult",
    "TikhonovSolver",
    "Tolerances",
    "VariationResult",
    "__version__",
    "check_adjoint",
    "compare",
    "convolution",
    "diagnose",
    "difference_matrix",
    "glrt",
    "gltr",
    "interval",
    "kronecker",
    "l2rt",
    "l2rt_reverse",
    "least_squares",
    "lsrt",
    "lsrt_reverse",
    "lstr",
    "lstr_reverse",
    "lstrs",
    "more_sorensen",
    "read_specfile",
    "solve",
    "steihaug",
    "tikhonov",
    "total_variation",
    "trust_region",
]
