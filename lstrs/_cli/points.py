"""--points: from the rows of a user's table, in any order, to a grid that differences can use."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.blas import Vector


class DistinctPoints:
    """The distinct `points` in order. Row i of the user's files belongs to `points[places[i]]`."""

    def __init__(self, given: Vector) -> None:
        self.points, self.places = np.unique(given, return_inverse=True)

    def matrix(self, A: Any) -> Any:
        """A with its columns in order, and those of one point added up."""
        return A @ sp.eye_array(len(self.points), format="csr")[self.places]

    def prior(self, values: Vector) -> Vector:
        """The mean at each point."""
        means: Vector = self.matrix(values) / np.bincount(self.places)
        return means

    def bounds(self, lower: float | Vector, upper: float | Vector) -> tuple[Vector, Vector]:
        """The tightest at each point."""
        low, high = np.full(len(self.points), -np.inf), np.full(len(self.points), np.inf)
        np.maximum.at(low, self.places, lower)
        np.minimum.at(high, self.places, upper)
        for k in np.flatnonzero(low > high)[:1]:
            raise ValueError(
                f"--bounds leave no room at the point {self.points[k]:g}, where x must be at "
                f"least {low[k]:g} and at most {high[k]:g}"
            )
        return low, high


def is_ordered(points: Vector) -> bool:
    steps = np.diff(points)
    return bool((steps > 0).all() or (steps < 0).all())


def of_data(A: Any, points: Vector | None) -> Vector | None:
    """Where the data lie, if each reads one entry of x. Otherwise the points do not tell."""
    if points is None or ((A != 0).sum(axis=1) != 1).any():
        return None
    return points[A.nonzero()[1]]
