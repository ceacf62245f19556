"""Nonlinear least-squares test problems, with analytic Jacobians."""

from ._collections import NonlinearProblem, luksan, more_garbow_hillstrom

__all__ = ["NonlinearProblem", "luksan", "more_garbow_hillstrom"]
