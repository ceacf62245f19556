"""Large trust-region subproblems and the regularisation of inverse problems."""

from ._core.result import Iteration, Result, Status
from ._version import __version__

__all__ = ["Iteration", "Result", "Status", "__version__"]
