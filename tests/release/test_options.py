"""The keywords that release 1.0.0 took through **options, where no signature showed them."""

import inspect
from functools import partial

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import lstrs
import regtools

RUN = {"rtol": 1e-8, "atol": 0.0, "max_products": None, "max_iterations": None}
RUN |= {"time_limit": None, "callback": None, "verbose": 0}
SHARED = RUN | {"max_vectors": None, "seed": 0, "workers": 1}
CERTIFICATE = {"certify": True, "failure_probability": 1e-4}
QUADRATIC = SHARED | CERTIFICATE | {"M": None, "M_inverse": None}
FRACTION = {"fraction_opt": 1.0}
LINEAR = SHARED | FRACTION | {"weights": None, "scaling": None, "scaling_inverse": None}
GLTR = FRACTION | {"equality": False, "steihaug_toint": False}
LSTRS = {"eigensolver": "subspace", "tolerances": None, "delta_upper": "rayleigh", "alpha0": "min"}
LSTRS |= {"correction": True, "interior": True, "rescale": True, "preconditioner": None}
LSTRS |= {"adaptive": True, "heuristics": False, "start": None, "pairs": 2, "degree": 10}
SCIPY = {"bounds": (-np.inf, np.inf), "constraints": (), "loss": "linear", "f_scale": 1.0}
SCIPY |= {"tr_solver": None, "tr_options": {}, "workers": None}

H, g, radius = regtools.laplacian(6)
A, b, _ = regtools.phillips(32)


def answered(solver):
    reply = None
    try:
        while True:
            vector, transpose = solver.send(reply)
            reply = A.T @ vector if transpose else A @ vector
    except StopIteration as finished:
        return finished.value


def outcome(made):
    """The solution and the work, from whatever a call gives."""
    if isinstance(made, lstrs.QuadraticPath):
        made = made.gltr(radius)
    elif isinstance(made, lstrs.LeastSquaresPath):
        made = made.lstr(1.0)
    elif isinstance(made, lstrs.Comparison):
        (made,) = made.results.values()
    elif inspect.isgenerator(made):
        made = answered(made)
    assert made.success
    return made.x, made.nit if "nit" in dir(made) else made.products


def cases():
    for name in ("solve", "lstrs", "gltr", "glrt", "steihaug", "more_sorensen"):
        yield name, partial(getattr(lstrs, name), H, g, radius), QUADRATIC
    own = {"gltr": GLTR, "lstrs": LSTRS, "ssm": {"preconditioner": None}, "sdp": {}}
    for method, options in own.items():
        call = partial(lstrs.solve, H, g, radius, method=method)
        yield f"solve by {method}", call, QUADRATIC | options
        call = partial(lstrs.compare, H, g, radius, methods=[method])
        yield f"compare {method}", call, SHARED | CERTIFICATE | options
    for name in ("lstr", "lsrt", "l2rt"):
        yield name, partial(getattr(lstrs, name), A, b, 1.0), LINEAR
        yield f"{name}_reverse", partial(getattr(lstrs, f"{name}_reverse"), 32, b, 1.0), LINEAR
    yield "QuadraticPath", partial(lstrs.QuadraticPath, H, g), QUADRATIC
    yield "LeastSquaresPath", partial(lstrs.LeastSquaresPath, A, b), LINEAR


@pytest.mark.parametrize(("call", "options"), [pytest.param(*c[1:], id=c[0]) for c in cases()])
def test_options_keep_their_names_and_defaults(call, options):
    listed = inspect.signature(call.func).parameters
    shown = {name: listed[name].default for name in options if name in listed}
    assert shown == {name: options[name] for name in shown}
    (x, work), (expected, expected_work) = outcome(call(**options)), outcome(call())
    np.testing.assert_allclose(x, expected, rtol=1e-6, atol=1e-9)
    assert work == expected_work


@pytest.mark.parametrize("method", ["gltr", "glrt", "lstr", "lsrt", "l2rt"])
def test_a_call_on_a_path_inherits_its_options_and_can_override_them(method):
    quadratic = method.startswith("g")
    make = (
        partial(lstrs.QuadraticPath, H, g) if quadratic else partial(lstrs.LeastSquaresPath, A, b)
    )
    solve = getattr(make(max_iterations=1), method)
    assert solve(2.9).status is lstrs.Status.ITERATION_LIMIT
    assert solve(2.9, **RUN, **FRACTION).success


def test_scipy_options_that_ask_for_nothing_are_accepted():
    fit = regtools.more_garbow_hillstrom(1)
    np.testing.assert_allclose(lstrs.least_squares(fit.fun, fit.x0, **SCIPY).x, 1, rtol=1e-6)
    found = lstrs.trust_region(rosen, fit.x0, jac=rosen_der, hess=rosen_hess, **SCIPY)
    np.testing.assert_allclose(found.x, 1, rtol=1e-6)
