"""What a way to handle K(μ) offers. It sees x − prior as its unknown, and the data less A·prior."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import Mask, Matrix, Vector
from ..._core.operators import Product
from ..arguments import Block
from ..goal import Task
from ..model import LinearModel, trends
from .path import JointPath, SolutionPath


class Unsuitable(Exception):
    """A system has found that the next one in the plan would serve this problem better."""


class Variances(NamedTuple):
    """For data of unit variance: tr F, and the diagonals of K⁻¹ and of K⁻¹AᵀAK⁻¹."""

    freedom: float
    total: Vector
    noise: Vector


class System(ABC):
    """Made for one call. What is dear to find is `kept` with the model."""

    name: str

    direct = True
    """Whether it solves to rounding level."""

    ambiguous = False
    """Whether it has found that A and L share a null vector."""

    bounds_error = True
    """Whether it stops on the error in x, and not on the gradient."""

    span = 1e-16, 1e16
    """The μ‖L‖²/‖A‖² at which it solves accurately."""

    patience = math.inf
    """The products after which an iteration gives way to the next system."""

    @classmethod
    def label(cls, model: LinearModel) -> str:
        """For the result's `method`."""
        return cls.name

    @classmethod
    def takes_blocks(cls, task: Task) -> bool:
        """Whether several columns share its work."""
        return cls.direct

    def __init__(self, model: LinearModel, task: Task) -> None:
        self.model, self.task, self._begun = model, task, model.monitor.products

    def check_patience(self) -> None:
        if self.model.monitor.products - self._begun > self.patience:
            raise Unsuitable

    @abstractmethod
    def path(self, block: Block, B: Matrix) -> SolutionPath:
        """The solutions for the data B, at every μ."""

    @classmethod
    def joint(cls, systems: list[Any], blocks: list[Block], data: list[Matrix]) -> SolutionPath:
        """The path of several blocks at one multiplier, with their solutions in one column."""
        paths = zip(systems, blocks, data, strict=True)
        return JointPath([system.path(block, B) for system, block, B in paths])

    def correction(self, mu: Vector, pull: Matrix, D: Matrix, free: Mask | None) -> Matrix | None:
        """K⁻¹(pull − μLᵀLD) on the `free` unknowns, if that takes no products.

        With pull = Aᵀr it is the error of D. The two terms come apart, since at a large μ the
        rounding of the second would hide the first.
        """
        return None

    def least_eigenvalue(self, mu: Vector) -> Vector:
        """A lower bound for K(μ)."""
        return mu if self.model.L is None else np.zeros(len(mu))

    @property
    def null_space(self) -> Matrix:
        """Columns on which L is zero: as many as are known."""
        return trends(self.model)

    def variances(self, mu: float, free: Mask | None) -> Variances | None:
        """If its own factors give them."""
        return None

    def inverse(self, mu: float) -> Product | None:
        """The product with K⁻¹ without bounds; unless it is `direct`, only a preconditioner."""
        return None
