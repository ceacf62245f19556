"""Large trust-region subproblems and the regularisation of inverse problems."""

from ._core.result import Iteration, Result, Status
from ._inverse import Curve, RegularisationWarning, TikhonovResult, difference_matrix, tikhonov
from ._linear import (
    LeastSquaresPath,
    Request,
    l2rt,
    l2rt_reverse,
    lsrt,
    lsrt_reverse,
    lstr,
    lstr_reverse,
)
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
from ._version import __version__

__all__ = [
    "Curve",
    "Eigensolver",
    "Iteration",
    "LeastSquaresPath",
    "QuadraticPath",
    "RegularisationWarning",
    "Request",
    "Result",
    "Status",
    "TikhonovResult",
    "Tolerances",
    "__version__",
    "difference_matrix",
    "glrt",
    "gltr",
    "l2rt",
    "l2rt_reverse",
    "lsrt",
    "lsrt_reverse",
    "lstr",
    "lstr_reverse",
    "lstrs",
    "more_sorensen",
    "solve",
    "steihaug",
    "tikhonov",
]
