"""What `print(result)` shows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lstrs
import regtools


@pytest.mark.parametrize("columns", [1, 2])
def test_the_errors_of_a_baseline_stand_below_it(columns):
    A, b, _ = regtools.phillips(40)
    B = np.column_stack([regtools.add_noise(b + 3, 0.01, seed=k) for k in range(columns)]).squeeze()
    options = {"baseline": np.vander(np.linspace(0, 1, 40), 2), "multiplier": 0.1}
    result = lstrs.tikhonov(A, B, uncertainty=True, **options)
    rows = [line.split() for line in str(result).splitlines()]
    below = [rows[k + 1] for k, row in enumerate(rows) if row[0] == "baseline"]
    assert [row[0] for row in below] == ["errors"] * columns
    assert_allclose(np.array([row[1:] for row in below], float).T.squeeze(), result.baseline_errors)
    assert "errors" not in str(lstrs.tikhonov(A, B, **options))
