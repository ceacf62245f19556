"""Nonlinear least squares and minimisation, on one outer trust-region loop."""

from .fitting import least_squares
from .minimize import trust_region
from .settings import LuksanSettings

__all__ = ["LuksanSettings", "least_squares", "trust_region"]
