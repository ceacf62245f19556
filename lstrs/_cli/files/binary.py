"""NumPy's and MATLAB's files. Sizes are checked before data are read, and nothing is unpickled."""

import zipfile
from collections.abc import Collection
from typing import IO, Any

import scipy.sparse as sp
from numpy.lib import format as npy

from .limits import require_dense
from .matlab import MatFile, fields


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
    """A variable, or a field such as Problem.A. With no name, variables come before fields."""
    file = MatFile(stream)
    if name in file.arrays or (name is None and file.arrays):
        return file.load(_pick(file.arrays, name))
    owner = (name or "").partition(".")[0].partition("(")[0]
    owners = [owner] if owner in file.structures else file.structures
    found = {key: value for top in owners for key, value in fields(file.load(top), top)}
    return found[_pick([*file.arrays, *found], name)]


def read_hdf5(stream: IO[bytes], name: str | None, allow_gaps: bool) -> Any:
    """As `read_mat`. Groups are structures, and their members follow a dot or a slash."""
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "HDF5 and MATLAB 7.3 files need the package h5py; install it, or save with -v7"
        ) from None

    from . import hdf5

    with h5py.File(stream, "r") as file:
        found = dict(hdf5.arrays(file))
        outermost = [path for path in found if len(path) == 1]
        paths = outermost if name is None and outermost else list(found)
        if name and (path := tuple(name.strip("/").split("/"))) in found:
            return hdf5.values(found[path], allow_gaps)
        names = [".".join(path) for path in paths]
        return hdf5.values(found[paths[names.index(_pick(names, name))]], allow_gaps)


def _pick(names: Collection[str], name: str | None) -> str:
    if not names:
        raise ValueError("it holds no numeric array outside cells and objects")
    if name is None and len(names) == 1:
        return next(iter(names))
    if name is None:
        raise ValueError(f"it holds {', '.join(names)}; pick one by adding :NAME to the file name")
    if name not in names:
        raise ValueError(f"it has no numeric array {name!r}, only {', '.join(names)}")
    return name
