"""`solve` factors a sparse H where Lanczos is slow and the factors are cheap, and only there."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from quadratic_oracle import assert_global, optimum, psi
from scipy.sparse.linalg import spsolve

import lstrs
from lstrs._multiplier.fill import estimate_fill
from lstrs._multiplier.pencils import sparse_factors


def grid(*sides):
    H = sp.csr_array((1, 1))
    for k in sides:
        H = sp.kronsum(H, sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(k, k)))
    return sp.csr_array(H)


def posed(H, mu):
    g = np.random.default_rng(0).standard_normal(H.shape[0])
    x = spsolve(sp.csc_array(H + mu * sp.eye_array(len(g))), -g)
    return g, x


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize(("shift", "mu"), [(0, 1e-7), (1e-6, 0), (-1, 1 + 1e-6)])
def test_a_beam_is_factored(shift, mu, certify):
    H = grid(5000) @ grid(5000) + shift * sp.eye_array(5000)
    g, x = posed(H, mu)
    result = lstrs.solve(H, g, norm(x) * (1 if mu else 2), certify=certify)
    assert result.method == "gltr+factorisation" and result.products < 300
    assert result.success and (result.certified or not certify)
    assert norm(result.x - x) <= 1e-5 * norm(x)


def test_the_hard_case_survives_the_switch():
    beam = grid(400) @ grid(400)
    H, g = sp.block_diag([[[-1e-6]], beam], "csr"), np.r_[0, posed(beam, 1)[0]]
    result = lstrs.solve(H, g, 1e8)
    assert result.method == "gltr+factorisation"
    assert_global(result, H.toarray(), g, 1e8)


def test_a_larger_budget_never_loses_the_point_at_the_switch():
    H = grid(2000) @ grid(2000)
    g, x = posed(H, 1e-7)
    needed = lstrs.solve(H, g, norm(x)).products
    results = [lstrs.solve(H, g, norm(x), max_products=k) for k in range(20, needed)]
    values = [psi(H, g, result.x) for result in results]
    assert (np.diff(values) <= 1e-9 * np.abs(values[1:])).all()
    assert not any(result.success for result in results)


def test_lanczos_stays_where_it_is_quick_or_the_factors_are_dear(monkeypatch):
    for H, mu in (grid(60, 60), 0.1), (grid(24, 24, 24), 1e-4):
        g = np.cos(np.arange(H.shape[0]) ** 2.0)
        radius = norm(sp.linalg.cg(H + mu * sp.eye_array(len(g)), g)[0])
        assert lstrs.solve(H, g, radius).method == "gltr"
    H = grid(100, 100)
    g, x = posed(H, 1e-4)
    assert lstrs.solve(H, g, norm(x)).method == "gltr+factorisation"
    assert lstrs.solve(H, g, norm(x), max_vectors=70).method == "gltr"
    monkeypatch.setattr("lstrs._quadratic.factored.total_memory", lambda: 10**7)
    assert lstrs.solve(H, g, norm(x)).method == "gltr"


@pytest.mark.parametrize("sides", [(3000,), (70, 70), (10, 500), (14, 14, 14)])
def test_the_fill_is_estimated_within_a_small_factor(sides):
    order = np.random.default_rng(0).permutation(np.prod(sides))
    H = grid(*sides)[order][:, order]
    assert 0.5 <= estimate_fill(H).entries / sparse_factors(H.tocsc()).L.nnz <= 4


def test_an_infinite_radius_is_factored():
    H = grid(3000) @ grid(3000) + 1e-7 * sp.eye_array(3000)
    g, x = posed(H, 0)
    result = lstrs.solve(H, g, np.inf)
    assert result.method == "gltr+factorisation" and result.products < 300
    assert result.certified and norm(result.x - x) <= 1e-6 * norm(x)
    result = lstrs.solve(H - 2e-7 * sp.eye_array(3000), g, np.inf, max_products=1000)
    assert result.status is lstrs.Status.UNBOUNDED


@pytest.mark.parametrize("shift", [1e-7, -1e-3])
def test_a_zero_gradient_is_factored(shift):
    H = grid(3000) @ grid(3000) + shift * sp.eye_array(3000)
    lowest = shift + (2 * np.sin(np.pi / 6002)) ** 4
    result = lstrs.solve(H, np.zeros(3000), 2.0, max_products=1000)
    assert result.method == "gltr+factorisation" and result.certified
    assert psi(H, np.zeros(3000), result.x) == pytest.approx(2 * min(lowest, 0), rel=1e-7)


def test_a_sparse_norm_is_factored():
    H, M = grid(3000) @ grid(3000), 6 * sp.eye_array(3000) - grid(3000)
    g, x = posed(H + 1e-7 * M, 0)
    result = lstrs.solve(H, g, np.sqrt(x @ (M @ x)), M=M, max_products=1000)
    assert result.method == "gltr+factorisation" and result.certified
    assert norm(result.x - x) <= 1e-5 * norm(x)


@pytest.mark.parametrize("radius", [1e7, np.inf])
def test_a_callback_can_stop_on_either_side_of_the_switch(radius):
    H = grid(1000) @ grid(1000) + 1e-8 * sp.eye_array(1000)
    g = posed(H, 1)[0]
    rows = lstrs.solve(H, g, radius).iterations
    results = [
        lstrs.solve(H, g, radius, callback=lambda row, k=k: row[0] == k) for k in range(1, rows + 1)
    ]
    assert {result.method for result in results} == {"gltr", "gltr+factorisation"}
    assert all(result.status is lstrs.Status.STOPPED for result in results)
    values = [psi(H, g, result.x) for result in results]
    assert (np.diff(values) <= 1e-7 * np.abs(values[1:])).all()


@pytest.mark.parametrize("p", [2, 2.5, 3])
@pytest.mark.parametrize("shift", [0, -1e-3])
def test_a_penalty_is_factored(p, shift):
    H, mu = grid(1500) @ grid(1500) + shift * sp.eye_array(1500), 1e-7 - shift
    g, x = posed(H, mu)
    sigma = mu / norm(x) ** (p - 2)
    result = lstrs.glrt(H, g, sigma, p)
    assert result.method == "glrt+factorisation" and result.products < 300
    assert result.certified and result.status is lstrs.Status.CONVERGED
    assert norm(result.x - x) <= 1e-5 * norm(x)
    value = psi(H, g, x) + sigma * norm(x) ** p / p
    assert result.objective == pytest.approx(value, rel=1e-7)
    assert result.history[-1].objective == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("shift", [0, 1e-2])
def test_a_sphere_is_factored(shift):
    H, mu = grid(1500) @ grid(1500) + shift * sp.eye_array(1500), 1e-7 - shift
    g, x = posed(H, mu)
    result = lstrs.solve(H, g, norm(x), equality=True)
    assert result.method == "gltr+factorisation" and result.products < 300
    assert result.certified and norm(result.x - x) <= 1e-5 * norm(x)
    assert result.multiplier == pytest.approx(mu, rel=1e-4)
    for budget in range(1, result.products, 3):
        short = lstrs.solve(H, g, norm(x), equality=True, max_products=budget)
        assert not short.success and norm(short.x) == pytest.approx(norm(x), rel=1e-10)


@pytest.mark.parametrize("gradient", [0, 1])
def test_hard_cases_of_a_sphere_and_a_penalty_survive_the_switch(gradient):
    beam, radius = grid(600) @ grid(600), 1e8
    H, g = sp.block_diag([[[-1e-6]], beam], "csr"), gradient * np.r_[0, posed(beam, 1)[0]]
    best = optimum(H.toarray(), g, radius)
    raised = H + 3e-6 * sp.eye_array(601)  # which moves the multiplier below zero, and not x
    for result in lstrs.solve(raised, g, radius, equality=True), lstrs.glrt(H, g, 1e-6 / radius):
        assert result.method.endswith("+factorisation") and result.certified
        assert result.status is lstrs.Status.HARD_CASE
        assert norm(result.x) == pytest.approx(radius, rel=1e-6)
        assert psi(H, g, result.x) == pytest.approx(best, rel=1e-5)


def test_a_fraction_keeps_to_the_iterates():
    H = grid(300) @ grid(300)
    g, x = posed(H, 1e-5)
    result = lstrs.glrt(H, g, 1e-5 / norm(x), fraction_opt=0.5)
    assert result.method == "glrt" and result.status is lstrs.Status.FRACTION_REACHED


def test_a_penalty_and_a_sphere_turn_to_factors_beside_a_huge_entry():
    H, g = grid(300).toarray(), np.cos(np.arange(300.0))
    H[0, 0] = 1e16
    x = -np.linalg.solve(H + 0.1 * np.eye(300), g)
    for result in lstrs.glrt(H, g, 0.1 / norm(x)), lstrs.solve(H, g, norm(x), equality=True):
        assert result.success and norm(result.x - x) <= 1e-6 * norm(x)
