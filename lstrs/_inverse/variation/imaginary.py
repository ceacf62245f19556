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
_ROUNDING = 1e-6  # of a product, such as an FFT leaves in single precision


def is_forced(given: ModelArguments, b: Any, block: Block) -> bool:
    """No real x can fit an imaginary part through a real A."""
    if given.bounds is not None or not (checks.is_complex(b) and block.B[1::2].any()):
        return False
    if not (is_pair(given.A) or checks.is_complex(given.A)):
        return True
    # Functions have no type, and a real matrix may have a complex one. A product shows.
    model = block.model
    with suppress(Interrupted):
        image = model.plain.apply(model.rng("imaginary").standard_normal(model.shape[1]))
        return norm(image[1::2]) <= _ROUNDING * norm(image[::2])
    return False


def doubts(given: ModelArguments, b: Any, block: Block, x: Vector) -> list[str]:
    """A warning if the residual of this real x pulls mostly in an imaginary direction."""
    model = block.model
    if model.channels == 1:
        return []
    with suppress(Interrupted):
        relaxed = replace(given, real=False, bounds=None, memos={})
        free = next(RightHandSides(relaxed, b, None, model.monitor).blocks()).model.A
        data = block.B[:, 0].copy()
        whole = free.apply_transpose(data)
        if is_pair(given.A):
            # One that is defined for a real x alone has no complex form that agrees with it.
            own = model.A.apply_transpose(data)
            if norm(whole[::2] - own) > _ROUNDING * norm(whole):
                return []
        pull = free.apply_transpose(data - model.A.apply(x))
        if norm(pull[1::2]) > max(_DOMINANT * norm(pull[::2]), _SHARE * norm(whole)):
            remedy = "pass real=False" + " and no bounds" * (given.bounds is not None)
            return [
                f"x is real, but the data call for an imaginary part; {remedy} for a "
                "complex x, or real=True if x is known to be real"
            ]
    return []
