"""The test problems against their tabulated starting values, and Jacobians by complex step."""

import numpy as np
import pytest
import scipy.sparse as sp

from regtools import luksan, more_garbow_hillstrom

# The sum of squares at the start, from an independent transcription.
DENSE = """24.2 400.5 1.135261717 9.99998e11 14.203125 4171.306162 2500 41.68169586 3.888106991e-6
    1693607809 12.11070583 1164.119171 215 19192 0.005313172272 7926693.337 0.8790262935
    0.7790700757 2.093419514 30 145.2 645 422175.0676 342.3405863 8611457.542 0.006071392083
    465.7495118 0.0004933875575 0.07460638666 23"""
SPARSE = "24926 176353.1 24935 52823.07153 410 3600 136317.3125 12.39015223 29763825 4348.516039"
ROWS = [198, 294, 196, 245, 100, 100, 198, 500, 294, 199]
ENTRIES = [297, 490, 392, 392, 298, 684, 396, 1000, 1176, 496]


def assert_jacobian(p):
    nearby = p.x0 * 1.05 + np.random.default_rng(0).uniform(0, 0.01, p.x0.size)
    for x in (p.x0, nearby):
        exact = np.column_stack([p.fun(x + 1e-30j * e).imag / 1e-30 for e in np.eye(x.size)])
        J = p.jac(x)
        error = abs((J.toarray() if sp.issparse(J) else J) - exact)
        assert (error <= 1e-12 * abs(exact).max(axis=0) + 1e-25).all()


@pytest.mark.parametrize(("number", "start"), list(enumerate(DENSE.split(), 1)))
def test_dense(number, start):
    p = more_garbow_hillstrom(number)
    assert np.sum(p.fun(p.x0) ** 2) == pytest.approx(float(start), rel=1e-9)
    assert_jacobian(p)
    if number >= 20:
        assert_jacobian(more_garbow_hillstrom(number, 4))


@pytest.mark.parametrize(("number", "start"), list(enumerate(SPARSE.split(), 1)))
def test_sparse(number, start):
    p = luksan(number)
    assert np.sum(p.fun(p.x0) ** 2) == pytest.approx(float(start), rel=1e-9)
    assert (p.jac(p.x0).shape[0], p.jac(p.x0).nnz) == (ROWS[number - 1], ENTRIES[number - 1])
    assert_jacobian(p)
    assert_jacobian(luksan(number, 4))


@pytest.mark.parametrize(
    ("make", "arguments", "word"),
    [
        (more_garbow_hillstrom, (0,), "number"),
        (more_garbow_hillstrom, (31,), "number"),
        (more_garbow_hillstrom, (1, 5), "fixed"),
        (more_garbow_hillstrom, (22, 6), "multiple"),
        (more_garbow_hillstrom, (29, 10**7), "memory"),
        (luksan, (1.0,), "number"),
        (luksan, (8, 10), "multiple"),
    ],
)
def test_bad_input_names_its_cause(make, arguments, word):
    with pytest.raises((TypeError, ValueError), match=word):
        make(*arguments)
