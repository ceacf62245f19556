"""The stated optimum of each quadratic problem is checked against the optimality conditions."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

from regtools import hard_case, laplacian, udut


def assert_global_optimum(p):
    H, g, radius = p
    H = H @ np.eye(g.size)
    d = np.linalg.eigvalsh(H)
    assert np.allclose(H, H.T, rtol=0, atol=1e-15)
    assert norm(p.x) == pytest.approx(radius, rel=1e-14)
    assert norm(H @ p.x + p.multiplier * p.x + g) <= 1e-14 * (norm(g) + abs(d).max() * radius)
    assert p.lowest_eigenvalue == pytest.approx(d[0], rel=1e-13)
    assert p.multiplier >= -p.lowest_eigenvalue > 0
    assert p.objective == pytest.approx(p.x @ H @ p.x / 2 + g @ p.x, rel=1e-13)
    assert np.allclose(p.diagonal, H.diagonal(), rtol=0, atol=1e-14)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize(
    ("make", "size"), [(laplacian, 1), (laplacian, 2), (laplacian, 13), (udut, 2), (udut, 150)]
)
def test_the_papers_families(make, size, hard):
    for seed in range(3):
        assert_global_optimum(make(size, hard=hard, seed=seed))


def test_laplacian_is_the_shifted_five_point_stencil():
    T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(32, 32))
    H, _, radius = laplacian()
    assert abs(H - sp.kronsum(T, T) + 5 * sp.eye_array(1024)).max() == 0
    assert radius == 100


@pytest.mark.parametrize("make", [laplacian, udut])
def test_hard_means_a_nearly_singular_shifted_matrix(make):
    easy, hard = make(), make(hard=True)
    assert easy.multiplier + easy.lowest_eigenvalue > 1e-3
    assert 0 < hard.multiplier + hard.lowest_eigenvalue < 1e-9


@pytest.mark.parametrize("overlap", [0, 1e-200, 1e-16, 1e-8, 0.5])
@pytest.mark.parametrize("radius_ratio", [1e-6, 0.5, 1, 1 + 1e-9, 2, 1e6])
def test_hard_case_optimum(overlap, radius_ratio):
    for n, multiplicity, gap in [(2, 1, 1.0), (30, 1, 1e-9), (30, 4, 0.1)]:
        options = {"multiplicity": multiplicity, "gap": gap, "radius_ratio": radius_ratio}
        assert_global_optimum(hard_case(n, overlap=overlap, **options))


def test_hard_case_has_the_properties_asked_for():
    options = {"multiplicity": 3, "gap": 0.02, "overlap": 1e-3, "radius_ratio": 1.5}
    p = hard_case(40, **options)
    d, Q = np.linalg.eigh(p.H)
    c = Q.T @ p.g
    assert d[:4] == pytest.approx([-1, -1, -1, -0.98])
    assert (norm(c), norm(c[:3])) == pytest.approx((1, 1e-3))
    assert p.radius / 1.5 == pytest.approx(norm(c[3:] / (d[3:] + 1)))
    assert p.radius / 1.5 == pytest.approx(p.critical_radius)
    assert np.array_equal(p.H, p.H.T)
    assert np.allclose(hard_case(40, matrix_free=True, **options).H.T @ Q, p.H @ Q)


@pytest.mark.parametrize(
    "make",
    [lambda: laplacian(300), lambda: udut(90_000), lambda: hard_case(90_000, matrix_free=True)],
)
def test_memory_is_linear(make):
    tracemalloc.start()
    p = make()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * p.g.nbytes


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: laplacian(0), "side"),
        (lambda: laplacian(10**7), "memory"),
        (lambda: udut(2.5), "n"),
        (lambda: hard_case(3, multiplicity=3), "multiplicity"),
        (lambda: hard_case(3, gap=0), "gap"),
        (lambda: hard_case(3, overlap=1), "overlap"),
        (lambda: hard_case(3, radius_ratio=np.nan), "radius_ratio"),
        (lambda: hard_case(10**7), "matrix_free"),
    ],
)
def test_bad_input_names_its_cause(call, word):
    with pytest.raises((TypeError, ValueError), match=rf"\b{word}\b"):
        call()
