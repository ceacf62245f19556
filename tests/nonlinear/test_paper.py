"""With Lukšan's settings, the counts of his tables."""

from dataclasses import replace

import numpy as np
import pytest

import lstrs
from regtools import luksan, more_garbow_hillstrom


def solve(problem, method, **changes):
    if problem.name == "Brown badly scaled":  # its solution is 1e6 away
        changes["max_radius"] = 1e6
    settings = lstrs.LuksanSettings(**changes)
    return lstrs.least_squares(
        problem.fun, problem.x0, problem.jac, method=method, settings=settings
    )


@pytest.mark.parametrize(
    ("method", "most"), [("ostr", 650), ("mdtr", 750), ("cgtr", 603), ("lctr", 455), ("cltr", 528)]
)
def test_total_iterations(method, most):
    dense, total = method in ("ostr", "mdtr"), 0
    for p in map(more_garbow_hillstrom, range(1, 31)) if dense else map(luksan, range(1, 11)):
        result = solve(p, method, gradient=1e-6 if dense else 1e-8)
        assert result.success and any(abs(result.cost - c) <= 1e-3 * c + 5e-8 for c in p.minima)
        total += result.nit
    assert total <= most


@pytest.mark.parametrize(("number", "most"), [(3, 35), (10, 145), (18, 60)])
def test_rounding_does_not_steer_the_dog_leg(number, most):
    p, rng = more_garbow_hillstrom(number), np.random.default_rng(0)
    for _ in range(4):
        nearby = replace(p, x0=p.x0 * (1 + 1e-13 * rng.standard_normal(len(p.x0))))
        assert solve(nearby, "mdtr", gradient=1e-6).nit <= most


# Problem: steps and residual evaluations.
TABLE_2 = {
    "ostr": {
        1: (12, 15),
        4: (13, 16),
        5: (6, 7),
        8: (5, 6),
        12: (12, 14),
        21: (12, 15),
        30: (5, 6),
    },
    "mdtr": {1: (15, 20), 4: (5, 7), 5: (7, 8), 8: (4, 5), 12: (16, 19), 27: (4, 5), 29: (3, 4)},
}


@pytest.mark.parametrize("method", TABLE_2)
def test_short_rows_of_table_2_exactly(method):
    for number, counts in TABLE_2[method].items():
        result = solve(more_garbow_hillstrom(number), method, gradient=1e-6)
        assert (result.nit, result.nfev) == counts


def test_the_limits_apply():
    assert solve(more_garbow_hillstrom(1), "ostr", max_iterations=4).nit == 4
    assert solve(more_garbow_hillstrom(1), "ostr", max_radius=0.01).nit > 200


@pytest.mark.parametrize("change", [{"shrink": (0.9, 0.1)}, {"growth": 1}, {"max_failures": 0}])
def test_bad_settings_are_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        lstrs.LuksanSettings(**change)
