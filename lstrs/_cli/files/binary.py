"""NumPy's and MATLAB's files. Sizes are checked before data are read, and nothing is unpickled."""

import zipfile
from collections.abc import Collection
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.lib import format as npy

from .limits import require_dense, require_sparse

_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_npy(stream: IO[bytes]) -> Any:
    _check_npy_header(stream)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _check_npy_header(stream: IO[bytes]) -> None:
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which are never loaded; save numbers with numpy.save, "
            "or a sparse matrix with scipy.sparse.save_npz"
        )
    require_dense(shape, dtype.kind == "c")


def read_npz(stream: IO[bytes], name: str | None) -> Any:
    with zipfile.ZipFile(stream) as archive:
        names = [member[:-4] for member in archive.namelist() if member.endswith(".npy")]
        if not names:
            raise ValueError("it is a spreadsheet or an archive without arrays; save it as CSV")
        if name is not None or not {"format", "shape", "data"} <= set(names):
            with archive.open(_pick(names, name) + ".npy") as member:
                return read_npy(member)
        for part in names:
            with archive.open(part + ".npy") as member:
                _check_npy_header(member)
    stream.seek(0)
    return sp.load_npz(stream)


def read_mat(stream: IO[bytes], name: str | None) -> Any:
    variables = {key: (shape, kind) for key, shape, kind in scipy.io.whosmat(stream)}
    name = _pick([key for key, (_, kind) in variables.items() if kind in _MATLAB_NUMBERS], name)
    shape, kind = variables[name]
    if kind not in ("sparse", "logical"):  # a logical array may be sparse too
        require_dense(shape)
    stream.seek(0)
    return scipy.io.loadmat(stream, variable_names=[name])[name]


def read_hdf5(stream: IO[bytes], name: str | None) -> Any:
    """A variable of a MATLAB 7.3 file, which stores arrays transposed, or a plain dataset."""
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "MATLAB 7.3 files need the package h5py; install it, or save with -v7"
        ) from None

    def is_numeric(item: Any) -> bool:
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
        is_array = isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs
        return is_array and kind in _MATLAB_NUMBERS

    with h5py.File(stream, "r") as file:
        item = file[_pick([key for key in file if is_numeric(file[key])], name)]
        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        if "MATLAB_sparse" in item.attrs:
            return _sparse_group(item)
        require_dense(item.shape, item.dtype.kind in "cV")
        return _entries(item).T if "MATLAB_class" in item.attrs else _entries(item)


def _entries(dataset: Any) -> Any:
    """MATLAB stores a complex number as a record of two fields."""
    stored = dataset[()]
    if dataset.dtype.names != ("real", "imag"):
        return stored
    entries = np.empty(stored.shape, complex)
    entries.real, entries.imag = stored["real"], stored["imag"]
    return entries


def _sparse_group(group: Any) -> Any:
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    require_sparse(shape, len(group.get("data", ())))
    if "data" not in group:
        return sp.csc_array(shape)
    rows, starts = (group[part][()].astype(np.int64) for part in ("ir", "jc"))
    return sp.csc_array((_entries(group["data"]), rows, starts), shape=shape)


def _pick(names: Collection[str], name: str | None) -> str:
    if not names:
        raise ValueError("it holds no numeric array outside structures and cells")
    if name is None and len(names) == 1:
        return next(iter(names))
    if name is None:
        raise ValueError(f"it holds {', '.join(names)}; pick one by adding :NAME to the file name")
    if name not in names:
        raise ValueError(f"it has no numeric array {name!r}, only {', '.join(names)}")
    return name
