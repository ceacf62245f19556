"""HDF5 files, among them those of MATLAB 7.3, which stores arrays transposed."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from .limits import require_dense, require_sparse
from .packing import unpacked

_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MAX_LINKS = 16  # in a chain, as in the HDF5 library


def arrays(group: Any, parents: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The path and the item of each numeric array in `group`, and of each link out of the file."""
    for key in group:
        item = None if key in ("#refs#", "#subsystem#") else _follow(group, key)  # MATLAB's own
        if isinstance(item, h5py.ExternalLink):
            yield (key,), item
        elif isinstance(item, h5py.Dataset | h5py.Group):
            kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
            is_dataset = isinstance(item, h5py.Dataset)
            if is_dataset or "MATLAB_sparse" in item.attrs:
                if kind in _MATLAB_NUMBERS or (
                    not kind and (not is_dataset or item.dtype.kind in "biufcV")
                ):
                    yield (key,), item
            elif kind in ("", "struct") and item not in (*parents, group):
                for path, array in arrays(item, (*parents, group)):
                    yield (key, *path), array


def _follow(group: Any, path: str, links: int = _MAX_LINKS) -> Any:
    """What `path` leads to within the file: an item, a link out of it, or None."""
    item = group.file if path.startswith("/") else group
    for key in (key for key in path.split("/") if key not in ("", ".")):
        link = item.get(key, getlink=True) if isinstance(item, h5py.Group) and links else None
        if isinstance(link, h5py.SoftLink):
            item = _follow(item, link.path, links - 1)
        else:
            item = item[key] if isinstance(link, h5py.HardLink) else link
        if isinstance(item, h5py.ExternalLink):
            break
    return item


def values(item: Any, allow_gaps: bool) -> Any:
    _require_own_data(item)
    if item.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if "MATLAB_sparse" in item.attrs:
        return _sparse_group(item)
    require_dense(item.shape, item.dtype.kind in "cV")
    if "MATLAB_class" in item.attrs:
        return _entries(item).T
    return unpacked(_entries(item), item.attrs, allow_gaps)


def _require_own_data(item: Any) -> None:
    """HDF5 fills in for a source that it misses, and looks for each one in the open stream."""
    if isinstance(item, h5py.ExternalLink):
        raise ValueError(f"the array is an external link; name {item.filename}:{item.path} itself")
    if isinstance(item, h5py.Dataset) and item.is_virtual:
        plan = item.id.get_create_plist()
        source = (
            f", such as {plan.get_virtual_filename(0)}:{plan.get_virtual_dsetname(0)}"
            if plan.get_virtual_count()
            else ""
        )
        raise ValueError(
            f"{item.name} is a virtual dataset, whose values lie elsewhere{source}; "
            "name the source, or save the values as an ordinary dataset"
        )
    if isinstance(item, h5py.Dataset) and item.external:
        raise ValueError(
            f"the values of {item.name} lie in {item.external[0][0]}; save an ordinary dataset"
        )


def _entries(dataset: Any) -> Any:
    """MATLAB stores a complex number as a record of two fields."""
    stored = dataset[()]
    if dataset.dtype.names != ("real", "imag"):
        return stored
    entries = np.empty(stored.shape, complex)
    entries.real, entries.imag = stored["real"], stored["imag"]
    return entries


def _sparse_group(group: Any) -> Any:
    for part in group:
        _require_own_data(_follow(group, part))
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    require_sparse(shape, len(group.get("data", ())))
    if "data" not in group:
        return sp.csc_array(shape)
    rows, starts = (group[part][()].astype(np.int64) for part in ("ir", "jc"))
    return sp.csc_array((_entries(group["data"]), rows, starts), shape=shape)
