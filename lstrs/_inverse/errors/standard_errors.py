"""From the variances at a result's multiplier to its error bars."""

import math
from dataclasses import replace

import numpy as np

from ..._core.blas import ROUNDING
from ..._core.monitor import Interrupted
from ..._core.operators.complex import Field
from ..result import TikhonovResult
from ..solver import Structure
from .variances import Variances, variances


def with_errors(
    result: TikhonovResult, structures: list[Structure], field: Field
) -> TikhonovResult:
    """There is a structure for each right-hand side. Errors that cannot be had are NaN."""
    known: dict[object, Variances] = {}
    parts = [
        _assessed(part, structure, field, known)
        for part, structure in zip(result.columns or [result], structures, strict=True)
    ]
    if not result.columns:
        return parts[0]
    names = "degrees_of_freedom", "noise_level", "standard_errors", "noise_errors"
    stacked = {name: np.stack([getattr(part, name) for part in parts], -1) for name in names}
    doubts = [
        f"column {j}: {doubt}"
        for j, (part, before) in enumerate(zip(parts, result.columns, strict=True))
        for doubt in part.warnings[len(before.warnings) :]
    ]
    work = {"products": sum(part.products for part in parts), "columns": tuple(parts)}
    return replace(result, warnings=(*result.warnings, *doubts), **work, **stacked)  # type: ignore[arg-type]


def _assessed(
    part: TikhonovResult, structure: Structure, field: Field, known: dict[object, Variances]
) -> TikhonovResult:
    problem, doubt = structure.problem, None
    m, n = problem.A.shape
    found = Variances(math.nan, np.full(n, np.nan), np.full(n, np.nan))
    free = problem.box.interior(part.x) if problem.bounded else None
    key = problem, part.multiplier, None if free is None else free.tobytes()
    try:
        if part.success:  # a failure has its own warning
            found = known.get(key) or variances(structure, part.multiplier, free, structure.rng)
            known[key] = found
    except Interrupted as stop:
        doubt = f"x is solved, but not its errors. {stop.status.message}"
    left = m - found.freedom
    if left <= math.sqrt(ROUNDING) * m:
        left, doubt = math.nan, "x fits every datum, so nothing is left to show the noise level"
    level = (part.misfit or 0.0) / math.sqrt(left)
    with np.errstate(invalid="ignore"):  # no noise on an unknown that is not determined
        total, noise = (field.lower(level * np.sqrt(v)) for v in (found.total, found.noise))
    return replace(
        part,
        degrees_of_freedom=found.freedom,
        noise_level=level,
        standard_errors=total,
        noise_errors=noise,
        products=part.products + problem.monitor.account()[0],
        warnings=part.warnings + ((doubt,) if doubt else ()),
    )
