"""Eigensolvers that work on one B(α) at a time. "subspace" keeps its work, and lives apart."""

from .arpack import Arpack, Tchebyshev
from .dense import Dense
from .protocol import Bordered, Eigensolver, unit_vectors

__all__ = ["Arpack", "Bordered", "Dense", "Eigensolver", "Tchebyshev", "unit_vectors"]
