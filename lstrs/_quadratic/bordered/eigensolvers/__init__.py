"""Eigensolvers that work on one B(α) at a time. "subspace" keeps its work, and lives apart."""

from .arpack import Arpack, Tchebyshev
from .dense import Dense
from .protocol import Bordered, Eigensolver

__all__ = ["Arpack", "Bordered", "Dense", "Eigensolver", "Tchebyshev"]
