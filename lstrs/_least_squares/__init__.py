"""Linear least squares with a bound or a penalty on ‖x‖."""

from .._krylov.golub_kahan import Request
from .adjoint import check_adjoint
from .solvers import LeastSquaresPath, l2rt, l2rt_reverse, lsrt, lsrt_reverse, lstr, lstr_reverse
from .specfile import read_specfile

__all__ = [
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
