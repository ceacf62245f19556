"""Octave's text format, which `save` writes by default."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .limits import require_dense, require_sparse

_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$", re.M)
_KEY = re.compile(r"^[#%] (\w+): *(.*)$", re.M)
_STRING = re.compile(r"\n[#%] length: (\d+)\n")
_NUMERIC = re.compile(
    r"(float |sparse |u?int\d+ )?(complex |bool )?(diagonal |permutation )?(matrix|scalar)"
    r"|bool|(double_)?range"
)


class _Variable(NamedTuple):
    name: str
    kind: str
    body: str

    def keys(self) -> dict[str, str]:
        return dict(_KEY.findall(self.body))

    def shape_and_words(self) -> tuple[list[int], list[str]]:
        keys = self.keys()
        words = re.sub(r"(?m)^[#%].*|[(,)]", " ", self.body).replace("NA", "nan").split()
        if rank := int(keys.get("ndims", 0)):
            return list(map(int, words[:rank])), words[rank:]
        return [int(keys.get(key, keys.get("size", 1))) for key in ("rows", "columns")], words


def is_octave(text: str) -> bool:
    """Whether a variable opens the text. Other tables may have comments with such keys too."""
    first = _VARIABLE.search(text)
    if not first or re.search(r"(?m)^[^#%\n]", text[: first.start()]):
        return False
    others = "string|cell|struct|handle|class|object|null"
    return bool(_NUMERIC.fullmatch(first[2].strip()) or re.search(others, first[2]))


def parse_octave(text: str, name: str | None) -> Any:
    """The numeric variable `name`, which is STRUCTURE.FIELD for a field, or the only one."""
    variables = _variables(text)
    arrays: dict[str, _Variable] = {}
    for variable in variables:
        arrays |= _arrays(variable, variables, variable.name)
    names = ", ".join(arrays)
    if not arrays:
        raise ValueError("this Octave file holds no numeric array outside cells")
    if name is None and len(arrays) > 1:
        raise ValueError(f"it holds {names}; pick one by adding :NAME to the file name")
    name = name or names
    if name not in arrays:
        raise ValueError(f"it has no numeric array {name!r}, only {names}")
    try:
        return _value(arrays[name])
    except ValueError as error:
        raise ValueError(f"the Octave variable {name} cannot be read: {error}") from None


def _variables(text: str) -> Iterator[_Variable]:
    """Variables, fields and the contents of cells, in the order of the file."""
    found = _VARIABLE.search(text)
    while found:
        following = _VARIABLE.search(text, found.end())
        if "string" in found[2]:  # its text may look like a variable
            string = _STRING.search(text, found.end(), following.start()) if following else None
            while string and following and following.end() <= string.end() + int(string[1]):
                following = _VARIABLE.search(text, following.end())
        body = text[found.end() : following.start() if following else None]
        yield _Variable(found[1].strip(), found[2].strip(), body)
        found = following


def _arrays(variable: _Variable, rest: Iterator[_Variable], path: str) -> dict[str, _Variable]:
    """The numeric arrays in `variable`, by path. Its members are taken from `rest`."""
    if _NUMERIC.fullmatch(variable.kind):
        return {path: variable}
    if variable.kind == "cell":
        count = math.prod(variable.shape_and_words()[0])
    else:
        count = 0 if "string" in variable.kind else int(variable.keys().get("length", 0))
    arrays: dict[str, _Variable] = {}
    for member in islice(rest, count):
        arrays |= _arrays(member, rest, f"{path}.{member.name}")
    return arrays if variable.kind == "scalar struct" else {}


def _value(variable: _Variable) -> Any:
    kind, keys = variable.kind, variable.keys()
    shape, words = variable.shape_and_words()
    numbers = np.array(words, dtype=float)

    def entries(count: int, indices: int = 0) -> tuple[Any, Any]:
        width = indices + 1 + ("complex" in kind)
        if len(numbers) != count * width:
            raise ValueError(f"it has {len(numbers)} numbers, not {count * width}")
        table = numbers.reshape(count, width)
        values = table[:, indices:].copy().view(complex if "complex" in kind else float)
        return table[:, :indices].T.astype(np.int64) - 1, values.ravel()

    if "range" in kind:
        return _range(*entries(3)[1])
    if "sparse" in kind:
        if "nnz" not in keys:
            raise ValueError("it lacks the line '# nnz:'")
        require_sparse(shape, int(keys["nnz"]))
        (i, j), values = entries(int(keys["nnz"]), indices=2)
        return sp.coo_array((values, (i, j)), shape=shape)
    if "diagonal" in kind:
        return sp.diags_array(entries(min(shape))[1], shape=shape).tocoo()
    if "permutation" in kind:
        order = entries(shape[0])[1].astype(np.int64) - 1
        matrix = sp.coo_array((np.ones(len(order)), (order, np.arange(len(order)))), shape=shape)
        return matrix if keys.get("orient") == "c" else matrix.T
    return entries(math.prod(shape))[1].reshape(shape, order="F" if "ndims" in keys else "C")


def _range(base: float, limit: float, step: float) -> Any:
    if step == 0:  # Octave then stores the length in place of the limit
        count = int(limit)
    else:
        slack = 3 * np.finfo(float).eps * max(abs(base), abs(limit)) / abs(step)
        count = max(math.floor((limit - base) / step + slack) + 1, 0)
    require_dense((1, count))
    values = base + step * np.arange(count)[None]
    return values.clip(min(base, limit), max(base, limit)) if step else values
