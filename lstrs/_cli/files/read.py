"""The one reader. A file's first bytes, not its extension, say what it is."""

import gzip
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from ..._core import checks
from ..._core.blas import Matrix, Vector
from ..._core.memory import require_memory
from ..._core.operators import matrices
from . import binary
from .bulk import read_bulk
from .harwell import is_harwell, parse_harwell
from .images import Picture, from_values, is_picture, read_picture
from .jcamp import is_jcamp, parse_jcamp
from .limits import MATRIX_FREE, in_words, require_sparse
from .market import is_market, parse_market
from .matlab import is_version_4
from .octave import is_octave, parse_octave
from .rows import Hints, LineError
from .spelling import NAN, decode, encoding_of, plain
from .table import parse_table

_TEXT_OVERHEAD = 10  # bytes of memory for each byte of a table while it is parsed
_CHUNK = 2**26
_OPENING = 2**16  # bytes that tell the encoding and the format of a text
_MARKS = {"point": ".", "comma": ",", None: None}


def read_matrix(source: str, name: str, decimal: str | None = None, *, real: bool = True) -> Any:
    """The finite matrix in `source`, which is FILE or FILE:VARIABLE; dense or CSR.

    `decimal` is "point" or "comma" if the user has said so. A matrix called H must be symmetric.
    """
    check = matrices.symmetric if name == "H" else partial(matrices.explicit, real=real)
    with _blaming(source):
        return check(_numbers(_load(source, None, decimal)), name)


def read_vector(
    source: str,
    name: str,
    length: int | None,
    decimal: str | None = None,
    *,
    real: bool = True,
    special: str | None = None,
) -> Vector:
    """The row or column of `length` numbers in `source`: finite, or `special` (NAN, INFINITY).

    A length of None admits any.
    """
    with _blaming(source):
        value = _numbers(_load(source, length, decimal, special))
        if sum(size > 1 for size in value.shape) > 1:
            wanted = "numbers" if length is None else f"{length} numbers"
            raise ValueError(
                f"{name} must be one row or column of {wanted}, not a "
                f"{in_words(value.shape)} table; FILE:NAME picks a column by its header or number"
                + ", and 'tikhonov --columns' solves for each" * (name == "b")
                + ". If its commas are decimal marks, pass --decimal comma"
                * (length is None and value.shape[1:] == (2,))
            )
        size = np.prod(value.shape, dtype=int)
        if length is None and not size:
            raise ValueError(f"{name} is empty")
        if length not in (None, size):
            raise ValueError(f"{name} has {size} entries, but the matrix calls for {length}")
        vector = _entries(value, name, real, special).ravel()
    if length is None:
        _note_doubtful_start(vector, source)
    return vector


def _note_doubtful_start(vector: Vector, source: str) -> None:
    """Only a known length tells pandas' header 0, or a count of rows, from a first value."""
    first, rest = vector[0], vector[1:]
    if first in (0, len(rest)) and (rest != rest.round()).all() and locate(source)[1] is None:
        warnings.warn(
            f"{source}: its first number, {first.real:.0f}, is taken for data; if it is a header "
            "or a count, put # before it",
            stacklevel=1,
        )


def read_columns(
    source: str,
    name: str,
    length: int | None,
    decimal: str | None = None,
    *,
    real: bool = True,
    special: str | None = None,
) -> Matrix:
    """The columns of `length` such numbers in `source`."""
    with _blaming(source):
        value = _numbers(_load(source, None, decimal, special))
        table = _entries(matrices.converted(value, name, real=real), name, real, special)
        if length not in (None, len(table)):
            raise ValueError(f"{name} has {len(table)} rows, but the matrix has {length}")
        return table


def _entries(value: Any, name: str, real: bool, special: str | None) -> Any:
    array = checks.real_array(value, name) if real else checks.numeric_array(value, name)
    excused = np.isnan if special == NAN else np.isinf
    checks.require_finite(np.where(excused(array), 0.0, array) if special else array, name)
    return array


def read_system(sources: dict[str, str], decimal: str | None = None) -> tuple[Any, Vector]:
    """A matrix and a vector with an entry for each of its rows, from their sources by name."""
    (matrix_name, matrix_source), (name, source) = sources.items()
    matrix = read_matrix(matrix_source, matrix_name, decimal)
    return matrix, read_vector(source, name, matrix.shape[0], decimal)


def read_image(source: str, decimal: str | None = None) -> Picture:
    """A picture, or an array of any other format taken as one."""
    with _blaming(source):
        value = _load(source, None, decimal)
        picture = (
            value if isinstance(value, Picture) else from_values(checks.real_array(value, "it"))
        )
        shape = picture.pixels.shape
        if len(shape) < 2 or shape[2:] not in ((), (3,)) or 0 in shape:
            raise ValueError(f"an image is rows x columns, or that x 3, not {in_words(shape)}")
        checks.require_finite(picture.pixels, "image")
        return picture


