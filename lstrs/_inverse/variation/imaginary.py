"""Whether complex data call for a complex x, where the user has not said."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..._core import checks
from ..._core.blas import Vector, norm
from ..._core.monitor import Interrupted
from ..._core.operators.operator import is_pair
from ..arguments import Block, ModelArguments, RightHandSides

_SHARE = 0.1  # of Aᴴb, above which an imaginary part matters
_DOMINANT = 1.2  # over the real part of Aᴴr, which is as large if r is noise


def is_forced(given: ModelArguments, block: Block) -> bool:
    """No real x can fit an imaginary part through a real A."""
    is_real = not (is_pair(given.A) or checks.is_complex(given.A))
    has_part = block.model.channels == 2 and bool(block.B[1::2].any())
    return is_real and has_part and given.bounds is None


def doubts(given: ModelArguments, b: Any, block: Block, x: Vector) -> list[str]:
    """A warning if the residual of this real x pulls mostly in an imaginary direction."""
    model = block.model
    if model.channels == 1 or is_pair(given.A):  # a pair may be defined for a real x alone
        return []
    with suppress(Interrupted):
        relaxed = replace(given, real=False, bounds=None, memos={})
        free = next(RightHandSides(relaxed, b, None, model.monitor).blocks()).model.A
        data = block.B[:, 0].copy()
        pull = free.apply_transpose(data - model.A.apply(x))
        if norm(pull[1::2]) > max(
            _DOMINANT * norm(pull[::2]), _SHARE * norm(free.apply_transpose(data))
        ):
            return [
                "x is real, but the data call for an imaginary part; pass real=False for a "
                "complex x, or real=True if x is known to be real"
            ]
    return []
