"""Structures, objects and links in .mat and HDF5 files."""

import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from lstrs._cli.files.read import read_matrix

A = np.array([[4.0, 1.5], [1.0, 3.0], [2.0, 0.5]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dense(source):
    return sp.csr_array(read_matrix(source, "A")).toarray()


def element(kind, *parts):
    data = b"".join(parts)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def nameless(kind, storage, shape, data):
    flags, size = element(6, struct.pack("<II", kind, 0)), element(5, struct.pack("<2i", *shape))
    return element(14, flags, size, element(1), element(storage, data))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("content", [A, sp.csc_array(A), {"title": "one", "A": A}])
def test_strings_and_the_hidden_workspace_are_passed_over(content, compressed, tmp_path):
    scipy.io.savemat("a.mat", {"data": content}, do_compression=compressed)
    saved = (tmp_path / "a.mat").read_bytes()
    names = (element(1, word) for word in (b"label", b"MCOS", b"string"))
    flags = element(6, struct.pack("<II", 17, 0))
    string = element(14, flags, *names, nameless(13, 6, (6, 1), bytes(24)))
    hidden = nameless(9, 2, (1, 3), b"\0\1I")
    (tmp_path / "a.mat").write_bytes(saved[:128] + 2 * string + saved[128:] + hidden)
    assert_array_equal(dense("a.mat"), A)


def test_fields():
    runs = np.array([(A,), (3 * A,)], dtype=[("A", object)])
    scipy.io.savemat("a.mat", {"Problem": {"A": sp.csc_array(A), "aux": {"C": 2 * A}}, "r": runs})
    for factor, name in enumerate(["Problem.A", "Problem.aux.C", "r(2).A"], 1):
        assert_array_equal(dense(f"a.mat:{name}"), factor * A)
    with pytest.raises(ValueError, match=r"only Problem\.A, Problem\.aux\.C"):
        dense("a.mat:Problem")


def test_fields_in_hdf5():
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["Problem/A"], file["#refs#/a"], file["label"], file["note"] = A.T, A, [1, 2], "text"
        for name, kind in {"Problem": "struct", "Problem/A": "double", "label": "string"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        file["Problem/loop"], file["lost"] = file["Problem"], h5py.SoftLink("/lost")
    for name in ("", ":Problem.A", ":/Problem/A"):
        assert_array_equal(dense("a.mat" + name), A)


def test_values_in_other_files_are_refused():
    h5py = pytest.importorskip("h5py")
    layout = h5py.VirtualLayout(A.shape, "f8")
    layout[:] = h5py.VirtualSource("source.h5", "virtual", shape=A.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", A.shape, "f8", external="source.bin")
        file["A"], file["link"] = A, h5py.ExternalLink("source.h5", "A")
        file["alias"], file["indirect"] = h5py.SoftLink("/A"), h5py.SoftLink("/link")
    assert_array_equal(dense("a.h5:alias"), A)
    for name in ("virtual", "raw", "link", "indirect"):
        with pytest.raises(ValueError, match=r"source\.(h5|bin)"):
            dense(f"a.h5:{name}")
