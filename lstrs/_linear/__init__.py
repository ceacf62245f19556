"""Linear least squares with a bound or a penalty on ‖x‖."""

from .._krylov.golub_kahan import Request
from .solvers import LeastSquaresPath, l2rt, l2rt_reverse, lsrt, lsrt_reverse, lstr, lstr_reverse

__all__ = [
    "LeastSquaresPath",
    "Request",
    "l2rt",
    "l2rt_reverse",
    "lsrt",
    "lsrt_reverse",
    "lstr",
    "lstr_reverse",
]
