"""The public solvers for quadratic problems."""

from .batch import BatchResult, solve_batch
from .bordered.eigensolvers import Eigensolver
from .bordered.stopping import Tolerances
from .gltr import QuadraticPath, glrt, gltr
from .lstrs import lstrs
from .more_sorensen import more_sorensen
from .solve import solve
from .steihaug import steihaug

__all__ = [
    "BatchResult",
    "Eigensolver",
    "QuadraticPath",
    "Tolerances",
    "glrt",
    "gltr",
    "lstrs",
    "more_sorensen",
    "solve",
    "solve_batch",
    "steihaug",
]
