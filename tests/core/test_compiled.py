"""The compiled kernels against the plain ones, and when they are loaded."""

import errno
import importlib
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
from lstrs._core.operators import Operator, as_operator, as_symmetric, threads
from lstrs._core.operators.folded import folded
from lstrs._core.operators.products import symmetric_products
from lstrs._core.operators.stencil import find_stencil
from lstrs._core.operators.sweep import Sweep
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


@pytest.fixture
def eager_threads(monkeypatch):
    monkeypatch.setattr(threads, "_ENTRIES_PER_WORKER", 1000)


@pytest.mark.parametrize("workers", [2, 5])
def test_threads_change_no_bit_of_a_folded_product(compiled, eager_threads, workers):
    H = graph()
    assert len(threads.row_ranges(H, workers)) == workers
    assert np.array_equal(folded(H, workers)(G), folded(H)(G))


@pytest.mark.parametrize("width", [20, N])
def test_threads_take_whole_rows_of_a_matrix_far_from_a_band(compiled, eager_threads, width):
    rng = np.random.default_rng(3)
    rows = rng.integers(0, N, 2 * N)
    columns = (rows + rng.integers(0, width, 2 * N)) % N
    half = sp.csr_array((np.resize(G, 2 * N), (rows, columns)), (N, N))
    H = sp.csr_array(half + half.T).sorted_indices()
    product = symmetric_products(H, "H", 2).forward
    assert isinstance(product, threads.RowSplit) == (width == N)
    assert_allclose(product(G), H @ G, atol=1e-13)


def test_an_anticipated_product_is_the_same_and_is_counted_when_used(compiled):
    H, other = as_symmetric(graph(), "H", N), G[::-1].copy()
    expected = H.apply(G), H.apply(other)
    H.anticipate(other)
    assert np.array_equal(H.apply(G), expected[0]) and H.monitor.products == 3
    assert np.array_equal(H.apply(2 * G), 2 * expected[0])
    first = H.apply(other)
    assert np.array_equal(first, expected[1]) and H.monitor.products == 5
    first[:] = 0
    H.anticipate(other)
    assert np.array_equal(H.apply(other), expected[1])


@pytest.mark.parametrize("norm_given", [{}, {"M_inverse": sp.diags_array(2 + np.sin(G))}])
def test_the_certificate_shares_the_passes_of_the_solve(compiled, monkeypatch, norm_given):
    module, passes = acceleration.kernels(N, 1), []
    pair = module.folded_pair
    monkeypatch.setattr(module, "folded_pair", lambda *parts: passes.append(pair(*parts)))
    together = lstrs.gltr(graph(), G, 3.0, **norm_given)
    assert together.certified and len(passes) > together.products / 3
    monkeypatch.setattr(Operator, "anticipate", lambda *_: None)
    apart = lstrs.gltr(graph(), G, 3.0, **norm_given)
    assert apart.products == together.products and np.array_equal(apart.x, together.x)


def rectangle(shape, index="i4"):
    """Rows of odd, even and no length, unsorted and with repeated entries."""
    rng = np.random.default_rng(2)
    starts = np.append(0, rng.integers(0, 8, shape[0]).cumsum()).astype(index)
    columns = rng.integers(0, shape[1], starts[-1]).astype(index)
    return sp.csr_array((rng.standard_normal(starts[-1]), columns, starts), shape)


@pytest.mark.parametrize("shape", [(N, 300), (500, N)])
@pytest.mark.parametrize(("index", "workers"), [("i4", 1), ("i8", 3)])
def test_a_sweep_is_two_products(compiled, eager_threads, shape, index, workers):
    A, u, v = rectangle(shape, index), G[: shape[0]], G[-shape[1] :]
    operator = as_operator(A, "A", workers=workers)
    r, image = operator.sweep()(v, 0.3, u)
    assert_allclose(r, A @ v - 0.3 * u, atol=1e-13)
    assert_allclose(image, r @ A / 0.3, atol=1e-11)
    assert operator.monitor.products == 2
    with pytest.raises(ValueError, match="entries"):
        operator.sweep()(u, 0.3, v)


