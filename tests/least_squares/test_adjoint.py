import numpy as np
import pytest
from least_squares.svd_reference import SOLVERS, Counted
from scipy.sparse.linalg import LinearOperator

import lstrs

RNG = np.random.default_rng(5)
A, NOISE = RNG.standard_normal((2, 30, 30))
B = RNG.standard_normal(30)
WRONG = {
    "not transposed": A,
    "scaled": 2 * A.T,
    "negated": -A.T,
    "zero": 0 * A,
    "drops an entry": A.T * (np.arange(30) > 0)[:, None],
    "slightly off": A.T + 1e-5 * NOISE,
}


@pytest.mark.parametrize("fault", WRONG)
@pytest.mark.parametrize("name", SOLVERS)
def test_wrong_adjoint_is_named(name, fault):
    operator = LinearOperator(A.shape, A.dot, WRONG[fault].dot, dtype=float)
    result = getattr(lstrs, name)(operator, B, 0.5)
    assert result.status is lstrs.Status.WRONG_ADJOINT and not result.certified
    assert "check_adjoint" in result.message and np.isfinite(result.x).all()
    assert not lstrs.check_adjoint(operator)


@pytest.mark.parametrize("unit", [0, 1e-12, 1, 1e12])
def test_right_adjoint_passes(unit):
    counted = Counted(unit * A[:, :7])
    check = lstrs.check_adjoint(counted)
    assert check and check.mismatch < 1e-14 and counted.count == 6


def test_mismatch_measures_the_error_of_a_pair_of_functions():
    pair = A.dot, WRONG["slightly off"].dot
    assert 1e-6 < lstrs.check_adjoint(pair, rows=30).mismatch < 1e-4
    assert lstrs.check_adjoint(pair, rows=30, rtol=1e-4)
    with pytest.raises(TypeError, match="pass rows"):
        lstrs.check_adjoint(pair)
