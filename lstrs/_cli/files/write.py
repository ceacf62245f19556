"""Atomic output: a file is replaced only once its successor is complete."""

import csv
import io
import json
import math
import os
import secrets
import shutil
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from ..._core.blas import Matrix

Writer = Callable[[IO[bytes]], object]
Record = Mapping[str, Any]

ARRAYS = (".npy", ".csv", ".txt", ".mat", ".mtx")
RECORDS = (".csv", ".json", ".txt")
PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg")
FIGURES = (".png", ".pdf", ".svg")


def check_target(path: Path, option: str, suffixes: Collection[str]) -> None:
    """Fail before the work, rather than after it, if `path` cannot be written."""
    folder = path.resolve().parent
    if path.suffix.lower() not in suffixes:
        cause = f"the name must end in one of {', '.join(suffixes)}"
    elif not folder.is_dir():
        cause = f"there is no folder {path.parent}"
    elif path.exists() and not path.is_file():
        cause = "it is not an ordinary file"
    elif not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        cause = "permission denied"
    else:
        return
    raise ValueError(f"{option} {path}: {cause}")


def write_all(writers: Mapping[Path, Writer]) -> None:
    """Write every file beside its target, and only then move them all into place."""
    drafts: dict[Path, Path] = {}
    try:
        for path, writer in writers.items():
            target = path.resolve()  # write through a link rather than replace it
            drafts[target] = draft = target.with_name(f".lstrs-{secrets.token_hex(8)}.tmp")
            with draft.open("xb") as stream:
                writer(stream)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def write_array(
    stream: IO[bytes],
    x: Matrix,
    suffix: str,
    beside: Mapping[str, Matrix] | None = None,
    points: Matrix | None = None,
    apart: Mapping[str, Matrix] | None = None,
) -> None:
    """Write x without loss; outside .npy, a vector is a column.

    Its `points` and what is `beside` it become more variables in .mat, and elsewhere columns
    before and after x. Only .mat has room for what stands `apart`. In text, each complex column
    becomes two: its real part, then its imaginary part.
    """
    arrays = ({} if points is None else {"points": points}) | {"x": x, **(beside or {})}
    if len(arrays) > 1:
        x = np.hstack([array.reshape(len(x), -1) for array in arrays.values()])
    table = x[:, None] if x.ndim == 1 else x
    if suffix == ".npy":
        np.save(stream, x)
    elif suffix == ".mat":
        scipy.io.savemat(stream, {**arrays, **(apart or {})}, oned_as="column")
    elif suffix == ".mtx":
        scipy.io.mmwrite(stream, table, precision=17)
    else:
        if np.iscomplexobj(table):
            table = np.ascontiguousarray(table).view(float)
            table = table if points is None else np.delete(table, 1, axis=1)  # they are real
        separator = "," if suffix == ".csv" else " "
        stream.writelines(f"{separator.join(map(repr, row))}\n".encode() for row in table.tolist())


def write_records(
    stream: IO[bytes], suffix: str, text: str, record: Record, rows: Sequence[Record]
) -> None:
    """Write a report: `text` for people, `record` as JSON, or `rows` as CSV."""
    content = as_json(record) if suffix == ".json" else _as_csv(rows) if suffix == ".csv" else text
    stream.write(f"{content.rstrip()}\n".encode(errors="backslashreplace"))


def _as_csv(records: Sequence[Record]) -> str:
    out = io.StringIO()
    table = csv.writer(out, lineterminator="\n")
    table.writerow(records[0])
    table.writerows([_inert(value) for value in record.values()] for record in records)
    return out.getvalue()


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running text, such as a file's name, as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def as_json(record: Record) -> str:
    """Strict JSON, in which a number that is not finite is null.

    A complex array is an object with the two arrays "real" and "imag".
    """
    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = (
            {"real": value.real, "imag": value.imag} if np.iscomplexobj(value) else value.tolist()
        )
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
