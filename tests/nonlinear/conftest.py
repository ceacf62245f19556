import numpy as np
import pytest
from scipy.optimize import minimize

import lstrs
from lstrs._nonlinear import second_derivatives


@pytest.fixture(params=["hess", "hessp", "hessp, never assembled"])
def solve(request, monkeypatch):
    """`trust_region` with each form of a Hessian. The last treats a small problem as large."""
    if request.param.endswith("never assembled"):
        for limit in ("_FOR_A_STEP", "_FOR_A_VERDICT", "_BEFORE_FAILING"):
            monkeypatch.setattr(second_derivatives, limit, 0)

    def run(fun, jac, hess, x0, bounds=None, **options):
        second = {"hessp": lambda x, v: np.atleast_2d(hess(x)) @ v}
        second = {"hess": hess} if request.param == "hess" else second
        arguments = {"jac": jac, "bounds": bounds, "options": options, **second}
        return minimize(fun, x0, method=lstrs.trust_region, **arguments)

    return run