@pytest.mark.parametrize("unit", [1, 1e-140, 1e140])
@pytest.mark.parametrize("options", [{}, {"max_vectors": 4}, {"weights": 2 + np.sin(G)}])
def test_least_squares_by_sweeps(either, sweeps, unit, options):
    A, w = rectangle((N, 3000)), options.get("weights", 1)
    result = lstrs.lstr(unit * A, unit * G, 5.0, **options)
    gradient = (w * w * (A @ result.x - G)) @ A + result.multiplier / unit**2 * result.x
    assert result.success and norm(result.x) == pytest.approx(5)
    assert norm(gradient) <= 1e-8 * norm((w * w * G) @ A)
    assert bool(sweeps) == bool(acceleration.kernels(N, 1) and "weights" not in options)
    functions = (unit * A).dot, (unit * A).T.dot
    assert lstrs.lstr(functions, unit * G, 5.0, **options).products == result.products + 1


@pytest.fixture
def sweeps(monkeypatch):
    """The α of each compiled step."""
    seen, step = [], Sweep.__call__

    def counted(self, v, alpha, u):
        seen.append(alpha)
        return step(self, v, alpha, u)

    monkeypatch.setattr(Sweep, "__call__", counted)
    return seen


@pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
@pytest.mark.parametrize("goal", [{"multiplier": 2.0}, {"radius": 5.0}, {"rule": "gcv"}])
def test_tikhonov_by_sweeps(either, sweeps, goal):
    A = rectangle((2 * N, N))
    b = A @ G + np.resize(G[::-1], 2 * N)
    result = lstrs.tikhonov(A, b, method="krylov", **goal)
    exact = sp.linalg.lsqr(A, b, damp=result.multiplier**0.5, atol=1e-13, btol=1e-13)[0]
    assert result.success and norm(result.x - exact) <= 1e-6 * norm(exact)
    assert bool(sweeps) == bool(acceleration.kernels(N, 1))
    functions = lstrs.tikhonov((A.dot, A.T.dot), b, method="krylov", **goal)
    assert result.multiplier == pytest.approx(functions.multiplier, rel=0.1)


@pytest.mark.parametrize("budget", [6, 7, 12])
def test_sweeps_keep_to_the_budget(compiled, budget):
    result = lstrs.lstr(rectangle((N, 3000)), G, 5.0, max_products=budget)
    assert result.status is lstrs.Status.PRODUCT_LIMIT and result.products <= budget
    assert result.misfit < norm(G)


def test_a_sweep_that_exhausts_the_space(either):
    A = sp.csr_array((np.full(N, 2.0), np.random.default_rng(0).permutation(N), np.arange(N + 1)))
    result = lstrs.lstr(A, G, 1e6)
    assert result.success
    assert_allclose(A @ result.x, G)


@pytest.mark.parametrize("place", [(5, 900), (900, 5), (N - 1, 0), (0, N - 1), None])
def test_one_unmirrored_entry_is_found(either, place):
    H = graph()
    place = place or (7000, H.indices[H.indptr[7000]])
    H = H + sp.csr_array(([0.5], np.transpose([place])), H.shape)
    with pytest.raises(ValueError, match="symmetric"):
        lstrs.gltr(H, G, 1.0)


@pytest.mark.parametrize("shape", [(N, N), (N + 50, N), (N, N + 7)])
@pytest.mark.parametrize("offsets", [[-1500, -1, 0, 40], [3, 700], range(-45, 50)])
def test_a_stencil_is_the_matrix_product(either, shape, offsets):
    weights = list(np.cos(offsets) / len(offsets))
    A = sp.diags_array(weights, offsets=list(offsets), shape=shape, format="csr")
    assert find_stencil(A)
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


