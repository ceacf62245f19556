import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

import lstrs
import regtools

both_methods = pytest.mark.parametrize("method", ["dense", "lanczos"])


@both_methods
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("d", "g", "radius", "case", "multiplier"),
    [
        ([1, 2], [1, 1], 9, "interior", 0),
        ([1, 2], [1, 1], np.inf, "interior", 0),
        ([1, 2], [0, 0], 1, "interior", 0),
        ([0, 2], [0, 1], 1, "interior", 0),
        ([0, 0], [0, 0], 1, "interior", 0),
        ([1, 2], [0, 1], 0.25, "easy", 2),
        ([0, 0], [3, 4], 1, "easy", 5),
        ([-1], [1], 1, "easy", 2),
        ([-1, 2], [0, 1], 0.1, "easy", 8),
        ([-1, 2], [1, 1], 0, "easy", np.inf),
        ([-1, 2], [1e-9, 1], 2, "near_hard", 1),
        ([-1, 2], [0, 1], 2, "hard", 1),
        ([-1, 2], [0, 0], 2, "hard", 1),
    ],
)
def test_small_cases(d, g, radius, case, multiplier, unit, method):
    found = lstrs.diagnose(unit * np.diag(d), unit * np.array(g), radius, method=method)
    assert (found.case, found.complete) == (case, True)
    assert found.multiplicity == d.count(d[0])
    assert found.multiplier / unit == pytest.approx(multiplier)
    assert str(found).startswith(case)


@both_methods
@pytest.mark.parametrize("multiplicity", [1, 2, 7])
@pytest.mark.parametrize(
    ("overlap", "ratio", "case"),
    [(0, 2, "hard"), (0, 0.5, "easy"), (1e-9, 2, "near_hard"), (0.1, 2, "easy")],
)
def test_built_cases(overlap, ratio, case, multiplicity, method):
    p = regtools.hard_case(
        200, multiplicity=multiplicity, overlap=overlap, radius_ratio=ratio, matrix_free=True
    )
    found = lstrs.diagnose(*p, method=method)
    assert (found.case, found.multiplicity, found.complete) == (case, multiplicity, True)
    assert found.potential_hard_case == (overlap < 0.1)
    assert found.lowest_eigenvalue == pytest.approx(-1, rel=1e-12)
    assert found.overlap == pytest.approx(overlap, abs=1e-12)
    assert found.critical_radius == pytest.approx(p.critical_radius, rel=1e-7)
    assert found.multiplier == pytest.approx(p.multiplier, rel=1e-8)


def test_a_large_operator_is_never_formed():
    p = regtools.hard_case(20_000, multiplicity=3, matrix_free=True)
    found = lstrs.diagnose(*p)
    assert (found.case, found.multiplicity, found.complete) == ("hard", 3, True)
    assert found.products < 600


def test_close_eigenvalues_are_told_apart():
    d = np.r_[-1, -1, -1 + 1e-7, np.linspace(0, 1, 300)]
    assert lstrs.diagnose(sp.diags_array(d), np.ones(303), 1, method="lanczos").multiplicity == 2


def test_a_huge_eigenspace_gives_a_lower_bound_and_the_whole_overlap():
    d, g = np.repeat([-1.0, 1.0], 4000), np.random.default_rng(1).standard_normal(8000)
    found = lstrs.diagnose(sp.diags_array(d), g, 1, max_multiplicity=4)
    assert (found.multiplicity, found.complete) == (4, False)
    assert "at least 4" in str(found)
    assert found.overlap == pytest.approx(norm(g[:4000]) / norm(g))
    assert found.critical_radius == pytest.approx(norm(g[4000:]) / 2)


def test_a_moderate_problem_falls_back_to_a_decomposition():
    H = sp.diags_array(np.repeat([-1.0, 1.0], 505))
    found = lstrs.diagnose(H, np.ones(1010), 1, max_multiplicity=2)
    assert (found.multiplicity, found.complete) == (505, True)


