"""The public solvers for quadratic problems."""

from .gltr import QuadraticPath, glrt, gltr
from .more_sorensen import more_sorensen
from .steihaug import steihaug

__all__ = ["QuadraticPath", "glrt", "gltr", "more_sorensen", "steihaug"]
