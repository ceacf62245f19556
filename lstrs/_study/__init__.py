"""Studies of one problem: which case it is, and how the solvers fare on it."""

from .comparison import Comparison, compare
from .diagnosis import Diagnosis, diagnose

__all__ = ["Comparison", "Diagnosis", "compare", "diagnose"]