def test_too_few_steps_are_admitted():
    assert not lstrs.diagnose(*regtools.laplacian(16), method="lanczos", max_iterations=9).complete


def test_an_ill_posed_problem_is_a_potential_hard_case():
    A, b, x = regtools.shaw(64)
    assert lstrs.diagnose(A.T @ A, -A.T @ b, 0.9 * norm(x)).potential_hard_case


def test_a_decomposition_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match=r"memory.*lanczos"):
        lstrs.diagnose(lambda v: v, np.ones(2_000_000), 1, method="dense")


@both_methods
@pytest.mark.parametrize(("d", "g"), [([-1, 2], [1, 1]), ([-1, 2], [0, 1]), ([0, 2], [1, 1])])
def test_an_unbounded_problem_has_no_case(d, g, method):
    with pytest.raises(ValueError, match="no minimum"):
        lstrs.diagnose(np.diag(d), g, np.inf, method=method)


def local_minima(H, g):
    """On the unit sphere, from the multipliers that a pencil of twice the order gives (Gander)."""
    n, found = len(g), []
    for mu in np.linalg.eigvals(np.block([[-H, np.eye(n)], [np.outer(g, g), -H]])):
        if not mu.imag and mu.real > 0:
            x = -np.linalg.solve(K := H + mu.real * np.eye(n), g)
            tangents = np.linalg.svd(x[None])[2][1:]
            if (np.linalg.eigvalsh(tangents @ K @ tangents.T) > 0).all():
                found.append((mu.real, x))
    return sorted(found, key=lambda pair: -pair[0])


@both_methods
def test_the_other_local_minimum(method):
    rng, seen = np.random.default_rng(0), 0
    for _ in range(60):
        n, (curvature, length) = rng.choice([1, 2, 5, 30]), 10 ** rng.uniform(-30, 30, 2)
        B, g = rng.standard_normal((n, n)), 0.3 * rng.standard_normal(n)
        H = B + B.T
        found = lstrs.diagnose(curvature * H, curvature * length * g, length, method=method)
        others = local_minima(H, g)[1:]
        assert found.local_decided and len(others) == (found.local_minimum is not None)
        for mu, x in others:
            seen += 1
            assert found.local_minimum / length == pytest.approx(x, abs=1e-6)
            assert found.local_multiplier / curvature == pytest.approx(mu)
            value = found.local_objective / curvature / length**2
            assert value == pytest.approx(x @ (H @ x / 2 + g))
            assert f"{found.local_multiplier:.9g}" in str(found)
    assert 15 < seen < 55


@both_methods
@pytest.mark.parametrize(
    ("d", "g"),
    [
        ([-1, 2], [0, 1]),  # the hard case
        ([-1, -1, 2], [0.01, 0.01, 1]),  # a double eigenvalue
        ([-1, -0.99, 2], [0.1, 0, 1]),  # a saddle, along a second eigenvector that g misses
        ([0.5, 2], [1, 1]),
    ],
)
def test_no_other_local_minimum(d, g, method):
    found = lstrs.diagnose(np.diag(d), g, 1, method=method)
    assert found.local_minimum is None and found.local_decided


def test_the_local_minimum_of_a_large_operator_near_the_hard_case():
    d, g = np.r_[-1, np.linspace(-0.5, 1, 19_999)], np.r_[1e-9, np.full(19_999, 1e-3)]
    found = lstrs.diagnose(d.__mul__, g, 1)
    x = -g / np.r_[np.inf, d[1:] + 1]
    x[0] = np.sqrt(1 - x @ x)
    assert not found.decomposed and found.products < 300
    assert norm(found.local_minimum - x) <= 1e-8
    short = lstrs.diagnose(d.__mul__, g, 1, max_iterations=10)
    assert short.local_minimum is None and not short.local_decided and "not sought" in str(short)
