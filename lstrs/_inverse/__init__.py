"""Tikhonov regularisation, with the parameter given or chosen."""

from .penalties.differences import difference_matrix
from .result import Curve, RegularisationWarning, TikhonovResult
from .tikhonov import tikhonov

__all__ = ["Curve", "RegularisationWarning", "TikhonovResult", "difference_matrix", "tikhonov"]
