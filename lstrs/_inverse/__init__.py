"""Regularisation by Tikhonov's penalty or total variation, with the parameter given or chosen."""

from .errors.interval import IntervalResult, interval
from .nonlinear import nonlinear_tikhonov
from .penalties.differences import difference_matrix
from .prepared import TikhonovSolver
from .result import Curve, RegularisationWarning, TikhonovResult
from .tikhonov import tikhonov
from .variation.result import VariationResult
from .variation.solver import total_variation

__all__ = [
    "Curve",
    "IntervalResult",
    "RegularisationWarning",
    "TikhonovResult",
    "TikhonovSolver",
    "VariationResult",
    "difference_matrix",
    "interval",
    "nonlinear_tikhonov",
    "tikhonov",
    "total_variation",
]
