"""What every linear and quadratic solver returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .blas import Vector


class Status(StrEnum):
    """Why a solver stopped. `success` says if its test holds, and `message` what to do next."""

    message: str
    success: bool

    def __new__(cls, value: str, success: bool = False, message: str = "") -> Status:
        member = str.__new__(cls, value)
        member._value_, member.success, member.message = value, success, message
        return member

    BOUNDARY = "boundary", True, "The solution lies on the boundary."
    INTERIOR = "interior", True, "The solution lies inside the region."
    HARD_CASE = (
        "hard_case",
        True,
        "The solution includes a multiple of an eigenvector for the lowest eigenvalue.",
    )
    QUASI_OPTIMAL = (
        "quasi_optimal",
        True,
        "Two eigenvectors of the bordered matrix combine to a solution on the boundary.",
    )
    CONVERGED = "converged", True, "The regularised problem is solved."
    STEIHAUG_TOINT = (
        "steihaug_toint",
        True,
        "Stopped where the path first meets the boundary, as asked; this is not the minimiser.",
    )
    FRACTION_REACHED = (
        "fraction_reached",
        True,
        "This point gives the share of the best decrease that fraction_opt asks for.",
    )
    INTERIOR_NOT_SOLVED = (
        "interior_not_solved",
        False,
        "The solution lies inside the region; reduce the radius, or pass interior=True.",
    )
    INTERVAL_TOO_SMALL = (
        "interval_too_small",
        False,
        "The interval for alpha closed first; pass correction=True or a lower Tolerances.alpha.",
    )
    ITERATION_LIMIT = "iteration_limit", False, "Out of iterations; raise max_iterations or rtol."
    PRODUCT_LIMIT = "product_limit", False, "Out of products; raise max_products or rtol."
    TIME_LIMIT = "time_limit", False, "Out of time; raise time_limit or rtol."
    STOPPED = "stopped", False, "The callback stopped the solver."
    STALLED = (
        "stalled",
        False,
        "The residual cannot be brought down to the tolerance; raise rtol, and check that the "
        "product is linear and accurate to double precision.",
    )
    UNCERTIFIED = (
        "uncertified",
        False,
        "The test of global optimality did not end; raise rtol, or pass certify=False if H is "
        "known to be positive semidefinite.",
    )
    EIGENSOLVER_FAILED = (
        "eigensolver_failed",
        False,
        "The eigensolver did not find the lowest eigenpair; raise max_vectors or try another.",
    )
    UNBOUNDED = "unbounded", False, "The objective has no lower bound; constrain it more."
    OUT_OF_RANGE = (
        "out_of_range",
        False,
        "The multiplier or the objective is beyond the range of floating point; rescale the "
        "problem, or change its units.",
    )
    EVALUATION_LIMIT = "evaluation_limit", False, "Out of evaluations; raise max_nfev or rtol."
    INTERRUPTED = "interrupted", False, "Ctrl-C stopped the solver; to go on, pass x as x0."
    OUT_OF_REACH = (
        "out_of_reach",
        False,
        "The misfit has stopped falling above noise_norm; raise that, improve the model, or start "
        "from another x0.",
    )
    STUCK = (
        "stuck",
        False,
        "The model is too flat, too steep or too rough near x for any step; start from another "
        "x0, bound x, or change its units.",
    )
    WRONG_JACOBIAN = (
        "wrong_jacobian",
        False,
        "jac is not finite, or does not match the differences of the model; look for a wrong "
        "factor, sign or order, or leave jac out.",
    )
    WRONG_ADJOINT = (
        "wrong_adjoint",
        False,
        "The transposed product is not the adjoint of A; examine it with lstrs.check_adjoint.",
    )


def explained(status: Status, kkt: float) -> str:
    """Its message, with the residual that was reached if the run stalled."""
    if status is Status.STALLED and not math.isnan(kkt):
        return f"{status.message} The relative residual reached is {kkt:.1e}."
    return status.message


class Iteration(NamedTuple):
    """One row of a history, and the argument of a callback. What is unknown is NaN."""

    iteration: int
    products: int
    multiplier: float
    x_norm: float
    kkt: float = math.nan
    objective: float = math.nan
    alpha: float = math.nan

    def __str__(self) -> str:
        names = ("multiplier", "x_norm", "kkt", "objective", "alpha")
        known = [(k, v) for k, v in zip(names, self[2:], strict=True) if not math.isnan(v)]
        values = "  ".join(f"{name} {value:.6e}" for name, value in known)
        return f"{self.iteration:5d}  products {self.products:<6d} {values}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The outcome of a linear or quadratic solver.

    Attributes
    ----------
    x : ndarray
        The solution, or the best feasible point found.
    multiplier : float
        μ in (H + μI)x = −g, or in (AᵀA + μI)x = Aᵀb.
    objective : float
        The solver's objective at x.
    x_norm : float
        The norm of x that the problem constrains or penalises.
    kkt : float
        ‖(H + μI)x + g‖/‖g‖, or its least-squares counterpart.
    status : Status
        Why the solver stopped; `success` and `message` follow from it.
    certified : bool
        Whether x is known to be a global minimiser, to the tolerance.
    method : str
        The solver that ran.
    iterations, products : int
        `products` counts every application of H, or of A and of Aᵀ, checks included.
    history : tuple of Iteration
        One row for each iteration.
    misfit : float or None
        ‖Ax − b‖, for least-squares problems.
    """

    x: Vector
    multiplier: float
    objective: float
    x_norm: float
    kkt: float
    status: Status
    certified: bool
    method: str
    iterations: int
    products: int
    history: tuple[Iteration, ...] = ()
    misfit: float | None = None

    @property
    def success(self) -> bool:
        """Whether the method's stated test holds for x."""
        return self.status.success

    @property
    def message(self) -> str:
        """The status in words, with what to try next after a failure."""
        return explained(self.status, self.kkt)

    def _figures(self) -> dict[str, float | None]:
        names = ("objective", "misfit", "x_norm", "multiplier", "kkt", "iterations", "products")
        return {name: getattr(self, name) for name in names}

    def _proof(self) -> str:
        return "certified global" if self.certified else "not certified"

    def __repr__(self) -> str:
        lines = [f"{self.method}: {self.status}, {self._proof()}. {self.message}"]
        lines += [f"  {k:<12}{_printed(v)}" for k, v in self._figures().items() if v is not None]
        return "\n".join(lines)


def _printed(figures: float | Vector) -> str:
    return "  ".join(f"{figure:.9g}" for figure in np.ravel(figures))
