"""The modules that pickles of release 1.0 name, and that have moved since."""

import sys

from . import _inverse, _least_squares
from ._core.operators.old_pickles import admit_old_wrappers
from ._quadratic import bordered

admit_old_wrappers()

sys.modules.update(
    {
        "lstrs._bordered": bordered,
        "lstrs._bordered.eigensolvers.protocol": bordered.eigensolvers,
        "lstrs._bordered.stopping": bordered.stopping,
        "lstrs._inverse.difference": _inverse,
        "lstrs._linear": _least_squares,
        "lstrs._linear.adjoint": _least_squares.adjoint,
        "lstrs._linear.solvers": _least_squares,
        "lstrs._linear.specfile": _least_squares,
    }
)
