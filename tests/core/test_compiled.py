"""The compiled kernels against the plain ones, and when they are loaded."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose

import lstrs
import regtools
from lstrs._core import acceleration, blas
from lstrs._core.operators import as_operator
from lstrs._core.operators.folded import folded
from lstrs._inverse.penalties.differences import GridDifferences

N = 12_000
G = np.random.default_rng(0).standard_normal(N)


@pytest.fixture(params=["0", "1"])
def either(request, monkeypatch):
    monkeypatch.setenv("LSTRS_NUMBA", request.param)
    assert bool(acceleration.kernels(N, 1)) == (request.param == "1")


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setenv("LSTRS_NUMBA", "1")


def graph():
    """Symmetric and indefinite, with rows of many lengths, some of them empty."""
    rng = np.random.default_rng(1)
    half = sp.csr_array((rng.standard_normal(2 * N), rng.integers(0, N, (2, 2 * N))), (N, N))
    return sp.csr_array(half + half.T).sorted_indices()


@pytest.mark.parametrize("index", ["i4", "i8"])
def test_a_folded_product_is_the_matrix_product(compiled, index):
    H = graph()
    H.indptr, H.indices = H.indptr.astype(index), H.indices.astype(index)
    assert_allclose(folded(H)(G), H @ G, atol=1e-13)


@pytest.mark.parametrize("place", [(5, 900), (900, 5), (N - 1, 0), (0, N - 1), None])
def test_one_unmirrored_entry_is_found(either, place):
    H = graph()
    place = place or (7000, H.indices[H.indptr[7000]])
    H = H + sp.csr_array(([0.5], np.transpose([place])), H.shape)
    with pytest.raises(ValueError, match="symmetric"):
        lstrs.gltr(H, G, 1.0)


@pytest.mark.parametrize("shape", [(N, N), (N + 50, N), (N, N + 7)])
def test_a_stencil_is_the_matrix_product(either, shape):
    A = sp.diags_array([1.0, -2, 3, 4], offsets=[-1500, -1, 0, 40], shape=shape, format="csr")
    operator, v, u = as_operator(A, "A"), np.resize(G, shape[1]), np.resize(G, shape[0])
    assert_allclose(operator.apply(v), A @ v, atol=1e-13)
    assert_allclose(operator.apply_transpose(u), u @ A, atol=1e-13)


@pytest.mark.parametrize("form", [lambda H: H, lambda H: H.dot])
@pytest.mark.parametrize(("vectors", "unit"), [(None, 1), (12, 1), (None, 1e-150)])
def test_a_solve_on_a_graph(either, form, vectors, unit):
    H = graph()
    result = lstrs.gltr(form(unit * H), unit * G, 30.0, max_vectors=vectors)
    mu, lowest = result.multiplier / unit, sp.linalg.eigsh(H, 1, which="SA", v0=G)[0][0]
    assert result.certified and mu > -lowest and norm(result.x) == pytest.approx(30)
    assert norm(H @ result.x + mu * result.x + G) <= 1e-8 * norm(G)


def test_the_hard_case_on_a_stencil(either):
    problem = regtools.laplacian(101, hard=True)
    result = lstrs.gltr(*problem, rtol=1e-6)
    assert result.certified and result.objective == pytest.approx(problem.objective, rel=1e-6)


def test_vectors_in_pieces():
    x, y = np.resize(G, 25_001), np.arange(25_001.0)
    assert blas.dot(x, y) == pytest.approx(np.sum(x * y))
    blas.axpy(2.0, x, y)
    assert_allclose(y, np.arange(25_001) + 2 * x)


@pytest.mark.parametrize("shape", [(9,), (6, 7), (2, 8), (4, 5, 3)])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_differences_without_their_entries(shape, order):
    L, D = GridDifferences(shape, order), lstrs.difference_matrix(shape, order)
    x, y = G[: D.shape[1]], G[: D.shape[0]]
    for ours, theirs in (L @ x, D @ x), (L.T @ y, y @ D), (L.stiffness(x), D.T @ (D @ x)):
        assert_allclose(ours, theirs, atol=1e-12)
    assert L.length(x) == pytest.approx(norm(D @ x))


@pytest.mark.parametrize("installed", [True, False])
def test_numba_waits_until_the_work_repays_it(installed):
    script = f"""
import sys, lstrs, regtools
from lstrs._core import acceleration
if not {installed}:
    sys.modules["numba"] = None
problem = regtools.laplacian(110)
first = lstrs.solve(*problem)
assert not sys.modules.get("numba")
acceleration.kernels(10**8, 10**9)
later = lstrs.solve(*problem)
assert bool(sys.modules.get("numba")) == {installed} and abs(first.x - later.x).max() < 1e-7
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"LSTRS_NUMBA": ""}, check=True)
