"""A copy or a pickle of a path goes on solving, apart from its original."""

import copy
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose

import lstrs
import regtools


def band(n):
    return sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def varied(n):
    return sp.csr_array(band(n) + sp.diags_array(np.cos(np.arange(n)) / 2))


def pickled(path):
    return pickle.loads(pickle.dumps(path))


MATRICES = {
    "small": lambda: varied(60).toarray(),
    "dense": lambda: varied(320).toarray(),
    "sparse": lambda: varied(200),
    "stencil": lambda: band(5000),
    "toeplitz": lambda: scipy.linalg.toeplitz(0.5 ** np.arange(800)),
    "operator": lambda: regtools.phillips(64, matrix_free=True).A,
}
KINDS = {"gltr": lstrs.QuadraticPath, "lstr": lstrs.LeastSquaresPath}
both_twins = pytest.mark.parametrize("twin", [copy.deepcopy, pickled])
both_solvers = pytest.mark.parametrize("solver", KINDS)


def check(solver, matrix, twin, **options):
    b = np.sin(np.arange(matrix.shape[0]) ** 2.0)
    b /= np.linalg.norm(b)
    path = KINDS[solver](matrix, b, **options)
    for radius in (0.05, 0.2, 0.1):
        other = twin(path)
        found = getattr(other, solver)(radius)
        original = getattr(path, solver)(radius, callback=lambda _: False)
        alone = getattr(lstrs, solver)(matrix, b, radius, **options)
        assert found.success and found.certified and original.success
        assert np.linalg.norm(found.x - alone.x) <= 1e-6 * np.linalg.norm(alone.x)
        assert "max_vectors" in options or found.products == original.products


@both_twins
@both_solvers
@pytest.mark.parametrize("max_vectors", [{}, {"max_vectors": 6}], ids=["stored", "second pass"])
@pytest.mark.parametrize("form", MATRICES)
def test_any_matrix_before_and_after_a_solve(form, max_vectors, solver, twin):
    check(solver, MATRICES[form](), twin, **max_vectors)


@both_twins
@pytest.mark.parametrize("form", ["diagonal", "dense", "sparse"])
@pytest.mark.parametrize("name", ["M", "M_inverse", "weights", "scaling", "scaling_inverse"])
def test_any_norm(name, form, twin):
    forms = {"diagonal": 2 * sp.eye_array(60), "dense": band(60).toarray(), "sparse": band(60)}
    check("gltr" if name[0] == "M" else "lstr", varied(60), twin, **{name: forms[form]})


@both_twins
def test_complex_data(twin):
    check("lstr", (1 + 2j) * varied(60), twin)


@both_solvers
def test_a_matrix_that_is_split_over_threads(solver):
    check(solver, varied(340_000), pickled, workers=2, rtol=1e-7)


@both_solvers
@pytest.mark.parametrize("max_vectors", [None, 6])
@pytest.mark.parametrize("make", [band, varied])
def test_a_reader_needs_no_compiled_kernels(make, max_vectors, solver, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setenv("LSTRS_NUMBA", "1")
    path = KINDS[solver](make(12_000), np.sin(np.arange(12_000.0) ** 2), max_vectors=max_vectors)
    expected = getattr(path, solver)(20.0)
    data = pickle.dumps(path)
    assert b"numba" not in data
    monkeypatch.setenv("LSTRS_NUMBA", "0")
    found = getattr(pickle.loads(data), solver)(20.0)
    assert found.success
    assert_allclose(found.x, expected.x, atol=1e-7)
