"""Linear least squares with a bound or a penalty on ‖x‖."""

from .._krylov.golub_kahan import Request
from .adjoint import AdjointCheck, check_adjoint
from .reverse import l2rt_reverse, lsrt_reverse, lstr_reverse
from .solvers import LeastSquaresPath, l2rt, lsrt, lstr
from .specfile import read_specfile

__all__ = [
    "AdjointCheck",
    "LeastSquaresPath",
    "Request",
    "check_adjoint",
    "l2rt",
    "l2rt_reverse",
    "lsrt",
    "lsrt_reverse",
    "lstr",
    "lstr_reverse",
    "read_specfile",
]
