"""The attributes by which netCDF and the CF conventions say what stored numbers mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_UNWRITTEN = 9.969209968386869e36  # netCDF's fill value for floats, where none is declared


def unpacked(stored: Any, attributes: Mapping[str, Any], allow_gaps: bool) -> Any:
    """stored · scale_factor + add_offset, with NaN for a gap."""
    if stored.dtype.kind not in "iuf":
        return stored
    values = stored = np.asarray(stored)
    unsigned = np.ravel(attributes.get("_Unsigned", "")).astype(str)[0].lower()
    if kind := {("i", "true"): "u", ("u", "false"): "i"}.get((stored.dtype.kind, unsigned)):
        values = stored.view(stored.dtype.str.replace(stored.dtype.kind, kind))

    marks = {k: _numbers(attributes, k) for k in ("_FillValue", "missing_value") if k in attributes}
    if stored.dtype.kind == "f" and stored.itemsize >= 4:
        marks.setdefault("_FillValue", np.array([_UNWRITTEN]))
    gaps = np.zeros(stored.shape, bool)
    for name, numbers in marks.items():
        # A mark may have a wider type than the data, and either signedness.
        for mark in numbers.astype(stored.dtype) if stored.dtype.kind == "f" else numbers:
            gaps |= stored == mark
            gaps |= values == mark
        if gaps.any() and not allow_gaps:
            where = ", ".join(map(str, np.argwhere(gaps)[0]))
            raise ValueError(
                f"{np.count_nonzero(gaps)} of its values, the first at [{where}], are gaps "
                f"marked by {name}; only data with --weights may have gaps"
            )

    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if name in attributes:
            if (number := _numbers(attributes, name)).size != 1:
                raise ValueError(f"its attribute {name} must be one number, not {number.size}")
            values = apply(values, number[0], dtype=float)
    return np.where(gaps, np.nan, values) if gaps.any() else values


def _numbers(attributes: Mapping[str, Any], name: str) -> Any:
    value = np.ravel(attributes[name])
    try:
        return value if value.dtype.kind in "iuf" else value.astype(float)
    except (TypeError, ValueError):
        if name in ("_FillValue", "missing_value"):  # a word, which no number equals
            return np.empty(0)
        raise ValueError(f"its attribute {name} is {attributes[name]!r}, not a number") from None