@pytest.mark.parametrize("n", [50, 25_001, 400_001])
def test_the_three_term_recurrence(compiled, n):
    w, v, primal, previous, sketch = np.random.default_rng(0).standard_normal((5, n)) / n**0.5
    alpha = primal @ (w - 0.7 * previous)
    new_w, new_sketch = w - 0.7 * previous - alpha * v, sketch - 1.5 * v
    for kernel in blas.three_term, acceleration.kernels(N, 1).three_term:
        mine = np.array([w, sketch])
        sums = kernel(mine[0], v, primal, previous, 0.7, mine[1], -1.5)
        assert_allclose(sums, [alpha, new_w @ new_w, new_sketch @ new_w], atol=1e-13)
        assert_allclose(mine, [new_w, new_sketch], atol=1e-15)


@pytest.mark.parametrize("shape", [(9,), (6, 7), (2, 8), (4, 5, 3)])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_differences_without_their_entries(shape, order):
    L, D = GridDifferences(shape, order), lstrs.difference_matrix(shape, order)
    x, y = G[: D.shape[1]], G[: D.shape[0]]
    for ours, theirs in (L @ x, D @ x), (L.T @ y, y @ D), (L.stiffness(x), D.T @ (D @ x)):
        assert_allclose(ours, theirs, atol=1e-12)
    assert L.length(x) == pytest.approx(norm(D @ x))


@pytest.mark.parametrize("installed", [True, False])
def test_numba_waits_for_a_call_that_repays_it(installed):
    script = f"""
import sys, lstrs, regtools
from lstrs._core import acceleration
if not {installed}:
    sys.modules["numba"] = None
problem = regtools.laplacian(110)
first = lstrs.solve(*problem)
assert not any(acceleration.kernels(10**6, 10**7) for _ in range(1000))
assert not sys.modules.get("numba")
assert bool(acceleration.kernels(10**7, 10**8)) == bool(sys.modules.get("numba")) == {installed}
assert (lstrs.solve(*problem).x == first.x).all()
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"LSTRS_NUMBA": ""}, check=True)


KERNEL = """
from lstrs._core.kernel_cache import compile_cached
def double(x):
    return 2 * x
"""


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Loads a kernel as a new process would. Its cache is in tmp_path."""
    monkeypatch.setattr(pytest.importorskip("numba").config, "CACHE_DIR", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(KERNEL)
    module = importlib.import_module("doubling")
    yield lambda: module.compile_cached(module.double)
    del sys.modules["doubling"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "crc"])
@pytest.mark.parametrize("damage", ["empty", "cut", "hole"])
def test_a_damaged_cache_is_written_again(new_kernel, tmp_path, suffix, damage):
    assert new_kernel()(3) == 6
    for file in list(tmp_path.rglob(f"*.{suffix}")):
        data = file.read_bytes()
        n = len(data) // 4
        spoilt = {"empty": b"", "cut": data[:n], "hole": data[:n] + bytes(n) + data[2 * n :]}
        file.write_bytes(spoilt[damage])
    assert new_kernel()(4) == 8
    with pytest.importorskip("numba.core.event").install_recorder("numba:compile") as compilations:
        assert new_kernel()(5) == 10
    assert not compilations.buffer


def test_a_cache_that_cannot_be_written_costs_only_time(new_kernel, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert new_kernel()(3) == 6
    assert new_kernel()(4) == 8
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert new_kernel()(5) == 10


def test_a_scaling_or_a_penalty_needs_two_passes_but_joint_data_do_not(compiled, sweeps):
    A, scales = rectangle((N, N)), 2 + np.sin(G)
    assert lstrs.lstr(A, G, 5.0, scaling=scales).success
    assert lstrs.tikhonov(A, G, L=sp.diags_array(scales), method="krylov", multiplier=10).success
    assert not sweeps
    assert lstrs.tikhonov(A, np.c_[G, G[::-1]], joint=True, method="krylov", radius=5.0).success
    assert sweeps
