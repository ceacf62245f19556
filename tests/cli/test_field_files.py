"""Files with complex numbers, gaps and infinite bounds."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from lstrs._cli.arguments import parse
from lstrs._cli.files.read import read_columns, read_matrix, read_vector
from lstrs._cli.files.spelling import INFINITY, NAN
from lstrs._cli.files.write import as_json, write_array

Z = np.array([[1 + 2j, -3j, 0], [4.5, 1e-3 - 1j, 2 + 1j], [0, 7j, -1]])


def dense(path):
    matrix = read_matrix(str(path), "A", real=False)
    assert matrix.dtype == complex
    return matrix.toarray() if sp.issparse(matrix) else matrix


def records(values):
    return np.ascontiguousarray(values).view([("real", float), ("imag", float)])


def test_numpy_and_matlab(tmp_path):
    np.save(tmp_path / "a.npy", Z)
    np.savez(tmp_path / "b.npz", A=Z)
    sp.save_npz(tmp_path / "c.npz", sp.csr_array(Z))
    scipy.io.savemat(tmp_path / "d.mat", {"A": Z})
    scipy.io.savemat(tmp_path / "e.mat", {"A": sp.csc_array(Z)})
    for name in ("a.npy", "b.npz", "c.npz", "d.mat", "e.mat"):
        assert_array_equal(dense(tmp_path / name), Z)


def test_matlab_7_3(tmp_path):
    h5py, path, S = pytest.importorskip("h5py"), tmp_path / "a.mat", sp.csc_array(Z)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"], file["plain"] = records(Z.T), Z
        file["S/data"], file["S/ir"], file["S/jc"] = records(S.data), S.indices, S.indptr
        file["A"].attrs["MATLAB_class"] = file["S"].attrs["MATLAB_class"] = np.bytes_("double")
        file["S"].attrs["MATLAB_sparse"] = 3
    for name in ("A", "S", "plain"):
        assert_array_equal(dense(f"{path}:{name}"), Z)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "matrix"),
    {
        "general": Z,
        "symmetric": Z + Z.T,
        "skew-symmetric": Z - Z.T,
        "hermitian": Z + Z.conj().T,
    }.items(),
)
def test_matrix_market(symmetry, matrix, form, tmp_path):
    scipy.io.mmwrite(tmp_path / "a.mtx", form(matrix), symmetry=symmetry)
    assert_array_equal(dense(tmp_path / "a.mtx"), matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coordinate complex general\n1 1 1\n1 1 5\n", "not an entry of a complex matrix"),
        ("coordinate complex hermitian\n1 1 1\n1 1 5 1\n", "real diagonal"),
        ("array complex hermitian\n2 2\n1 0\n2 1\n", "3 entries, not 2"),
    ],
)
def test_faulty_matrix_market(text, message, tmp_path):
    (tmp_path / "a.mtx").write_text(f"%%MatrixMarket matrix {text}")
    with pytest.raises(ValueError, match=message):
        dense(tmp_path / "a.mtx")


@pytest.mark.parametrize("x", [Z[0], Z[:, :2], np.asfortranarray(Z + Z.conj().T)])
def test_a_complex_solution_is_written_without_loss(x, tmp_path):
    path = tmp_path / "x"
    for suffix in (".npy", ".mat", ".mtx", ".csv", ".txt"):
        with path.open("wb") as stream:
            write_array(stream, x, suffix)
        if suffix in (".csv", ".txt"):
            parts = read_matrix(str(path), "x")
            found = parts[:, ::2] + 1j * parts[:, 1::2]
        else:
            found = (read_columns if x.ndim == 2 else read_vector)(str(path), "x", 3, real=False)
        assert_array_equal(found.reshape(x.shape), x)
    assert json.loads(as_json({"x": x}))["x"] == {"real": x.real.tolist(), "imag": x.imag.tolist()}


@pytest.mark.parametrize(
    ("text", "special", "values"),
    [
        ("y\nNaN\n1.5\nnan\n", NAN, [np.nan, 1.5, np.nan]),
        ("nan,nan,2\n", NAN, [np.nan, np.nan, 2]),
        ("nan;1,5;2\n", NAN, [np.nan, 1.5, 2]),
        ("%%MatrixMarket matrix array real general\n3 1\n1\nNaN\n2\n", NAN, [1, np.nan, 2]),
        ("lower\n-inf\n-Inf\n0\n", INFINITY, [-np.inf, -np.inf, 0]),
        ("inf inf inf\n", INFINITY, [np.inf] * 3),
        ("inf,inf,inf\n", INFINITY, [np.inf] * 3),
    ],
)
def test_values_that_are_not_finite_are_read_only_where_allowed(text, special, values, tmp_path):
    (path := tmp_path / "v.txt").write_text(text)
    assert_array_equal(read_vector(str(path), "v", 3, special=special), values)
    for other in {None, NAN, INFINITY} - {special}:
        with pytest.raises(ValueError, match=r"v\.txt"):
            read_vector(str(path), "v", 3, special=other)


@pytest.mark.parametrize(
    ("words", "bounds"),
    [("-inf -1e-3", [-np.inf, -1e-3]), ("-1 inf", [-1, np.inf]), ("low.csv -2.", ["low.csv", -2])],
)
def test_bounds_may_be_negative(words, bounds):
    args = parse(f"tikhonov --bounds {words} A b --real".split())
    assert (args.bounds, args.A, args.real) == (bounds, "A", True)