def _numbers(value: Any) -> Any:
    if isinstance(value, Picture):
        raise ValueError("it is a picture, not a matrix; pictures go to 'lstrs deblur'")
    return value


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Name the file in whatever goes wrong. On damaged data, readers raise errors of any type."""
    try:
        yield
    except LineError as error:
        raise ValueError(f"{source}, {error}") from error
    except UnicodeError as error:
        raise ValueError(f"{source}: its text is cut short or damaged ({error})") from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"{source}: {error}") from error
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"it cannot be read ({error})"
        raise ValueError(f"{source}: {cause}") from error


def _load(source: str, length: int | None, decimal: str | None, special: str | None = None) -> Any:
    def note(message: str) -> None:
        warnings.warn(f"{source}: {message}", stacklevel=1)

    path, name = locate(source)
    with path.open("rb") as file:
        value = _parse(_seekable(file), path, Hints(note, name, length, _MARKS[decimal], special))
    if sp.issparse(value):
        require_sparse(value.shape, value.nnz)
        if hasattr(value, "check_format"):  # products trust the indices
            value.check_format(full_check=True)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        raise ValueError(f"its entries have the fields {value.dtype.names}, not one number")
    return value


def locate(source: str) -> tuple[Path, str | None]:
    """Split FILE:NAME, unless the colon belongs to the path."""
    file, _, name = source.rpartition(":")
    if file and name and not Path(source).exists() and Path(file).expanduser().is_file():
        return Path(file).expanduser(), name
    return Path(source).expanduser(), None


def _seekable(file: io.BufferedReader) -> IO[bytes]:
    """The file itself, or in memory what a pipe or a gzipped file holds."""
    zipped = file.peek(2)[:2] == b"\x1f\x8b"
    if file.seekable() and not zipped:
        return file
    source, content = gzip.GzipFile(fileobj=file) if zipped else file, io.BytesIO()
    while content.write(source.read(_CHUNK)):
        require_memory(2.0 * content.tell(), "unpacking it", MATRIX_FREE)
    return content


def _parse(stream: IO[bytes], path: Path, hints: Hints) -> Any:
    stream.seek(0)
    head = stream.read(520)
    stream.seek(0)
    suffixes = path.name.lower().removesuffix(".gz")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return binary.read_npz(stream, hints.name)
    if b"\x89HDF" in (head[:4], head[512:516]) or head.startswith(b"MATLAB 7.3 MAT"):
        return binary.read_hdf5(stream, hints.name, hints.special == NAN)
    version_4 = suffixes.endswith(".mat") and head[:4].count(0) >= 2 and b"\0\0" in head[:8]
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or version_4 or is_version_4(head):
        return binary.read_mat(stream, hints.name)
    if re.match(rb"\x80[\x02-\x05]", head):
        raise ValueError("it is a pickle, which is never loaded; save it with numpy.save")
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        raise ValueError("classic netCDF is not read; convert it with 'nccopy -k nc4'")
    if head.startswith(b"\x93NUMPY"):
        return _unnamed(binary.read_npy(stream), hints)
    if is_picture(head):
        return _unnamed(read_picture(stream), hints)
    return _parse_text(stream, suffixes, hints)


def _parse_text(stream: IO[bytes], suffixes: str, hints: Hints) -> Any:
    head = stream.read(_OPENING)
    encoding = encoding_of(head)
    opening = plain(head.decode(encoding, "replace"))
    if is_octave(opening):
        return parse_octave(_whole_text(stream), hints.name)
    if is_jcamp(opening):
        return parse_jcamp(_whole_text(stream), hints.name, hints.special)
    if is_harwell(opening):
        return parse_harwell(_whole_text(stream), hints)
    if is_market(opening) or suffixes.endswith(".mtx"):
        return _unnamed(parse_market(_whole_text(stream), hints.special), hints)
    table = read_bulk(stream, encoding, hints)
    return parse_table(_whole_text(stream), hints) if table is None else table


def _whole_text(stream: IO[bytes]) -> str:
    size = stream.seek(0, io.SEEK_END)
    require_memory(_TEXT_OVERHEAD * size, "reading it as text", f"use .npy or, {MATRIX_FREE}")
    stream.seek(0)
    return decode(stream.read())


def _unnamed(value: Any, hints: Hints) -> Any:
    if hints.name is not None:
        raise ValueError(f"it holds one array without a name; leave out ':{hints.name}'")
    return value
